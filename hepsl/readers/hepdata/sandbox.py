"""HEPData's sandbox, where a submission can be looked at before it is one. Nothing here reaches a real record."""

import json
import re
import time
from contextlib import suppress
from itertools import islice
from typing import Any
from urllib.parse import urlsplit

from hepsl.errors import InputError
from hepsl.progress import progress
from hepsl.readers.hepdata.options import ClientOptions
from hepsl.readers.hepdata.transport import Transport, is_loopback
from hepsl.version import __version__

FIRST_POLL_SECONDS = 0.5
_LONGEST_POLL_SECONDS = 10.0
_SLOWEST_BYTES_PER_SECOND = 50_000
_REPLY_CHUNKS = 64
_LINK = re.compile(r"/record/sandbox/[0-9]{1,15}\b")
_REFUSALS = {
    400: "it does not take this file or these fields",
    403: "the password is wrong, or the account is not confirmed",
    404: "it knows no account of this e-mail address",
    413: "the file is too large",
}


class Sandbox:
    def __init__(self, options: ClientOptions) -> None:
        self._transport, self._timeout = Transport(options), options.hepdata_timeout
        self.base = self._transport.base
        parts = urlsplit(self.base)
        if "@" in parts.netloc:
            raise InputError("--hepdata-url must hold no name or password; give --email")
        if parts.scheme != "https" and not is_loopback(parts.hostname or ""):
            raise InputError(f"{self.base} would get the password unencrypted; give an https address")

    def send(self, name: str, data: bytes, email: str, password: str) -> str:
        """The link. The request is made once and follows no redirect, since each makes another sandbox."""
        import requests

        try:
            self._transport.get_fresh("/ping", {})
        except InputError as error:
            raise InputError(f"nothing was sent, since HEPData does not answer: {error}") from None
        try:
            with requests.post(
                f"{self.base}/record/cli_upload",
                data={"email": email, "pswd": password, "sandbox": "True"},
                files={"hep_archive": (name, data)},
                headers={"User-Agent": f"hepsl/{__version__}"},
                timeout=self._timeout + len(data) / _SLOWEST_BYTES_PER_SECOND,
                allow_redirects=False,
                stream=True,
            ) as response:
                body = b"".join(islice(response.iter_content(1024), _REPLY_CHUNKS))
                status, reply = response.status_code, _object(body)
        except requests.RequestException:
            raise self._unsure("the connection broke off, or HEPData gave no answer") from None
        if status == 200 and (link := _LINK.search(str(reply.get("url")))):
            return self.base + link[0]
        if 300 <= status < 400:
            raise InputError(
                f"{self.base} redirects the upload, and the password is not sent on; "
                "give the site's own address with --hepdata-url"
            )
        said = str(reply.get("message") or "").replace(password, "…")[:300]
        if 400 <= status < 500:
            reason = said or _REFUSALS.get(status, "it gives no reason")
            raise InputError(f"HEPData refuses the upload (status {status}): {reason}")
        raise self._unsure(f"HEPData answers with status {status} and no link" + (said and f": {said}"))

    def tables(self, link: str, seconds: float) -> int | None:
        """How many the sandbox shows once it is processed: 0 if that failed, and None if time ran out."""
        deadline, pause = time.monotonic() + seconds, FIRST_POLL_SECONDS
        while True:
            progress("HEPData is processing it", 0, 0)
            # Until it is processed, the answer is a web page. A failure to ask says nothing about the upload.
            with suppress(InputError):
                record = _object(self._transport.get_fresh(link.removeprefix(self.base), {"format": "json"}))
                if isinstance(record.get("data_tables"), list) and "processing" not in str(
                    record.get("status")
                ):
                    progress("HEPData is processing it", 1, 1)
                    return len(record["data_tables"])
            if (left := deadline - time.monotonic()) <= 0:
                return None
            time.sleep(min(pause, left))
            pause = min(1.5 * pause, _LONGEST_POLL_SECONDS)

    def _unsure(self, problem: str) -> InputError:
        return InputError(
            f"{problem}. The upload may have arrived, so it is not sent again; "
            f"look at {self.base}/record/sandbox before you repeat it"
        )


def _object(data: bytes) -> dict[str, Any]:
    with suppress(ValueError, RecursionError):
        if isinstance(document := json.loads(data), dict):
            return document
    return {}

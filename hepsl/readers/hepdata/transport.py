"""HTTP for the client: time-outs, bounded retries, a size cap, progress, and a cache on disk."""

import hashlib
import ipaddress
import os
import tempfile
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from email.message import Message
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote, unquote, urlencode, urljoin, urlsplit

from hepsl import caps
from hepsl.diagnostics import note
from hepsl.errors import InputError
from hepsl.progress import progress, reporting_progress
from hepsl.readers.hepdata.options import ClientOptions
from hepsl.version import __version__

DEFAULT_URL = "https://www.hepdata.net"
ATTEMPTS = 3
FIRST_PAUSE_SECONDS = 0.5
_LONGEST_PAUSE_SECONDS = 30
_TIMEOUTS_PER_DOWNLOAD = 60
_REDIRECTS = 10
_PASSING_STATUSES = (408, 429, 500, 502, 503, 504)


class Reply(NamedTuple):
    name: str
    """The file name that the server gave, if any."""
    data: bytes


class _PassingError(Exception):
    """A failure that another attempt may not meet."""

    def __init__(self, text: str, pause: float = 0.0) -> None:
        super().__init__(text)
        self.pause = pause


class Transport:
    def __init__(self, options: ClientOptions, observer_key: str | None = None) -> None:
        self.base = (options.hepdata_url or os.environ.get("HEPSL_HEPDATA_URL") or DEFAULT_URL).rstrip("/")
        try:
            parts = urlsplit(self.base)
            self.host = parts.netloc.lower() if parts.scheme in ("http", "https") else ""
        except ValueError:
            self.host = ""
        if not self.host:
            raise InputError(f"--hepdata-url must be like {DEFAULT_URL}, not '{self.base}'")
        home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        self._cache = Path(
            options.cache_dir or os.environ.get("HEPSL_CACHE_DIR") or Path(home, "hepsl")
        ).expanduser()
        self._options = options
        self._secret = {"observer_key": observer_key} if observer_key else {}

    def get(
        self, path: str, query: Mapping[str, Any], *, is_final: bool, verify: Callable[[Reply], None]
    ) -> Reply:
        """A reply that `verify` accepts. One that `is_final` cannot change, and is not asked for twice."""
        url, entry = self._locate(path, query)
        cached = _load(entry) if is_final or self._options.offline else None
        if cached is not None:
            return cached
        if self._options.offline:
            raise InputError(
                f"--offline: {url} is not in the cache at {self._cache}; fetch it once with a connection"
            )
        reply = self._download(url)
        # An attached file may well be a page, or XML. Only the converter sends its errors as attachments.
        if not (path.startswith("/record/resource/") and reply.name and reply.data):
            _require_no_web_page(reply, url)
        verify(reply)
        self._store(entry, reply)
        return reply

    def remember(self, path: str, query: Mapping[str, Any], reply: Reply) -> None:
        """Cache a reply under another address that is known to give the same."""
        entry = self._locate(path, query)[1]
        if not self._options.offline and _load(entry) != reply:
            self._store(entry, reply)

    def get_fresh(self, path: str, query: Mapping[str, Any]) -> bytes:
        """What the server says now, be it a web page. The cache is neither read nor written."""
        with reporting_progress(None):
            return self._download(self._locate(path, query)[0], advice="").data

    def _locate(self, path: str, query: Mapping[str, Any]) -> tuple[str, Path]:
        """The URL for messages, which lacks the observer key, and the file in the cache."""
        url = self.base + path + (f"?{urlencode(query)}" if query else "")
        return url, self._cache / hashlib.sha256(f"{url} {urlencode(self._secret)}".encode()).hexdigest()

    def _download(self, url: str, advice: str = "; --offline uses what is in the cache") -> Reply:
        import requests

        for attempt in range(1, ATTEMPTS + 1):
            try:
                with requests.Session() as session:
                    return self._attempt(session, url)
            except InputError:
                raise
            except _PassingError as error:
                problem, pause = str(error), error.pause
            except requests.exceptions.SSLError:
                raise InputError(f"{url}: the server's certificate could not be verified") from None
            except requests.Timeout:
                problem, pause = (
                    f"no answer within {self._options.hepdata_timeout:g} s (--hepdata-timeout)",
                    0.0,
                )
            except (requests.RequestException, ValueError):
                problem, pause = "the connection failed or broke off", 0.0
            if attempt < ATTEMPTS:
                time.sleep(min(max(pause, FIRST_PAUSE_SECONDS * 2 ** (attempt - 1)), _LONGEST_PAUSE_SECONDS))
        raise InputError(f"{url}: {problem}, in {ATTEMPTS} attempts{advice}")

    def _attempt(self, session: Any, url: str) -> Reply:
        session.headers["User-Agent"] = f"hepsl/{__version__}"
        address, query = url, self._secret
        for _ in range(_REDIRECTS):
            with session.get(
                address,
                params=query,
                stream=True,
                allow_redirects=False,
                timeout=self._options.hepdata_timeout,
            ) as response:
                if not response.is_redirect:
                    _require_success(response, url)
                    return Reply(_file_name(response.headers), self._body(response, url))
                address = urljoin(address, response.headers["location"])
            target = urlsplit(address)
            if target.path.rstrip("/").endswith("/login"):
                raise InputError(f"{url}: this version is not public; a URL with its observer_key opens it")
            if not is_same_site(target.netloc, self.host):
                raise InputError(f"{url} is a link to {address}, outside HEPData; download that yourself")
            query = {} if "observer_key=" in address else self._secret
        raise InputError(f"{url}: the server redirects more than {_REDIRECTS} times")

    def _body(self, response: Any, url: str) -> bytes:
        length = response.headers.get("Content-Length", "")
        total = int(length) if length.isdecimal() and "Content-Encoding" not in response.headers else 0
        caps.require_at_most(total, caps.FILE_BYTES, f"{url}: the size in bytes")
        deadline = time.monotonic() + _TIMEOUTS_PER_DOWNLOAD * self._options.hepdata_timeout
        body = bytearray()
        for chunk in response.iter_content(2**14):
            body += chunk
            caps.require_at_most(len(body), caps.FILE_BYTES, f"{url}: the size in bytes")
            if time.monotonic() > deadline:
                raise InputError(f"{url}: the download is too slow; a larger --hepdata-timeout waits longer")
            progress("Downloading", len(body), total)
        if len(body) < total:
            raise _PassingError("the download was cut short")
        progress("Downloading", len(body), len(body))
        return bytes(body)

    def _store(self, entry: Path, reply: Reply) -> None:
        """Under a digest, and by renaming, so that a damaged or half-written entry is never used."""
        scratch = None
        try:
            self._cache.mkdir(parents=True, exist_ok=True)
            with tempfile.NamedTemporaryFile(dir=self._cache, prefix=".part-", delete=False) as stream:
                scratch = stream.name
                stream.write(f"{hashlib.sha256(reply.data).hexdigest()} {quote(reply.name)}\n".encode())
                stream.write(reply.data)
            os.replace(scratch, entry)
        except OSError as error:
            note(
                "cache_unwritable",
                f"downloads are not cached, since {self._cache} cannot be written: {error.strerror}",
            )
        finally:
            with suppress(OSError):
                os.unlink(scratch or "")


def is_loopback(host: str) -> bool:
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def is_same_site(one: str, other: str) -> bool:
    return one.lower().removeprefix("www.") == other.lower().removeprefix("www.")


def _load(entry: Path) -> Reply | None:
    try:
        head, _, data = entry.read_bytes().partition(b"\n")
    except OSError:
        return None
    digest, _, name = head.decode(errors="replace").partition(" ")
    return Reply(unquote(name), data) if hashlib.sha256(data).hexdigest() == digest else None


def _require_success(response: Any, url: str) -> None:
    status = response.status_code
    if status in _PASSING_STATUSES:
        pause = response.headers.get("Retry-After", "")
        raise _PassingError(
            f"the server answers with status {status}", float(pause) if pause.isdecimal() else 0.0
        )
    if status != 200:
        reasons = {403: "it is not public", 404: "HEPData has no such record, version or resource"}
        raise InputError(f"{url}: {reasons.get(status, 'the server refuses it')} (status {status})")


def _require_no_web_page(reply: Reply, url: str) -> None:
    """HEPData reports most failures as a page, with status 200."""
    start = reply.data[:512].lstrip(b"\xef\xbb\xbf \t\r\n").lower()
    if reply.name.lower().endswith(".html") or start.startswith(
        (b"<!", b"<html", b"<head", b"<body", b"<h1", b"<div")
    ):
        is_converter = b"converter error" in reply.data.lower() or reply.name
        cause = (
            "it could not find or convert this"
            if is_converter
            else "the record is unknown, or still being processed"
        )
        raise InputError(f"{url}: HEPData sent a web page in place of the data: {cause}")
    if not reply.data:
        raise InputError(f"{url}: HEPData sent an empty reply")


def _file_name(headers: Mapping[str, str]) -> str:
    message = Message()
    message["Content-Disposition"] = " ".join(headers.get("Content-Disposition", "").split())
    name = (message.get_filename() or "").replace("\\", "/").rpartition("/")[2]
    return "".join(filter(str.isprintable, name)).lstrip(". ")[-200:]

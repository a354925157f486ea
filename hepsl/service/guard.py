"""What every request passes first: the token, its origin, and the limit on its size."""

import hashlib
import hmac
import re
from pathlib import Path
from urllib.parse import urlencode, urlsplit

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from hepsl.readers.hepdata.transport import is_loopback

COOKIE = "hepsl_session"
PAGE_FILES = {
    "/" if path.name == "index.html" else f"/{path.name}": path
    for path in (Path(__file__).parent / "page").iterdir()
}
_OPEN = (*PAGE_FILES, "/v1/health", "/v1/openapi.json", "/openapi.json")
_JOB_LINK = re.compile(r"/v1/jobs/(?P<job>\w+)(?:/(?P<open>(?:outputs|files)/.+))?")


def session_of(token: str) -> str:
    """What the browser's cookie holds in place of the token itself."""
    return hmac.new(token.encode(), b"hepsl session", hashlib.sha256).hexdigest()


def problem(status: int, message: str, headers: dict[str, str] | None = None) -> JSONResponse:
    return JSONResponse({"error": message}, status, headers)


class Guard:
    def __init__(self, app: ASGIApp, token: str | None, most_bytes: int) -> None:
        self._app, self._token, self._most_bytes = app, token, most_bytes
        self._too_large = f"the upload is larger than this server's limit of {most_bytes / 2**20:g} MB"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        received = 0

        async def counted() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > self._most_bytes:
                raise HTTPException(413, self._too_large)
            return message

        async def marked(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [
                    *message["headers"],
                    (b"x-content-type-options", b"nosniff"),
                    (b"referrer-policy", b"same-origin"),
                ]
            await send(message)

        await (self._refusal(Request(scope)) or self._app)(scope, counted, marked)

    def _refusal(self, request: Request) -> Response | None:
        headers, host = request.headers, request.headers.get("host", "")
        # Without a token, only the Host header tells this machine's browser from a page that renamed itself to us.
        if self._token is None and not is_loopback(_hostname(host)):
            return problem(
                403, "this server has no token, so it answers only as localhost; start it with --token"
            )
        site = headers.get("sec-fetch-site")
        foreign = (
            site in ("cross-site", "same-site")
            if site
            else headers.get("origin", f"//{host}").partition("//")[2] != host
        )
        if foreign and request.method not in ("GET", "HEAD"):
            return problem(403, "a page of another site may not change anything here")
        if (
            self._token is not None
            and request.scope["path"] not in _OPEN
            and not self._signed_in(request, self._token)
        ):
            return _to_sign_in(request) or problem(
                401,
                "send the server's token as 'Authorization: Bearer TOKEN'",
                {"WWW-Authenticate": "Bearer"},
            )
        length = headers.get("content-length", "")
        return (
            problem(413, self._too_large) if length.isdecimal() and int(length) > self._most_bytes else None
        )

    @staticmethod
    def _signed_in(request: Request, token: str) -> bool:
        scheme, _, sent = request.headers.get("authorization", "").partition(" ")
        by_header = scheme.lower() == "bearer" and hmac.compare_digest(sent.strip().encode(), token.encode())
        return by_header or hmac.compare_digest(
            request.cookies.get(COOKIE, "").encode(), session_of(token).encode()
        )


def _to_sign_in(request: Request) -> Response | None:
    """A person who follows a link to a job's file signs in on the page, which then opens the file."""
    link = _JOB_LINK.fullmatch(request.scope["path"])
    if link is None or request.method != "GET" or "text/html" not in request.headers.get("accept", ""):
        return None
    query = {key: value for key, value in link.groupdict().items() if value}
    # Relative, since a proxy may serve the page below a prefix.
    return RedirectResponse("../" * (link[0].count("/") - 1) + "?" + urlencode(query), 303)


def _hostname(host: str) -> str:
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""

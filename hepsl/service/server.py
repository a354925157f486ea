"""Puts the store, the runner, the API and the page together, and listens."""

import os
import socket
import sys
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import uvicorn
from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse
from starlette.exceptions import HTTPException

from hepsl.errors import HepslError, InputError
from hepsl.parallel import dask_client
from hepsl.readers.hepdata.transport import is_loopback
from hepsl.service.api import routes
from hepsl.service.guard import PAGE_FILES, Guard, problem
from hepsl.service.options import ServiceOptions
from hepsl.service.runner import Runner
from hepsl.service.store import Store
from hepsl.version import __version__

_PAGE_POLICY = "default-src 'self'; img-src 'self' data:; frame-ancestors 'self'; base-uri 'none'"


def create_app(options: ServiceOptions) -> FastAPI:
    store = Store(Path(options.data))
    runner = Runner(store, options)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        runner.start()
        yield
        runner.stop()
        store.close()

    # FastAPI's own documentation pages load their scripts from another site.
    app = FastAPI(
        title="hepsl",
        version=__version__,
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
        openapi_url="/v1/openapi.json",
    )
    app.include_router(routes(store, runner, options))
    app.add_api_route("/openapi.json", app.openapi, include_in_schema=False)
    for route, path in PAGE_FILES.items():
        app.add_api_route(route, _static(path), methods=["GET", "HEAD"], include_in_schema=False)
    for kind in (HTTPException, RequestValidationError, HepslError, OSError, Exception):
        app.add_exception_handler(kind, _as_problem)
    app.add_middleware(Guard, token=options.token, most_bytes=int(options.upload_limit * 2**20))
    return app


def serve(options: ServiceOptions) -> None:
    options = replace(options, token=options.token or os.environ.get("HEPSL_TOKEN") or None)
    if options.token is None and not is_loopback(options.host):
        raise InputError(f"listening on '{options.host}' needs a token; give --token or set HEPSL_TOKEN")
    if options.token is not None and not (
        options.token.isascii() and options.token.isprintable() and " " not in options.token
    ):
        raise InputError("the token travels in a header, so it must be printable ASCII without spaces")
    if options.scheduler is not None:
        dask_client(options.scheduler).close()
    family = socket.AF_INET6 if ":" in options.host else socket.AF_INET
    try:
        listener = socket.create_server((options.host, options.port), family=family, backlog=1024)
    except (OSError, OverflowError) as error:
        raise InputError(
            f"cannot listen on {options.host}:{options.port}: {error}; choose another --port"
        ) from None
    with listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        app = create_app(options)
        host = f"[{options.host}]" if family == socket.AF_INET6 else options.host
        print(f"hepsl serves on http://{host}:{listener.getsockname()[1]}/", file=sys.stderr, flush=True)
        uvicorn.Server(uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=5)).run([listener])


def _static(path: Path) -> Callable[[], FileResponse]:
    return lambda: FileResponse(
        path, headers={"Content-Security-Policy": _PAGE_POLICY, "Cache-Control": "no-cache"}
    )


def _as_problem(_: Request, error: Any) -> JSONResponse:
    if isinstance(error, HTTPException):
        return problem(error.status_code, str(error.detail), dict(error.headers or {}))
    if isinstance(error, RequestValidationError):
        return problem(
            422, "; ".join(f"{'.'.join(map(str, one['loc'][1:]))}: {one['msg']}" for one in error.errors())
        )
    if isinstance(error, HepslError):
        return problem(422, str(error).encode(errors="replace").decode())
    if isinstance(error, OSError):
        return problem(507, f"the server cannot use its disk: {error.strerror}")
    return problem(500, f"internal error, {type(error).__name__}; the server's log says more")

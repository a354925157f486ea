"""The routes under /v1."""

import io
import os
import re
from collections.abc import Iterator
from datetime import datetime, timezone
from typing import IO, Annotated, Any, Literal

from fastapi import APIRouter, Depends, File, Form, HTTPException, Query, Request, Response, UploadFile
from fastapi.responses import FileResponse
from pydantic import BaseModel, Field

from hepsl.errors import InputError
from hepsl.pipeline.example import example_files
from hepsl.service.faults import Fault
from hepsl.service.guard import COOKIE, session_of
from hepsl.service.options import ServiceOptions
from hepsl.service.runner import Runner
from hepsl.service.store import QueueFull, Store, StoredJob, Submitter
from hepsl.service.submission import parsed_options, submit
from hepsl.service.verdicts import FormVerdict, form_verdicts
from hepsl.version import __version__

Kind = Literal["release", "convert", "validate", "check", "inspect", "grid", "fit", "preview"]
State = Literal["queued", "running", "done", "failed", "cancelled"]
# No script runs in a report. It keeps its origin so that its links carry the cookie.
_REPORT_POLICY = "sandbox allow-same-origin; default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_CLIENT_COOKIE = "hepsl_client"
_CLIENT_SECONDS = 400 * 86_400


def _client_of(request: Request, response: Response) -> Submitter:
    """The cookie only tells users apart who submit the same job. It lets nobody in."""
    sent = request.cookies.get(_CLIENT_COOKIE, "")
    is_new = not re.fullmatch("[0-9a-f]{32}", sent)
    client = Submitter(os.urandom(16).hex() if is_new else sent, is_new)
    if request.method == "POST":
        response.set_cookie(_CLIENT_COOKIE, client.id, _CLIENT_SECONDS, httponly=True, samesite="lax")
    return client


Caller = Annotated[Submitter, Depends(_client_of)]


class Problem(BaseModel):
    error: str


class Progress(BaseModel):
    task: str
    done: int
    total: int = Field(description="0 if unknown.")


class JobDiagnostic(BaseModel):
    code: str = Field(description="Its kind, as the manual lists it. A code never changes.")
    level: Literal["note", "warning"]
    text: str


class JobStatus(BaseModel):
    id: str
    kind: Kind
    state: State = Field(description="A job that ran to its end is done, whether or not it passed.")
    files: list[str]
    options: dict[str, Any]
    created: datetime
    started: datetime | None
    ended: datetime | None
    progress: Progress | None = None
    passed: bool | None = None
    verdicts: list[FormVerdict] = Field([], description="Of a release, which passes though a form may fail.")
    exit_status: int | None = Field(None, description="That of the same job on the command line.")
    error: str | None = None
    fault: Fault | None = Field(None, description="The error in parts, if the files or options caused it.")
    summary: str | None = None
    notes: list[str] = Field([], description="The texts of the diagnostics.")
    diagnostics: list[JobDiagnostic] = []
    outputs: list[str] = Field(
        [], description="Each is at /v1/jobs/{id}/outputs/{name}. result.json is what --json prints."
    )
    reused: bool = Field(
        False, description="In the answer to a submission: the same one had been made before."
    )
    yours: bool = Field(False, description="This client has submitted it, as its cookie shows.")
    other_submitters: int = Field(0, description="Other clients that have submitted it, and not deleted it.")


class JobList(BaseModel):
    jobs: list[JobStatus]


class Health(BaseModel):
    status: Literal["ok"]
    version: str
    queued: int
    running: int
    upload_limit_bytes: int
    needs_token: bool


def routes(store: Store, runner: Runner, settings: ServiceOptions) -> APIRouter:
    router = APIRouter(prefix="/v1", responses={"4XX": {"model": Problem}})

    def found(job_id: str) -> StoredJob:
        job = store.get(job_id)
        if job is None:
            raise HTTPException(
                404, "there is no such job; it may have been deleted, or have passed the retention time"
            )
        return job

    def inputs(job: StoredJob) -> Iterator[tuple[str, IO[bytes]]]:
        for name in job.request["files"]:
            try:
                with (store.home(job.id) / "in" / name).open("rb") as stream:
                    yield name, stream
            except FileNotFoundError:
                raise HTTPException(404, "the job of 'files_of' has just been deleted") from None

    def outputs(job: StoredJob) -> list[str]:
        folder = store.home(job.id) / "out"
        paths = sorted(folder.rglob("*")) if job.state == "done" else []
        return [path.relative_to(folder).as_posix() for path in paths if path.is_file()]

    def status(job: StoredJob, client: Submitter, reused: bool = False) -> JobStatus:
        times = {
            key: getattr(job, key) and datetime.fromtimestamp(getattr(job, key), timezone.utc)
            for key in ("created", "started", "ended")
        }
        progress = runner.progress(job.id) if job.state == "running" else None
        is_release = job.state == "done" and job.request["kind"] == "release"
        yours, others = store.submitters(job.id, client)
        return JobStatus.model_validate(
            {
                "id": job.id,
                "state": job.state,
                **job.request,
                **times,
                **job.outcome,
                "progress": progress,
                "verdicts": form_verdicts(store.home(job.id) / "out") if is_release else [],
                "outputs": outputs(job),
                "reused": reused,
                "yours": yours,
                "other_submitters": others,
            }
        )

    @router.head("/health", include_in_schema=False)
    @router.get("/health")
    def health() -> Health:
        if not runner.alive:
            raise HTTPException(503, "the job runner has stopped; restart the server")
        counts = {state: store.count(state) for state in ("queued", "running")}
        limit = int(settings.upload_limit * 2**20)
        return Health(
            status="ok",
            version=__version__,
            upload_limit_bytes=limit,
            needs_token=settings.token is not None,
            **counts,
        )

    @router.post("/session", status_code=204)
    def open_session(request: Request, response: Response) -> None:
        """Trades the token for a cookie, with which a browser can follow links."""
        if settings.token is not None:
            secure = "https" in (request.url.scheme, request.headers.get("x-forwarded-proto"))
            response.set_cookie(
                COOKIE, session_of(settings.token), httponly=True, samesite="lax", secure=secure
            )

    @router.post(
        "/jobs",
        status_code=202,
        responses={200: {"model": JobStatus, "description": "The same job was done before."}},
    )
    def submit_job(
        response: Response,
        client: Caller,
        kind: Annotated[Kind, Form()] = "release",
        files: Annotated[
            list[UploadFile] | None, File(description="The model and all that it refers to.")
        ] = None,
        options: Annotated[
            str, Form(description="JSON or YAML with the keys of a recipe. Paths name uploaded files.")
        ] = "",
        flags: Annotated[str, Form(description="More options, as they are typed on the command line.")] = "",
        simplified: Annotated[
            str | None, Form(description="For validate: the record; else the last one uploaded.")
        ] = None,
        files_of: Annotated[
            str | None, Form(description="An earlier job, whose files are used in place of new ones.")
        ] = None,
        example: Annotated[
            Literal["search", "diphoton", "unfolding", "datacard"] | None,
            Form(description="Add a built-in example's files."),
        ] = None,
    ) -> JobStatus:
        request = {"kind": kind, "options": parsed_options(options, flags), "simplified": simplified}
        uploads: list[tuple[str, IO[bytes]]] = [
            (upload.filename or "", upload.file) for upload in files or ()
        ]
        uploads += [
            (name, io.BytesIO(data)) for name, data in (example_files(example) if example else {}).items()
        ]
        if files_of and uploads:
            raise InputError("'files_of' stands in place of 'files' and 'example'; send one of them")
        try:
            job, reused = submit(
                store, request, inputs(found(files_of)) if files_of else uploads, settings.queue, client
            )
        except QueueFull:
            raise HTTPException(
                429,
                f"the queue is full, with {settings.queue} jobs waiting; try again later",
                {"Retry-After": "10"},
            ) from None
        runner.wake()
        response.status_code = 200 if job.state == "done" else 202
        response.headers["Location"] = f"jobs/{job.id}"
        return status(job, client, reused)

    @router.get("/jobs")
    def list_jobs(
        client: Caller,
        state: State | None = None,
        kind: Annotated[list[Kind] | None, Query(description="May be repeated.")] = None,
        limit: Annotated[int, Query(ge=1, le=1000)] = 100,
        offset: Annotated[int, Query(ge=0, le=10**9)] = 0,
    ) -> JobList:
        """The newest first."""
        return JobList(jobs=[status(job, client) for job in store.newest(state, kind, limit, offset, client)])

    @router.get("/jobs/{job_id}")
    def get_job(job_id: str, client: Caller) -> JobStatus:
        return status(found(job_id), client)

    @router.post("/jobs/{job_id}/cancel")
    def cancel_job(job_id: str, client: Caller) -> JobStatus:
        if found(job_id).ended is None and sum(store.submitters(job_id, client)) > 1:
            raise HTTPException(
                409, "another client waits for this job too; delete it, which takes it only from you"
            )
        if not store.end(job_id, "cancelled", {}) and found(job_id).state != "cancelled":
            raise HTTPException(409, "the job has ended already")
        return status(found(job_id), client)

    @router.delete("/jobs/{job_id}", status_code=204)
    def delete_job(job_id: str, client: Caller) -> None:
        """Stops it if it runs, and removes its files. One that another client has submitted too stays for that one."""
        if not store.leave(found(job_id).id, client):
            raise HTTPException(
                409, "several other clients have submitted this job, and only they can delete it"
            )

    @router.get("/jobs/{job_id}/files/{name:path}", response_class=FileResponse)
    def get_file(job_id: str, name: str) -> FileResponse:
        """One of the files that came with the job."""
        job = found(job_id)
        if name not in job.request["files"]:
            raise HTTPException(404, "the job has no such file")
        path = store.home(job.id) / "in" / name
        return FileResponse(path, filename=path.name, media_type="application/octet-stream")

    @router.get("/jobs/{job_id}/outputs/{name:path}", response_class=FileResponse)
    def get_output(job_id: str, name: str) -> FileResponse:
        job = found(job_id)
        if job.state != "done":
            raise HTTPException(409, f"the job is {job.state}, and has no outputs")
        if name not in outputs(job):
            raise HTTPException(404, f"the job has no such output; it has {', '.join(outputs(job))}")
        path = store.home(job.id) / "out" / name
        shown = "inline" if path.name == "report.html" else "attachment"
        return FileResponse(
            path,
            filename=path.name,
            content_disposition_type=shown,
            headers={"Content-Security-Policy": _REPORT_POLICY},
        )

    return router

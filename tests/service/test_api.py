import io
import json
import tarfile
import time

import httpx
import pytest

import hepsl
from hepsl.formats.files import confined_to
from tests.service.conftest import SMALL
from tests.workspaces import SMALLEST_SL, normsys, sample, workspace, written

RECORD = ("sl.json", json.dumps(SMALLEST_SL).encode())


def test_a_release_equals_the_command_lines_and_is_reused(server, released):
    job = server.finish("release", example="search")
    assert (job["state"], job["passed"], job["exit_status"]) == ("done", True, 0)
    for name in (
        "sl.json",
        "slls.json",
        "validation.json",
        "hepdata.zip",
        "hepdata/submission.yaml",
        "junit.xml",
    ):
        assert server.output(job, name).content == (released / name).read_bytes()
    results = json.loads((released / "validation.json").read_text())
    assert {one["form"]: one["passed"] for one in job["verdicts"]} == {
        form: results[form]["passed"] for form in ("sl", "slls")
    }
    assert "sandbox" in server.output(job, "report.html").headers["content-security-policy"]
    again = server.submit("release", example="search")
    assert (again.status_code, again.json()["id"], again.json()["reused"]) == (200, job["id"], True)


def test_validate_and_check_jobs(server, example, released):
    files = [released / "slls.json", example / "patchset.json", example / "workspace.json"]
    job = server.finish(
        "validate", files, {"patch": "signal_900_250", "skip_reuse": True, "limit_tolerance": 0}
    )
    assert (job["state"], job["passed"], job["exit_status"]) == ("done", False, 1)
    assert server.output(job, "result.json").json()["limit"]["full"] == pytest.approx(
        json.loads((released / "validation.json").read_text())["sl"]["limit"]["full"]
    )
    assert server.finish("check", [released / "hepdata.zip"])["passed"]


def test_errors_are_json_that_names_the_cause(server):
    for response, status, words in (
        (server.submit("release", [RECORD], {"patchsett": "x"}), 422, "did you mean 'patchset'"),
        (server.submit("explode", [RECORD]), 422, "kind"),
        (server.submit("release"), 422, "no file"),
        (server.submit("release", [RECORD, RECORD]), 422, "share the name"),
        (server.submit("release", [("../x.json", b"{}")]), 422, "not allowed"),
        (server.submit("release", [RECORD], {"scheduler": "tcp://127.0.0.1:1"}), 422, "scheduler"),
        (server.client.get("/v1/jobs/nothing"), 404, "no such job"),
        (server.client.get("/v1/nothing"), 404, "Not Found"),
    ):
        assert response.status_code == status and words in response.json()["error"]
    job = server.finish("release", [("w.json", b'{"channels": [')])
    assert (job["state"], job["exit_status"]) == ("failed", 2) and "w.json, line 1" in job["error"]
    assert "/v1/jobs/{job_id}/cancel" in server.client.get("/v1/openapi.json").json()["paths"]


def test_the_upload_limit_holds_while_streaming(server):
    def body():
        yield b'--x\r\nContent-Disposition: form-data; name="files"; filename="big"\r\n\r\n'
        yield from [b"0" * 2**16] * 24

    before = set((server.folder / "data/jobs").iterdir())
    response = server.client.post(
        "/v1/jobs", content=body(), headers={"Content-Type": "multipart/form-data; boundary=x"}
    )
    assert response.status_code == 413 and "1 MB" in response.json()["error"]
    assert server.submit("release", [("big", b"0" * 2**21)]).status_code == 413
    assert set((server.folder / "data/jobs").iterdir()) == before


def test_a_job_reads_only_its_own_files_and_fetches_nothing(server, tmp_path):
    secret = written(tmp_path, SMALLEST_SL, "secret.json")
    recipe = "format: hepsl.recipe\nversion: 1\nto: sl\n"
    link = tarfile.TarInfo("sl.json")
    link.type, link.linkname = tarfile.SYMTYPE, str(secret)
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as archive:
        archive.addfile(link)
    card = f"imax 1\nshapes * * {secret} $PROCESS\nbin a\nobservation 1\nbin a a\nprocess s b\nprocess 0 1\nrate 1 1\n"
    uploads = [
        ([("r.yaml", f"{recipe}source: {secret}".encode())], "outside"),
        ([("r.yaml", f"{recipe}source: ../../../jobs.sqlite".encode())], "outside"),
        ([("r.yaml", f"{recipe}source: ins1234567\nhepdata_url: {server.url}".encode())], "hepdata_url"),
        (
            [
                ("r.yaml", f"{recipe}source: sl.json\nscheduler: tcp://127.0.0.1:{server.port}".encode()),
                RECORD,
            ],
            "scheduler",
        ),
        ([("card.txt", card.encode())], "outside"),
        ([("a.tar", buffer.getvalue())], "a.tar"),
    ]
    jobs = [server.submit("convert", files, {"to": "sl"}).json() for files, _ in uploads]
    for job, (_, words) in zip(map(server.wait, jobs), uploads, strict=True):
        assert job["exit_status"] == 2 and words in job["error"], job
    with confined_to(tmp_path), pytest.raises(hepsl.InputError, match="does not fetch"):
        hepsl.load("ins1234567", hepdata_url=server.url)


def test_an_upload_is_never_imported(server):
    job = server.finish(
        "convert",
        [RECORD, ("numpy.py", b"raise SystemExit(7)"), ("jsonschema.py", b"raise SystemExit(7)")],
        {"to": "sl", "source": "sl.json"},
    )
    assert job["state"] == "done"


def test_other_sites_and_names_are_turned_away(server):
    assert server.client.get("/v1/jobs", headers={"Host": "rebound.example"}).status_code == 403
    assert (
        server.client.post(
            "/v1/jobs", data={"example": "search"}, headers={"Origin": "http://other.example"}
        ).status_code
        == 403
    )


def test_queue_cancel_and_delete(serve, endless):
    server = serve("--workers", 1, "--queue", 1)
    running = server.wait(endless(server).json(), ["running"])
    waiting = endless(server, 2).json()
    refused = endless(server, 3)
    assert refused.status_code == 429 and refused.headers["retry-after"]
    assert server.client.post(f"/v1/jobs/{running['id']}/cancel").json()["state"] == "cancelled"
    server.wait(waiting, ["running"])
    assert [job["state"] for job in server.client.get("/v1/jobs").json()["jobs"]] == ["running", "cancelled"]
    assert server.client.delete(f"/v1/jobs/{running['id']}").status_code == 204
    assert server.client.get(f"/v1/jobs/{running['id']}").status_code == 404
    assert [home.name for home in (server.folder / "data/jobs").iterdir()] == [waiting["id"]]
    assert server.client.post(f"/v1/jobs/{waiting['id']}/cancel").json()["state"] == "cancelled"


def test_a_shared_job_stays_until_all_who_submitted_it_have_deleted_it(serve, endless):
    server = serve()
    job = server.wait(endless(server).json(), ["running"])
    path, form = f"/v1/jobs/{job['id']}", {"kind": "convert", "options": json.dumps(job["options"])}
    assert endless(server).json()["other_submitters"] == 0
    with httpx.Client(base_url=server.url, trust_env=False) as other:
        shared = other.post("/v1/jobs", data={**form, "files_of": job["id"]}).json()
        assert (shared["id"], shared["yours"], shared["other_submitters"]) == (job["id"], True, 1)
        assert other.post(f"{path}/cancel").status_code == 409
        assert [other.delete(path).status_code for _ in range(2)] == [204, 204]
        assert other.get("/v1/jobs").json()["jobs"] == []
    # A script that keeps no cookies.
    httpx.post(f"{server.url}/v1/jobs", data=form, files={"files": SMALL}, trust_env=False)
    httpx.delete(server.url + path, trust_env=False)
    (kept,) = server.client.get("/v1/jobs").json()["jobs"]
    assert (kept["state"], kept["yours"], kept["other_submitters"]) == ("running", True, 0)
    server.client.delete(path)
    assert server.client.get(path).status_code == 404
    assert server.client.post("/v1/jobs", data={**form, "files_of": job["id"]}).status_code == 404


def test_reading_does_not_wait_behind_long_jobs(serve, endless):
    server = serve("--workers", 1, "--queue", 1)
    server.wait(endless(server).json(), ["running"])
    waiting = endless(server, 2).json()
    assert endless(server, 3).status_code == 429
    server.wait(server.submit("preview", [SMALL]).raise_for_status().json(), ["running"])
    assert server.client.get(f"/v1/jobs/{waiting['id']}").json()["state"] == "queued"
    assert len(server.client.get("/v1/jobs?kind=convert&kind=grid").json()["jobs"]) == 2
    assert server.client.head("/v1/health").status_code == 200
    assert server.client.get(f"/v1/jobs/{waiting['id']}/files/w.json").content == SMALL[1]
    assert server.client.get(f"/v1/jobs/{waiting['id']}/files/other.json").status_code == 404


def test_a_job_ends_at_the_time_limit(serve, endless):
    server = serve("--time-limit", 1)
    job = server.wait(endless(server).json())
    assert job["state"] == "failed" and "time limit of 1 s" in job["error"]


def test_a_job_beyond_its_memory_fails_alone_and_expires(serve):
    import gzip

    server = serve("--memory-limit", 600, "--retention", 2 / 86400)
    job = server.finish("release", [("w.json.gz", gzip.compress(b"[" + b"[]," * 2**23) * 12)])
    assert job["state"] == "failed" and "memory limit of 600 MB" in job["error"]
    deadline = time.monotonic() + 60
    while server.client.get(f"/v1/jobs/{job['id']}").status_code != 404:
        assert time.monotonic() < deadline
        time.sleep(0.2)
    assert server.client.get("/v1/health").json()["status"] == "ok"


def test_tokens(run, serve, tmp_path, monkeypatch):
    monkeypatch.delenv("HEPSL_TOKEN", raising=False)
    assert (
        "needs a token" in run("serve", "--host", "0.0.0.0", "--data", tmp_path / "unused", status=2).stderr
    )
    server = serve("--token", "sesame")
    statuses = [
        server.client.get("/v1/jobs", headers=headers).status_code
        for headers in ({}, {"Authorization": "Bearer no"}, {"Authorization": "Bearer sesame"})
    ]
    assert statuses == [401, 401, 200]
    link = "/v1/jobs/ab/outputs/A/report.html"
    followed = server.client.get(link, headers={"Accept": "text/html"}, follow_redirects=True)
    assert (followed.url.path, dict(followed.url.params)) == (
        "/",
        {"job": "ab", "open": "outputs/A/report.html"},
    )
    assert server.client.get(link).status_code == 401
    assert "another server" in run("serve", "--port", 0, "--data", tmp_path / "data", status=2).stderr


def test_with_a_scheduler_the_work_goes_to_dask(run, serve, tmp_path):
    from distributed import Client, LocalCluster, get_task_stream

    with (
        LocalCluster(
            n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
    ):
        server = serve("--scheduler", cluster.scheduler_address)
        with get_task_stream(client) as stream:
            job = server.finish("convert", [SMALL], {"to": "slls"})
        assert len(stream.data) == 1
    (tmp_path / "w.json").write_bytes(SMALL[1])
    run("convert", tmp_path / "w.json", "--to", "slls", "-o", tmp_path / "slls.json")
    assert server.output(job, "slls.json").content == (tmp_path / "slls.json").read_bytes()


def test_strict_fails_a_job_that_has_a_warning_and_keeps_its_outputs(server):
    def convert(**options):
        return server.finish("convert", [RECORD], {"to": "hepdata", **options})

    plain = convert()
    codes = [one["code"] for one in plain["diagnostics"] if one["level"] == "warning"]
    assert codes and len(plain["notes"]) == len(plain["diagnostics"])
    assert (plain["passed"], plain["exit_status"]) == (None, 0)
    strict = convert(strict=True)
    assert (strict["state"], strict["passed"], strict["exit_status"]) == ("done", False, 1)
    assert strict["outputs"] == plain["outputs"] and strict["diagnostics"] == plain["diagnostics"]
    assert f"--allow {codes[0]}" in strict["summary"]
    assert server.output(strict, "result.json").json()["written"] == ["hepdata.zip"]
    assert convert(strict=True, allow=codes)["exit_status"] == 0


def test_a_preview_has_diagnostics_and_is_never_strict(server):
    table = ("signal.csv", b"bin,signal\nSR[0],3\n")
    low = workspace(SR=([0], sample("b", [0.0], normsys("x", 0.8, 1.2))))
    job = server.finish(
        "preview", [("w.json", json.dumps(low).encode()), table], {"strict": True, "forms": ["sl"]}
    )
    preview = server.output(job, "result.json").json()
    assert preview["error"] is None
    assert "upload_role_inferred" in [one["code"] for one in preview["model"]["diagnostics"]]

import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from tests.workspaces import normsys, sample, signal, workspace, written

CLIENTS = 10


@pytest.mark.parametrize("jobs_each", [1, pytest.param(5, marks=pytest.mark.slow)])
def test_jobs_from_ten_clients_survive_a_kill(run, serve, tmp_path, jobs_each):
    sources = []
    for count in range(CLIENTS * jobs_each):
        document = workspace(SR=([count], signal([4]), sample("b", [20], normsys("x", 0.8, 1.2))))
        sources.append(written(tmp_path, document, f"w{count}.json"))
    server, deadline = serve(), time.monotonic() + 400
    finished, answered_while_busy = [], []

    def patiently(call):
        while True:
            assert time.monotonic() < deadline
            try:
                return call().raise_for_status().json()
            except httpx.TransportError:
                time.sleep(0.2)

    def client(own):
        jobs = [patiently(lambda path=path: server.submit("convert", [path], {"to": "slls"})) for path in own]
        for job in jobs:
            while (status := patiently(lambda job=job: server.client.get(f"/v1/jobs/{job['id']}")))[
                "state"
            ] != "done":
                assert status["state"] in ("queued", "running"), status
                answered_while_busy.append(status["state"])
                time.sleep(0.5)
            finished.append(job)
        return jobs

    with ThreadPoolExecutor(CLIENTS) as pool:
        futures = [pool.submit(client, sources[start::CLIENTS]) for start in range(CLIENTS)]
        while len(server.client.get("/v1/jobs?state=done").json()["jobs"]) < 0.4 * len(sources):
            assert time.monotonic() < deadline
            time.sleep(0.3)
        server.kill()
        assert len(finished) < len(sources)
        server.start()
        jobs = [job for future in futures for job in future.result()]
    assert len({job["id"] for job in jobs}) == len(sources) and "running" in answered_while_busy
    for job in jobs:
        run("convert", tmp_path / job["files"][0], "--to", "slls", "-o", tmp_path / "direct.json")
        assert server.output(job, "slls.json").content == (tmp_path / "direct.json").read_bytes()

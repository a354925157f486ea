import json
import os
import re
import subprocess
import sys
import time

import httpx
import pytest

from tests.workspaces import normsys, sample, signal, workspace

SMALL = (
    "w.json",
    json.dumps(workspace(SR=([12], signal([4]), sample("b", [10], normsys("x", 0.8, 1.2))))).encode(),
)


class Server:
    """`hepsl serve` in a process of its own, on loopback."""

    def __init__(self, folder, *arguments):
        self.folder, self.arguments, self.port = folder, [str(word) for word in arguments], 0
        self.client = httpx.Client(timeout=60, trust_env=False)
        self.start()

    def start(self):
        log = self.folder / "server.log"
        command = [
            sys.executable,
            "-m",
            "hepsl",
            "serve",
            "--data",
            self.folder / "data",
            "--port",
            str(self.port),
        ]
        with log.open("w") as stream:
            self.process = subprocess.Popen([*command, *self.arguments], stderr=stream)
        while not (found := re.search(r"http://\S+:(\d+)/", log.read_text())):
            assert self.process.poll() is None, log.read_text()
            time.sleep(0.05)
        self.port = int(found[1])
        self.url = f"http://127.0.0.1:{self.port}"
        self.client.base_url = self.url
        self.client.get("/v1/health").raise_for_status()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def close(self):
        self.kill()
        self.client.close()

    def submit(self, kind, files=(), options=None, **fields):
        """`files` are paths, or (name, bytes)."""
        uploads = [
            ("files", file if isinstance(file, tuple) else (file.name, file.read_bytes())) for file in files
        ]
        return self.client.post(
            "/v1/jobs", data={"kind": kind, "options": json.dumps(options or {}), **fields}, files=uploads
        )

    def wait(self, job, states=("done", "failed", "cancelled"), seconds=240):
        deadline = time.monotonic() + seconds
        while (status := self.client.get(f"/v1/jobs/{job['id']}").json())["state"] not in states:
            assert time.monotonic() < deadline, status
            time.sleep(0.1)
        return status

    def finish(self, *arguments, **keywords):
        return self.wait(self.submit(*arguments, **keywords).raise_for_status().json())

    def output(self, job, name):
        return self.client.get(f"/v1/jobs/{job['id']}/outputs/{name}").raise_for_status()


@pytest.fixture
def serve(tmp_path):
    servers = []

    def start(*arguments):
        servers.append(Server(tmp_path, *arguments))
        return servers[-1]

    yield start
    for server in servers:
        server.close()


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    running = Server(tmp_path_factory.mktemp("server"), "--upload-limit", 1)
    yield running
    running.close()


@pytest.fixture
def endless(tmp_path, monkeypatch):
    """Submits a job that never ends, on any machine: in servers started from now on, a worker only waits,
    until its server ends."""
    (tmp_path / "site").mkdir()
    (tmp_path / "site/sitecustomize.py").write_text(
        "import os, sys\nif 'hepsl.service.worker' in sys.orig_argv:\n    os.read(0, 1)\n    os._exit(1)\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"), prepend=os.pathsep)
    return lambda server, seed=1: server.submit("convert", [SMALL], {"to": "sl", "seed": seed})

"""How quickly a server on loopback answers status requests, idle and with 50 jobs from 10 clients."""

import json
import re
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import requests

from benchmarks.common import HEPSL
from hepsl.display import DisplayTable

_CLIENTS, _JOBS_EACH, _MOST_SECONDS = 10, 5, 600


def run() -> list[DisplayTable]:
    with tempfile.TemporaryDirectory() as folder:
        server = subprocess.Popen(
            [*HEPSL, "serve", "--port", "0", "--data", folder], stderr=subprocess.PIPE, text=True
        )
        try:
            assert server.stderr is not None
            url = re.findall(r"http://\S+", server.stderr.readline())[0] + "v1/jobs"
            with ThreadPoolExecutor(_CLIENTS) as pool:
                busy = [
                    wait
                    for waits in pool.map(lambda number: _client(url, number), range(_CLIENTS))
                    for wait in waits
                ]
            job = requests.get(url, timeout=60).json()["jobs"][0]["id"]
            idle = [_status(requests.Session(), f"{url}/{job}")[1] for _ in range(200)]
        finally:
            server.kill()
    rows = [
        [name, len(waits), *(f"{1e3 * value:.0f} ms" for value in np.quantile(waits, [0.5, 0.99]))]
        for name, waits in (("idle", idle), ("50 jobs", busy))
    ]
    return [
        DisplayTable(
            "Status requests to the service", ["Load", "Requests", "Median", "99th percentile"], rows
        )
    ]


def _status(session: requests.Session, url: str) -> tuple[str, float]:
    start = time.perf_counter()
    return session.get(url, timeout=60).json()["state"], time.perf_counter() - start


def _client(url: str, number: int) -> list[float]:
    session, waits, deadline = requests.Session(), [], time.monotonic() + _MOST_SECONDS
    options = [json.dumps({"to": "slls", "seed": number * _JOBS_EACH + count}) for count in range(_JOBS_EACH)]
    jobs = [
        session.post(url, {"kind": "convert", "example": "search", "options": one}, timeout=60).json()["id"]
        for one in options
    ]
    for job in jobs:
        state = "queued"
        while state != "done":
            assert state in ("queued", "running") and time.monotonic() < deadline
            time.sleep(0.25)
            state, wait = _status(session, f"{url}/{job}")
            waits.append(wait)
    return waits

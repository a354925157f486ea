"""One try at a job, in a process of its own that is capped in time and memory."""

import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

Outcome = dict[str, Any]
_POLL = 0.05
_SECRETS = ("HEPSL_TOKEN", "HEPSL_HEPDATA_PASSWORD")


@dataclass(frozen=True)
class Caps:
    seconds: float
    megabytes: int


def failure(message: str, exit_status: int = 3) -> Outcome:
    return {"exit_status": exit_status, "error": message}


def attempt(
    request: dict[str, Any],
    inputs: Path,
    scratch: Path,
    caps: Caps,
    stop: Callable[[], bool],
    scheduler: str | None = None,
) -> Outcome | None:
    """Outputs go to `scratch`/out. None if `stop` ended it."""
    (scratch / "out").mkdir(parents=True)
    order = {"request": request, "inputs": str(inputs), "caps": asdict(caps), "scheduler": scheduler}
    (scratch / "order.json").write_text(json.dumps(order))
    environment = {name: value for name, value in os.environ.items() if name not in _SECRETS}
    environment.update(dict.fromkeys(["OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"], "1"))
    # Waiting for a cluster is not the job's time; there the cap starts when the job does.
    deadline = time.monotonic() + (caps.seconds if scheduler is None else float("inf"))
    with (scratch / "log.txt").open("wb") as log:
        # It starts in the scratch folder: Python would import an upload that lay in the current one.
        command = [sys.executable, "-m", "hepsl.service.worker"]
        process = subprocess.Popen(
            command,
            cwd=scratch,
            env=environment,
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
    with process:
        while process.poll() is None:
            stopped = stop()
            if stopped or time.monotonic() > deadline:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
                return (
                    None
                    if stopped
                    else failure(f"the job passed the server's time limit of {caps.seconds:g} s")
                )
            time.sleep(_POLL)
    with suppress(OSError, ValueError):
        return json.loads((scratch / "outcome.json").read_bytes())
    return failure(
        f"the job's process died (status {process.returncode}), most likely at the memory limit of {caps.megabytes} MB"
    )

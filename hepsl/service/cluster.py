"""Runs a job on a Dask worker. The files travel with it, so no shared disk is needed."""

import pickle
import tempfile
from pathlib import Path
from typing import Any

from hepsl.parallel import dask_client
from hepsl.service.attempt import Caps, Outcome, attempt, failure

Files = dict[str, bytes]


def run_on_cluster(address: str, request: dict[str, Any], inputs: Path, output: Path, caps: Caps) -> Outcome:
    with dask_client(address) as client:
        # As bytes, so that Dask does not take a user's text for the name of a task.
        order = pickle.dumps((request, _read(inputs), caps))
        outcome, outputs = client.submit(_on_worker, order, pure=False).result()
    _write(output, outputs)
    return outcome


def _on_worker(order: bytes) -> tuple[Outcome, Files]:
    from distributed import get_worker

    request, inputs, caps = pickle.loads(order)
    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    with tempfile.TemporaryDirectory(prefix="hepsl-") as folder:
        home = Path(folder)
        _write(home / "in", inputs)
        outcome = attempt(request, home / "in", home / "try", caps, lambda: task.state == "cancelled")
        return outcome or failure("cancelled"), _read(home / "try" / "out")


def _read(folder: Path) -> Files:
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }


def _write(folder: Path, contents: Files) -> None:
    for name, data in contents.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)

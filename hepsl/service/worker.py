"""The process that runs one job. It finds its order in the current folder, and leaves its outcome there."""

import json
import os
import resource
import sys
import threading
import time
import traceback
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import Any

from hepsl.errors import HepslError
from hepsl.progress import reporting_progress
from hepsl.service.attempt import Caps, Outcome, failure
from hepsl.service.faults import Fault

_PROGRESS_INTERVAL = 0.2
_NICENESS = 10


class _ProgressFile:
    def __init__(self, path: Path) -> None:
        self._path, self._written, self._task = path, 0.0, ""

    def __call__(self, task: str, done: int, total: int) -> None:
        if task != self._task or time.monotonic() > self._written + _PROGRESS_INTERVAL:
            self._written, self._task = time.monotonic(), task
            _replace(self._path, {"task": task, "done": done, "total": total})


def _replace(path: Path, content: Any) -> None:
    path.with_suffix(".part").write_text(json.dumps(content))
    os.replace(path.with_suffix(".part"), path)


def _die_with_the_server() -> None:
    """The server holds the other end of stdin, and the system closes that however the server ends."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


def _run(request: dict[str, Any], inputs: Path, output: Path) -> Outcome:
    # These load numpy, which must wait until the memory is capped and the progress is reported.
    from hepsl.formats.files import confined_to
    from hepsl.service.tasks import perform

    os.chdir(inputs)
    with confined_to(inputs):
        return perform(request, output)


def main() -> None:
    scratch = Path.cwd()
    order = json.loads((scratch / "order.json").read_text())
    caps, inputs = Caps(**order["caps"]), Path(order["inputs"])
    # With -m the path starts with the current folder, which is about to be that of the uploads.
    sys.path[:] = [entry for entry in sys.path if entry not in ("", ".")]
    threading.Thread(target=_die_with_the_server, daemon=True).start()
    warnings.simplefilter("ignore")
    os.nice(_NICENESS)
    report = _ProgressFile(scratch / "progress.json")
    try:
        if order["scheduler"] is None:
            resource.setrlimit(resource.RLIMIT_AS, (caps.megabytes * 2**20,) * 2)
            with reporting_progress(report):
                report("Reading", 0, 0)
                outcome = _run(order["request"], inputs, scratch / "out")
        else:
            from hepsl.service.cluster import run_on_cluster

            report("On the cluster", 0, 0)
            outcome = run_on_cluster(order["scheduler"], order["request"], inputs, scratch / "out", caps)
    except HepslError as error:
        outcome = {**failure(str(error), error.exit_status), "fault": asdict(Fault.of(error))}
    except Exception as error:
        traceback.print_exc()
        out_of_memory = (
            isinstance(error, MemoryError) or "map segment" in str(error) or "allocate" in str(error)
        )
        message = f"the job passed the server's memory limit of {caps.megabytes} MB"
        outcome = failure(message if out_of_memory else f"internal error, {type(error).__name__}: {error}")
    _replace(scratch / "outcome.json", outcome)


if __name__ == "__main__":
    main()

"""Takes jobs from the store, oldest first, and sees each to its end."""

import json
import logging
import os
import shutil
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from hepsl.service.attempt import Caps, attempt, failure
from hepsl.service.options import READING_KINDS, ServiceOptions
from hepsl.service.store import Kinds, Store, StoredJob

_log = logging.getLogger("hepsl.service")
_IDLE = 1.0
_DAY = 86_400
_PREVIEW_SECONDS = 600


class Runner:
    def __init__(self, store: Store, options: ServiceOptions) -> None:
        self._store, self._options = store, options
        self._stopping = threading.Event()
        self._scratch: dict[str, Path] = {}
        # On a cluster an inspection would wait like any job, and hold up the previews, which stay here.
        lanes = [*[None] * options.workers, READING_KINDS if options.scheduler is None else ("preview",)]
        self._bells = [threading.Event() for _ in lanes]
        self._threads = [
            threading.Thread(target=self._work, args=lane, daemon=True)
            for lane in zip(lanes, self._bells, strict=True)
        ]
        self._threads.append(threading.Thread(target=self._expire, daemon=True))

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        """Running jobs are killed, and run again after the next start."""
        self._stopping.set()
        self.wake()
        for thread in self._threads:
            thread.join()

    def wake(self) -> None:
        for bell in self._bells:
            bell.set()

    @property
    def alive(self) -> bool:
        return all(thread.is_alive() for thread in self._threads)

    def progress(self, job_id: str) -> dict[str, Any] | None:
        with suppress(KeyError, OSError, ValueError):
            return json.loads((self._scratch[job_id] / "progress.json").read_bytes())
        return None

    def _work(self, kinds: Kinds, bell: threading.Event) -> None:
        while not self._stopping.is_set():
            try:
                job = self._store.start_next(kinds)
                if job is not None:
                    self._run(job)
                    continue
            except Exception:
                _log.exception("the job store failed")
            bell.wait(_IDLE)
            bell.clear()

    def _run(self, job: StoredJob) -> None:
        store, options, home = self._store, self._options, self._store.home(job.id)

        def stop() -> bool:
            now = store.get(job.id)
            return self._stopping.is_set() or now is None or now.state != "running"

        # A folder of its own for each try: the process of an earlier one may still be dying.
        scratch = self._scratch[job.id] = home / f"try-{os.urandom(4).hex()}"
        try:
            outcome = attempt(
                job.request,
                home / "in",
                scratch,
                Caps(options.time_limit, options.memory_limit),
                stop,
                None if job.request["kind"] == "preview" else options.scheduler,
            )
            if outcome is not None and "error" not in outcome:
                shutil.rmtree(home / "out", ignore_errors=True)
                os.replace(scratch / "out", home / "out")
            elif outcome is not None and outcome["exit_status"] == 3:
                _log.warning(
                    "job %s failed: %s",
                    job.id,
                    (scratch / "log.txt").read_text(errors="replace")[-2000:] or outcome["error"],
                )
        except OSError as error:
            outcome = failure(f"the server could not run the job: {error.strerror}")
        finally:
            del self._scratch[job.id]
            for old in home.glob("try-*"):
                shutil.rmtree(old, ignore_errors=True)
        if outcome is not None:
            store.end(job.id, "failed" if "error" in outcome else "done", outcome)
        if store.get(job.id) is None:
            store.delete(job.id)

    def _expire(self) -> None:
        keep = self._options.retention * _DAY
        while not self._stopping.wait(min(60.0, max(keep / 2, _IDLE)) if keep else 60.0):
            try:
                # A preview holds a copy of the files, which must not outlast a job that its owner deletes.
                self._store.delete_ended_before(time.time() - _PREVIEW_SECONDS, ("preview",))
                if keep:
                    self._store.delete_ended_before(time.time() - keep)
            except Exception:
                _log.exception("old jobs could not be deleted")

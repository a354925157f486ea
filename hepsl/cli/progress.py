"""Progress on stderr: bars in a terminal, and an occasional line in a log. Quick work shows none."""

import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

_PATIENCE = 1.0
_FIRST_LINE = 2.0
_LOG_INTERVAL = 10.0


class TerminalProgress:
    def __init__(self) -> None:
        self._start = time.monotonic()
        self._due = self._start + _FIRST_LINE
        self._state = "Working"
        self._bars: Any = None
        self._tasks: dict[str, Any] = {}

    def __call__(self, task: str, done: int, total: int) -> None:
        self._state = "Working" if total and done >= total else f"{task}: {done}" + f"/{total}" * bool(total)
        if not sys.stderr.isatty():
            self._log()
        elif time.monotonic() - self._start > _PATIENCE:
            self._draw(task, done, total)

    @contextmanager
    def heartbeat(self) -> Iterator[None]:
        """Also gives a line while no task reports. It uses a timer, since a thread would make forks unsafe."""
        is_main = threading.current_thread() is threading.main_thread() and sys.stderr is sys.__stderr__
        if not (is_main and hasattr(signal, "setitimer")):
            yield
            return
        before = signal.signal(signal.SIGALRM, lambda *_: self._log())
        signal.setitimer(signal.ITIMER_REAL, _FIRST_LINE, 1.0)
        try:
            yield
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
            signal.signal(signal.SIGALRM, before)

    def _log(self) -> None:
        now = time.monotonic()
        if now >= self._due and self._bars is None:
            self._due = now + _LOG_INTERVAL
            # The timer may interrupt another write to stderr.
            with suppress(RuntimeError):
                print(f"{self._state} ({now - self._start:.0f} s)", file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._bars is not None:
            self._bars.stop()
            self._bars, self._tasks = None, {}

    def _draw(self, task: str, done: int, total: int) -> None:
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress

        if self._bars is None:
            self._bars = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
            self._bars.start()
        if task not in self._tasks:
            self._tasks[task] = self._bars.add_task(escape(task))
        self._bars.update(self._tasks[task], completed=done, total=total or None)
        if total and done >= total:
            self._bars.remove_task(self._tasks.pop(task))
        if not self._tasks:
            self.close()

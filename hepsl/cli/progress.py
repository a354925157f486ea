"""Progress on stderr: bars in a terminal, and an occasional line in a log. Quick work shows none."""

import sys
import time
from typing import Any

_PATIENCE = 1.0
_LOG_INTERVAL = 10.0


class TerminalProgress:
    def __init__(self) -> None:
        self._shown = time.monotonic()
        self._bars: Any = None
        self._tasks: dict[str, Any] = {}

    def __call__(self, task: str, done: int, total: int) -> None:
        waited = time.monotonic() - self._shown
        if sys.stderr.isatty():
            if waited > _PATIENCE:
                self._draw(task, done, total)
        elif waited > _LOG_INTERVAL:
            self._shown = time.monotonic()
            print(f"{task}: {done}/{total}" if total else f"{task}: {done}", file=sys.stderr, flush=True)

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

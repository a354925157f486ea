"""Progress, sent to whoever drives the work: terminal, report or service."""

from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
ProgressSink = Callable[[str, int, int], None]
"""Receives (task, done, total)."""

_progress: ContextVar[ProgressSink | None] = ContextVar("progress", default=None)


@contextmanager
def reporting_progress(sink: ProgressSink | None) -> Iterator[None]:
    token = _progress.set(sink)
    try:
        yield
    finally:
        _progress.reset(token)


def progress(task: str, done: int, total: int) -> None:
    sink = _progress.get()
    if sink is not None:
        sink(task, done, total)


def track(items: Iterable[T], task: str, total: int | None = None) -> Iterator[T]:
    """Iterate, reporting progress."""
    if total is None:
        total = len(items) if isinstance(items, Sized) else 0
    progress(task, 0, total)
    for done, item in enumerate(items, start=1):
        yield item
        progress(task, done, total)

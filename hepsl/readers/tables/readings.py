"""Input that can be read in two ways is read in both, and refused if the choice matters.

A stage that cannot tell which reading is right takes the likelier one, and reports a doubt that names the options
for each. `settled` then reads again with the other options, and compares.
"""

import shlex
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from hepsl.diagnostics import collecting, note
from hepsl.errors import InputError
from hepsl.options import flag
from hepsl.readers.tables.options import TableOptions
from hepsl.readers.tables.table import UnsettledError

TOLERANCE = 0.02
"""By how much two readings may differ in their limits."""
_MOST_SHOWN = 6

Result = TypeVar("Result")
Given = TypeVar("Given", bound=TableOptions)


@dataclass(frozen=True)
class Reading:
    meaning: str
    settings: dict[str, Any]
    """The options that choose it."""

    def __str__(self) -> str:
        pairs = [
            flag(name) if item is True else f"{flag(name)} {shlex.quote(str(item))}"
            for name, value in self.settings.items()
            for item in (value if isinstance(value, tuple) else [value])
        ]
        return f"{self.meaning} ({' '.join(pairs[:_MOST_SHOWN])}{' …' * (len(pairs) > _MOST_SHOWN)})"

    def applied_to(self, options: Given) -> Given:
        changes = dict(self.settings)
        if "error_label" in changes:
            changes["error_label"] += options.error_label
        return replace(options, **changes)


@dataclass(frozen=True)
class Doubt:
    subject: str
    """With its place. 'may be' and the readings follow it."""
    taken: Reading
    other: Reading


_doubts: ContextVar[list[Doubt] | None] = ContextVar("doubts", default=None)


def doubt(subject: str, taken: Reading, other: Reading) -> None:
    doubts, new = _doubts.get(), Doubt(subject, taken, other)
    if doubts is None:
        note("ambiguous_table", f"{subject} may be {taken} or {other}")
    elif new not in doubts:
        doubts.append(new)


@contextmanager
def on_trial() -> Iterator[None]:
    """For a reading that may not be used: its notes and doubts are dropped."""
    with collecting(), _collecting_doubts():
        yield


def settled(
    read: Callable[[Given], Result], options: Given, change: Callable[[Result, Result], float]
) -> Result:
    """`read(options)`, unless a doubt matters. `change` estimates how far the limits of two results differ."""
    with _collecting_doubts() as doubts:
        result = read(options)
    for one in doubts:
        try:
            with on_trial():
                size = change(result, read(one.other.applied_to(options)))
        except InputError:
            note(
                "ambiguous_table",
                f"{one.subject}: taken to be {one.taken}, since the tables cannot be read as {one.other}",
            )
            continue
        if not size <= TOLERANCE:
            effect = f"changes a limit by about {size:.0%}" if size < 1 else "changes the result altogether"
            raise UnsettledError(
                f"{one.subject} may be {one.taken} or {one.other}. That {effect}, so say which"
            ).between([one.taken.settings, one.other.settings])
        note(
            "ambiguous_table",
            f"{one.subject}: taken to be {one.taken}; as {one.other}, a limit would change by about {size:.1%}",
        )
    return result


@contextmanager
def _collecting_doubts() -> Iterator[list[Doubt]]:
    doubts: list[Doubt] = []
    token = _doubts.set(doubts)
    try:
        yield doubts
    finally:
        _doubts.reset(token)

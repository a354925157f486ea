"""Diagnostics: what was assumed, repaired or approximated, and what puts a result in doubt.

A check returns its findings, and a model or a result carries its own. Only work that repairs as it goes, such
as reading a file, calls `note` and `warn`; whoever starts that work gathers them with `collecting`.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Literal

Level = Literal["note", "warning"]


@dataclass(frozen=True)
class Diagnostic:
    """One finding about a model or a result."""

    code: str
    """Its kind, as the manual lists it. A code never changes, so a pipeline can gate on it."""
    level: Level
    """A "warning" puts the result in doubt, and a "note" does not."""
    text: str
    """For people. The wording may change between releases."""

    @classmethod
    def note(cls, code: str, text: str) -> "Diagnostic":
        """A repair, an assumption or an approximation that the user should know of."""
        return cls(code, "note", text)

    @classmethod
    def warning(cls, code: str, text: str) -> "Diagnostic":
        """A finding that puts a result in doubt."""
        return cls(code, "warning", text)

    @classmethod
    def of_note(cls, code: str, note: str) -> "Diagnostic":
        """From an entry of `notes`, which is all that records of earlier releases have."""
        text = note.removeprefix("warning: ")
        return cls(code, "note" if text == note else "warning", text)

    @property
    def is_warning(self) -> bool:
        return self.level == "warning"

    def to_dict(self) -> dict[str, str]:
        return {"code": self.code, "level": self.level, "text": self.text}

    def __str__(self) -> str:
        """As it stands in `notes`."""
        return f"warning: {self.text}" if self.is_warning else self.text


def distinct(*groups: Iterable[Diagnostic]) -> tuple[Diagnostic, ...]:
    """The findings of all groups in their order, each once."""
    return tuple(dict.fromkeys(one for group in groups for one in group))


def as_json(diagnostics: Iterable[Diagnostic]) -> dict[str, list[object]]:
    """The keys `notes` and `diagnostics` of a result's JSON."""
    found = distinct(diagnostics)
    return {"notes": [str(one) for one in found], "diagnostics": [one.to_dict() for one in found]}


_collected: ContextVar[list[Diagnostic] | None] = ContextVar("diagnostics", default=None)


@contextmanager
def collecting() -> Iterator[list[Diagnostic]]:
    """Gathers what is reported inside the block. An outer collector does not see it."""
    found: list[Diagnostic] = []
    token = _collected.set(found)
    try:
        yield found
    finally:
        _collected.reset(token)


def report(diagnostics: Iterable[Diagnostic]) -> None:
    """Hands findings to the innermost `collecting`."""
    found = _collected.get()
    if found is not None:
        found += [one for one in distinct(diagnostics) if one not in found]


def note(code: str, text: str) -> None:
    """Reports a `Diagnostic.note`."""
    report([Diagnostic.note(code, text)])


def warn(code: str, text: str) -> None:
    """Reports a `Diagnostic.warning`."""
    report([Diagnostic.warning(code, text)])

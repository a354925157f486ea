"""SHIM: import from hepsl.diagnostics and hepsl.progress."""

from hepsl.diagnostics import collecting as collecting_notes  # noqa: F401
from hepsl.diagnostics import report

WARNING = "warning: "


def note(text: str) -> None:
    report([text])  # type: ignore[list-item]


def warn(text: str) -> None:
    note(WARNING + text)

"""What reading a source reports or raises, as findings of a check."""

from collections.abc import Iterable

from hepsl.diagnostics import Diagnostic
from hepsl.errors import InputError, TooLarge
from hepsl.validation.check_result import Finding, Level

TOO_LARGE = "too_large"


def of_diagnostics(level: Level, check: str, place: str, found: Iterable[Diagnostic]) -> list[Finding]:
    """The `level` is the check's own: a doubt about a fit need not be a fault of the file."""
    return [Finding(level, check, place, one.text, one.code) for one in found]


def code_of(error: InputError) -> str | None:
    """For the finding that an error becomes."""
    return TOO_LARGE if isinstance(error, TooLarge) else None

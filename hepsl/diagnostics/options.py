"""Which warnings fail a run."""

from collections.abc import Iterable
from dataclasses import dataclass

from hepsl.diagnostics import Diagnostic
from hepsl.diagnostics.codes import CODES
from hepsl.errors import InputError, suggestion
from hepsl.options import Options, option


@dataclass(frozen=True)
class StrictOptions(Options):
    SUBJECT = "Warnings"

    strict: bool = option(False, "Fail if there is a warning, once the work is done.")
    allow: tuple[str, ...] = option((), "Let warnings with this code pass --strict.", metavar="CODE")

    def __post_init__(self) -> None:
        for code in self.codes:
            # A plug-in's codes have its name and a dot in front.
            if code not in CODES and "." not in code:
                raise InputError(f"--allow: there is no code '{code}'; {suggestion(code, CODES)}")

    @property
    def codes(self) -> list[str]:
        return [code.strip() for item in self.allow for code in item.split(",")]

    def failing(self, diagnostics: Iterable[Diagnostic]) -> list[Diagnostic]:
        """Those that fail the run."""
        return [one for one in diagnostics if self.strict and one.is_warning and one.code not in self.codes]

"""The errors that users see. Each carries the command's exit status."""

from collections.abc import Iterable
from copy import copy
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from hepsl.diagnostics import Diagnostic

__all__ = ["HepslError", "HepslWarning", "InputError", "NumericalError", "StrictError"]
Self = TypeVar("Self", bound="HepslError")


class HepslError(Exception):
    """Base of every error that hepsl raises on purpose.

    Its message is the cause, and then any advice. The other fields let the web page give advice of its own.

    Args:
        *args: The cause.
        advice: What to do about it on the command line.
        code: Its kind, if a program has to tell it from others.
        file: The file that it is about.
        options: Those that settle it, by their keys in a recipe.
    """

    exit_status = 2
    diagnostics: tuple["Diagnostic", ...] = ()
    """What was found before the error."""

    def __init__(
        self, *args: Any, advice: str = "", code: str = "", file: str = "", options: Iterable[str] = ()
    ) -> None:
        super().__init__(*args)
        self.advice, self.code, self.file, self.options = advice, code, file, tuple(options)

    @property
    def cause(self) -> str:
        """The message without its advice."""
        return super().__str__()

    def __str__(self) -> str:
        return f"{self.cause}; {self.advice}" if self.advice else self.cause

    def within(self: Self, place: str) -> Self:
        """A copy with `place` in front of its message."""
        other = copy(self)
        other.args = (f"{place}: {self.cause}",)
        return other

    def advising(self: Self, advice: str) -> Self:
        """A copy with this advice after any that it has."""
        other = copy(self)
        other.advice = f"{self.advice}; {advice}" if self.advice else advice
        return other


class InputError(HepslError, ValueError):
    """Bad input or usage. The message names the place and what to do."""


class TooLarge(InputError):
    """Input beyond one of the sizes in `hepsl.caps`."""


class NumericalError(HepslError, ArithmeticError):
    """A number could not be computed, or could not be verified."""

    exit_status = 3


class StrictError(HepslError):
    """With `strict`, a warning that is not allowed. The work was done, and its files were written."""

    exit_status = 1

    def __init__(self, diagnostics: Iterable["Diagnostic"], result: Any) -> None:
        self.diagnostics = tuple(diagnostics)
        """The warnings that failed it."""
        self.result = result
        """What the call would have returned."""
        super().__init__(self.diagnostics, result)

    def __str__(self) -> str:
        codes = ",".join(dict.fromkeys(one.code for one in self.diagnostics))
        return f"--strict allows no warning; mend the cause, or accept it with --allow {codes}"


class HepslWarning(UserWarning):
    """A finding that puts a result in doubt. The Python API issues these; the command prints them."""

    def __init__(self, text: str = "", code: str = "") -> None:
        super().__init__(text)
        self.code = code
        """That of its `Diagnostic`."""


def listing(names: Iterable[object], most: int = 8) -> str:
    """Names for a message, cut short when there are many."""
    texts = [str(name) for name in names]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return (", ".join(texts[:most]) + more) or "none"


def suggestion(word: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or else the choices."""
    by_lower = {name.lower(): name for name in known}
    close = get_close_matches(str(word).lower(), by_lower, n=1)
    return f"did you mean '{by_lower[close[0]]}'?" if close else f"known: {listing(by_lower.values())}"

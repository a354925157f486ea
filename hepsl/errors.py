"""The errors that users see. Each carries the command's exit status."""

from collections.abc import Iterable
from difflib import get_close_matches

__all__ = ["HepslError", "HepslWarning", "InputError", "NumericalError"]


class HepslError(Exception):
    """Base of every error that hepsl raises on purpose."""

    exit_status = 2


class InputError(HepslError, ValueError):
    """Bad input or usage. The message names the place and what to do."""


class NumericalError(HepslError, ArithmeticError):
    """A number could not be computed, or could not be verified."""

    exit_status = 3


class HepslWarning(UserWarning):
    """A note that puts a result in doubt. The Python API issues these; the command prints them."""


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

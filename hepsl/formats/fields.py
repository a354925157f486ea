"""Typed access to parsed documents, with errors that name the place."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from hepsl.errors import InputError, suggestion
from hepsl.models.arrays import Array


@contextmanager
def naming(place: str) -> Iterator[None]:
    """Put `place` in front of any input error from the block that does not start with it."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(place):
            raise
        raise error.within(place) from None


def brief(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 50 else text[:47] + "..."


def mapping(
    value: Any, what: str, required: Collection[str], optional: Collection[str] = ()
) -> dict[str, Any]:
    """An object with all the `required` keys, and no unknown ones."""
    if not isinstance(value, dict):
        raise InputError(f"{what} must be an object with keys, not {brief(value)}")
    for key in value:
        if key not in required and key not in optional:
            raise InputError(f"{what} has the unknown key '{key}'; {suggestion(key, [*required, *optional])}")
    for key in required:
        if key not in value:
            raise InputError(f"{what} lacks the key '{key}'")
    return value


def sequence(value: Any, what: str) -> list[Any]:
    if not isinstance(value, list):
        raise InputError(f"{what} must be a list, not {brief(value)}")
    return value


def text(value: Any, what: str) -> str:
    if not isinstance(value, str):
        raise InputError(f"{what} must be text, not {brief(value)}")
    return value


def number(value: Any, what: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
        raise InputError(f"{what} must be a finite number, not {brief(value)}")
    return float(value)


def numbers(value: Any, what: str, size: int | None = None) -> Array:
    """A list of finite numbers."""
    for position, item in enumerate(sequence(value, what)):
        if type(item) not in (int, float) or not abs(item) < 1e300:
            number(item, f"entry {position + 1} of {what}")
    if size is not None and len(value) != size:
        raise InputError(f"{what} has {len(value)} entries, but {size} are needed")
    return np.array(value, dtype=float)

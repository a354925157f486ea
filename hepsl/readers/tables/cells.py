"""The numbers in a cell, which may come as text, as a percentage, or with its error attached."""

import re
from typing import Any, NamedTuple

from hepsl.errors import InputError
from hepsl.formats.fields import brief
from hepsl.formats.text import to_number

_MISSING = {"", "-", "--", "---", "–", "—", "−"}
_PLUS_MINUS = re.compile(r"±|\+/?-|\\pm")
# The CSV export negates a percentage by putting a minus in front of it.
_DOUBLE_SIGNS = {"-+": "-", "--": ""}
_LARGEST = 1e100
"""Cubes of errors must stay finite."""


class Error(NamedTuple):
    """As the file has it."""

    label: str
    plus: Any
    minus: Any = None
    symmetric: bool = True


def is_missing(raw: Any) -> bool:
    return raw is None or (type(raw) is str and raw.strip() in _MISSING)


def without_percent(raw: Any) -> Any:
    return raw.removesuffix("%") if type(raw) is str else raw


def number_in(raw: Any) -> float | None:
    """The cell's central value, or None if it has none that is a finite number."""
    if type(raw) is str:
        raw = to_number(_PLUS_MINUS.split(raw.strip(" $"), maxsplit=1)[0])
    return float(raw) if type(raw) in (int, float) and abs(raw) < _LARGEST else None


def value_of(raw: Any) -> float | None:
    """None if the cell is marked as missing."""
    number = number_in(raw)
    if number is None and not is_missing(raw):
        raise InputError(f"{brief(raw)} is not a finite number")
    return number


def attached_errors(raw: Any) -> list[Error]:
    """Those of a cell like '12.3 ± 1.2'."""
    return [Error("", part) for part in _PLUS_MINUS.split(raw.strip(" $"))[1:]] if type(raw) is str else []


def shift_of(raw: Any, value: float, in_percent: bool = False) -> float:
    """One side of an error, in the units of the value. An empty side is zero."""
    if is_missing(raw):
        return 0.0
    number = raw
    if type(raw) is str:
        text = raw.strip()
        in_percent = in_percent or text.endswith("%")
        text = text.removesuffix("%").removeprefix("±")
        number = to_number(_DOUBLE_SIGNS.get(text[:2], text[:2]) + text[2:])
    if type(number) not in (int, float) or not abs(number) < _LARGEST:
        raise InputError(f"the error {brief(raw)} is not a finite number")
    shift = number * value / 100 if in_percent else float(number)
    if not abs(shift) < _LARGEST:
        raise InputError(f"the error {brief(raw)} is too large to compute with")
    return shift

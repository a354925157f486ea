"""The numbers in a cell, which may come as text, as a percentage, or with its error attached."""

import re
from functools import lru_cache
from typing import Any, NamedTuple

from hepsl.errors import InputError
from hepsl.formats.fields import brief
from hepsl.numerals import to_number

_MISSING = {"", "-", "--", "---", "–", "—", "−"}
PERCENT = 0.01
_LONGEST_CELL = 300
_PLUS_MINUS = re.compile(r"\+/?-")
_HAS_MARKUP = re.compile(r"[\\${}~−–]|.\+/?-|^\+/?-\s*[\d.]")
_INVISIBLE = re.compile(r"\\(?:[hv]?phantom|hspace)\s*\{[^{}]*\}")
_GROUPING = re.compile(r"(?<=\d)(?:\\[,;]|\{,\})(?=\d{3}(?!\d))")
_COMMAND = re.compile(r"\\([a-zA-Z]+|.)")
_COMMANDS = {"pm": "±", "times": "×", "cdot": "×", "%": "%"}
_FONTS = {
    *",;:! \\",
    "text",
    "textrm",
    "textbf",
    "mathrm",
    "mathbf",
    "bf",
    "rm",
    "num",
    "quad",
    "left",
    "right",
    "substack",
}
_UNMARKED = str.maketrans({"$": " ", "{": " ", "}": " ", "~": " ", "−": "-", "–": "-"})
_DECIMAL = r"(?:\d+\.?\d*|\.\d+)"
_TIMES_TEN = r"\s*[×x·*]\s*10\s*\^\s*([-+]?\d+)"
_UNSIGNED = rf"{_DECIMAL}(?:[eE][-+]?\d+|{_TIMES_TEN})?"
_POWER = re.compile(rf"([-+]?{_DECIMAL}){_TIMES_TEN}")
_COMMON_POWER = re.compile(rf"\((.*)\)(?:{_TIMES_TEN}|\s*[eE]([-+]?\d+))")
_VALUE = re.compile(rf"[-+]?{_UNSIGNED}")
_ERROR = re.compile(
    rf"\s*(?:±\s*(?P<size>{_UNSIGNED}(?:\s*%)?)"
    rf"|(?P<mark>[\^_]?)\s*(?P<one>[-+]\s*{_UNSIGNED}(?:\s*%)?)\s*[\^_/]?\s*(?P<other>[-+]\s*{_UNSIGNED}(?:\s*%)?))"
    r"(?:[\s_]*\((?P<label>[^()]*)\)|\s*_\s*(?P<word>[a-zA-Z][a-zA-Z.]*))?\s*"
)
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
    return raw is None or (type(raw) is str and raw.strip().strip("$") in _MISSING)


def without_percent(raw: Any) -> Any:
    return raw.removesuffix("%").removesuffix("\\") if type(raw) is str else raw


def number_in(raw: Any) -> float | None:
    """The cell's central value, or None if it has none that is a finite number."""
    if type(raw) is str:
        raw = (_parsed(raw) or [None])[0]
    return float(raw) if type(raw) in (int, float) and abs(raw) < _LARGEST else None


def value_of(raw: Any) -> float | None:
    """None if the cell is marked as missing."""
    number = number_in(raw)
    if number is None and not is_missing(raw):
        raise InputError(f"{brief(raw)} is not a finite number")
    return number


def attached_errors(raw: Any) -> list[Error]:
    """Those of a cell like '12.3 ± 1.2'."""
    found = _parsed(raw) if type(raw) is str else None
    return list(found[1]) if found else []


def shift_of(raw: Any, value: float, unit: float | None = None) -> float:
    """One side of an error, in the units of the value. `unit` is the share of the value that a bare 1 is."""
    if is_missing(raw):
        return 0.0
    number = raw
    if type(raw) is str:
        text = _without_markup(raw)
        unit = PERCENT if text.endswith("%") else unit
        text = text.removesuffix("%").removeprefix("±")
        number = _number(_DOUBLE_SIGNS.get(text[:2], text[:2]) + text[2:])
    if type(number) not in (int, float) or not abs(number) < _LARGEST:
        raise InputError(f"the error {brief(raw)} is not a finite number")
    shift = float(number) if unit is None else number * value / (1 / unit)
    if not abs(shift) < _LARGEST:
        raise InputError(f"the error {brief(raw)} is too large to compute with")
    return shift


def _without_markup(text: str) -> str:
    if not _HAS_MARKUP.search(text):
        return text.strip()
    text = _GROUPING.sub("", _INVISIBLE.sub("", text))
    text = _COMMAND.sub(
        lambda found: _COMMANDS.get(found[1], " " + found[0] * (found[1] not in _FONTS)), text
    )
    return _PLUS_MINUS.sub("±", text).translate(_UNMARKED).strip()


def _number(text: str) -> float | None:
    found = _POWER.fullmatch(text.strip())
    return to_number(f"{found[1]}e{found[2]}" if found else text)


@lru_cache(maxsize=2**12)
def _parsed(text: str) -> tuple[float, tuple[Error, ...]] | None:
    """A value and its errors, from '12.2 ± 4.8 (stat)', '$7.3^{+3.5}_{-3.0}$' or '(1.2 ± 0.3) × 10^3'."""
    plain = to_number(text)
    if plain is not None or len(text) > _LONGEST_CELL:
        return None if plain is None else (plain, ())
    text, exponent = _without_markup(text), ""
    common = _COMMON_POWER.fullmatch(text)
    if common:
        text, exponent = common[1].strip(), f"e{common[2] or common[3]}"
    first = _VALUE.match(text)
    value = _number(first[0] + exponent) if first else None
    if first is None or value is None:
        return None

    def side(part: str) -> str:
        return "".join(part.split()) + exponent * (not part.endswith("%"))

    errors, at = [], first.end()
    while at < len(text):
        found = _ERROR.match(text, at)
        if found is None:
            return None
        label, at = (found["label"] or found["word"] or "").strip(), found.end()
        if found["size"]:
            errors.append(Error(label, side(found["size"])))
            continue
        is_swapped = found["mark"] == "_" or (
            found["mark"] != "^" and found["one"][0] + found["other"][0] == "-+"
        )
        plus, minus = (found["other"], found["one"]) if is_swapped else (found["one"], found["other"])
        errors.append(Error(label, side(plus), side(minus), symmetric=False))
    return value, tuple(errors)

"""Where a row lies along one independent variable: a name, a number, or a range."""

import math
import re
from bisect import bisect_left
from functools import lru_cache
from typing import Any, NamedTuple

from hepsl.errors import InputError
from hepsl.formats.fields import brief
from hepsl.formats.text import squeezed
from hepsl.numerals import to_number

_EDGE = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|\.?inf(?:inity)?|∞)"
_RANGE = re.compile(
    rf"({_EDGE})\s*(?:-|–|—|to|\.\.)\s*({_EDGE})|[\[(]\s*({_EDGE})\s*[,;]\s*({_EDGE})\s*[\])\[]", re.I
)
_INFINITY = re.compile(r"([-+]?)(?:\.?inf(?:inity)?|∞)", re.I)
_LONGEST_RANGE = 80
_IN_TEXT = re.compile(
    r"(?<![\w.])(?P<sign>(?<=[\[(,;<])-|^-)?(?:(?P<infinite>inf(?:ty)?|∞)|(?P<number>\d+\.?\d*)?(?P<pi>π(?:/(?P<over>[1-9]\d*))?)"
    r"|(?P<plain>\d+\.?\d*))"
)
_SCRIPT = re.compile(r"[_^](?:\{(?:[^{}]|\{[^{}]*\})*\}|\w)|[$\\{}\s]")


class Coordinate(NamedTuple):
    text: str
    number: float | None = None
    low: float | None = None
    high: float | None = None

    @property
    def is_text(self) -> bool:
        return self.number is None and self.low is None

    def key(self) -> Any:
        """Equal for the same place, however its numbers are spelled."""
        if self.low is not None:
            return to_digits(self.low, 6), to_digits(self.high, 6)
        return self.text if self.number is None else to_digits(self.number, 10)

    def loose_key(self) -> Any:
        return squeezed(self.text) if self.is_text else self.key()

    def centre(self) -> float | None:
        if self.low is None or self.high is None or self.number is not None:
            return self.number
        return (self.low + self.high) / 2


Key = tuple[Coordinate, ...]
"""A row's coordinates."""


def name_of(key: Key) -> str:
    return " / ".join(coordinate.text for coordinate in key)


def place_of(key: Key) -> tuple[Any, ...]:
    return tuple(coordinate.key() for coordinate in key)


@lru_cache(maxsize=2**14)
def to_digits(number: float | None, digits: int) -> float | None:
    return number and float(f"{number:.{digits}g}")


def from_value(value: Any) -> Coordinate:
    if type(value) in (int, float):
        return Coordinate(_spelled(value), float(value)) if abs(value) < 1e300 else Coordinate(str(value))
    text = "" if value is None else str(value).strip()
    number = to_number(text)
    if number is not None:
        return Coordinate(text, number + 0.0)
    edges = _RANGE.fullmatch(text.replace("−", "-")) if len(text) < _LONGEST_RANGE else None
    low, high = (_edge(edge) for edge in filter(None, edges.groups())) if edges else (None, None)
    return Coordinate(text) if low is None or high is None else Coordinate(text, None, low, high)


def from_edges(low: Any, high: Any, value: Any = None) -> Coordinate:
    start, stop = _edge(low), _edge(high)
    if start is None or stop is None:
        raise InputError(f"the bin edges {brief(low)} and {brief(high)} are not two numbers")
    given = from_value(value)
    if start == stop and value is not None:
        return given
    return Coordinate(f"{_spelled(start)}-{_spelled(stop)}", given.number, start, stop)


def from_qualifier(value: str) -> Coordinate:
    """Like a value, but units may follow."""
    whole = from_value(value)
    bare = from_value(value.rpartition(" ")[0])
    return bare if whole.is_text and not bare.is_text else whole


def edges_in_labels(keys: list[Key], binned: list[Key]) -> list[Key] | None:
    """Labels that spell out their edges, as '[150,200],[0,π/6]' does, as the ranges of `binned` that they mean."""
    if not all(len(key) == 1 and key[0].is_text for key in keys) or len(keys) > len(binned):
        return None
    if any(coordinate.low is None for key in binned for coordinate in key):
        return None
    known = sorted({edge for key in binned for c in key for edge in (c.low, c.high) if edge is not None})
    found = []
    for (label,) in keys:
        text = _SCRIPT.sub("", label.text[:500].replace("\\pi", "π").replace("−", "-"))
        edges = [_nearest(_number_of(match), known) for match in _IN_TEXT.finditer(text)]
        if len(edges) != 2 * len(binned[0]) or None in edges:
            return None
        found.append(tuple(map(from_edges, edges[::2], edges[1::2])))
    return found


def _number_of(match: re.Match[str]) -> float:
    size = math.inf if match["infinite"] else float(match["plain"] or match["number"] or 1)
    return size * (math.pi / float(match["over"] or 1) if match["pi"] else 1) * (-1 if match["sign"] else 1)


def _nearest(number: float, known: list[float]) -> float | None:
    """Within rounding, since a table gives π/6 as 0.52."""
    at = bisect_left(known, number)
    edge = min(known[max(at - 1, 0) : at + 1], key=lambda one: 0 if one == number else abs(one - number))
    return edge if math.isclose(edge, number, rel_tol=0.01) else None


def _edge(value: Any) -> float | None:
    if type(value) in (int, float):
        value = repr(value)
    if not isinstance(value, str):
        return None
    infinite = _INFINITY.fullmatch(value.strip())
    if infinite:
        return -math.inf if infinite[1] == "-" else math.inf
    number = to_number(value)
    return None if number is None else number + 0.0


def _spelled(number: float) -> str:
    return f"{number:.12g}"

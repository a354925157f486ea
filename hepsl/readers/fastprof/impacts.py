"""fastprof's impacts: relative shifts of a sample per unit of a nuisance parameter."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hepsl.errors import InputError
from hepsl.formats.fields import brief, number, numbers, sequence
from hepsl.models.arrays import Array
from hepsl.models.modifiers import Variation
from hepsl.numerals import to_number
from hepsl.readers.fastprof.entries import column

_LARGEST_FACTOR = 100.0
_MOST_POINTS = 20


@dataclass(frozen=True)
class FastprofImpact:
    shifts: dict[float, Any]
    """At each value of θ, one number or one per bin."""
    is_symmetric: bool = False
    """Whether the file gives one shift for both sides."""

    @classmethod
    def symmetric(cls, shift: Array | float) -> "FastprofImpact":
        return cls({1.0: shift, -1.0: -shift}, True)


def read_impact(value: Any, size: int) -> FastprofImpact:
    if isinstance(value, dict):
        return FastprofImpact(
            _by_point({key: number(shift, f"the impact at {key}") for key, shift in value.items()})
        )
    if not isinstance(value, list):
        return FastprofImpact.symmetric(number(value, "the impact"))
    if not value or not isinstance(value[0], dict):
        return FastprofImpact.symmetric(_uniform(numbers(value, "the list of impacts", size)))
    keys = value[0].keys()
    if len(sequence(value, "the impacts")) != size:
        raise InputError(f"the list of impacts has {len(value)} entries, but {size} are needed")
    for at, item in enumerate(value, start=1):
        if type(item) is not dict or item.keys() != keys:
            raise InputError(
                f"entry {at} of the impacts is {brief(item)}, but needs the keys {', '.join(keys)}"
            )
    shifts = {key: _uniform(column(value, key)) for key in keys}
    return FastprofImpact(_by_point(shifts))


def _uniform(shifts: Array) -> Array | float:
    return float(shifts[0]) if (shifts == shifts[0]).all() else shifts


def _by_point(shifts: dict[str, Any]) -> dict[float, Any]:
    points: dict[float, Any] = {}
    for key, shift in shifts.items():
        point = to_number(key)
        if point is None or not 1e-3 <= abs(point) <= 100 or point in points:
            raise InputError(f"the key '{key}' must be a new value of the parameter, such as '+1' or '-1'")
        points[point] = shift
    if not (min(points, default=0) < 0 < max(points, default=0) and len(points) <= _MOST_POINTS):
        raise InputError(
            f"shifts are needed on both sides, such as at '+1' and '-1', and at most {_MOST_POINTS}"
        )
    return points


def variations(parameter: str, impact: FastprofImpact, *, is_head: bool, is_linear: bool) -> list[Variation]:
    """With several points a side, the shift or its logarithm is a polynomial: one variation for each power."""
    if not any(np.any(shift) for shift in impact.shifts.values()):
        return []
    if impact.is_symmetric and (is_linear or is_head):
        shift = impact.shifts[1.0]
        if is_linear:
            return [Variation(parameter, "linear", -shift, shift, "relative")]
        return [Variation(parameter, "exponential", -np.log1p(shift), np.log1p(shift))]
    sides = [_coefficients(impact.shifts, sign, is_linear) for sign in (-1, 1)]
    found = []
    for power in range(1, max(map(len, sides)) + 1):
        down, up = (side[power - 1] if power <= len(side) else 0.0 for side in sides)
        if is_linear:
            found.append(Variation(parameter, "piecewise_linear", down, up, "relative", power=power))
        else:
            # The rate takes up the size of a coefficient whose exponential would round to zero.
            rate = max(1.0, float(np.abs(down).max()) / 5, float(np.abs(up).max()) / 5)
            down, up = np.expm1(down / rate), np.expm1(up / rate)
            found.append(Variation(parameter, "piecewise_exponential", down, up, rate=rate, power=power))
    return found


def _coefficients(shifts: dict[float, Any], sign: int, is_linear: bool) -> Array:
    """Of |θ|, θ², … on one side."""
    points = [point for point in shifts if point * sign > 0]
    values = np.array(np.broadcast_arrays(*(shifts[point] for point in points)))
    if not is_linear:
        values = np.log(np.clip(1 + values, 1 / _LARGEST_FACTOR, _LARGEST_FACTOR))
    return np.linalg.solve(np.abs(points)[:, None] ** np.arange(1, len(points) + 1), values)

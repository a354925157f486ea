"""θ(μ), the signed root of t along one parameter, as a smooth curve through the ends of its intervals.

It is the monotone cubic spline of Fritsch and Butland (SIAM J. Sci. Stat. Comput. 5, 300), continued as straight lines.
Unlike a parabola or a variable Gaussian it has no turning point and no pole, so it is defined for every value.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from hepsl.errors import InputError
from hepsl.models import jets
from hepsl.models.arrays import Array

Z_99 = 2.5758293035489
"""√t at the ends of a 99% interval."""
_LEVELS = np.array([-Z_99, -1.0, 0.0, 1.0, Z_99])


def variable_gaussian_99(minus: Any, plus: Any) -> tuple[Any, Any]:
    """The 99% errors if the variance is linear in the parameter, as in Barlow's arXiv:physics/0406120."""
    shift = Z_99**2 * (plus - minus) / 2
    half_width = np.sqrt(shift**2 + Z_99**2 * minus * plus)
    return half_width - shift, half_width + shift


def pull(distance: Any, *errors: Any) -> Any:
    """θ at a `distance` from the best fit, which may be an array or a jet.

    `errors` are positive: downwards at 99% and 68%, then upwards at 68% and 99%. All arguments are broadcast.
    """
    if any(isinstance(one, jets.Jet) for one in errors):
        raise InputError("the errors in a formula's pull() must be numbers, and not parameters")
    table = np.array(np.broadcast_arrays(*errors), dtype=float)
    knots, pieces = _splines(table.tobytes())
    at, curve = np.broadcast_arrays(
        jets.value_of(distance), np.arange(table[0].size).reshape(table.shape[1:])
    )
    piece = (at > knots[:, curve]).sum(axis=0)
    step = at - knots[np.maximum(piece - 1, 0), curve]
    a, b, c, d = pieces[:, piece, curve]
    value = a + step * (b + step * (c + step * d))
    if not isinstance(distance, jets.Jet):
        return value
    return distance.chain(value, b + step * (2 * c + 3 * step * d), 2 * c + 6 * step * d)


@lru_cache(maxsize=256)
def _splines(errors: bytes) -> tuple[Array, Array]:
    """The (5, curves) knots, and the (4, 6, curves) coefficients of the pieces below, between and above them."""
    minus_99, minus, plus, plus_99 = np.frombuffer(errors).reshape(4, -1)
    zero = np.zeros((1, len(plus)))
    knots = np.vstack([-minus_99, -minus, zero, plus, plus_99])
    levels, width = _LEVELS[:, None] + zero, np.diff(knots, axis=0)
    secant = np.diff(levels, axis=0) / width
    left, right = 2 * width[1:] + width[:-1], width[1:] + 2 * width[:-1]
    inner = (left + right) / (left / secant[:-1] + right / secant[1:])
    # The outer pieces are parabolas, unless that would leave a tail too flat to bound anything.
    ends = np.maximum(2 * secant[[0, -1]] - inner[[0, -1]], secant[[0, -1]] / 2)
    slope = np.vstack([ends[0], inner, ends[1]])
    square = (3 * secant - 2 * slope[:-1] - slope[1:]) / width
    cube = (slope[:-1] + slope[1:] - 2 * secant) / width**2
    rows = [levels[0], levels], [slope[0], slope], [zero, square, zero], [zero, cube, zero]
    return knots, np.array([np.vstack(one) for one in rows])

"""Splines as formulas."""

import numpy as np

from hepsl.errors import InputError
from hepsl.formats.hs3 import formula
from hepsl.models.arrays import Array
from hepsl.models.expressions import Expression


def spline(x: Expression, knots: Array, values: Array, interpolation: object) -> Expression:
    """Through `values` at `knots`: straight lines for "poly1", and the natural cubic spline for "poly3"."""
    from scipy.interpolate import CubicSpline

    if interpolation not in ("poly1", "poly3"):
        raise InputError(f"the interpolation '{interpolation}' is not supported")
    if len(knots) < 2 or not (np.diff(knots) > 0).all():
        raise InputError("it needs two or more points, in rising order")
    if interpolation == "poly3":
        pieces = CubicSpline(knots, values, bc_type="natural").c.T
    else:
        pieces = np.column_stack(
            [np.zeros((len(knots) - 1, 2)), np.diff(values) / np.diff(knots), values[:-1]]
        )

    def between(first: int, last: int) -> Expression:
        if last - first == 1:
            t = formula("x - knot", x=x, knot=knots[first])
            return formula("d + t*(c + t*(b + t*a))", t=t, **dict(zip("abcd", pieces[first], strict=True)))
        middle = (first + last) // 2
        if not x.names():
            return between(middle, last) if float(x.head) > knots[middle] else between(first, middle)
        sides = {"above": between(middle, last), "below": between(first, middle)}
        return formula("where(x - knot, above, below)", x=x, knot=knots[middle], **sides)

    if not x.names() and not knots[0] <= float(x.head) <= knots[-1]:
        raise InputError(f"it is defined from {knots[0]:g} to {knots[-1]:g}, and not at {x}")
    return between(0, len(knots) - 1)

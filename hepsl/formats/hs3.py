"""What the reader and the writer of HS3 share: its interpolation codes, and interpolations as formulas."""

import numpy as np

from hepsl.errors import InputError
from hepsl.models.expressions import Expression, parse
from hepsl.models.interpolations import INTERPOLATIONS
from hepsl.models.interpolations.smooth_exponential import SmoothExponential

CODES: dict[int, tuple[str, bool]] = {
    0: ("piecewise_linear", True),
    1: ("piecewise_exponential", False),
    2: ("quadratic_linear", True),
    3: ("quadratic_linear", True),
    4: ("poly_linear", True),
    5: ("poly_exponential", False),
    6: ("poly_linear", False),
}
"""Our interpolation for each code, and whether its shifts add. On a `normsys`, 4 means 5."""

# In these, c is x held within ±1, and k0, k1 … are the interpolation's own coefficients.
_SMOOTH_ABS = "(c^2*(15 + c^2*(3*c^2 - 10))/8 + (x - c)*c)"
_LINES = "k0*max(x, 0) + k1*min(x, 0)"
_JOINED = "(1 + c*(k2 + c*(k3 + c*(k4 + c*(k5 + c*(k6 + c*k7))))))"
_OUTER = f"exp({_LINES})*max(1 + k2*max(x, 0) + k3*min(x, 0), 0)"
_MCLIMIT = f"({_LINES} + k2*abs(x)*(abs(x) - 1)/(1 + 3*abs(x)))"
_CURVES = {
    "exponential": "exp(k0*x)",
    "floored_linear": f"max(1 + {_LINES}, 0)",
    "linear": "1 + k0*x",
    "log_normal": f"exp(k0*x + k1*{_SMOOTH_ABS})",
    "mclimit": f"max({_MCLIMIT}, 0) + exp(min({_MCLIMIT}, 0))",
    "opthylic_poly_exponential": (
        f"where(1 - abs(x), max(1 + c*(k5 + c*(k6 + c*(k7 + c*(k8 + c*(k9 + c*k10))))), 0), {_OUTER})"
    ),
    "piecewise_exponential": _OUTER,
    "piecewise_linear": f"1 + {_LINES}",
    "poly_exponential": f"{_JOINED}*exp(k0*max(x - 1, 0) + k1*min(x + 1, 0))",
    "poly_linear": f"1 + k0*x + k1*{_SMOOTH_ABS}",
    "quadratic_linear": "1 + k0*x + k1*c*(2*x - c)",
    "smooth_exponential": f"exp(k0*x + k1*{_SMOOTH_ABS})",
}


def formula(template: str, **parts: Expression | float) -> Expression:
    """The template with its names replaced, and as a number if none is left."""
    given = {key: p if isinstance(p, Expression) else Expression(float(p)) for key, p in parts.items()}
    return folded(parse(template).substitute(given))


def joined(symbol: str, parts: list[Expression]) -> Expression:
    """The sum or the product."""
    if len(parts) < 2:
        return parts[0] if parts else Expression(float(symbol == "*"))
    return folded(Expression(symbol, tuple(parts)))


def folded(expression: Expression) -> Expression:
    if expression.names():
        return expression
    value = float(expression.evaluate({}))
    if not np.isfinite(value):
        raise InputError(f"the formula '{str(expression)[:200]}' is {value}")
    return Expression(value)


def dips_below_zero(interpolation: str, down: float, up: float) -> bool:
    """The polynomial that joins the exponentials of a huge `normsys` may. ROOT then holds it at zero, and pyhf does not."""
    if interpolation != "poly_exponential" or (min(down, up) > -0.9 and max(down, up) < 2):
        return False
    ours = INTERPOLATIONS[interpolation]
    return bool(
        ours.value(np.linspace(-1, 1, 201), ours.coefficients(np.array([down]), np.array([up]))).min() < 0
    )


def curve(interpolation: str, x: Expression, down: float, up: float) -> Expression:
    """The factor that is 1 at x = 0, 1 + down at −1 and 1 + up at 1."""
    if interpolation not in _CURVES:
        raise InputError(f"HS3 has no form for the interpolation '{interpolation}'")
    ours = INTERPOLATIONS[interpolation]
    if ours.needs_positive_ends and min(down, up) <= -1:
        raise InputError(f"an exponential interpolation needs positive ends, not {1 + min(down, up):g}")
    if isinstance(ours, SmoothExponential) and ours.joint != 1:
        x = formula("x/joint", x=x, joint=ours.joint)
    sizes = ours.coefficients(np.array([down], dtype=float), np.array([up], dtype=float))[:, 0]
    coefficients = {f"k{at}": size for at, size in enumerate(sizes)}
    return formula(_CURVES[interpolation], x=x, c=formula("max(min(x, 1), -1)", x=x), **coefficients)

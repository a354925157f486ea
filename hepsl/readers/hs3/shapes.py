"""HS3's parametric densities as shapes. Those without a closed integral here become formulas."""

import math

from hepsl.errors import InputError
from hepsl.formats.fields import sequence
from hepsl.formats.hs3 import formula, joined
from hepsl.models.expressions import Expression
from hepsl.models.shapes import CrystalBall, Exponential, FormulaShape, Gaussian, Polynomial, Shape
from hepsl.models.shapes.base import Window
from hepsl.readers.hs3.document import Entry, checked, described
from hepsl.readers.hs3.functions import Hs3Functions, polynomial
from hepsl.readers.hs3.measurements import GAUSSIAN

_CRYSTAL_BALLS = ("crystalball_dist", "crystalball_doublesided_dist")
_SIDES = ("sigma_L", "alpha_L", "n_L", "sigma_R", "alpha_R", "n_R")
# One side of a Crystal Ball, t widths from its peak. It is 1 on the other side.
_HALF_BALL = "exp(-min(max(t, 0), alpha)^2/2)*(1 + max(t - alpha, 0)*alpha/n)^(-n)"
_FORMULAS = {
    **dict.fromkeys(GAUSSIAN, (("x", "mean", "sigma"), "exp(-((x - mean)/sigma)^2/2)")),
    "exponential_dist": (("x", "c"), "exp(-c*x)"),
    "argus_dist": (
        ("mass", "resonance", "slope", "power"),
        "mass*max(1 - (mass/resonance)^2, 1e-300)^power*exp(slope*max(1 - (mass/resonance)^2, 0))",
    ),
    "gamma_dist": (("x", "gamma", "beta", "mu"), "max(x - mu, 1e-300)^(gamma - 1)*exp(-(x - mu)/beta)"),
    "lognormal_dist": (("x", "mu", "sigma"), "exp(-((log(x) - mu)/sigma)^2/2)/x"),
    "bifurkated_gaussian_dist": (
        ("x", "mean", "sigmaL", "sigmaR"),
        "exp(-((min(x - mean, 0)/sigmaL)^2 + (max(x - mean, 0)/sigmaR)^2)/2)",
    ),
}
_NO_TAIL = 30.0
"""Widths from the peak at which a Gaussian is zero in double precision, for all purposes."""


def shape_of(functions: Hs3Functions, entry: Entry, observable: str, window: Window, events: float) -> Shape:
    return _closed_form(functions, entry, observable) or FormulaShape(
        _density(functions, entry, observable, window), observable, events
    )


def _arguments(functions: Hs3Functions, entry: Entry, *keys: str) -> list[Expression]:
    checked(entry, described(entry), keys)
    return [functions.expression(entry[key]) for key in keys]


def _closed_form(functions: Hs3Functions, entry: Entry, observable: str) -> Shape | None:
    kind, x = entry["type"], Expression(observable)

    def is_plain(first: Expression, *others: Expression) -> bool:
        return first == x and not any(observable in other.names() for other in others)

    if kind in GAUSSIAN:
        at, mean, width = _arguments(functions, entry, "x", "mean", "sigma")
        at, mean = (mean, at) if mean == x else (at, mean)
        return Gaussian(str(mean), str(width)) if is_plain(at, mean, width) else None
    if kind == "exponential_dist":
        at, rate = _arguments(functions, entry, "x", "c")
        return Exponential(str(formula("-c", c=rate))) if is_plain(at, rate) else None
    if kind in _CRYSTAL_BALLS:
        at, mean, *sides = _crystal_ball(functions, entry)
        if is_plain(at, mean, *sides) and sides[0] == sides[3]:
            tails = sides[1:3] if sides[4].head == _NO_TAIL else [*sides[1:3], *sides[4:]]
            return CrystalBall(*map(str, (mean, sides[0], *tails)))
    return Polynomial() if kind == "uniform_dist" else None


def _crystal_ball(functions: Hs3Functions, entry: Entry) -> list[Expression]:
    """The observable, the peak, and the `_SIDES`. A negative alpha puts a single tail above the peak."""
    if entry["type"] == "crystalball_dist" and "sigma" in entry and "alpha" in entry:
        at, mean, width, alpha, n = _arguments(functions, entry, "m", "m0", "sigma", "alpha", "n")
        start = {name: functions.variables.parameter(name).init for name in alpha.names()}
        bare = [width, Expression(_NO_TAIL), Expression(2.0)]
        if alpha.evaluate(start) < 0:
            return [at, mean, *bare, width, formula("-a", a=alpha), n]
        return [at, mean, width, alpha, n, *bare]
    keys = [key if key in entry or key[:-2] not in entry else key[:-2] for key in _SIDES]
    return _arguments(functions, entry, "m", "m0", *keys)


def _density(functions: Hs3Functions, entry: Entry, observable: str, window: Window) -> Expression:
    """Up to a factor that does not depend on the observable."""
    kind = entry["type"].replace("ARGUS", "argus")
    if kind == "product_dist":
        document, factors = functions.document, []
        for factor in map(document.distribution, sequence(entry.get("factors"), "factors")):
            if observable in document.reached_from(factor["name"]):
                with functions.inside(factor):
                    factors.append(_density(functions, factor, observable, window))
        density = joined("*", factors)
    elif kind in _CRYSTAL_BALLS:
        at, mean, *sides = _crystal_ball(functions, entry)
        halves = [
            formula(
                _HALF_BALL, t=formula("sign*(x - m)/s", sign=sign, x=at, m=mean, s=width), alpha=alpha, n=n
            )
            for sign, (width, alpha, n) in ((-1, sides[:3]), (1, sides[3:]))
        ]
        density = joined("*", halves)
    elif kind == "uniform_dist":
        density = Expression(1.0)
    elif kind in ("polynomial_dist", "legacy_exp_poly_dist", "chebychev_dist", "bernstein_poly_dist"):
        checked(entry, described(entry), ["x", "coefficients"])
        density = _series(
            kind, functions.expression(entry["x"]), functions.expressions(entry, "coefficients"), window
        )
    elif kind == "power_sum_dist":
        checked(entry, described(entry), ["x", "coefficients", "exponents"])
        at, sizes = functions.expression(entry["x"]), functions.expressions(entry, "coefficients")
        powers = functions.expressions(entry, "exponents")
        if len(sizes) != len(powers):
            raise InputError("coefficients and exponents must be equally long")
        density = joined("+", [formula("c*x^n", c=c, x=at, n=n) for c, n in zip(sizes, powers, strict=True)])
    elif kind in _FORMULAS:
        names, template = _FORMULAS[kind]
        density = formula(template, **dict(zip(names, _arguments(functions, entry, *names), strict=True)))
    elif kind == "generic_dist":
        density = functions.written(entry)
    else:
        raise InputError("this type of distribution is not supported here")
    return density


def _series(kind: str, x: Expression, coefficients: list[Expression], window: Window) -> Expression:
    if kind == "polynomial_dist":
        return polynomial(x, coefficients)
    if kind == "legacy_exp_poly_dist":
        return formula("exp(p)", p=polynomial(x, coefficients))
    if x.name is None:
        raise InputError("only a polynomial in the observable itself is supported")
    share = formula("(x - low)/width", x=x, low=window[0], width=window[1] - window[0])
    if kind == "bernstein_poly_dist":
        n = len(coefficients) - 1
        terms = [
            formula("c*ways*u^k*(1 - u)^rest", c=c, ways=math.comb(n, k), u=share, k=k, rest=n - k)
            for k, c in enumerate(coefficients)
        ]
        return joined("+", terms)
    from numpy.polynomial.chebyshev import cheb2poly

    t = formula("2*u - 1", u=share)
    terms = [
        joined("*", [c, polynomial(t, [Expression(float(size)) for size in cheb2poly([0] * order + [1])])])
        for order, c in enumerate(coefficients, start=1)
    ]
    return joined("+", [Expression(1.0), *terms])

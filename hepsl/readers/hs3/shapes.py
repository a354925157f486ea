"""HS3's parametric densities as shapes. Those without a closed integral here become formulas."""

import math

from hepsl.errors import InputError
from hepsl.formats.hs3 import formula, joined
from hepsl.models.expressions import Expression
from hepsl.models.shapes import CrystalBall, Exponential, FormulaShape, Gaussian, Polynomial, Shape
from hepsl.models.shapes.base import Window
from hepsl.readers.hs3.document import Entry, checked, described
from hepsl.readers.hs3.functions import Hs3Functions, polynomial

_SIDES = ("sigma_L", "alpha_L", "n_L", "sigma_R", "alpha_R", "n_R")
# One side of a Crystal Ball, t widths from its peak. It is 1 on the other side.
_HALF_BALL = "exp(-min(max(t, 0), alpha)^2/2)*(1 + max(t - alpha, 0)*alpha/n)^(-n)"
_FORMULAS = {
    "ARGUS_dist": (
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


def shape_of(functions: Hs3Functions, entry: Entry, observable: str, window: Window) -> Shape:
    kind, x = entry["type"], Expression(observable)

    def arguments(*keys: str) -> list[Expression]:
        checked(entry, described(entry), keys)
        return [functions.expression(entry[key]) for key in keys]

    def is_plain(first: Expression, *others: Expression) -> bool:
        return first == x and not any(observable in other.names() for other in others)

    if kind in ("gaussian_dist", "normal_dist"):
        at, mean, width = arguments("x", "mean", "sigma")
        at, mean = (mean, at) if mean == x else (at, mean)
        if is_plain(at, mean, width):
            return Gaussian(str(mean), str(width))
        density = formula("exp(-((x - mean)/width)^2/2)", x=at, mean=mean, width=width)
    elif kind == "exponential_dist":
        at, rate = arguments("x", "c")
        if is_plain(at, rate):
            return Exponential(str(formula("-c", c=rate)))
        density = formula("exp(-c*x)", x=at, c=rate)
    elif kind == "crystalball_dist" and "sigma" in entry and "alpha" in entry:
        at, mean, width, alpha, n = arguments("m", "m0", "sigma", "alpha", "n")
        if not is_plain(at, mean, width, alpha, n):
            raise InputError("only a Crystal Ball in the observable itself is supported")
        start = {name: functions.variables.parameter(name).init for name in alpha.names()}
        if alpha.evaluate(start) < 0:
            return CrystalBall(str(mean), str(width), _NO_TAIL, 2.0, str(formula("-a", a=alpha)), str(n))
        return CrystalBall(str(mean), str(width), str(alpha), str(n))
    elif kind in ("crystalball_dist", "crystalball_doublesided_dist"):
        keys = [key if key in entry or key[:-2] not in entry else key[:-2] for key in _SIDES]
        at, mean, *sides = arguments("m", "m0", *keys)
        if is_plain(at, mean, *sides) and sides[0] == sides[3]:
            return CrystalBall(*map(str, (mean, *sides[:3], *sides[4:])))
        halves = [
            formula(
                _HALF_BALL, t=formula("sign*(x - m)/s", sign=sign, x=at, m=mean, s=width), alpha=alpha, n=n
            )
            for sign, (width, alpha, n) in ((-1, sides[:3]), (1, sides[3:]))
        ]
        density = joined("*", halves)
    elif kind == "uniform_dist":
        return Polynomial()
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
        density = formula(template, **dict(zip(names, arguments(*names), strict=True)))
    elif kind == "generic_dist":
        density = functions.written(entry)
    else:
        raise InputError("this type of distribution is not supported")
    return FormulaShape(density, observable)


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

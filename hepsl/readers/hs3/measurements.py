"""Distributions of one measurement: constraints on parameters, counts, and Gaussian values."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hepsl.diagnostics import note, warn
from hepsl.errors import InputError
from hepsl.formats.fields import numbers, sequence
from hepsl.formats.hs3 import formula
from hepsl.models.added_signal import unused_name
from hepsl.models.arrays import Array
from hepsl.models.expressions import Expression
from hepsl.models.parameters import Constraint, TwoWidths
from hepsl.models.spec import Channel, Sample
from hepsl.readers.hs3.document import Entry, checked, described
from hepsl.readers.hs3.functions import Hs3Functions
from hepsl.readers.hs3.terms import Product, Products
from hepsl.readers.hs3.variables import UNBOUNDED

GAUSSIAN = ("gaussian_dist", "normal_dist")
MEASUREMENTS = (*GAUSSIAN, "poisson_dist", "multivariate_normal_dist")
_BIFURCATED = "bifurkated_gaussian_dist"
CONSTRAINING = (*MEASUREMENTS, "lognormal_dist", "gamma_dist", _BIFURCATED)
_CUT_OFF = 3.0
_TRIAL_POINTS = np.array([0.0, 1.0, -1e3, -1.7, 0.3, 2.3, 1e3])


class Constraints:
    """Counts each constraint once. One that is not on a single parameter becomes a control channel."""

    def __init__(self, functions: Hs3Functions) -> None:
        self.functions, self.variables = functions, functions.variables
        self.channels: list[Channel] = []
        self.used: set[str] = set()

    def add(self, name: str) -> None:
        entry = self.functions.document.distribution(name)
        if name in self.used:
            return
        self.used.add(name)
        with self.functions.inside(entry):
            if entry["type"] == "product_dist":
                for factor in sequence(checked(entry, described(entry), ["factors"])["factors"], "factors"):
                    self.add(factor)
            elif entry["type"] != "uniform_dist":
                self._add(entry)

    def _add(self, entry: Entry) -> None:
        if entry["type"] not in CONSTRAINING:
            raise InputError("this type of distribution is not supported as a constraint")
        for key in ("x", "mean"):
            for name in map(str, entry[key] if isinstance(entry.get(key), list) else [entry.get(key)]):
                # ROOT may leave a global observable undefined, or not mark it as constant.
                if name.startswith(("nom_", "nominalLumi")) and not self._is_constrained_by(entry, name):
                    self.variables.hold(name, self._start_of(name))
        if entry["type"] == "multivariate_normal_dist":
            self.channels.append(replace(measured_channel(self.functions, entry, {}), role="control"))
            return
        moving, constraint = self._on_one(entry)
        if not moving.names():
            return
        name = moving.names()[0]
        if constraint is not None and self.variables.parameter(name).constraint is None:
            self.variables.constrain(name, constraint)
        elif entry["type"] not in MEASUREMENTS:
            raise InputError("it is supported only as the one constraint of one parameter")
        else:
            self.channels.append(replace(measured_channel(self.functions, entry, {}), role="control"))

    def _is_constrained_by(self, entry: Entry, name: str) -> bool:
        """Whether the other side is a constant, so that this one is no global observable."""
        other = entry.get("mean" if entry.get("x") == name else "x")
        if not self.variables.is_known(name) or (entry["type"] == "poisson_dist" and entry.get("x") == name):
            return False
        return isinstance(other, int | float) or self.variables.constant(str(other)) is not None

    def _note_if_cut_off(self, entry: Entry, value: float, width: float) -> None:
        ends = self.variables.ranges.get(str(entry["x"]), ())
        if entry.get("root_class", "RooGaussian") == "RooGaussian" and any(
            abs(end - value) < _CUT_OFF * width for end in ends
        ):
            note(
                "differs_from_root",
                f"the range of a Gaussian constraint's measured value ends within {_CUT_OFF:g}σ; "
                "ROOT normalises the constraint over that range, and hepsl does not",
            )

    def _start_of(self, nominal: str) -> float:
        name = "Lumi" if nominal == "nominalLumi" else nominal.removeprefix("nom_")
        return 1.0 if name == "Lumi" or name.startswith("gamma_") else 0.0

    def _on_one(self, entry: Entry) -> tuple[Expression, Constraint | None]:
        """The side that moves, and the constraint if that side is a line in one parameter."""
        kind, functions = entry["type"], self.functions
        if kind == "poisson_dist":
            count, mean = _count(functions, entry, {}), functions.expression(entry["mean"])
            line = line_of(mean)
            return mean, Constraint("poisson", count, line[1]) if line and line[0] == 0 < line[1] else None
        if kind == "gamma_dist":
            return self._gamma(entry)
        if kind == _BIFURCATED:
            checked(entry, described(entry), ["x", "mean", "sigmaL", "sigmaR"])
            x, value = functions.expression(entry["x"]), functions.value(entry["mean"], "mean")
            below, above = (_width(functions, entry, key) for key in ("sigmaL", "sigmaR"))
            return x, TwoWidths("bifurcated", value, above, below / above) if x.name else None
        centre = "mu" if kind == "lognormal_dist" else "mean"
        checked(entry, described(entry), ["x", centre, "sigma"])
        x, mean = functions.expression(entry["x"]), functions.expression(entry[centre])
        if not x.names() and not mean.names():
            return x, None
        width = _width(functions, entry)
        if x.names() and mean.names():
            return x, None
        if kind in GAUSSIAN:
            moving, value = (x, float(mean.head)) if x.names() else (mean, float(x.head))
            if moving is mean:
                self._note_if_cut_off(entry, value, width)
        elif x.names():
            # As a density of the parameter it has the factor 1/x, which moves its centre.
            return x, Constraint(
                "log_normal", math.exp(float(mean.head) - width**2), width
            ) if x.name else None
        elif mean.head == "log" and mean.arguments[0].name:
            return mean, Constraint("log_normal", float(x.head), width)
        else:
            moving, value = mean, float(formula("log(x)", x=x).head)
        line = line_of(moving)
        return moving, line and Constraint("gaussian", (value - line[0]) / line[1], width / abs(line[1]))

    def _gamma(self, entry: Entry) -> tuple[Expression, Constraint | None]:
        """As a function of x, it is the Poisson probability of gamma − 1 counts."""
        checked(entry, described(entry), ["x", "gamma", "beta", "mu"])
        functions, ranges = self.functions, self.variables.ranges
        x, scale = functions.expression(entry["x"]), _width(functions, entry, "beta")
        count, start = functions.value(entry["gamma"], "gamma") - 1, functions.value(entry["mu"], "mu")
        measured = functions.document.reached_from(str(entry["gamma"]))
        if any(math.isfinite(ranges.get(one, UNBOUNDED)[1]) for one in measured):
            warn(
                "differs_from_root",
                f"{described(entry)} is taken as a density of its parameter, which peaks at {count * scale:g}; "
                "ROOT may normalise it over the range of its global observable",
            )
        return x, Constraint("poisson", count, 1 / scale) if x.name and start == 0 <= count else None


def measured_channel(functions: Hs3Functions, entry: Entry, measured: Mapping[str, float]) -> Channel:
    """A count, or Gaussian values. `measured` holds the values of observables."""
    products, name = Products(functions), entry["name"]
    if entry["type"] == "poisson_dist":
        count = _count(functions, entry, measured)
        return Channel(
            name,
            np.array([count]),
            distinct([products.sample(t, 1) for t in products.summands(entry["mean"])]),
        )
    if entry["type"] in GAUSSIAN:
        checked(entry, described(entry), ["x", "mean", "sigma"])
        pairs, covariance = [(entry["x"], entry["mean"])], np.array([[_width(functions, entry) ** 2]])
    else:
        checked(entry, described(entry), ["x", "mean", "covariances"])
        xs, means, rows = (sequence(entry[key], key) for key in ("x", "mean", "covariances"))
        if not len(xs) == len(means) == len(rows) > 0:
            raise InputError("x, mean and covariances must be equally long")
        pairs = list(zip(xs, means, strict=True))
        covariance = np.array([numbers(row, "a row of covariances", len(xs)) for row in rows])
        if not np.allclose(covariance, covariance.T, rtol=1e-6, atol=0):
            raise InputError("covariances is not symmetric")
    values, samples = np.zeros(len(pairs)), []
    for at, pair in enumerate(pairs):
        x, mean = (_given(functions, side, measured) for side in pair)
        if x.names() and mean.names():
            terms = [products.of_formula(name, formula("a - b", a=mean, b=x))]
        else:
            values[at] = float((mean if x.names() else x).head)
            moving = pair[0] if x.names() or (isinstance(pair[1], str) and pair[1] in measured) else pair[1]
            terms = products.summands(moving)
        only: Array = np.eye(1, len(pairs), at)[0]
        samples += [products.sample(term.times(Product("", only)), len(pairs)) for term in terms]
    return Channel(name, values, distinct(samples), covariance=covariance)


def distinct(samples: list[Sample]) -> tuple[Sample, ...]:
    """With a name each."""
    found: dict[str, Sample] = {}
    for sample in samples:
        name = unused_name(sample.name, found)
        found[name] = replace(sample, name=name)
    return tuple(found.values())


def _given(functions: Hs3Functions, reference: Any, measured: Mapping[str, float]) -> Expression:
    is_measured = isinstance(reference, str) and reference in measured
    return Expression(measured[reference]) if is_measured else functions.expression(reference)


def _count(functions: Hs3Functions, entry: Entry, measured: Mapping[str, float]) -> float:
    count = _given(functions, checked(entry, described(entry), ["x", "mean"], ["integer"])["x"], measured)
    if count.names():
        raise InputError(f"its count '{count.names()[0]}' is neither data nor a constant")
    return float(math.floor(float(count.head))) if entry.get("integer") else float(count.head)


def _width(functions: Hs3Functions, entry: Entry, key: str = "sigma") -> float:
    width = functions.value(entry[key], key)
    if not 0 < width < 1e100:
        raise InputError(f"{key} must be positive and finite, not {width:g}")
    return width


def line_of(expression: Expression) -> tuple[float, float] | None:
    """Its offset and slope, if it is a line in one parameter."""
    if len(expression.names()) != 1:
        return None
    values = expression.evaluate({expression.names()[0]: _TRIAL_POINTS})
    offset, slope = float(values[0]), float(values[1] - values[0])
    is_line = slope != 0 and np.allclose(values, offset + slope * _TRIAL_POINTS, rtol=1e-10, atol=0)
    return (offset, slope) if is_line else None

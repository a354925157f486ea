"""HS3's functions as formulas in parameters and observables. Constants are put in."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from hepsl import caps
from hepsl.diagnostics import warn
from hepsl.errors import InputError
from hepsl.formats.fields import naming, number, numbers, sequence, text
from hepsl.formats.hs3 import CODES, curve, folded, formula, joined
from hepsl.models.expressions import Expression
from hepsl.readers.hs3.document import Entry, Hs3Document, checked, described, names_in
from hepsl.readers.hs3.interpolation import code_of
from hepsl.readers.hs3.splines import spline
from hepsl.readers.hs3.variables import Variables
from hepsl.readers.root_formulas import parse_root_formula

_CONSTANTS = {
    "PI": math.pi,
    "pi": math.pi,
    "EULER": math.e,
    "TRUE": 1.0,
    "FALSE": 0.0,
    "true": 1.0,
    "false": 0.0,
}
Dependence = tuple[Any, str, bool, float, float]
"""What a factor varies with, its interpolation, whether that adds, and the factors at −1 and +1."""


class Hs3Functions:
    def __init__(self, document: Hs3Document, variables: Variables) -> None:
        self.document, self.variables = document, variables
        self._known: dict[str, Expression] = {}
        self._open: list[str] = []

    @contextmanager
    def inside(self, entry: Entry) -> Iterator[None]:
        """While an object is read: names it in errors, and refuses one that is defined by itself."""
        if entry["name"] in self._open:
            raise InputError(f"{described(entry)} is defined in terms of itself")
        caps.require_at_most(len(self._open), caps.NESTING // 2, "the nesting of definitions")
        self._open.append(entry["name"])
        try:
            with naming(described(entry)):
                yield
        finally:
            self._open.pop()

    def expression(self, reference: Any) -> Expression:
        """Of a number, or of the name of a variable or a function."""
        if not isinstance(reference, str):
            return Expression(number(reference, "a reference that is no name"))
        if reference in self.document.functions:
            if reference not in self._known:
                entry = self.document.functions[reference]
                with self.inside(entry):
                    self._known[reference] = self._defined(entry)
            return self._known[reference]
        if reference in self.document.distributions:
            raise InputError(f"the distribution '{reference}' is used as a function, which is not supported")
        if reference in self.variables.observables:
            return Expression(reference)
        constant = self.variables.constant(reference)
        if constant is not None:
            return Expression(constant)
        if not self.variables.is_known(reference):
            if reference in _CONSTANTS:
                return Expression(_CONSTANTS[reference])
            if re.fullmatch(r"-?\d+\.?\d*(?:[eE][-+]?\d{1,2})?", reference):
                return Expression(float(reference))
            self.variables.require_known(reference)
        return Expression(self.variables.parameter(reference).name)

    def expressions(self, entry: Entry, key: str) -> list[Expression]:
        return [self.expression(one) for one in sequence(entry[key], key)]

    def value(self, reference: Any, what: str) -> float:
        expression = self.expression(reference)
        if expression.names():
            raise InputError(f"{what} depends on '{expression.names()[0]}', but only a constant is supported")
        return float(expression.head)

    def written(self, entry: Entry) -> Expression:
        """The `expression` of a generic function or distribution."""
        checked(entry, described(entry), ["expression"], ["dependents", "called"])
        source = text(entry["expression"], "the expression")
        found = parse_root_formula(source, truncates=self.document.is_by("ROOT"))
        for division in found.truncated:
            warn("formula_convention", f"as in ROOT, {division} in the formula '{source[:80]}'")
        parsed = found.expression
        # RooFit's formulas take their inputs by position too, and under names that may have changed since.
        inputs = sequence(entry.get("dependents", []), "dependents")
        given = dict(zip(names_in(entry.get("called"), "called"), inputs, strict=False))
        given |= {f"@{at}": one for at, one in enumerate(inputs)}
        return folded(
            parsed.substitute({name: self.expression(given.get(name, name)) for name in parsed.names()})
        )

    def dependences(self, entry: Entry) -> tuple[float, list[Dependence], list[Any]]:
        """Of an `interpolation0d` or Combine's normalisation: its nominal value, variations and other factors."""
        if entry["type"] == "interpolation0d":
            checked(entry, described(entry), ["nom", "vars", "high", "low"], ["interpolationCodes"])
            nominal, names = self.value(entry["nom"], "nom"), sequence(entry["vars"], "vars")
            if nominal == 0:
                raise InputError("nom is 0, which is not supported")
            low, high = (numbers(entry[key], key, len(names)) / nominal for key in ("low", "high"))
            kinds = [CODES[code] for code in codes_of(entry, len(names), is_norm=True)]
            rows = zip(names, kinds, low.tolist(), high.tolist(), strict=True)
            return nominal, [(name, *kind, lo, hi) for name, kind, lo, hi in rows], []
        lists = ("thetaList", "logKappa", "asymmThetaList", "logAsymmKappa", "otherFactorList")
        checked(entry, described(entry), ["nominalValue"], [*lists, "expression"])
        plain, logs, uneven, pairs, others = (sequence(entry.get(key, []), key) for key in lists)
        if len(pairs) != len(uneven):
            raise InputError(f"logAsymmKappa has {len(pairs)} pairs, but {len(uneven)} are needed")
        ends = [(-log, log) for log in numbers(logs, "logKappa", len(plain))]
        ends += [tuple(numbers(pair, "a pair of logAsymmKappa", 2)) for pair in pairs]
        if any(abs(log) > 30 for pair in ends for log in pair):
            raise InputError("the logarithm of a kappa is beyond ±30")
        found = [
            (name, "log_normal", False, math.exp(lo), math.exp(hi))
            for name, (lo, hi) in zip(plain + uneven, ends, strict=True)
        ]
        return self.value(entry["nominalValue"], "nominalValue"), found, others

    def _defined(self, entry: Entry) -> Expression:
        kind, what = entry["type"], described(entry)
        if kind == "sum":
            return joined("+", self.expressions(checked(entry, what, ["summands"]), "summands"))
        if kind == "product":
            return joined("*", self.expressions(checked(entry, what, ["factors"]), "factors"))
        if kind in ("generic_function", "generic"):
            return self.written(entry)
        if kind == "polynomial":
            checked(entry, what, ["x", "coefficients"])
            return polynomial(self.expression(entry["x"]), self.expressions(entry, "coefficients"))
        if kind == "spline":
            checked(entry, what, ["x", "x0", "y0", "interpolation"])
            knots, values = numbers(entry["x0"], "x0"), numbers(entry["y0"], "y0", len(entry["x0"]))
            return spline(self.expression(entry["x"]), knots, values, entry["interpolation"])
        if kind not in ("interpolation0d", "CMS::process_normalization"):
            raise InputError("this type of function is not supported here")
        nominal, dependences, others = self.dependences(entry)
        total = Expression(1.0)
        for reference, interpolation, adds, low, high in dependences:
            factor = curve(interpolation, self.expression(reference), low - 1, high - 1)
            symbol, part = ("+", formula("f - 1", f=factor)) if adds else ("*", factor)
            total = Expression(symbol, (*(total.arguments if total.head == symbol else [total]), part))
        if any(adds for _, _, adds, _, _ in dependences):
            total = formula("max(total, 0)", total=total)
        return joined("*", [Expression(nominal), total, *map(self.expression, others)])


def codes_of(entry: Entry, size: int, *, is_norm: bool) -> list[int]:
    given = sequence(entry.get("interpolationCodes", [0] * size), "interpolationCodes")
    if len(given) != size:
        raise InputError(f"interpolationCodes has {len(given)} entries, but {size} are needed")
    return [code_of(code, is_norm=is_norm) for code in given]


def polynomial(x: Expression, coefficients: list[Expression]) -> Expression:
    terms = [formula("c*x^n", c=c, x=x, n=power) if power else c for power, c in enumerate(coefficients)]
    return joined("+", terms)

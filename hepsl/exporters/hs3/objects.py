"""The named objects of an HS3 file as it is written: parameters, constraints and functions."""

import math
import re
from collections.abc import Sequence
from typing import Any

from hepsl.errors import InputError
from hepsl.formats.hs3 import folded, formula
from hepsl.models.expressions import Expression
from hepsl.models.parameters import Parameter, TwoWidths

Json = dict[str, Any]
_RESERVED = ("PI", "EULER", "channel")


class Hs3Objects:
    """Its formulas are in the file's own names, which ROOT allows only letters, digits and underscores."""

    def __init__(self, parameters: Sequence[Parameter]) -> None:
        self._taken = set(_RESERVED)
        self._parameters = {parameter.name: parameter for parameter in parameters}
        # Those that need no change keep their names, whatever the others become.
        order = sorted(self._parameters, key=lambda name: not (name.isascii() and name.isidentifier()))
        self.names = {name: self.new_name(name) for name in order}
        self.functions: dict[str, Json] = {}
        self.distributions: list[Json] = []
        self.global_observables: dict[str, float] = {}
        self.least: dict[str, float] = {}
        """The lower bounds of the global observables that have one."""
        self.constants: dict[str, float] = {}
        self.named_constraints: set[str] = set()
        """Those that a variation names."""
        self._defined: dict[Expression, str] = {}
        self._constraints: dict[str, str] = {}
        self._aliases: dict[str, str] = {}
        self._one: str | None = None

    def new_name(self, wish: str) -> str:
        stem = re.sub(r"\W", "_", re.sub(r"\[(\d+)\]$", r"_bin_\1", wish), flags=re.ASCII)
        name = stem = stem if stem[:1].isalpha() else f"p{stem}"
        count = 1
        while name in self._taken:
            count += 1
            name = f"{stem}_{count}"
        self._taken.add(name)
        return name

    def one(self) -> str:
        """A constant 1, for a bin that a factor leaves alone."""
        if self._one is None:
            self._one = self.new_name("one")
            self.constants[self._one] = 1.0
        return self._one

    def translated(self, expression: Expression) -> Expression:
        """From the model's names."""
        return expression.substitute({name: Expression(self.names[name]) for name in expression.names()})

    def defined(self, wish: str, expression: Expression) -> Expression:
        """A name for the formula, unless it is a name or a number already."""
        if not expression.arguments or not expression.names():
            return folded(expression)
        return Expression(self.function(wish, expression))

    def reference(self, wish: str, expression: Expression) -> str | float:
        """ROOT keeps only six digits of a number that stands for a name, so a longer one gets a name."""
        head = self.defined(wish, expression).head
        if isinstance(head, str) or float(f"{head:g}") == head:
            return head
        self.constants[name := self.new_name(wish)] = head
        return name

    def function(self, wish: str, expression: Expression) -> str:
        """The name of a function with this value."""
        if expression.name is not None and expression.name in self.functions:
            return expression.name
        if expression not in self._defined:
            name = self._defined[expression] = self.new_name(wish)
            if expression.head in ("+", "*") and not any(part.arguments for part in expression.arguments):
                kind, key = ("sum", "summands") if expression.head == "+" else ("product", "factors")
                entry: Json = {
                    "type": kind,
                    key: [self.reference(f"{name}_constant", part) for part in expression.arguments],
                }
            elif expression.arguments:
                entry = {"type": "generic_function", "expression": self.text(expression)}
            else:
                entry = {"type": "product", "factors": [self.reference(f"{name}_constant", expression)]}
            self.functions[name] = {"name": name, **entry}
        return self._defined[expression]

    def text(self, expression: Expression) -> str:
        """ROOT 6.40 misreads a short name just after a word that holds it, as in log(g), so it gets a longer one."""
        words, aliases = set(re.findall(r"\w+", _in_c(expression))), {}
        for name in expression.names():
            if len(name) < 7 and any(name in word and word != name for word in words):
                if name not in self._aliases:
                    self._aliases[name] = alias = self.new_name(f"value_of_{name}")
                    self.functions[alias] = {"name": alias, "type": "product", "factors": [name]}
                aliases[name] = Expression(self._aliases[name])
        return _in_c(expression.substitute(aliases))

    def constraint(self, parameter: str) -> str | None:
        """The distribution that constrains one of the model's parameters."""
        given, x = self._parameters[parameter].constraint, self.names[parameter]
        if given is None or given.kind == "flat":
            return None

        def width(size: float) -> str | float:
            return self.reference(f"sigma_{x}", Expression(float(size)))

        if parameter not in self._constraints:
            nominal = self.new_name(f"nom_{x}")
            self.global_observables[nominal] = given.aux
            if given.kind == "gaussian":
                entry: Json = {"type": "gaussian_dist", "x": x, "mean": nominal, "sigma": width(given.width)}
            elif isinstance(given, TwoWidths):
                sides = {"sigmaL": width(given.width * given.ratio), "sigmaR": width(given.width)}
                entry = {"type": "bifurkated_gaussian_dist", "x": x, "mean": nominal, **sides}
            elif given.kind == "log_normal":
                mu = self.function(f"log_{x}", formula("log(x)", x=Expression(x)))
                entry = {"type": "lognormal_dist", "x": nominal, "mu": mu, "sigma": width(given.width)}
            elif given.kind == "poisson" or given.kind.startswith("gamma_"):
                mean = self.function(f"mean_{x}", formula("tau*x", tau=given.width, x=Expression(x)))
                entry = {"type": "poisson_dist", "x": nominal, "mean": mean, "integer": False}
            else:
                raise InputError(f"HS3 has no form for the {given.kind} constraint on '{parameter}'")
            if entry["x"] == nominal:
                self.least[nominal] = 1e-300 if given.kind == "log_normal" else 0.0
            self._constraints[parameter] = self.new_name(f"{x}Constraint")
            self.distributions.append({"name": self._constraints[parameter], **entry})
        return self._constraints[parameter]

    def may_vary(self, parameter: str) -> bool:
        """Whether a normsys or a histosys can follow it."""
        given = self._parameters[parameter]
        return math.isfinite(given.upper - given.lower) or bool(
            given.constraint and given.constraint.kind != "flat"
        )

    def constraint_of_variation(self, parameter: str) -> str:
        """ROOT 6.40 gives a unit Gaussian to a variation that names none, so a free one names a flat distribution."""
        if self.constraint(parameter) is None and parameter not in self._constraints:
            name = self._constraints[parameter] = self.new_name(f"{self.names[parameter]}Flat")
            self.distributions.append({"name": name, "type": "uniform_dist", "x": [self.names[parameter]]})
        self.named_constraints.add(self._constraints[parameter])
        return self._constraints[parameter]

    def unmentioned_constraints(self, parameters: Sequence[str]) -> list[str]:
        """Those of these parameters that nothing has asked for yet."""
        return [
            found for name in parameters if name not in self._constraints and (found := self.constraint(name))
        ]


def _in_c(expression: Expression) -> str:
    """With brackets everywhere, and a decimal point in each number, since C divides whole numbers its own way."""
    head, parts = expression.head, [_in_c(argument) for argument in expression.arguments]
    if not isinstance(head, str):
        return f"({float(head)!r})" if repr(float(head)).startswith("-") else repr(float(head))
    if not parts:
        return head
    if head == "voigt":
        raise InputError("ROOT's formulas have no form for the function voigt")
    if head == "where":
        return f"({parts[0]} > 0.0 ? {parts[1]} : {parts[2]})"
    if head == "-":
        return f"(-{parts[0]})"
    if head in ("+", "*", "/"):
        return "(" + f" {head} ".join(parts) + ")"
    return f"{'pow' if head == '^' else head}({', '.join(parts)})"

"""fastprof's expressions, each written out in terms of the parameters."""

from collections.abc import Mapping
from itertools import chain
from typing import Any

from hepsl.errors import InputError, suggestion
from hepsl.formats.fields import brief, naming, number, sequence, text
from hepsl.models.expressions import Expression, parse
from hepsl.readers.fastprof.entries import Entry, by_name, entry, name_of

_KEYS = {
    "number": ["value"],
    "single_parameter": [],
    "linear_combination": ["coeffs", "base_value", "nominal_value"],
    "product_ratio": ["prefactor", "numerator", "denominator"],
    "exp": ["exponent"],
    "formula": ["formula"],
}


def definitions(entries: Any, parameters: list[str]) -> dict[str, Expression]:
    """Everything that a norm can name."""
    known = {name: Expression(name) for name in parameters}
    for name, found in by_name(entries, "the expressions", [], ["type", *chain(*_KEYS.values())]).items():
        with naming(f"expression '{name}'"):
            kind = text(found.get("type", "formula"), "type")
            if kind not in _KEYS:
                raise InputError(f"unknown type '{kind}'; {suggestion(kind, _KEYS)}")
            if name in known and kind != "single_parameter":
                raise InputError("a parameter has the same name; rename one")
            needed = _KEYS[kind] if kind in ("exp", "formula") else []
            known[name] = _expression(kind, entry(found, "it", needed, ["type", *_KEYS[kind]]), known)
    return known


def lookup(name: Any, known: Mapping[str, Expression]) -> Expression:
    name = name_of(name, "the name of a parameter or an expression")
    if name not in known:
        raise InputError(f"'{name}' is no parameter and no earlier expression; {suggestion(name, known)}")
    return known[name]


def _expression(kind: str, found: Entry, known: Mapping[str, Expression]) -> Expression:
    def constant(key: str, default: float) -> Expression:
        return Expression(number(found.get(key, default), key))

    def listed(key: str) -> list[Expression]:
        return [lookup(name, known) for name in sequence(found.get(key, []), key)]

    if kind == "number":
        return constant("value", 0)
    if kind == "single_parameter":
        return lookup(found["name"], known)
    if kind == "exp":
        return Expression("exp", (lookup(found["exponent"], known),))
    if kind == "formula":
        formula = parse(text(found["formula"], "formula"))
        return formula.substitute({name: lookup(name, known) for name in formula.names()})
    if kind == "product_ratio":
        ratio = Expression("*", (constant("prefactor", 1), *listed("numerator")))
        below = listed("denominator")
        return Expression("/", (ratio, Expression("*", tuple(below)))) if below else ratio
    coefficients = found.get("coeffs", {})
    if not isinstance(coefficients, dict):
        raise InputError(f"coeffs must map names to numbers, not {brief(coefficients)}")
    if found.get("base_value", found.get("nominal_value")) != found.get(
        "nominal_value", found.get("base_value")
    ):
        raise InputError("base_value and nominal_value are two spellings of one constant, but they differ")
    terms = [
        Expression("*", (Expression(number(value, f"the coefficient of '{name}'")), lookup(name, known)))
        for name, value in coefficients.items()
    ]
    return Expression("+", (constant("base_value" if "base_value" in found else "nominal_value", 0), *terms))

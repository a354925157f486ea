"""POPxf, the exchange format for polynomial predictions."""

import re
from collections.abc import Mapping
from typing import Any

from hepsl.diagnostics import note, warn
from hepsl.errors import InputError, listing
from hepsl.formats import fields
from hepsl.models.expressions import Expression, parse
from hepsl.models.prediction import Prediction
from hepsl.readers.eft.scalings import by_monomial

_QUOTED = re.compile(r"""'([^']*)'|"([^"]*)\"""")


def read_popxf(document: Mapping[str, Any], name: str) -> Prediction:
    """Polynomials, or functions of several. The imaginary part of a parameter c is the coefficient c_im."""
    metadata, data = document["metadata"], document["data"]
    labels, parameters = (
        tuple(fields.text(one, f"each of '{key}'") for one in fields.sequence(metadata.get(key), f"'{key}'"))
        for key in ("observable_names", "parameters")
    )
    has_functions = "polynomial_central" in data and "observable_expressions" in metadata
    polynomials = (
        fields.sequence(metadata.get("polynomial_names"), "'polynomial_names'") if has_functions else labels
    )
    central = data["polynomial_central"] if has_functions else data.get("observable_central")
    if not isinstance(central, dict) or not central or not labels:
        raise InputError(
            "it needs 'observable_central', or 'polynomial_central' with 'observable_expressions'"
        )
    degree = metadata.get("polynomial_degree", 2)
    terms = by_monomial(
        (_monomial(key, parameters, degree), fields.numbers(values, f"the term {key}", len(polynomials)))
        for key, values in central.items()
    )
    # A monomial that is left out is zero, and so is the constant.
    terms.setdefault((), 0 * next(iter(terms.values())))
    functions = (
        [_function(one, polynomials) for one in metadata["observable_expressions"]] if has_functions else []
    )
    if has_functions and len(functions) != len(labels):
        raise InputError(f"it has {len(functions)} 'observable_expressions' for {len(labels)} observables")
    if data.get("observable_uncertainties"):
        text = (
            f"the uncertainties of {name} are not used, so the intervals hold only those of the measurement"
        )
        warn("prediction_uncertainties", text)
    if "scale" in metadata:
        note(
            "prediction_scale",
            f"{name}: the coefficients are at its scale of {fields.brief(metadata['scale'])} GeV",
        )
    return Prediction(name, terms, labels, functions=tuple(functions))


def _monomial(key: str, parameters: tuple[str, ...], degree: Any) -> list[str]:
    """From a Python tuple as text: names, padded with '' to the degree, and perhaps a last item like 'RI'."""
    names = [one or other for one, other in _QUOTED.findall(str(key))]
    parts = names.pop() if names and len(names) - 1 == degree else "R" * len(names)
    if len(names) != degree or not re.fullmatch(f"[RI]{{{len(names)}}}", parts):
        raise InputError(
            f"the key {key} must hold {degree} names, as 'polynomial_degree' says, like ('', 'c')"
        )
    if unknown := [name for name in names if name and name not in parameters]:
        raise InputError(f"the key {key} has {listing(unknown)}, which is not among 'parameters'")
    return [name + "_im" * (part == "I") for name, part in zip(names, parts, strict=True) if name]


def _function(entry: Any, polynomials: Any) -> Expression:
    entry = fields.mapping(entry, "each of 'observable_expressions'", ["variables", "expression"])
    function, variables = parse(fields.text(entry["expression"], "an 'expression'")), entry["variables"]
    for variable in function.names():
        if not isinstance(variables, dict) or variables.get(variable) not in polynomials:
            raise InputError(f"'{variable}' in '{function}' stands for none of 'polynomial_names'")
    return function.substitute(
        {variable: Expression(str(polynomials.index(variables[variable]))) for variable in function.names()}
    )

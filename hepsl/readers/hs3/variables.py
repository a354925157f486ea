"""The names that no object defines: parameters, constants and observables, with their values and ranges."""

import math
from collections import ChainMap
from dataclasses import replace
from typing import Any

from hepsl.diagnostics import note
from hepsl.errors import InputError, suggestion
from hepsl.formats.fields import number
from hepsl.models.parameters import Constraint, Parameter
from hepsl.readers.hs3.analysis import Hs3Analysis
from hepsl.readers.hs3.data import read_data
from hepsl.readers.hs3.document import Entry, Hs3Document, by_name, checked, lookup

Range = tuple[float, float]
UNBOUNDED = (-math.inf, math.inf)


class Variables:
    def __init__(self, document: Hs3Document, analysis: Hs3Analysis) -> None:
        self.pois = analysis.pois
        self.observables = {axis for _, data in analysis.terms for axis in data.axes}
        self.values: dict[str, float] = {}
        self.ranges: dict[str, Range] = {}
        self.parameters: dict[str, Parameter] = {}
        """Those that the model has asked for."""
        self._defined = ChainMap(document.functions, document.distributions)
        self._constant = dict.fromkeys(document.tagged("Constant"), True)
        points = ["default_values"] if "default_values" in document.points else []
        points += [analysis.init] if analysis.init else []
        if not points and document.points:
            points = list(document.points)[:1]
            note("source_chosen", f"the parameters start at the point '{points[0]}'")
        for point in points:
            self._take_point(lookup(document.points, point, "parameter point"))
        domains = [name for name in ("default_domain",) if name in document.domains] + list(analysis.domains)
        for name in domains or list(document.domains)[:1]:
            self._take_domain(lookup(document.domains, name, "domain"))
        for name in analysis.auxiliary_data:
            measured = read_data(document.data[name]).measured() if name in document.data else None
            self.values.update(measured or {})
            self._constant.update(dict.fromkeys(measured or (), True))

    def is_known(self, name: str) -> bool:
        return name in self.values or name in self.ranges or name in self.parameters

    def constant(self, name: str) -> float | None:
        """Its value, if it has one that no fit may move."""
        is_constant = self._constant.get(name, False) and name not in self.pois
        return self.values.get(name) if is_constant and name not in self.observables else None

    def declare(self, name: str, value: float, ends: Range, *, is_constant: bool) -> None:
        self.values[name], self.ranges[name], self._constant[name] = value, ends, is_constant

    def hold(self, name: str, value: float) -> None:
        """Make it a constant, at this value unless the file gives one."""
        self.values.setdefault(name, value)
        self._constant[name] = True

    def parameter(self, name: str, init: float = 1.0, default: Range = UNBOUNDED) -> Parameter:
        """`init` and `default` stand in for a value and a range that the file does not give."""
        if name in self._defined or name in self.observables:
            raise InputError(f"'{name}' must be a parameter here, and not a function or an observable")
        if name not in self.parameters:
            value, (lower, upper) = self.values.get(name, init), self.ranges.get(name, default)
            fixed = self._constant.get(name, False)
            if fixed and name in self.pois:
                note("poi_freed", f"the file fixes the parameter of interest '{name}'; it is left free here")
                fixed = False
            if fixed:
                lower, upper = min(lower, value), max(upper, value)
            self.parameters[name] = Parameter(name, min(max(value, lower), upper), lower, upper, fixed)
        return self.parameters[name]

    def require_known(self, name: str) -> None:
        if not self.is_known(name):
            known = [*self.values, *self.ranges, *self._defined]
            raise InputError(
                f"nothing gives '{name}' a definition, a value or a range; {suggestion(name, known)}"
            )

    def constrain(self, name: str, constraint: Constraint | None, *, fix: bool = False) -> None:
        parameter = self.parameter(name)
        self.parameters[name] = replace(parameter, constraint=constraint, fixed=parameter.fixed or fix)

    def _take_point(self, point: Entry) -> None:
        what = f"the parameter point '{point['name']}'"
        for name, entry in by_name(checked(point, what, ["parameters"])["parameters"], what).items():
            checked(
                entry, "a parameter's value", ["value"], ["const", "min", "max", "nbins", "err", "relErr"]
            )
            self.values[name] = number(entry["value"], f"the value of '{name}'")
            if "const" in entry:
                if entry["const"] not in (True, False):
                    raise InputError(f"const of '{name}' must be true or false")
                self._constant[name] = bool(entry["const"])
            if "min" in entry or "max" in entry:
                self.ranges[name] = range_of(entry)

    def _take_domain(self, domain: Entry) -> None:
        what = f"the domain '{domain['name']}'"
        if domain.get("type", "product_domain") != "product_domain":
            raise InputError(f"{what} is a {domain['type']}, and only a product_domain is supported")
        for name, axis in by_name(domain.get("axes"), f"the axes of {what}").items():
            self.ranges[name] = range_of(checked(axis, "a range", [], ["min", "max", "nbins", "edges"]))
            if domain["name"].endswith("global_observables"):
                self._constant[name] = True


def range_of(axis: Entry) -> Range:
    def end(key: str, absent: float) -> float:
        value: Any = axis.get(key)
        # ROOT writes no bound as ±1e30.
        if value is None or value in ("inf", "-inf") or (type(value) in (int, float) and abs(value) >= 1e30):
            return absent
        return number(value, f"{key} of '{axis['name']}'")

    return end("min", -math.inf), end("max", math.inf)

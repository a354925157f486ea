"""Generic densities with their data: mixtures of shapes as a category, and of histograms as a channel."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hepsl.diagnostics import note
from hepsl.errors import InputError
from hepsl.formats.fields import sequence
from hepsl.formats.hs3 import formula, joined
from hepsl.models.added_signal import unused_name
from hepsl.models.modifiers import Scale
from hepsl.models.spec import Channel
from hepsl.models.unbinned.categories import Category, Process
from hepsl.readers.hs3.data import DataSet, edges_of, size_of, volumes
from hepsl.readers.hs3.document import Entry, by_name, checked, described
from hepsl.readers.hs3.measurements import Constraints, distinct
from hepsl.readers.hs3.shapes import shape_of
from hepsl.readers.hs3.terms import Product, Products
from hepsl.readers.hs3.variables import UNBOUNDED, range_of

_TEMPLATES = ("histogram_dist", "weighted_sum_dist")


@dataclass(frozen=True, eq=False)
class _Summand:
    weight: Product
    density: Entry


class DensityReader:
    def __init__(self, label: str, data: DataSet, constraints: Constraints) -> None:
        self._label, self._data, self._constraints = label, data, constraints
        self._functions, self._variables = constraints.functions, constraints.variables
        self._products = Products(self._functions)

    def read(self, entry: Entry) -> Category | Channel:
        parts, is_extended = self._parts(entry)
        if not is_extended:
            total = self._free_total(entry)
            parts = [replace(part, weight=part.weight.times(total)) for part in parts]
        templates = [part.density["type"] in _TEMPLATES for part in parts]
        if any(templates) and not all(templates):
            raise InputError(
                f"{described(entry)} mixes histograms with parametric shapes, which is not supported"
            )
        return self._channel(parts) if any(templates) else self._category(parts)

    def _parts(self, entry: Entry) -> tuple[list[_Summand], bool]:
        """And whether their weights are events. If not, they add up to 1."""
        kind, what, document = entry["type"], described(entry), self._functions.document
        if kind not in ("mixture_dist", "extend_pdf", "rate_extended_dist", "product_dist"):
            is_extended = kind == "weighted_sum_dist" and bool(entry.get("extended", True))
            if kind == "weighted_sum_dist" and not is_extended:
                raise InputError(f"{what} is not extended, which is not supported")
            return [_Summand(Product(entry["name"]), entry)], is_extended
        with self._functions.inside(entry):
            if kind == "product_dist":
                factors = main_factors(entry, self._data, self._constraints)
                if len(factors) != 1:
                    raise InputError("a product of several densities is not supported")
                return self._parts(factors[0])
            if kind != "mixture_dist":
                keys = ("pdf", "norm") if kind == "extend_pdf" else ("distribution", "rate")
                inner, norm = (checked(entry, what, keys)[key] for key in keys)
                return self._weighted(document.distribution(inner), self._products.summands(norm)), True
            checked(entry, what, ["summands"], ["coefficients", "extended"])
            summands = [document.distribution(name) for name in sequence(entry["summands"], "summands")]
            given = sequence(entry.get("coefficients") or [], "coefficients")
            if not given and len(summands) > 1:
                found = [self._parts(summand) for summand in summands]
                if not all(is_extended for _, is_extended in found):
                    raise InputError("it has no coefficients, so each of its summands must be extended")
                return [part for parts, _ in found for part in parts], True
            weights, is_extended = self._weights(entry, given, len(summands))
            pairs = zip(summands, weights, strict=True)
            return [
                part for summand, weight in pairs for part in self._weighted(summand, weight)
            ], is_extended

    def _weights(self, entry: Entry, given: list[Any], size: int) -> tuple[list[list[Product]], bool]:
        if len(given) == size and entry.get("extended", True):
            return [self._products.summands(one) for one in given], True
        shares = [self._functions.expression(one) for one in given]
        total = joined("+", shares)
        if len(given) == size:
            shares = [formula("share/total", share=share, total=total) for share in shares]
        elif len(given) == size - 1:
            shares.append(formula("1 - total", total=total))
        else:
            raise InputError(f"it has {len(given)} coefficients for {size} summands")
        return [[self._products.of_formula(entry["name"], share)] for share in shares], False

    def _weighted(self, entry: Entry, weights: list[Product]) -> list[_Summand]:
        parts, is_extended = self._parts(entry)
        if is_extended:
            raise InputError(
                f"{described(entry)} has a yield of its own, and another for it is not supported"
            )
        return [replace(part, weight=part.weight.times(weight)) for part in parts for weight in weights]

    def _free_total(self, entry: Entry) -> Product:
        """A free total leaves the likelihood of the other parameters as it is without one."""
        variables = self._variables
        name = unused_name(
            f"events_{self._label}", [*variables.values, *variables.ranges, *variables.parameters]
        )
        note(
            "default_assumed",
            f"{described(entry)} predicts no number of events, so the free factor '{name}' sets that",
        )
        variables.parameter(name, 1.0, (0.0, np.inf))
        return Product(name, max(float(self._data.weights.sum()), 1.0), (Scale((name,)),))

    def _channel(self, parts: list[_Summand]) -> Channel:
        axes = self._data.axes
        if self._data.events is not None and parts[0].density["type"] == "histogram_dist":
            data = parts[0].density.get("data")
            axes = by_name(data.get("axes") if isinstance(data, dict) else None, "axes") or axes
        products, terms = Products(self._functions, axes), []
        for part in parts:
            entry = part.density
            with self._functions.inside(entry):
                if entry["type"] == "histogram_dist":
                    contents = products.template(entry)
                    if not contents.sum() > 0:
                        raise InputError("its contents do not add up to a positive number")
                    terms.append(part.weight.times(Product("", contents / contents.sum())))
                    continue
                checked(entry, described(entry), ["samples", "coefficients"], ["extended"])
                samples, coefficients = (sequence(entry[key], key) for key in ("samples", "coefficients"))
                if len(samples) != len(coefficients):
                    raise InputError("only one coefficient for each sample is supported")
                terms += [
                    term.times(weight).times(Product("", volumes(axes)))
                    for sample, coefficient in zip(samples, coefficients, strict=True)
                    for term in products.summands(sample)
                    for weight in self._products.summands(coefficient)
                ]
        return Channel(
            self._label, self._data.counts(axes), distinct([products.sample(t, size_of(axes)) for t in terms])
        )

    def _category(self, parts: list[_Summand]) -> Category:
        data, reached = self._data, self._functions.document.reached_from
        used = [name for name in data.axes if any(name in reached(part.density["name"]) for part in parts)]
        if len(used) != 1 or (data.events is None and len(data.axes) > 1):
            raise InputError(
                f"'{self._label}' is a density in {len(used)} of the observables of the data '{data.name}', "
                "and only one observable is supported"
            )
        observable, edges = used[0], None
        if data.events is None:
            edges = edges_of(data.axes[observable])
            window, events = (float(edges[0]), float(edges[-1])), (edges[1:] + edges[:-1]) / 2
            note(
                "source_convention",
                "as in ROOT, a parametric density is evaluated at the centre of each bin of binned data",
            )
        else:
            window, events = (
                range_of(data.axes[observable]),
                data.events[:, list(data.axes).index(observable)],
            )
            window = (
                window if np.isfinite(window).all() else self._variables.ranges.get(observable, UNBOUNDED)
            )
            if not np.isfinite(window).all():
                raise InputError(f"the observable '{observable}' needs a finite range")
        processes: dict[str, Process] = {}
        for part in parts:
            with self._functions.inside(part.density):
                shape = shape_of(self._functions, part.density, observable, window)
            name = unused_name(part.density["name"], processes)
            processes[name] = Process(name, part.weight.size, shape, part.weight.factors)
        bins = None if edges is None else edges.tolist()
        return Category(
            self._label, window, events, list(processes.values()), edges=bins, weights=data.weights
        )


def main_factors(entry: Entry, data: DataSet, constraints: Constraints) -> list[Entry]:
    """The factors of a `product_dist` that describe the data. The others are added as constraints."""
    document, found = constraints.functions.document, []
    for name in sequence(checked(entry, described(entry), ["factors"])["factors"], "factors"):
        factor = document.distribution(name)
        if factor["type"] == "histfactory_dist" or document.reached_from(name) & set(data.axes):
            found.append(factor)
        else:
            constraints.add(name)
    return found

"""Generic densities with their data: mixtures of shapes as a category, and of histograms as a channel."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hepsl import caps
from hepsl.diagnostics import note, warn
from hepsl.errors import InputError
from hepsl.formats.fields import sequence
from hepsl.formats.hs3 import formula, joined
from hepsl.models.added_signal import unused_name
from hepsl.models.arrays import Array
from hepsl.models.modifiers import Scale
from hepsl.models.shapes.base import Window
from hepsl.models.spec import Channel, Sample
from hepsl.models.unbinned.categories import Category, Process
from hepsl.readers.hs3.data import DataSet, edges_of, have_same_bins, own_axes
from hepsl.readers.hs3.document import Entry, checked, described
from hepsl.readers.hs3.measurements import Constraints, distinct
from hepsl.readers.hs3.shapes import shape_of
from hepsl.readers.hs3.templates import TEMPLATES, template_samples
from hepsl.readers.hs3.terms import Product, Products
from hepsl.readers.hs3.variables import UNBOUNDED, range_of

_EXTENDED = {"extend_pdf": (("pdf",), ("norm",)), "rate_extended_dist": (("dist", "distribution"), ("rate",))}
"""The spellings of the keys that hold the density and its yield."""
_MOST_SUMMANDS = 1000
_AT_CENTRES = "as in ROOT, a density is evaluated at the centre of each bin of binned data"


@dataclass(frozen=True, eq=False)
class Summand:
    weight: Product
    density: Entry
    name: str = ""
    """Of its process, if not that of the density."""


class DensityReader:
    def __init__(self, label: str, data: DataSet, constraints: Constraints) -> None:
        self._label, self._data, self._constraints = label, data, constraints
        self._functions, self._variables = constraints.functions, constraints.variables
        self._products = Products(self._functions)
        self.axes = data.axes
        """Those in whose bins the data are counted, once they are read."""

    def read(self, entry: Entry) -> Category | Channel:
        parts, is_extended = self._parts(entry)
        if not is_extended:
            total = self._free_total(entry)
            parts = [replace(part, weight=part.weight.times(total)) for part in parts]
        return self.region(parts)

    def shares(self, entry: Entry) -> list[Summand]:
        """The parts of a density, with weights that add up to 1 whatever yield it has of its own."""
        return self._parts(entry, may_extend=False)[0]

    def region(
        self, parts: list[Summand], samples: Sequence[Sample] = (), axes: dict[str, Entry] | None = None
    ) -> Category | Channel:
        """The data with these parts, beside any `samples`, which are in the bins of `axes`."""
        binned = [part for part in parts if part.density["type"] in TEMPLATES]
        smooth = [part for part in parts if part not in binned]
        if not samples:
            self._take_ranges(all(_is_flexible(part.density) for part in binned))
        if binned or samples:
            self.axes = axes = axes if axes and samples else self._axes([part.density for part in binned])
            if all(part.density["type"] == "uniform_dist" for part in smooth):
                binned, smooth = parts, []
            products, samples = Products(self._functions, axes), list(samples)
            for part in binned:
                with self._functions.inside(part.density):
                    samples += template_samples(products, part.density, part.weight)
            if not smooth:
                return Channel(self._label, self._counts(axes), distinct(samples))
        return self._category(smooth, distinct(list(samples)), axes)

    def _parts(self, entry: Entry, may_extend: bool = True) -> tuple[list[Summand], bool]:
        """And whether their weights are events. If not, they add up to 1."""
        kind, what, document = entry["type"], described(entry), self._functions.document
        whole = [Summand(Product(entry["name"]), entry)]
        if kind not in ("mixture_dist", "product_dist", "CMS::multi_pdf", *_EXTENDED):
            if kind == "weighted_sum_dist" and not (may_extend and entry.get("extended", True)):
                raise InputError(f"{what} is supported only where its own integral is its yield")
            return whole, kind == "weighted_sum_dist"
        with self._functions.inside(entry):
            if kind == "product_dist":
                factors = main_factors(entry, self._data, self._constraints)
                if not factors:
                    raise InputError("none of its factors describes the data")
                return self._parts(factors[0], may_extend) if len(factors) == 1 else (whole, False)
            if kind == "CMS::multi_pdf":
                return self._alternatives(checked(entry, what, ["index", "pdfs"])), False
            if kind in _EXTENDED:
                keys = [next((key for key in keys if key in entry), keys[0]) for keys in _EXTENDED[kind]]
                inner, norm = (checked(entry, what, keys)[key] for key in keys)
                weights = self._products.summands(norm) if may_extend else [Product(entry["name"])]
                return self._weighted(document.distribution(inner), weights), may_extend
            checked(entry, what, ["summands"], ["coefficients", "extended"])
            summands = [document.distribution(name) for name in sequence(entry["summands"], "summands")]
            given = sequence(entry.get("coefficients") or [], "coefficients")
            if not given and (len(summands) > 1 or may_extend):
                found = [self._parts(summand) for summand in summands]
                if len(found) > 1 and not (may_extend and all(is_extended for _, is_extended in found)):
                    raise InputError(
                        "it has no coefficients, so it and each of its summands must be extended"
                    )
                return [part for parts, _ in found for part in parts], all(one for _, one in found)
            is_extended = may_extend and len(given) == len(summands) and bool(entry.get("extended", True))
            each = (
                map(self._products.summands, given)
                if is_extended
                else self._fractions(entry, given, summands)
            )
            pairs = zip(summands, each, strict=True)
            return [
                part for summand, weight in pairs for part in self._weighted(summand, weight)
            ], is_extended

    def _fractions(self, entry: Entry, given: list[Any], summands: list[Entry]) -> list[list[Product]]:
        shares = [self._functions.expression(one) for one in given]
        total = joined("+", shares)
        if len(given) == len(summands):
            shares = [formula("share/total", share=share, total=total) for share in shares]
        elif len(given) == len(summands) - 1:
            shares.append(formula("1 - total", total=total))
        else:
            raise InputError(f"it has {len(given)} coefficients for {len(summands)} summands")
        return [[self._products.of_formula(entry["name"], share)] for share in shares]

    def _alternatives(self, entry: Entry) -> list[Summand]:
        """Each has the weight 1 where the index is nearest to its position, and else 0."""
        index, parts = self._functions.expression(entry["index"]), []
        for at, pdf in enumerate(map(self._functions.document.distribution, sequence(entry["pdfs"], "pdfs"))):
            chosen = formula("where(0.5 - abs(index - at), 1, 0)", index=index, at=at)
            parts += self._weighted(pdf, [self._products.of_formula(pdf["name"], chosen)])
        return parts

    def _weighted(self, entry: Entry, weights: list[Product]) -> list[Summand]:
        """As in RooFit, a weight replaces any yield that the density has of its own."""
        found = [
            replace(part, weight=weight.times(part.weight))
            for part in self.shares(entry)
            for weight in weights
        ]
        caps.require_at_most(len(found), _MOST_SUMMANDS, "the number of summands of a density")
        return found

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

    def _take_ranges(self, may_narrow: bool) -> None:
        """ROOT normalises over the observable's range, which may have been narrowed since the data were made."""
        for name in self._data.axes:
            low, high = self._variables.ranges.get(name, UNBOUNDED)
            first, last = self._window(name)
            margin = 1e-6 * (last - first)
            if not np.isfinite(margin) or (low <= first + margin and high >= last - margin):
                continue
            narrowed = self._data.within(name, max(low, first), min(high, last)) if may_narrow else None
            if narrowed is None:
                warn(
                    "differs_from_root",
                    f"the data or templates of '{self._label}' reach beyond the range of '{name}', [{low:g}, {high:g}]; "
                    f"all of [{first:g}, {last:g}] is fitted, so cut them to the range if that is meant",
                )
            self._data = narrowed or self._data
        self.axes = self._data.axes

    def _stated_axes(self, entry: Entry) -> dict[str, Entry]:
        """A sum has those of its first histogram that is binned in the observables."""
        if entry["type"] != "weighted_sum_dist":
            return own_axes(entry)
        document = self._functions.document
        inner = filter(None, map(document.functions.get, sorted(document.reached_from(entry["name"]))))
        found = (own_axes(one) for one in inner if one["type"] == "histogram")
        return next((axes for axes in found if set(axes) == set(self._data.axes)), {})

    def _axes(self, templates: list[Entry]) -> dict[str, Entry]:
        """Bins within which all of them are constant."""
        stated = [(entry, axes) for entry in templates if (axes := self._stated_axes(entry))]
        rigid = [axes for entry, axes in stated if not _is_flexible(entry)]
        if rigid or len(stated) < len(templates):
            return rigid[0] if rigid else self._data.axes
        name = next(iter(stated[0][1]))
        edges = np.unique(np.concatenate([edges_of(*axes.values()) for _, axes in stated]))
        # A histogram is normalised within the range of the observable.
        low, high = self._window(name) if name in self._data.axes else UNBOUNDED
        edges = np.unique(np.clip(edges, low, high))
        edges = edges[np.diff(edges, prepend=-np.inf) > 1e-6 * np.ptp(edges)]
        return {name: {"name": name, "edges": edges.tolist()}}

    def _counts(self, axes: dict[str, Entry]) -> Array:
        data = self._data
        if data.events is None and set(axes) == set(data.axes) and not have_same_bins(axes, data.axes):
            note("source_convention", _AT_CENTRES)
            data = data.at_centres()
        return data.counts(axes)

    def _window(self, observable: str) -> Window:
        if self._data.events is None:
            edges = edges_of(self._data.axes[observable])
            return float(edges[0]), float(edges[-1])
        window = range_of(self._data.axes[observable])
        return window if np.isfinite(window).all() else self._variables.ranges.get(observable, UNBOUNDED)

    def _category(
        self, parts: list[Summand], samples: Sequence[Sample], axes: dict[str, Entry] | None
    ) -> Category:
        data, reached = self._data, self._functions.document.reached_from
        used = [name for name in data.axes if any(name in reached(part.density["name"]) for part in parts)]
        if len(used) != 1 or (data.events is None and len(data.axes) > 1):
            raise InputError(
                f"'{self._label}' is a density in {len(used)} of the observables of the data '{data.name}', "
                "and only one observable is supported"
            )
        observable, window = used[0], self._window(used[0])
        if not np.isfinite(window).all():
            raise InputError(f"the observable '{observable}' needs a finite range")
        edges = edges_of(data.axes[observable]) if data.events is None else None
        is_binned = edges is not None and not (samples and axes and not have_same_bins(axes, data.axes))
        if samples and axes:
            edges = edges_of(next(iter(axes.values()))).copy()
            if list(axes) != used or not np.allclose(
                edges[[0, -1]], window, rtol=0, atol=1e-6 * np.ptp(window)
            ):
                raise InputError(f"the templates of '{self._label}' do not span the range of '{observable}'")
            edges[[0, -1]] = window
        if data.events is None:
            note("source_convention", _AT_CENTRES)
            data = data.at_centres()
        assert data.events is not None
        events = data.events[:, list(data.axes).index(observable)]
        processes: dict[str, Process] = {}
        for part in parts:
            with self._functions.inside(part.density):
                shape = shape_of(self._functions, part.density, observable, window, float(data.weights.sum()))
            name = unused_name(
                part.name or part.density["name"], [*processes, *(one.name for one in samples)]
            )
            processes[name] = Process(name, part.weight.size, shape, part.weight.factors)
        bins = None if edges is None else edges.tolist()
        return Category(
            self._label,
            window,
            events,
            list(processes.values()),
            edges=bins,
            weights=data.weights,
            is_binned=is_binned,
            templates=samples,
        )


def _is_flexible(template: Entry) -> bool:
    """Whether it can be cut into other bins than its own."""
    return template["type"] == "histogram_dist" and len(own_axes(template)) <= 1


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

"""One analysis of an HS3 file as a binned or an unbinned model."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from hepsl.diagnostics import note, warn
from hepsl.errors import InputError, listing, suggestion
from hepsl.models.added_signal import unused_name
from hepsl.models.bin_axes import with_axes
from hepsl.models.binned import BinnedModel
from hepsl.models.blinding import Blinding
from hepsl.models.likelihood import Likelihood
from hepsl.models.parameters import Constraint
from hepsl.models.spec import Channel, ModelSpec
from hepsl.models.unbinned.categories import Category, unbinned_model
from hepsl.readers.hs3.analysis import Hs3Analysis, choose_analysis
from hepsl.readers.hs3.data import DataSet
from hepsl.readers.hs3.densities import DensityReader, main_factors
from hepsl.readers.hs3.document import Entry, Hs3Document, by_name, described, names_in
from hepsl.readers.hs3.functions import Hs3Functions
from hepsl.readers.hs3.histfactory import HistFactoryChannel
from hepsl.readers.hs3.histosys import has_histosys_shifts
from hepsl.readers.hs3.measurements import (
    CONSTRAINING,
    GAUSSIAN,
    MEASUREMENTS,
    Constraints,
    distinct,
    measured_channel,
)
from hepsl.readers.hs3.variables import Variables
from hepsl.readers.options import ReadOptions
from hepsl.readers.protocol import Source


def read(source: Source, options: ReadOptions) -> Likelihood:
    return hs3_model(source.document, options.measurement, options.bin_width)


def hs3_model(content: Any, name: str | None = None, bin_width: float | None = None) -> Likelihood:
    """`name` picks the analysis, and `bin_width` the bins of an unbinned model's binned form."""
    document = Hs3Document(content)
    analysis = choose_analysis(document, name)
    labels = {pdf: label for labels in document.simultaneous() for pdf, label in labels.items()}
    return ModelBuilder(document, analysis, Variables(document, analysis), labels).likelihood(name, bin_width)


class ModelBuilder:
    """`labels` names the channel of a distribution, and `sample_name(channel, name)` renames a sample."""

    def __init__(
        self,
        document: Hs3Document,
        analysis: Hs3Analysis,
        variables: Variables,
        labels: Mapping[str, str],
        sample_name: Callable[[str, str], str] = lambda _, name: name,
    ) -> None:
        self._document, self._analysis, self._variables = document, analysis, variables
        self._labels, self._sample_name = labels, sample_name
        self._functions = Hs3Functions(document, self._variables)
        self._constraints = Constraints(self._functions)
        self._has_shifts = has_histosys_shifts(document)
        self._parts: dict[str, Channel | Category] = {}
        self._data: dict[str, tuple[DataSet, dict[str, Entry]]] = {}
        """Of each part that has bins, with the axes that they are counted on."""
        self._implied: list[tuple[str, Constraint]] = []
        for pdf, data in analysis.terms:
            if data.has_uncertainties:
                raise InputError(
                    f"the data '{data.name}' state uncertainties, which are not supported; "
                    "describe their scatter by a gaussian_dist or multivariate_normal_dist"
                )
            self._add(document.distribution(pdf), data, labels.get(pdf, pdf.removeprefix("model_") or pdf))
        for pdf in analysis.auxiliary:
            self._constraints.add(pdf)
        self._settle_implied()

    def likelihood(
        self, name: str | None, bin_width: float | None, flag: str = "--measurement"
    ) -> Likelihood:
        """`name` is that by which the user chose the data, with `flag`. Simulated ones count as data only then."""
        model, analysis = self._with_axes(self._model(bin_width)), self._analysis
        if kept := self._document.part("misc", "hepsl").get("blinded"):
            return model.replace(blinding=Blinding(tuple(names_in(kept, "the blinded channels"))))
        if not analysis.is_simulated and analysis.has_data:
            return model
        auxiliary = {channel.name for channel in self._constraints.channels}
        channels = tuple(key for key in model.as_binned().rows if key not in auxiliary)
        if analysis.has_data:
            fate = f"are not used; {flag} names them" if name is None else "are not observed ones"
            warn(
                "simulated_data",
                f"the data of '{analysis.name}', such as '{analysis.terms[0][1].name}', are simulated, and {fate}",
            )
        is_absent = name is None or not analysis.has_data
        return model.replace(blinding=Blinding(absent=channels) if is_absent else Blinding(channels))

    def _with_axes(self, model: Likelihood) -> Likelihood:
        channels = (one for one in model.as_binned().spec.channels if one.name in self._data)
        found = {one.name: self._data[one.name][0].bin_axes(one, self._data[one.name][1]) for one in channels}
        return with_axes(model, found)

    def _model(self, bin_width: float | None) -> Likelihood:
        channels = [part for part in self._parts.values() if isinstance(part, Channel)]
        channels += self._constraints.channels
        categories = [part for part in self._parts.values() if isinstance(part, Category)]
        used = {name for channel in channels for sample in channel.samples for name in sample.names()}
        used.update(*(category.names() for category in categories))
        parameters = [p for name, p in sorted(self._variables.parameters.items()) if name in used]
        pois = self._pois(used)
        self._warn_of_unconstrained(
            channels, {p.name for p in parameters if not p.constraint and not p.fixed}
        )
        self._warn_of_dropped({p.name for p in parameters if not p.fixed})
        if not categories:
            if bin_width is not None:
                raise InputError("--bin-width applies to an unbinned model, and this one is binned")
            return BinnedModel(ModelSpec(tuple(channels), tuple(parameters), pois))
        if bin_width is not None:
            categories = [replace(category, bin_width=bin_width) for category in categories]
        return unbinned_model(categories, parameters, pois, channels)

    def _add(self, entry: Entry, data: DataSet, label: str) -> None:
        kind, measured = entry["type"], data.measured()
        if kind == "product_dist":
            with self._functions.inside(entry):
                factors = main_factors(entry, data, self._constraints)
                if len(factors) == 1 or (factors and measured is not None):
                    for factor in factors:
                        own = self._labels.get(factor["name"], factor["name"])
                        self._add(factor, data, label if len(factors) == 1 else own)
                    return
        label = unused_name(label, self._parts)
        part: Channel | Category
        axes = None
        if kind == "histfactory_dist":
            with self._functions.inside(entry):
                part, implied = HistFactoryChannel(entry, label, self._constraints, self._has_shifts).read(
                    data
                )
            self._implied += implied
            axes = by_name(entry["axes"], "axes")
        elif kind in MEASUREMENTS and measured is not None and not self._is_cut_off(entry, measured):
            with self._functions.inside(entry):
                observables = names_in(entry.get("x"), "x")
                if not any(data.axes.values()) and len(observables) == len(measured):
                    # A point without axes gives the values of x.
                    measured = dict(zip(observables, measured.values(), strict=True))
                part = replace(measured_channel(self._functions, entry, measured), name=label)
        else:
            reader = DensityReader(label, data, self._constraints)
            part, axes = reader.read(entry), reader.axes
        if isinstance(part, Channel):
            samples = [replace(one, name=self._sample_name(label, one.name)) for one in part.samples]
            part = replace(part, samples=distinct(samples))
        self._parts[label] = part = self._as_exported(part, entry["name"])
        if axes:
            self._data[part.name] = data, axes

    def _is_cut_off(self, entry: Entry, measured: dict[str, float]) -> bool:
        """A Gaussian whose width floats, or whose range ends within 5σ of the value, is a density on that range."""
        x = entry.get("x")
        if entry["type"] not in GAUSSIAN or not isinstance(x, str) or x not in measured:
            return False
        with self._functions.inside(entry):
            width = self._functions.expression(entry.get("sigma"))
        ends = self._variables.ranges.get(x, ())
        return bool(width.names()) or any(abs(end - measured[x]) < 5 * float(width.head) for end in ends)

    def _as_exported(self, part: Channel | Category, pdf: str) -> Channel | Category:
        """With the names and the role that hepsl's own export keeps, since HS3 cannot hold them."""
        kept = self._document.part("misc", "hepsl", "channels", pdf)
        if isinstance(kept.get("name"), str):
            part = replace(part, name=kept["name"])
        if kept.get("role") in ("signal", "control"):
            part = replace(part, role=kept["role"])
        if isinstance(part, Channel) and "bins" in kept:
            part = replace(part, labels=tuple(names_in(kept["bins"], f"the bins of '{pdf}'")))
        return part

    def _settle_implied(self) -> None:
        defined = {name for name, parameter in self._variables.parameters.items() if parameter.constraint}
        taken: dict[str, Constraint] = {}
        for name, constraint in self._implied:
            first = taken.setdefault(name, constraint)
            if first.kind != constraint.kind or abs(first.width / constraint.width - 1) > 1e-6:
                warn(
                    "repeated_entry",
                    f"modifiers give '{name}' different constraints; as in ROOT, the first counts",
                )
        for name, constraint in taken.items():
            if name not in defined:
                self._variables.constrain(name, constraint)

    def _pois(self, used: set[str]) -> tuple[str, ...]:
        for name in self._analysis.pois:
            if name not in used:
                if name.lower() in map(str.lower, used):
                    raise InputError(
                        f"nothing depends on the parameter of interest '{name}'; {suggestion(name, used)}"
                    )
                note("unused_poi", f"nothing depends on the parameter of interest '{name}'")
        pois = tuple(dict.fromkeys(name for name in self._analysis.pois if name in used))
        if not pois:
            note(
                "unused_poi",
                "the file names no parameter of interest that acts, so it is read as a background; --poi names one",
            )
        return pois

    def _warn_of_unconstrained(self, channels: list[Channel], free: set[str]) -> None:
        free -= {name for c in self._constraints.channels for sample in c.samples for name in sample.names()}
        varying = {
            name
            for channel in channels
            for sample in channel.samples
            for modifier in sample.modifiers
            if modifier.interpolated()
            for name in modifier.names()
        }
        stated = set(self._analysis.pois).union(*map(self._document.reached_from, self._constraints.used))
        if loose := sorted(varying & free - stated):
            warn(
                "unconstrained_variation",
                f"the file gives no constraint to the variations {listing(loose)}, so they float freely",
            )

    def _warn_of_dropped(self, free: set[str]) -> None:
        """Distributions that look like constraints on these parameters, and that the likelihood does not list."""
        document = self._document
        reached = self._constraints.used.union(
            *(document.reached_from(pdf) for pdf, _ in self._analysis.terms)
        )
        for name, entry in document.distributions.items():
            if name in reached or entry["type"] not in CONSTRAINING:
                continue
            inputs = document.reached_from(name)
            if inputs & free and not inputs & self._variables.observables:
                warn(
                    "entry_not_applied",
                    f"{described(entry)} is no part of the likelihood, so it does not constrain {listing(sorted(inputs & free))}",
                )

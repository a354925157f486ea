"""A fastprof file as a binned model: fastprof's likelihood, with its nuisances θ = (raw − nominal)/variation."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hepsl.diagnostics import note
from hepsl.errors import InputError, listing, suggestion
from hepsl.formats.documents import parse_document
from hepsl.formats.fields import brief, naming, number, numbers
from hepsl.formats.files import open_file
from hepsl.models.arrays import Array
from hepsl.models.binned import BinnedModel
from hepsl.models.blinded import ASIMOV_EXPORT
from hepsl.models.blinding import Blinding
from hepsl.models.expressions import Expression
from hepsl.models.fastprof_step import FastprofStepModel
from hepsl.models.jets import Jet
from hepsl.models.modifiers import Formula, Modifier, Scale
from hepsl.models.parameters import Constraint, Parameter
from hepsl.models.spec import ModelSpec, Sample
from hepsl.readers.edit_options import EditOptions
from hepsl.readers.fastprof.channels import DATA_KEYS, MODEL_KEYS, empty_channel, zeros_for
from hepsl.readers.fastprof.entries import Entry, by_name, entry, name_of
from hepsl.readers.fastprof.impacts import FastprofImpact, read_impact, variations
from hepsl.readers.fastprof.norms import definitions, lookup
from hepsl.readers.fastprof.options import FastprofOptions
from hepsl.readers.protocol import Source

_POI_KEYS = ("min_value", "max_value", "initial_value", "nominal_value")
_NP_KEYS = ("nominal_value", "constraint", "variation", "aux_obs")
_SAMPLE_KEYS = ("norm", "nominal_norm", "nominal_yields", "nominal_yield", "impacts")


@dataclass(frozen=True)
class _Nuisance:
    parameter: Parameter
    nominal: float
    variation: float


@dataclass(frozen=True)
class _Sample:
    entry: Entry
    norm: Expression
    impacts: dict[str, FastprofImpact]
    size: int


def read(source: Source, options: FastprofOptions) -> BinnedModel:
    top = entry(source.document, "the file", ["model"], ["data"])
    model = entry(top["model"], "the model", ["POIs", "channels"], ["NPs", "aux_obs", "expressions"])
    has_data = "data" in top or options.fastprof_data is not None
    edits = EditOptions.among(options.changed())
    if not (has_data or edits.blind or edits.inject or edits.luminosity):
        raise InputError(
            "the file holds a model but no data",
            advice="name a file of data with --fastprof-data, or add --blind",
            options=["fastprof_data", "blind"],
        )
    built = _built(model, _data(top, options) if has_data else _no_data(model), options)
    if not has_data:
        return built.replace(blinding=Blinding(absent=tuple(built.rows)))
    if model.get("name") == ASIMOV_EXPORT and options.fastprof_data is None:
        return built.replace(blinding=Blinding(tuple(built.rows)))
    return built


def _built(model: Entry, data: Entry, options: FastprofOptions) -> BinnedModel:
    poi_entries = by_name(model["POIs"], "the POIs", [], _POI_KEYS)
    pois = [_poi(name, found) for name, found in poi_entries.items()]
    aux = by_name(data.get("aux_obs", []), "the data's aux_obs", ["value"])
    nuisances = {
        name: _nuisance(name, found, aux)
        for name, found in by_name(model.get("NPs", []), "the NPs", [], _NP_KEYS).items()
    }
    known = definitions(model.get("expressions", []), [*poi_entries, *nuisances])
    observed = by_name(data["channels"], "the data's channels", [], DATA_KEYS)
    channels, samples = {}, {}
    for name, found in by_name(model["channels"], "the channels", ["samples"], MODEL_KEYS).items():
        if name not in observed:
            raise InputError(f"channel '{name}' has no data; {suggestion(name, observed)}")
        with naming(f"channel '{name}'"):
            channels[name] = empty_channel(name, found, observed[name])
            entries = by_name(found["samples"], "its samples", [], _SAMPLE_KEYS)
        for label, sample in entries.items():
            with naming(f"sample '{label}' of channel '{name}'"):
                samples[name, label] = _sample(sample, len(channels[name].observed), known, nuisances)
    if extra := [name for name in observed if name not in channels]:
        note(
            "unused_data", f"the data of {listing(extra)} belong to no channel of the model, and are not used"
        )
    conventions = _Conventions(list(samples.values()), pois, poi_entries, nuisances, options)
    for (name, label), one in samples.items():
        with naming(f"sample '{label}' of channel '{name}'"):
            built = conventions.build(label, one)
        channels[name] = replace(channels[name], samples=(*channels[name].samples, built))
    parameters = (*pois, *(nuisance.parameter for nuisance in nuisances.values()))
    spec = ModelSpec((), parameters, tuple(poi_entries)).with_channels(channels.values())
    if idle := [name for name in poi_entries if name not in spec.pois]:
        note("unused_poi", f"no sample depends on the POI {listing(idle)}, which is left out")
    # The step would move any other parameter of interest too, and fastprof fits those exactly.
    if options.fastprof_profiling == "iterate" or len(spec.pois) != 1 or not nuisances:
        return BinnedModel(spec)
    slopes = [conventions.slopes(one) for one in samples.values()]
    if any(one is None for one in slopes):
        note(
            "fastprof_profiling",
            "an impact lacks '+1' or '-1', which fastprof's step needs, so the model is profiled to its minimum",
        )
        return BinnedModel(spec)
    note(
        "fastprof_profiling",
        "as in fastprof, nuisance parameters are profiled in one linear step, which is close only while their "
        "pulls are small; --fastprof-profiling iterate finds the true minimum",
    )
    return FastprofStepModel(spec, [one or {} for one in slopes])


def _data(top: Entry, options: FastprofOptions) -> Entry:
    if options.fastprof_data is not None:
        other = open_file(options.fastprof_data)
        top = entry(parse_document(other), other.name, ["data"], ["model"])
    return entry(top["data"], "the data", ["channels"], ["aux_obs"])


def _no_data(model: Entry) -> Entry:
    """Zeros in the model's bins, and each auxiliary measurement at its nominal value."""
    channels = by_name(model["channels"], "the channels", ["samples"], MODEL_KEYS)
    nuisances = by_name(model.get("NPs", []), "the NPs", [], _NP_KEYS).values()
    nominal = {
        name_of(one["aux_obs"], "aux_obs"): one.get("nominal_value", 0)
        for one in nuisances
        if one.get("aux_obs")
    }
    return {
        "channels": [zeros_for(name, channel) for name, channel in channels.items()],
        "aux_obs": [{"name": name, "value": value} for name, value in nominal.items()],
    }


def _poi(name: str, found: Entry) -> Parameter:
    with naming(f"POI '{name}'"):
        lower, upper = (number(found.get(key, 0), key) for key in ("min_value", "max_value"))
        start = number(found.get("initial_value", found.get("nominal_value", 0)), "its initial value")
    if lower == upper == 0:
        note(
            "default_assumed",
            f"the POI '{name}' has no range, and is left unbounded; --poi-range gives it one",
        )
        lower, upper = -np.inf, np.inf
    elif "max_value" not in found and lower > 0:
        upper = np.inf
    return Parameter(name, min(max(start, lower), upper), lower, upper)


def _nuisance(name: str, found: Entry, aux: Mapping[str, Entry]) -> _Nuisance:
    with naming(f"NP '{name}'"):
        nominal = number(found.get("nominal_value", 0), "nominal_value")
        variation = number(found.get("variation", found.get("constraint", 1)), "variation")
        if variation == 0:
            raise InputError("its variation and its constraint cannot be 0")
        if "constraint" not in found:
            return _Nuisance(Parameter(name), nominal, variation)
        measured = nominal
        if source := name_of(found.get("aux_obs", ""), "aux_obs"):
            if source not in aux:
                raise InputError(f"the data have no aux_obs '{source}'; {suggestion(source, aux)}")
            measured = number(aux[source]["value"], f"the value of '{source}'")
        width = abs(number(found["constraint"], "constraint") / variation)
    constraint = Constraint("gaussian", (measured - nominal) / variation, width)
    return _Nuisance(Parameter(name, constraint=constraint), nominal, variation)


def _sample(
    found: Entry, size: int, known: Mapping[str, Expression], nuisances: Mapping[str, _Nuisance]
) -> _Sample:
    norm = found.get("norm", "")
    norm = 1.0 if norm == "" else norm
    expression = lookup(norm, known) if isinstance(norm, str) else Expression(number(norm, "norm"))
    given = found.get("impacts", {})
    if not isinstance(given, dict):
        raise InputError(f"impacts must map the names of NPs to shifts, not {brief(given)}")
    impacts = {}
    for name, value in given.items():
        if name not in nuisances:
            raise InputError(f"it has impacts for '{name}', which is no NP; {suggestion(name, nuisances)}")
        with naming(f"NP '{name}'"):
            impacts[name] = read_impact(value, size)
    return _Sample(found, expression, impacts, size)


class _Conventions:
    """What the two dialects do differently, and what one sample's impacts decide for all the others."""

    def __init__(
        self,
        samples: list[_Sample],
        pois: list[Parameter],
        poi_entries: Mapping[str, Entry],
        nuisances: Mapping[str, _Nuisance],
        options: FastprofOptions,
    ) -> None:
        self.nuisances = nuisances
        self.is_head = _is_head(samples, poi_entries, options)
        self.nominal = {name: nuisance.nominal for name, nuisance in nuisances.items()}
        for poi in pois:
            stated = number(poi_entries[poi.name].get("nominal_value", 0), f"nominal_value of '{poi.name}'")
            self.nominal[poi.name] = stated if self.is_head else poi.init
        self.divides_by_nominal = self.is_head and all(s.norm.evaluate(self.nominal) != 0 for s in samples)
        if self.is_head and not self.divides_by_nominal:
            note(
                "source_convention",
                "a norm is 0 at the nominal values, which gives fastprof infinite yields; so, as in release "
                "0.4.1, every nominal_yield is taken to hold at nominal_norm, which for a POI is 1 by default",
            )
        impacts = [impact for sample in samples for impact in self._impacts(sample).values()]
        vanishes = self.is_head and any(i.is_symmetric and np.min(i.shifts[1.0]) <= -1 for i in impacts)
        if vanishes and not options.linear_nps:
            note(
                "source_convention",
                "an impact is −1 or less, so, as in fastprof, all the impacts of the model act linearly",
            )
        self.is_linear = options.linear_nps or vanishes

    def build(self, name: str, sample: _Sample) -> Sample:
        # fastprof holds the NPs of a norm at their nominal values; they act through impacts.
        held = {one: Expression(self.nominal[one]) for one in sample.norm.names() if one in self.nuisances}
        norm = sample.norm.substitute(held)
        reference = self._reference(sample)
        if reference == 0 or not math.isfinite(reference):
            raise InputError(f"its nominal norm is {reference:g}, which yields cannot be divided by")
        yields = _nominal_yields(sample, reference) / reference
        modifiers: list[Modifier] = []
        if norm.names():
            modifiers.append(Scale((norm.name,)) if norm.name else Formula(str(norm)))
        else:
            yields = yields * norm.evaluate({})
        for parameter, impact in self._impacts(sample).items():
            modifiers += variations(parameter, impact, is_head=self.is_head, is_linear=self.is_linear)
        return Sample(name, yields, tuple(modifiers))

    def slopes(self, sample: _Sample) -> dict[str, Array | float] | None:
        """The impacts that fastprof profiles with."""
        impacts = self._impacts(sample)
        if not all({1, -1} <= impact.shifts.keys() for impact in impacts.values()):
            return None
        return {name: (impact.shifts[1] - impact.shifts[-1]) / 2 for name, impact in impacts.items()}

    def _reference(self, sample: _Sample) -> float:
        if not self.divides_by_nominal:
            if "nominal_norm" in sample.entry:
                return number(sample.entry["nominal_norm"], "nominal_norm")
            stated = sample.entry.get("norm")
            if isinstance(stated, str) and stated not in self.nuisances:
                return 1.0
        return float(sample.norm.evaluate(self.nominal))

    def _impacts(self, sample: _Sample) -> dict[str, FastprofImpact]:
        """Those listed, and those implied by the NPs in the norm."""
        implied = {}
        for name in sample.norm.names():
            if name in self.nuisances and name not in sample.impacts:
                nuisance = self.nuisances[name]
                norm = sample.norm.evaluate(
                    {**self.nominal, name: Jet(np.float64(nuisance.nominal), {0: 1.0}, None)}
                )
                shift = (
                    float(nuisance.variation * norm.first[0] / nuisance.nominal) if nuisance.nominal else 0.0
                )
                if not math.isfinite(shift):
                    raise InputError(f"the norm '{sample.entry['norm']}' has no finite slope in '{name}'")
                if not math.isclose(shift * norm.value, nuisance.variation * norm.first[0]):
                    note(
                        "source_convention",
                        f"as in fastprof, '{name}' moves the norm '{sample.entry['norm']}' by {shift:.4g} per unit, "
                        "which is not its true relative change; list it under impacts to set another",
                    )
                implied[name] = FastprofImpact.symmetric(shift)
        return {**sample.impacts, **implied}


def _is_head(samples: list[_Sample], pois: Mapping[str, Entry], options: FastprofOptions) -> bool:
    if options.fastprof_dialect is not None:
        return options.fastprof_dialect == "head"
    old, new = (any(key in sample.entry for sample in samples) for key in ("nominal_yields", "nominal_yield"))
    if old != new:
        return new
    is_head = any("nominal_value" in poi and "initial_value" not in poi for poi in pois.values()) and not old
    note(
        "default_assumed",
        f"the file suits both dialects of fastprof, and is read as {'head' if is_head else '0.4.1'}; "
        "--fastprof-dialect picks the other",
    )
    return is_head


def _nominal_yields(sample: _Sample, reference: float) -> Array:
    given = [
        numbers(value if isinstance(value := sample.entry[key], list) else [value], key, sample.size)
        for key in ("nominal_yields", "nominal_yield")
        if key in sample.entry
    ]
    if len(given) == 2 and not np.array_equal(given[0], given[1]):
        raise InputError("nominal_yields and nominal_yield are two spellings of one thing, but they differ")
    if not given and sample.size > 1:
        raise InputError(f"it needs nominal_yields for its {sample.size} bins")
    return given[0] if given else np.array([reference])

"""A pyhf workspace as a `ModelSpec`, with the defaults and conventions of pyhf 0.7."""

import re
from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from hepsl.diagnostics import note
from hepsl.errors import InputError, listing, suggestion
from hepsl.formats.fields import mapping, naming, number, numbers, sequence, text
from hepsl.models.arrays import Array
from hepsl.models.background import SharedWithSignal
from hepsl.models.parameters import Constraint, Parameter
from hepsl.models.spec import Channel, ModelSpec, Modifier, Sample, Scale, Variation

# For each modifier type: its family (names are shared only within one), constraint, start and bounds.
_TYPES: dict[str, tuple[str, str | None, float, tuple[float, float]]] = {
    "histosys": ("alpha", "gaussian", 0.0, (-5.0, 5.0)),
    "normsys": ("alpha", "gaussian", 0.0, (-5.0, 5.0)),
    "normfactor": ("normfactor", None, 1.0, (0.0, 10.0)),
    "lumi": ("lumi", "gaussian", 1.0, (0.0, 10.0)),
    "shapefactor": ("shapefactor", None, 1.0, (0.0, 10.0)),
    "shapesys": ("shapesys", "poisson", 1.0, (1e-10, 10.0)),
    "staterror": ("staterror", "gaussian", 1.0, (1e-10, 10.0)),
}
_PER_BIN = ("shapefactor", "shapesys", "staterror")
_SETTINGS = ("inits", "bounds", "auxdata", "factors", "sigmas", "fixed")


@dataclass
class _ParameterFamily:
    """All uses of one modifier name. `places` holds each channel's (sample, nominal, uncertainty)."""

    type: str
    places: dict[str, list[tuple[str, Array, Array | None]]] = field(
        default_factory=lambda: defaultdict(list)
    )


def component(name: str, index: int) -> str:
    return f"{name}[{index}]"


@lru_cache(maxsize=64)
def poi_names(poi: str) -> tuple[str, ...]:
    """The names that a measurement's `poi` may stand for: itself, or several with commas or spaces between."""
    return tuple(dict.fromkeys([poi, *re.findall(r"[^,\s]+", poi)]))


def choose_measurement(workspace: dict[str, Any], name: str | None) -> dict[str, Any]:
    entries = [
        mapping(m, "a measurement", ["name", "config"])
        for m in sequence(workspace["measurements"], "measurements")
    ]
    names = [text(entry["name"], "a measurement's name") for entry in entries]
    if not names:
        raise InputError("the workspace has no measurement")
    if name is not None and name not in names:
        raise InputError(f"no measurement is named '{name}'; {suggestion(name, names)}")
    if name is None and len(names) > 1:
        note(
            "source_chosen",
            f"the first measurement, '{names[0]}', is used; --measurement picks one of {listing(names)}",
        )
    return entries[0 if name is None else names.index(name)]


def workspace_to_spec(workspace: Any, measurement: str | None = None) -> ModelSpec:
    mapping(workspace, "the workspace", ["channels", "observations", "measurements"], ["version"])
    config = mapping(
        choose_measurement(workspace, measurement)["config"], "the measurement", ["poi", "parameters"]
    )
    observed = _observations(workspace["observations"])
    families: dict[str, _ParameterFamily] = {}
    entries = [
        mapping(c, "a channel", ["name", "samples"]) for c in sequence(workspace["channels"], "channels")
    ]
    names = [text(entry["name"], "a channel's name") for entry in entries]
    for name in names:
        if name not in observed:
            raise InputError(f"channel '{name}' has no observation; {suggestion(name, observed)}")
    # A staterror that spans channels numbers its bins in their alphabetical order.
    channels = {
        at: _channel(entries[at], observed[names[at]], families)
        for at in sorted(range(len(names)), key=names.__getitem__)
    }
    settings = _settings(config["parameters"])
    poi = text(config["poi"], "the measurement's poi")
    wanted = (poi,) if poi in families else poi_names(poi)
    signal = {
        (c.name, s.name) for c in channels.values() for s in c.samples if s.names().intersection(wanted)
    }
    parameters = []
    for name, family in sorted(families.items()):
        with naming(f"{family.type} '{name}'"):
            found = _parameters(name, family, settings.get(name, {}))
        if family.type == "staterror" and "sigmas" not in settings.get(name, {}):
            found = _marked_if_shared(found, family, signal)
        parameters += found
    if poi in families and families[poi].type in _PER_BIN:
        if sum(parameter.name.startswith(f"{poi}[") for parameter in parameters) > 1:
            raise InputError(f"the parameter of interest '{poi}' is a {families[poi].type} with several bins")
        poi = component(poi, 0)
    pois = tuple(parameter.name for parameter in parameters if parameter.name == poi)
    if not pois and (several := [name for name in wanted if name in families]):
        if per_bin := [name for name in several if families[name].type in _PER_BIN]:
            raise InputError(
                f"the parameter of interest '{per_bin[0]}' is a {families[per_bin[0]].type}; name it alone"
            )
        if others := [name for name in wanted[1:] if name not in several]:
            note(
                "unused_poi",
                f"no sample depends on the parameter of interest {listing(others)}, which is left out",
            )
        pois = tuple(several)
    return ModelSpec(tuple(channels[at] for at in range(len(names))), tuple(parameters), pois)


def pyhf_misreads(workspace: dict[str, Any]) -> str | None:
    """Why pyhf's likelihood of a valid workspace is another than ours, if it is."""
    sizes: dict[str, int] = {}
    for channel in sorted(workspace["channels"], key=lambda channel: channel["name"]):
        for sample in channel["samples"]:
            size = len(sample["data"])
            for modifier in sample["modifiers"]:
                if modifier["type"] == "shapefactor" and sizes.setdefault(modifier["name"], size) < size:
                    return (
                        f"pyhf gives shapefactor '{modifier['name']}' too few factors for '{channel['name']}', and "
                        "scales the other bins by an unrelated parameter"
                    )
    return None


def _observations(entries: Any) -> dict[str, Array]:
    observed = {}
    for entry in sequence(entries, "observations"):
        name = text(mapping(entry, "an observation", ["name", "data"])["name"], "an observation's name")
        if name in observed:
            raise InputError(f"channel '{name}' has two observations")
        observed[name] = numbers(entry["data"], f"the observation of '{name}'")
    return observed


def _settings(entries: Any) -> dict[str, dict[str, Any]]:
    settings = {}
    for entry in sequence(entries, "the measurement's parameters"):
        name = text(mapping(entry, "a parameter setting", ["name"], _SETTINGS)["name"], "a parameter's name")
        if name in settings:
            raise InputError(f"the measurement sets '{name}' twice")
        settings[name] = entry
    return settings


def _channel(entry: dict[str, Any], observed: Array, families: dict[str, _ParameterFamily]) -> Channel:
    channel, samples = entry["name"], []
    for sample in sequence(entry["samples"], f"the samples of '{channel}'"):
        mapping(sample, f"a sample of '{channel}'", ["name", "data", "modifiers"])
        name = text(sample["name"], f"a sample's name in '{channel}'")
        with naming(f"sample '{name}' of channel '{channel}'"):
            nominal = numbers(sample["data"], "data", len(observed))
            modifiers: dict[tuple[str, str], Modifier] = {}
            for modifier in sequence(sample["modifiers"], "modifiers"):
                key = _identity(modifier)
                family = families.setdefault(key[1], _ParameterFamily(key[0]))
                if _TYPES[family.type][0] != _TYPES[key[0]][0]:
                    raise InputError(f"'{key[1]}' names both a {family.type} and a {key[0]}; rename one")
                if key in modifiers:
                    note(
                        "repeated_entry",
                        f"sample '{name}' of channel '{channel}' lists {key[0]} '{key[1]}' twice; as in pyhf, the last counts",
                    )
                    family.places[channel] = [place for place in family.places[channel] if place[0] != name]
                modifiers[key] = _modifier(modifier, nominal, family, channel, name)
        samples.append(Sample(name, nominal, tuple(modifiers.values())))
    return Channel(channel, observed, tuple(samples))


def _identity(modifier: Any) -> tuple[str, str]:
    mapping(modifier, "a modifier", ("name", "type"), ("data",))
    kind, name = text(modifier["type"], "a modifier's type"), text(modifier["name"], "a modifier's name")
    if kind not in _TYPES:
        raise InputError(f"modifier '{name}' has the unknown type '{kind}'; {suggestion(kind, _TYPES)}")
    return kind, name


def _modifier(
    entry: dict[str, Any], nominal: Array, family: _ParameterFamily, channel: str, sample: str
) -> Modifier:
    kind, name, data = entry["type"], entry["name"], entry.get("data")
    what, size = f"{kind} '{name}'", len(nominal)
    if kind == "histosys":
        data = mapping(data, what, ("lo_data", "hi_data"))
        down, up = (numbers(data[key], f"{key} of {what}", size) - nominal for key in ("lo_data", "hi_data"))
        return Variation(name, "poly_linear", down, up, "add")
    if kind == "normsys":
        data = mapping(data, what, ("lo", "hi"))
        low, high = number(data["lo"], f"lo of {what}"), number(data["hi"], f"hi of {what}")
        if min(low, high) - 1 <= -1:
            raise InputError(
                f"{what} has lo = {low:g} and hi = {high:g}, but both are factors and must be positive; "
                "use a small value such as 0.01, or a histosys"
            )
        return Variation(name, "poly_exponential", low - 1, high - 1)
    uncertainty = numbers(data, what, size) if kind in ("shapesys", "staterror") else None
    if uncertainty is None and data is not None:
        raise InputError(f"{what} takes no data; give null")
    if kind not in _PER_BIN:
        return Scale((name,))
    family.places[channel].append((sample, nominal, uncertainty))
    earlier = [len(uses[0][1]) for other, uses in family.places.items() if other != channel]
    if kind == "shapesys" and (earlier or len(family.places[channel]) > 1):
        raise InputError(f"{what} is used by another sample too, but a shapesys cannot be shared; rename one")
    if kind == "shapefactor" and any(other != size for other in earlier):
        note(
            "source_convention",
            f"{what} is shared by channels with different numbers of bins; their bins share its factors in order",
        )
    first = sum(earlier) if kind == "staterror" else 0
    return Scale(tuple(component(name, first + index) for index in range(size)))


def _default_widths(family: _ParameterFamily) -> tuple[Array, Array]:
    """The width of each component's constraint, and whether it has no uncertainty and so is fixed."""
    if family.type not in _PER_BIN:
        return np.ones(1), np.zeros(1, dtype=bool)
    uses = list(family.places.values())
    _, nominal, uncertainty = uses[0][0]
    if uncertainty is None:
        size = max(len(use[0][1]) for use in uses)
        return np.ones(size), np.zeros(size, dtype=bool)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        if family.type == "shapesys":
            widths, valid = nominal**2 / uncertainty**2, (nominal > 0) & (uncertainty > 0)
        else:
            totals = np.concatenate([np.sum([place[1] for place in use], axis=0) for use in uses])
            errors = np.concatenate(
                [np.linalg.norm(np.array([place[2] for place in use]), axis=0) for use in uses]
            )
            widths, valid = errors / totals, (totals > 0) & (errors > 0)
    return np.where(valid, widths, 1.0), ~valid


def _marked_if_shared(
    parameters: list[Parameter], family: _ParameterFamily, signal: set[tuple[str, str]]
) -> list[Parameter]:
    if not any((channel, place[0]) in signal for channel, uses in family.places.items() for place in uses):
        return parameters
    alone = _ParameterFamily(family.type)
    for channel, uses in family.places.items():
        for sample, nominal, error in uses:
            weight = float((channel, sample) not in signal)
            alone.places[channel].append(
                (sample, weight * nominal, None if error is None else weight * error)
            )
    widths, absent = _default_widths(alone)
    return [
        replace(
            p, constraint=SharedWithSignal("gaussian", p.constraint.aux, p.constraint.width, float(width))
        )
        for p, width in zip(parameters, np.where(absent, 0, widths), strict=True)
        if p.constraint
    ]


def _parameters(name: str, family: _ParameterFamily, setting: dict[str, Any]) -> list[Parameter]:
    _, constraint, start, limits = _TYPES[family.type]
    widths, fixed = _default_widths(family)
    size = len(widths)

    def given(key: str, default: Array) -> Array:
        return numbers(setting[key], key, size) if key in setting else default

    width_key = {"lumi": "sigmas", "staterror": "sigmas", "shapesys": "factors"}.get(family.type)
    if family.type == "lumi" and not {"auxdata", "sigmas"} <= set(setting):
        raise InputError("the measurement must give its auxdata and sigmas")
    for key in ("auxdata", "sigmas", "factors"):
        if key in setting and (constraint is None or key not in ("auxdata", width_key)):
            note(
                "entry_ignored",
                f"{family.type} '{name}' has no use for '{key}' in the measurement; as in pyhf, it is ignored",
            )
    aux = (
        given("auxdata", widths if constraint == "poisson" else np.full(size, start))
        if constraint
        else widths
    )
    widths = given(width_key, widths) if width_key else widths
    inits = given("inits", aux if family.type == "lumi" else np.full(size, start))
    bounds = [np.array(limits) * (aux[0] if family.type == "lumi" else 1)] * size
    if "bounds" in setting:
        bounds = [numbers(pair, "a pair of bounds", 2) for pair in sequence(setting["bounds"], "bounds")]
        if len(bounds) != size:
            raise InputError(f"bounds has {len(bounds)} pairs, but {size} are needed")
    if "fixed" in setting:
        if not isinstance(setting["fixed"], bool):
            raise InputError("fixed must be true or false")
        if fixed.any() and not setting["fixed"]:
            note(
                "source_convention",
                f"{family.type} '{name}' has no uncertainty in some bins; as in pyhf, fixed: false lets them float by 100%",
            )
        fixed = np.full(size, setting["fixed"])
    return [
        Parameter(
            component(name, index) if family.type in _PER_BIN else name,
            float(inits[index]),
            float(bounds[index][0]),
            float(bounds[index][1]),
            bool(fixed[index]),
            Constraint(constraint, float(aux[index]), float(widths[index])) if constraint else None,
        )
        for index in range(size)
    ]

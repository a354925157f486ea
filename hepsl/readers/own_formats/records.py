"""SL and SLLS records, from their parsed JSON or YAML."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from hepsl import caps
from hepsl.errors import InputError
from hepsl.formats.fields import naming, number, numbers
from hepsl.formats.migrations import signal_rule_before_v3
from hepsl.formats.schemas import require_valid
from hepsl.models.arrays import Array
from hepsl.models.background import SharedWithSignal, background_stems
from hepsl.models.blinded import blinded
from hepsl.models.modifiers import Formula, Impacts, Modifier, Scale, Variation
from hepsl.models.modifiers.variation import SHORT_FORMS
from hepsl.models.parameters import Alternatives, Constraint, Parameter, TwoWidths
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.sl_record import (
    ControlRegions,
    Nuisance,
    Partition,
    Response,
    SLRecord,
    SymmetricMoments,
)
from hepsl.models.simplified.slls import POOL, SLLSModel
from hepsl.models.spec import Channel, ModelSpec, Sample
from hepsl.readers.own_formats.model_file import read_modifiers

Record = TypeVar("Record", SLModel, SLLSModel)


def read_sl(document: dict[str, Any]) -> SLModel:
    """From a parsed `hepsl.sl` of any version."""
    if isinstance(document.get("bins"), list):
        caps.require_at_most(len(document["bins"]), caps.SL_BINS, "the number of bins of an SL")
        document = {
            **document,
            "bins": [str(name) if type(name) is int else name for name in document["bins"]],
        }
    require_valid(document, "sl")
    control, symmetric = document.get("control"), document.get("symmetric")
    record = SLRecord(
        bins=tuple(document["bins"]),
        m1=numbers(document["m1"], "m1"),
        m2=_matrix(document["m2"], "m2"),
        m3=_vector(document, "m3"),
        observed=_vector(document, _data_key(document)),
        signal=_vector(document, "signal"),
        partitions=tuple(
            Partition(part["name"], _matrix(part["m2"], f"m2 of '{part['name']}'"), _vector(part, "m3"))
            for part in document.get("partitions", ())
        ),
        nuisances=tuple(
            Nuisance(
                one["name"],
                _vector(one, "background"),
                _vector(one, "signal"),
                _vector(one, "asymmetry"),
                _vector(one, "control"),
                interpolation=one.get("interpolation", "exponential"),
                width=number(one.get("width", 1), "width"),
            )
            for one in document.get("nuisances", ())
        ),
        statistical_covariance=_optional_matrix(document, "statistical_covariance"),
        control=control and _control(control),
        effective=document.get("effective", False),
        response=_response(document["response"]) if "response" in document else None,
        symmetric=symmetric
        and SymmetricMoments(numbers(symmetric["m1"], "m1"), _matrix(symmetric["m2"], "m2")),
    )
    model = SLModel(record).with_provenance(document.get("provenance", {}))
    return _blinded_in(model, model.bins) if "asimov" in document and not blinded(model) else model


def read_slls(document: dict[str, Any]) -> SLLSModel:
    """From a parsed `hepsl.slls` of any version."""
    require_valid(document, "slls")
    provenance = document.get("provenance", {})
    if document["version"] < 3:
        document = {**document, **signal_rule_before_v3(provenance)}
    spec = ModelSpec(
        _with_slopes(list(map(_channel, document["channels"])), document["parameters"]),
        tuple(map(_parameter, document["parameters"])),
        tuple(document["pois"]),
    )
    model = SLLSModel(
        spec,
        exponential={"exponential": True, "linear": False, "mixed": None}[document["yields"]],
        one_step=document["profiling"] == "one-step",
        linearises_signals=document["linearises_signals"],
        patch_digests=tuple(document.get("patch_digests", ())),
    ).with_provenance(provenance)
    if model.outline and isinstance(others := model.outline.get("other_modifiers"), list):
        kept = {key: value for key, value in model.outline.items() if key != "other_modifiers"}
        names = sorted(background_stems(spec).union(map(str, others)))
        model = model.replace(outline={**kept, "background_modifiers": names})
    hidden = [channel["name"] for channel in document["channels"] if "asimov" in channel]
    return _blinded_in(model, hidden) if hidden else model


def _blinded_in(model: Record, regions: Sequence[str]) -> Record:
    return model.replace(blinding=replace(model.blinding, regions=tuple(regions)))


def _control(entry: dict[str, Any]) -> ControlRegions:
    return ControlRegions(
        tuple(entry["bins"]),
        _matrix(entry["transfer"], "transfer"),
        _vector(entry, "signal"),
        _vector(entry, "expected"),
        _optional_matrix(entry, "precision"),
        _vector(entry, "pull"),
    )


def _response(entry: dict[str, Any]) -> Response:
    with naming("response"):
        names = tuple(entry["parameters"])
        return Response(
            names,
            numbers(entry["centre"], "centre"),
            _matrix(entry["covariance"], "covariance"),
            _matrix(entry["control"], "control") if "control" in entry else np.zeros((len(names), 0)),
            tuple(entry.get("free", ())),
        )


def _data_key(entry: dict[str, Any]) -> str:
    if "asimov" in entry and "observed" in entry:
        raise InputError("there are both 'observed' and 'asimov' data; keep one")
    return "asimov" if "asimov" in entry else "observed"


def _vector(entry: dict[str, Any], key: str) -> Array | None:
    return numbers(entry[key], key) if key in entry else None


def _matrix(rows: list[Any], what: str) -> Array:
    width = len(rows[0]) if rows else 0
    values = [numbers(row, f"row {at} of {what}", width) for at, row in enumerate(rows, start=1)]
    return np.array(values).reshape(len(rows), width)


def _optional_matrix(entry: dict[str, Any], key: str) -> Array | None:
    return _matrix(entry[key], key) if key in entry else None


def _parameter(entry: dict[str, Any]) -> Parameter:
    with naming(f"parameter '{entry['name']}'"):
        lower, upper = entry.get("bounds", (None, None))
        return Parameter(
            entry["name"],
            number(entry["value"], "value"),
            -np.inf if lower is None else number(lower, "the lower bound"),
            np.inf if upper is None else number(upper, "the upper bound"),
            entry.get("fixed", False),
            _constraint(entry),
            tuple(entry.get("groups", ())),
            number(entry["prefit"], "prefit") if "prefit" in entry else None,
        )


def _with_slopes(channels: list[Channel], parameters: Sequence[dict[str, Any]]) -> tuple[Channel, ...]:
    """The parameters' `slopes` become the impacts of each channel's pool."""
    starts = np.cumsum([0, *(len(channel.observed) for channel in channels)])
    names, bins, values = list[str](), [np.zeros(0, dtype=int)], [np.zeros(0)]
    for entry in (entry for entry in parameters if "slopes" in entry or "bins" in entry):
        with naming(f"parameter '{entry['name']}'"):
            own = numbers(entry["bins"], "bins") if "bins" in entry else np.arange(starts[-1])
            if ((own < 0) | (own >= starts[-1])).any():
                raise InputError(f"one of its bins is not between 0 and {starts[-1] - 1}")
            values.append(numbers(entry.get("slopes", []), "slopes", len(own)))
        bins.append(own.astype(int))
        names += [entry["name"]] * len(own)
    table = Impacts(tuple(names), np.concatenate(bins), np.concatenate(values))
    for at, channel in enumerate(channels):
        part = table.only((starts[at] <= table.bins) & (table.bins < starts[at + 1]) & (table.values != 0))
        if not part.parameters:
            continue
        if not any(sample.name == POOL and not sample.modifiers for sample in channel.samples):
            raise InputError(
                f"'{part.parameters[0]}' has slopes in channel '{channel.name}', which then needs a sample "
                f"'{POOL}' with nothing but yields"
            )
        pooled = (replace(part, bins=part.bins - starts[at]),)
        samples = (replace(one, modifiers=pooled) if one.name == POOL else one for one in channel.samples)
        channels[at] = replace(channel, samples=tuple(samples))
    return tuple(channels)


def _constraint(entry: dict[str, Any]) -> Constraint | None:
    if "constraint" in entry:
        own = entry["constraint"]
        if own["kind"] == "discrete":
            penalties = tuple(numbers(own.get("penalties") or [0], "penalties").tolist())
            return Alternatives(
                "discrete", number(own["aux"], "aux"), number(own["width"], "width"), penalties
            )
        kind = (
            TwoWidths if "ratio" in own else SharedWithSignal if "width_without_signal" in own else Constraint
        )
        return kind(own["kind"], **{key: number(value, key) for key, value in own.items() if key != "kind"})
    if "sigma" not in entry:
        return None
    values = [number(entry[key], key) for key in ("aux", "sigma", "sigma_without_signal") if key in entry]
    return Constraint("gaussian", *values) if len(values) == 2 else SharedWithSignal("gaussian", *values)


def _channel(entry: dict[str, Any]) -> Channel:
    with naming(f"channel '{entry['name']}'"):
        observed = _vector(entry, _data_key(entry))
        if observed is None:
            raise InputError("it needs 'observed', or if it is blinded 'asimov'")
        covariance = _optional_matrix(entry, "covariance")
        if covariance is not None and (
            covariance.shape != observed.shape * 2 or not np.allclose(covariance, covariance.T)
        ):
            raise InputError(f"covariance must be a symmetric {len(observed)}×{len(observed)} matrix")
        labels = tuple(entry["bins"]) if "bins" in entry else None
        samples = tuple(map(_sample, entry["samples"]))
    return Channel(entry["name"], observed, samples, labels, covariance, entry.get("role"))


def _sample(entry: dict[str, Any]) -> Sample:
    with naming(f"sample '{entry['name']}'"):
        yields = numbers(entry["yields"], "yields")
        modifiers: list[Modifier] = [Scale((name,)) for name in entry.get("scale", ())]
        modifiers += map(Formula, entry.get("formulas", ()))
        modifiers += read_modifiers(entry, len(yields))
        modifiers += [one for key in SHORT_FORMS if key in entry for one in _variations(entry, key)]
        if "impacts" in entry:
            names = tuple(entry["impacts"]["parameter"])
            bins = numbers(entry["impacts"]["bin"], "the impacts' bins", len(names))
            if ((bins < 0) | (bins >= len(yields))).any():
                raise InputError(f"an impact's bin is not between 0 and {len(yields) - 1}")
            values = numbers(entry["impacts"]["value"], "the impacts' values", len(names))
            exponential, bend = entry["impacts"].get("exponential", False), entry["impacts"].get("bend", 0.0)
            if not 0 <= bend <= 1:
                raise InputError("the impacts' bend is not between 0 and 1")
            modifiers.append(Impacts(names, bins.astype(int), values, exponential, bend))
    return Sample(entry["name"], yields, tuple(modifiers))


def _variations(sample: dict[str, Any], key: str) -> list[Variation]:
    """Those that a sample lists under a key of `SHORT_FORMS`."""
    (interpolation, mode), table, size = SHORT_FORMS[key], sample[key], len(sample["yields"])
    if not len(table["parameter"]) == len(table["down"]) == len(table["up"]):
        raise InputError(f"{key} needs one 'down' and one 'up' for each 'parameter'")

    def end(value: Any, name: str) -> Array | float:
        what = f"the {key} '{name}'"
        return numbers(value, what, size) if mode == "add" else number(value, what)

    rows = zip(table["parameter"], table["down"], table["up"], strict=True)
    return [Variation(name, interpolation, end(down, name), end(up, name), mode) for name, down, up in rows]

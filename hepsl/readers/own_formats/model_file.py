"""The hepsl.model format: a full binned model, with all that the engine can do."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hepsl import caps
from hepsl.diagnostics import note
from hepsl.errors import InputError, listing, suggestion
from hepsl.formats.fields import mapping, naming, number, numbers, sequence
from hepsl.formats.schemas import require_valid
from hepsl.models.arrays import Array
from hepsl.models.binned import BinnedModel
from hepsl.models.modifiers import MODIFIERS, Modifier
from hepsl.models.parameters import Constraint, Parameter
from hepsl.models.spec import Channel, ModelSpec, Sample

Entry = dict[str, Any]
_COUNTED = ("poisson", "gamma_jeffreys", "gamma_hyperbolic")


def read(document: Entry) -> BinnedModel:
    """From a parsed `hepsl.model`."""
    require_valid(document, "model")
    parameters = read_parameters(document["parameters"])
    spec = ModelSpec(tuple(map(read_channel, document["channels"])), parameters, tuple(document["pois"]))
    model = BinnedModel(spec)
    check_use(spec)
    return model


def read_parameters(entries: Sequence[Entry]) -> tuple[Parameter, ...]:
    return tuple(
        _parameter(name, entry)
        for entry in entries
        for name in (entry["name"] if isinstance(entry["name"], list) else [entry["name"]])
    )


def check_use(spec: ModelSpec) -> None:
    used = {name for _, sample in spec.samples() for name in sample.names()}
    if len(set(spec.pois)) < len(spec.pois):
        raise InputError("pois names a parameter twice")
    if idle := [name for name in spec.pois if name not in used]:
        raise InputError(
            f"no sample depends on the parameter of interest '{idle[0]}'; scale the signal by it"
        )
    if idle := [parameter.name for parameter in spec.parameters if parameter.name not in used]:
        note("unused_parameters", f"no sample depends on {listing(idle)}")


def _parameter(name: str, entry: Entry) -> Parameter:
    with naming(f"parameter '{name}'"):
        constraint = _constraint(entry["constraint"]) if "constraint" in entry else None
        start, lower, upper = _defaults(constraint)
        low, high = entry.get("bounds", (None, None))
        lower = lower if low is None or low == -np.inf else max(lower, number(low, "the lower bound"))
        upper = upper if high is None or high == np.inf else min(upper, number(high, "the upper bound"))
        value = number(entry["value"], "value") if "value" in entry else min(max(start, lower), upper)
        if lower <= upper and not lower <= value <= upper:
            raise InputError(f"its value {value:g} is not within [{lower:g}, {upper:g}]")
    return Parameter(
        name, value, lower, upper, entry.get("fixed", False), constraint, tuple(entry.get("groups", ()))
    )


def _constraint(entry: Entry | str) -> Constraint:
    entry = {"kind": entry} if isinstance(entry, str) else entry
    kind = entry.get("kind", "gaussian")
    if kind in _COUNTED and "aux" not in entry:
        raise InputError(f"a {kind} constraint needs aux, the auxiliary count")
    if kind == "flat" and entry.get("aux", 0) != 0:
        raise InputError("a flat constraint is centred on 0, and takes no aux")
    aux = number(entry.get("aux", 1 if kind == "log_normal" else 0), "aux")
    return Constraint(kind, aux, number(entry.get("width", aux if kind in _COUNTED else 1), "width"))


def _defaults(constraint: Constraint | None) -> tuple[float, float, float]:
    """Where a parameter starts, and the bounds that its constraint needs."""
    if constraint is None:
        return 1.0, -np.inf, np.inf
    if constraint.kind == "flat":
        return 0.0, -constraint.width, constraint.width
    if constraint.kind in _COUNTED:
        return constraint.aux / (constraint.width or 1), 0.0, np.inf
    return constraint.aux, 1e-30 if constraint.kind == "log_normal" else -np.inf, np.inf


def read_channel(entry: Entry) -> Channel:
    name = entry["name"]
    with naming(f"channel '{name}'"):
        observed = _vector(entry["observed"], "observed")
        caps.require_at_most(len(observed), caps.BINS, "the number of bins")
        covariance = covariance_matrix(entry["covariance"], len(observed)) if "covariance" in entry else None
    samples = []
    for sample in entry["samples"]:
        with naming(f"sample '{sample['name']}' of channel '{name}'"):
            yields = _vector(sample["yields"], "yields", len(observed))
            samples.append(Sample(sample["name"], yields, read_modifiers(sample, len(observed))))
    labels = tuple(entry["bins"]) if "bins" in entry else None
    return Channel(name, observed, tuple(samples), labels, covariance, entry.get("role"))


def covariance_matrix(rows: Any, size: int) -> Array:
    matrix = np.array(
        [numbers(row, "a row of the covariance", size) for row in sequence(rows, "the covariance")]
    )
    if len(matrix) != size:
        raise InputError(f"the covariance has {len(matrix)} rows, but {size} are needed")
    errors = np.sqrt(np.abs(np.diag(matrix)))
    if (np.abs(matrix - matrix.T) > 1e-6 * np.outer(errors, errors)).any():
        raise InputError("the covariance is not symmetric")
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise InputError("the covariance is not positive definite") from None
    return matrix


def read_modifiers(sample: Entry, size: int) -> tuple[Modifier, ...]:
    """The `modifiers` of a sample with `size` bins."""
    modifiers = []
    for position, entry in enumerate(sample.get("modifiers", ()), start=1):
        kind = entry["type"]
        if kind not in MODIFIERS:
            raise InputError(
                f"modifier {position} has the unknown type '{kind}'; {suggestion(kind, MODIFIERS)}"
            )
        with naming(f"modifier {position} ({kind})"):
            modifiers.append(MODIFIERS[kind].from_document(_StoredModifier(entry, size)))
    return tuple(modifiers)


@dataclass(frozen=True)
class _StoredModifier:
    """Checked access to one entry: `hepsl.models.modifiers.base.Stored`."""

    entry: Entry
    size: int

    def require(self, required: Collection[str], optional: Collection[str] = (), what: str = "it") -> None:
        mapping(self.entry, what, required, ("type", *optional))

    def get(self, key: str, default: Any = None) -> Any:
        return self.entry.get(key, default)

    def number(self, key: str, default: float | None = None) -> Any:
        return number(self.entry[key], key) if key in self.entry else default

    def per_bin(self, key: str) -> Array:
        return _vector(self.entry[key], key, self.size)

    def entries(self, key: str) -> Sequence["_StoredModifier"]:
        return [_StoredModifier(entry, self.size) for entry in self.entry[key]]


def _vector(value: Any, what: str, size: int | None = None) -> Array:
    return numbers(value if isinstance(value, list) else [value], what, size)

"""A record as a small pyhf workspace without a signal, and its signals as patches.

A linear Gaussian model does not notice a rotation of its nuisance parameters, so those that no signal
shares are replaced by at most one for each bin. Symmetric histosys modifiers are exactly linear.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hepsl.converters.records.flatten import FlatRecord, component_name
from hepsl.errors import InputError
from hepsl.formats.documents import digest
from hepsl.models.arrays import Array
from hepsl.models.modifiers import Formula
from hepsl.models.simplified.sl import SLModel

Json = dict[str, Any]
_LEAST_BEND = 1e-4
"""Of c/b. Below it a bin is written as linear."""


@dataclass(frozen=True, eq=False)
class _WholeSample:
    """A sample over all bins: yields + Σ shift · α, times its normfactors and Π exp(exponent · α)."""

    name: str
    yields: Array
    shifts: Mapping[str, Array]
    norms: Sequence[str] = ()
    exponents: Mapping[str, Array] | None = None


class WorkspaceExport:
    def __init__(
        self, flat: FlatRecord, shared: Collection[str], reach: float, sl: tuple[SLModel, Array] | None = None
    ) -> None:
        """`shared` are the nuisance parameters that signals may use. `sl` gives an SL and the point of `flat`."""
        if any(channel.covariance is not None for channel in flat.channels):
            raise InputError("pyhf has no Gaussian measurements; export with --to fastprof")
        if any(isinstance(norm, Formula) for component in flat.components for norm in component.norms):
            raise InputError("pyhf has no formulas for norms; export with --to fastprof")
        self._flat, self._shared = flat, set(shared)
        self._settings: list[Json] = [
            {
                "name": poi.name,
                "inits": [min(1.0, reach / 10)],
                "bounds": [[poi.lower if np.isfinite(poi.lower) else 0.0, max(reach, 10.0)]],
            }
            for poi in flat.pois
        ]
        skewed = sl is not None and any(
            (np.abs(g.c) > _LEAST_BEND * g.b).any() for g in sl[0].groups.values()
        )
        parts = self._skewed_background(*sl) if sl is not None and skewed else self._linear_background()
        # A normsys has one size for a whole channel, so a skewed SL needs a channel for each bin.
        self._layout = [(channel.name, rows) for channel, rows in flat.spans()]
        self._bins = [name for channel in flat.channels for name in channel.bins]
        if skewed:
            self._layout = [(name, slice(at, at + 1)) for at, name in enumerate(self._bins)]
        counts = np.concatenate([channel.observed for channel in flat.channels])
        config = {"poi": flat.pois[0].name, "parameters": self._settings}
        self.background: Json = {
            "channels": [{"name": name, "samples": _samples(parts, rows)} for name, rows in self._layout],
            "observations": [{"name": name, "data": counts[rows].tolist()} for name, rows in self._layout],
            "measurements": [{"name": "measurement", "config": config}],
            "version": "1.0.0",
        }

    def patch(self, flat: FlatRecord) -> list[Json]:
        """Adds the signal of a model with this background."""
        if [name for channel in flat.channels for name in channel.bins] != self._bins:
            raise InputError("it has other bins than the background")
        parts = []
        for at, component in enumerate(flat.components[1:], start=1):
            yields, shifts = _standardised(flat, at)
            if len(flat.components) == 2:
                shifts = _rotated(shifts, self._shared, "signal_combined")
            norms = (
                [self._flat.pois[0].name]
                if len(flat.pois) == 1
                else [n for norm in component.norms for n in norm.names()]
            )
            parts.append(_WholeSample(component_name(at), yields, shifts, norms))
        return [
            {
                "op": "add",
                "path": f"/channels/{at}/samples/{len(self.background['channels'][at]['samples']) + more}",
                "value": sample,
            }
            for at, (_, rows) in enumerate(self._layout)
            for more, sample in enumerate(_samples(parts, rows))
        ]

    def patchset(
        self, patches: Mapping[str, tuple[list[Json], Sequence[Any]]], labels: Sequence[str]
    ) -> Json:
        """`patches` gives each one's operations and its values of the labels."""
        return {
            "metadata": {
                "description": "Signals for a simplified likelihood, exported by hepsl",
                "digests": {"sha256": digest(self.background)},
                "labels": [_identifier(label) for label in labels],
                # pyhf insists on a reference of this shape.
                "references": {"hepdata": "ins0000000"},
            },
            "patches": [
                {"metadata": {"name": _identifier(name), "values": list(values)}, "patch": operations}
                for name, (operations, values) in patches.items()
            ],
            "version": "1.0.0",
        }

    def _linear_background(self) -> list[_WholeSample]:
        flat = self._flat
        yields, shifts = _standardised(flat, 0)
        parts = []
        for parameter, slope in zip(flat.nuisances, flat.components[0].slopes.T, strict=True):
            if parameter.constraint is None and slope.any():
                parts.append(_WholeSample(f"scaled_by_{parameter.name}", slope, {}, [parameter.name]))
                yields = yields - slope * parameter.init
                room = 10 * max(abs(parameter.init), 1.0)
                bounds = [
                    max(parameter.lower, parameter.init - room),
                    min(parameter.upper, parameter.init + room),
                ]
                self._settings.append({"name": parameter.name, "inits": [parameter.init], "bounds": [bounds]})
        rotated = _rotated(shifts, self._shared, "combined")
        # pyhf starts at 0 unless told, and a yield may be negative there.
        pulls = {
            p.name: (p.init - p.constraint.aux) / p.constraint.width for p in flat.nuisances if p.constraint
        }
        if rotated:
            moved = sum(shift * pulls[name] for name, shift in shifts.items())
            starts = np.linalg.lstsq(np.column_stack(list(rotated.values())), moved, rcond=1e-6)[0]
            self._start(dict(zip(rotated, starts.tolist(), strict=True)))
        return [_WholeSample("background", yields, rotated), *parts]

    def _skewed_background(self, model: SLModel, x: Array) -> list[_WholeSample]:
        """bθ + cθ² becomes the exponential with its value, slope and curvature at `x`: a product of normsys."""
        names = model.parameters.names
        yields, shifts = _standardised(self._flat, 0)
        parts = []
        for name, group in model.groups.items():
            own = [
                at
                for at, owner in enumerate(model.owners)
                if owner == name and at not in model.parameters.pois
            ]
            theta = group.root @ x[own]
            slope = group.b + 2 * group.c * theta
            curved = (np.abs(group.c) > _LEAST_BEND * np.abs(slope)) & (np.abs(group.c) < np.abs(slope))
            rate = np.where(curved, 2 * group.c / np.where(curved, slope, 1), 0)
            size = np.where(curved, slope / np.where(curved, rate, 1), 0)
            yields = yields + curved * slope * theta - size
            shifts.update({names[at]: shifts[names[at]] * ~curved for at in own if names[at] in shifts})
            exponents = {names[at]: rate * column for at, column in zip(own, group.root.T, strict=True)}
            parts.append(_WholeSample(f"skewed_{name}", size * np.exp(-rate * theta), {}, (), exponents))
            self._start({names[at]: float(x[at]) for at in own})
        return [_WholeSample("background", yields, shifts), *parts]

    def _start(self, values: Mapping[str, float]) -> None:
        self._settings += [
            {"name": _plain(name), "inits": [value], "bounds": [[min(value, 0) - 8, max(value, 0) + 8]]}
            for name, value in values.items()
        ]


def _identifier(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_]", "_", name)


def _plain(name: str) -> str:
    """pyhf keeps brackets for the bins of one modifier, and the name lumi for its own."""
    return "luminosity" if name == "lumi" else name.replace("[", "_").replace("]", "").replace("/", "_")


def _standardised(flat: FlatRecord, component: int) -> tuple[Array, dict[str, Array]]:
    """The yields where each constrained parameter is at its auxiliary value, and the shifts for +1σ."""
    yields, shifts = flat.components[component].yields, {}
    for parameter, slope in zip(flat.nuisances, flat.components[component].slopes.T, strict=True):
        if parameter.constraint is not None and slope.any():
            yields = yields + slope * (parameter.constraint.aux - parameter.init)
            shifts[parameter.name] = slope * parameter.constraint.width
    return yields, shifts


def _rotated(shifts: Mapping[str, Array], kept: Collection[str], name: str) -> dict[str, Array]:
    others = np.array([shift for key, shift in shifts.items() if key not in kept])
    if not len(others) or len(others) <= np.count_nonzero(others.any(axis=0)):
        return dict(shifts)
    sigma = np.linalg.norm(others, axis=0)
    _, sizes, directions = np.linalg.svd(others / np.where(sigma > 0, sigma, 1), full_matrices=False)
    combined = {
        f"{name}_{at}": size * sigma * row
        for at, (size, row) in enumerate(zip(sizes, directions, strict=True))
        if size > 1e-8
    }
    return {**{key: shift for key, shift in shifts.items() if key in kept}, **combined}


def _samples(parts: Sequence[_WholeSample], rows: slice) -> list[Json]:
    samples = []
    for at, part in enumerate(parts):
        yields = part.yields[rows]
        modifiers: list[Json] = [{"name": name, "type": "normfactor", "data": None} for name in part.norms]
        for name, shift in part.shifts.items():
            if shift[rows].any():
                data = {
                    "lo_data": (yields - shift[rows]).tolist(),
                    "hi_data": (yields + shift[rows]).tolist(),
                }
                modifiers.append({"name": _plain(name), "type": "histosys", "data": data})
        for name, exponent in (part.exponents or {}).items():
            if exponent[rows].any():
                factor = float(np.exp(exponent[rows][0]))
                modifiers.append(
                    {"name": _plain(name), "type": "normsys", "data": {"lo": 1 / factor, "hi": factor}}
                )
        if not at or yields.any() or len(modifiers) > len(part.norms):
            samples.append({"name": part.name, "data": yields.tolist(), "modifiers": modifiers})
    return samples

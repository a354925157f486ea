"""A compressed background as a small pyhf workspace, and signals as patches to it.

A symmetric histosys is exactly linear, and a product of symmetric normsys is an exponential.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from hepsl.converters.records.compress import CompressedBackground, principal_directions
from hepsl.converters.records.flatten import FlatRecord, component_name
from hepsl.errors import InputError
from hepsl.formats.documents import digest
from hepsl.models.arrays import Array
from hepsl.models.modifiers import Formula
from hepsl.models.parameters import Parameter
from hepsl.models.spec import Channel

Json = dict[str, Any]
RECASTERS_POI = Parameter("mu_SIG", 1.0, 0.0)
"""The name that SModelS and GAMBIT give the factor on their signal."""
_LUMI = {"auxdata": [1.0], "sigmas": [0.01], "inits": [1.0], "bounds": [[0.9, 1.1]], "fixed": True}
"""Recasting programs put a lumi modifier on their signal, and pyhf has no default settings for one."""
_NEGLIGIBLE_SHIFT = 1e-9


@dataclass(frozen=True, eq=False)
class _WholeSample:
    """A sample over all bins: yields + Σ shift · α, times its normfactors."""

    name: str
    yields: Array
    shifts: Mapping[str, Array]
    norms: Sequence[str] = ()


class WorkspaceExport:
    def __init__(
        self,
        background: CompressedBackground,
        pois: Sequence[Parameter] = (RECASTERS_POI,),
        reach: float = 10.0,
    ) -> None:
        """`reach` is the upper bound of the parameters of interest."""
        self._background, self._pois = background, pois
        self._bins = [name for channel in background.channels for name in channel.bins]
        self._layout = _layout(background.channels)
        self._names = [f"combined_{at}" for at in range(len(background.start))]
        counts = np.concatenate([channel.observed for channel in background.channels])
        config = {"poi": pois[0].name, "parameters": self._settings(reach)}
        parts = self._linear_parts()
        self.background: Json = {
            "channels": [
                {"name": name, "samples": _samples(parts, rows) + self._exponentials(rows)}
                for name, rows in self._layout
            ],
            "observations": [{"name": name, "data": counts[rows].tolist()} for name, rows in self._layout],
            "measurements": [{"name": "measurement", "config": config}],
            "version": "1.0.0",
        }

    def patch(self, flat: FlatRecord) -> list[Json]:
        """Adds the signal of a model with this background."""
        if [name for channel in flat.channels for name in channel.bins] != self._bins:
            raise InputError("it has other bins than the background")
        if any(isinstance(norm, Formula) for component in flat.components for norm in component.norms):
            raise InputError("pyhf has no formulas for norms; export with --to fastprof")
        signals = [self._background.signal(flat, at) for at in range(1, len(flat.components))]
        least = _NEGLIGIBLE_SHIFT * max(np.abs(yields).max() for yields, _, _ in signals)
        rotation = principal_directions(np.vstack([own * (np.abs(own) > least) for _, _, own in signals]))
        names = [*self._names, *(f"signal_combined_{at}" for at in range(rotation.shape[1]))]
        parts = []
        for at, (yields, shared, own) in enumerate(signals, start=1):
            shifts = np.hstack([shared, own @ rotation])
            shifts[np.abs(shifts) <= least] = 0
            norms = (
                [self._pois[0].name]
                if len(flat.pois) == 1
                else [name for norm in flat.components[at].norms for name in norm.names()]
            )
            parts.append(
                _WholeSample(component_name(at), yields, dict(zip(names, shifts.T, strict=True)), norms)
            )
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

    def _settings(self, reach: float) -> list[Json]:
        def setting(name: str, start: float, lower: float, upper: float) -> Json:
            return {"name": name, "inits": [start], "bounds": [[lower, upper]]}

        settings = [
            setting(
                poi.name, min(1.0, reach / 10), poi.lower if np.isfinite(poi.lower) else 0.0, max(reach, 10.0)
            )
            for poi in self._pois
        ]
        settings.append({"name": "lumi", **_LUMI})
        for free in self._background.free:
            room = 10 * max(abs(free.init), 1.0)
            bounds = max(free.lower, free.init - room), min(free.upper, free.init + room)
            settings.append(setting(_plain(free.name), free.init, *bounds))
        # pyhf starts at 0 unless told, and a yield may be negative there.
        starts = zip(self._names, self._background.start.tolist(), strict=True)
        return settings + [setting(name, z, min(z, 0) - 8, max(z, 0) + 8) for name, z in starts]

    def _linear_parts(self) -> list[_WholeSample]:
        background = self._background
        shifts = background.slopes - background.sizes[:, None] * background.exponents
        yields = background.yields - background.sizes - shifts @ background.start
        scaled = []
        for free, slope in zip(background.free, background.free_slopes.T, strict=True):
            scaled.append(_WholeSample(f"scaled_by_{_plain(free.name)}", slope, {}, [_plain(free.name)]))
            yields = yields - slope * free.init
        return [_WholeSample("background", yields, dict(zip(self._names, shifts.T, strict=True))), *scaled]

    def _exponentials(self, rows: slice) -> list[Json]:
        """A normsys has one size for a whole sample, so each bin needs a sample."""
        background, samples = self._background, []
        sizes, exponents = background.sizes[rows], background.exponents[rows]
        for at in np.flatnonzero(sizes).tolist():
            data = np.zeros(len(sizes))
            data[at] = sizes[at] * np.exp(-exponents[at] @ background.start)
            modifiers = [
                {"name": name, "type": "normsys", "data": {"lo": 1 / factor, "hi": factor}}
                for name, factor in zip(self._names, np.exp(exponents[at]).tolist(), strict=True)
                if factor != 1
            ]
            samples.append({"name": f"curved_{at}", "data": data.tolist(), "modifiers": modifiers})
        return samples


def require_counts(channels: Iterable[Channel]) -> None:
    if any(channel.covariance is not None for channel in channels):
        raise InputError("pyhf has no Gaussian measurements; export with --to fastprof")


def _layout(channels: Sequence[Channel]) -> list[tuple[str, slice]]:
    """An SL has one channel, whose bins' names tell the channels that they came from."""
    require_counts(channels)
    sizes = [(channel.name, len(channel.observed)) for channel in channels]
    if len(channels) == 1 and channels[0].labels is not None:
        stems = (re.sub(r"\[\d+\]$", "", name) for name in channels[0].bins)
        found = [(stem, len(list(run))) for stem, run in groupby(stems)]
        rebuilt = tuple(name for stem, size in found for name in Channel(stem, np.zeros(size), ()).bins)
        sizes = found if rebuilt == channels[0].bins else [(name, 1) for name in channels[0].bins]
    stops = np.cumsum([size for _, size in sizes]).tolist()
    return [(name, slice(stop - size, stop)) for (name, size), stop in zip(sizes, stops, strict=True)]


def _identifier(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_]", "_", name)


def _plain(name: str) -> str:
    """pyhf keeps brackets for the bins of one modifier, and the name lumi for its own."""
    return "luminosity" if name == "lumi" else name.replace("[", "_").replace("]", "").replace("/", "_")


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
        if not at or yields.any() or len(modifiers) > len(part.norms):
            samples.append({"name": part.name, "data": yields.tolist(), "modifiers": modifiers})
    return samples

"""A compressed background as a pyhf workspace, and signals as patches to it."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hepsl.errors import InputError
from hepsl.formats.documents import digest
from hepsl.models.arrays import Array
from hepsl.models.modifiers import Modifier, Scale, Variation
from hepsl.models.parameters import Parameter
from hepsl.models.spec import Channel, ModelSpec, Sample

Json = dict[str, Any]
RECASTERS_POI = "mu_SIG"
"""SModelS and GAMBIT give their signal a factor of this name, and need it to be the parameter of interest."""
_LUMI = {"auxdata": [1.0], "sigmas": [0.01], "inits": [1.0], "bounds": [[0.9, 1.1]], "fixed": True}
"""Recasting programs put a lumi modifier on their signal, and pyhf has no default settings for one."""
_PER_BIN = {"gaussian": "staterror", "poisson": "shapesys"}
_CONFIG = "/measurements/0/config"


class WorkspaceExport:
    def __init__(self, background: ModelSpec) -> None:
        """`background` has only what `converters.compress` makes."""
        self._spec = background
        self._parameters = {p.name: p for p in background.parameters}
        self._per_bin: dict[tuple[str | None, ...], Json] = {}
        """The name and type of each factor on single bins."""
        settings = [
            {"name": RECASTERS_POI, "inits": [1.0], "bounds": [[0.0, 10.0]]},
            {"name": "lumi", **_LUMI},
        ]
        for _, sample in background.samples():
            for scale in (m for m in sample.modifiers if isinstance(m, Scale)):
                own = [self._parameters[name] for name in scale.names()]
                if own[0].constraint and scale.parameters not in self._per_bin:
                    kinds = [p.constraint.kind for p in own if p.constraint and not p.fixed] or ["gaussian"]
                    name = _plain(own[0].name.removesuffix("[0]"))
                    self._per_bin[scale.parameters] = {"name": name, "type": _PER_BIN[kinds[0]]}
                    settings.append(_setting(name, own))
        in_bins = {name for names in self._per_bin for name in names}
        settings += [_setting(_plain(p.name), [p]) for p in background.parameters if p.name not in in_bins]
        self.background: Json = {
            "channels": [
                {"name": c.name, "samples": self._background_samples(c)} for c in background.channels
            ],
            "observations": [{"name": c.name, "data": c.observed.tolist()} for c in background.channels],
            "measurements": [
                {"name": "measurement", "config": {"poi": RECASTERS_POI, "parameters": settings}}
            ],
            "version": "1.0.0",
        }

    def patch(self, signal: ModelSpec, poi_bound: float) -> list[Json]:
        """Adds the samples of `signal`. `poi_bound` is the upper bound of its parameters of interest."""
        if [c.bins for c in signal.channels] != [c.bins for c in self._spec.channels]:
            raise InputError("it has other bins than the background")
        parameters, operations = {p.name: p for p in signal.parameters}, []
        for at, (channel, written) in enumerate(
            zip(signal.channels, self.background["channels"], strict=True)
        ):
            for more, sample in enumerate(self._samples(channel, parameters, written["samples"])):
                path = f"/channels/{at}/samples/{len(written['samples']) + more}"
                operations.append({"op": "add", "path": path, "value": sample})
        for count, name in enumerate(signal.pois):
            lower = parameters[name].lower if np.isfinite(parameters[name].lower) else 0.0
            setting = {
                "name": _plain(name),
                "inits": [min(1.0, poi_bound / 10)],
                "bounds": [[lower, max(poi_bound, 10.0)]],
            }
            operations.append(
                {
                    "op": "add" if count else "replace",
                    "path": f"{_CONFIG}/parameters/{count}",
                    "value": setting,
                }
            )
        return [*operations, {"op": "replace", "path": f"{_CONFIG}/poi", "value": _plain(signal.pois[0])}]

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

    def _background_samples(self, channel: Channel) -> list[Json]:
        """pyhf wants one in each channel."""
        empty = {"name": "background", "data": [0.0] * len(channel.observed), "modifiers": []}
        return self._samples(channel, self._parameters, []) or [empty]

    def _samples(
        self, channel: Channel, parameters: Mapping[str, Parameter], beside: list[Json]
    ) -> list[Json]:
        """`beside` are the samples that the channel has already."""
        samples = [self._sample(sample) for sample in channel.samples]
        for names, entry in self._per_bin.items():
            new, old = (
                [(s, m) for s in group for m in s["modifiers"] if m["name"] == entry["name"]]
                for group in (samples, beside)
            )
            if new:
                # pyhf takes the width from the errors of all samples that share the factor. The first gets them all.
                widths = np.array([_relative_width(parameters[name]) for name in names if name])
                total = np.sum([s["data"] for s, _ in new + old], axis=0)
                stated = np.sum([np.square(m["data"]) for _, m in old], axis=0)
                new[0][1]["data"] = np.sqrt(np.maximum((widths * total) ** 2 - stated, 0)).tolist()
        return samples

    def _sample(self, sample: Sample) -> Json:
        modifiers = [entry for one in sample.modifiers for entry in self._entries(one, sample)]
        return {"name": _plain(sample.name), "data": sample.yields.tolist(), "modifiers": modifiers}

    def _entries(self, modifier: Modifier, sample: Sample) -> list[Json]:
        """pyhf's modifiers for one of ours."""
        match modifier:
            case Variation():
                return [_variation(modifier, sample.yields)]
            case Scale() if modifier.parameters in self._per_bin:
                return [{**self._per_bin[modifier.parameters], "data": [0.0] * len(sample.yields)}]
            case Scale():
                return [{"name": _plain(n), "type": "normfactor", "data": None} for n in modifier.names()]
        raise InputError(f"pyhf has no modifier for the {type(modifier).__name__} of sample '{sample.name}'")


def _variation(variation: Variation, yields: Array) -> Json:
    if variation.mode == "multiply":
        data: Json = {"lo": 1 + float(variation.down), "hi": 1 + float(variation.up)}
        return {"name": _plain(variation.parameter), "type": "normsys", "data": data}
    data = {"lo_data": (yields + variation.down).tolist(), "hi_data": (yields + variation.up).tolist()}
    return {"name": _plain(variation.parameter), "type": "histosys", "data": data}


def _relative_width(parameter: Parameter) -> float:
    constraint = parameter.constraint
    if constraint is None or parameter.fixed:
        return 0.0
    return constraint.width**-0.5 if constraint.kind == "poisson" else constraint.width


def _setting(name: str, parameters: Sequence[Parameter]) -> Json:
    """pyhf needs bounds. It starts at nominal unless told, which is slower, and a yield may be negative there."""
    bounds = []
    for p in parameters:
        room = 10 * max(abs(p.init), 1.0)
        bounds.append([max(p.lower, p.init - room), min(p.upper, p.init + room)])
    return {"name": name, "inits": [p.init for p in parameters], "bounds": bounds}


def _identifier(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_]", "_", name)


def _plain(name: str) -> str:
    """pyhf keeps brackets for the bins of one modifier, and the name lumi for its own."""
    return "luminosity" if name == "lumi" else name.replace("[", "_").replace("]", "").replace("/", "_")

"""A cross section in six bins of transverse momentum, unfolded by the fit. Its numbers are made up.

Each true bin is a sample with a signal strength of its own, and the detector smears it over twelve measured bins.
"""

import json
from itertools import pairwise
from typing import Any

import numpy as np
import yaml
from scipy.special import ndtr

from hepsl.models.arrays import Array
from hepsl.options import DEFAULT_SEED

Json = dict[str, Any]
_LOWEST, _HIGHEST = 40.0, 640.0
"""In GeV. The bins are even in the logarithm."""
_CROSS_SECTION = 90.0
"""In fb, over all bins."""
_EVENTS_PER_FB = 140 * 0.45
"""The luminosity in fb⁻¹, times the efficiency."""
_RESOLUTION = 0.3
"""In widths of a true bin."""
_HEAD = "# A measurement of six cross sections. Run with: hepsl release recipe.yaml -o out\n"


def files() -> dict[str, bytes]:
    """A pyhf workspace, and the recipe that says what its parameters are."""
    texts = {"workspace.json": json.dumps(workspace(), indent=1) + "\n", "recipe.yaml": _HEAD + recipe()}
    return {name: text.encode() for name, text in texts.items()}


def recipe(bins: int = 6) -> str:
    edges = np.geomspace(_LOWEST, _HIGHEST, bins + 1).round().astype(int).tolist()
    described = zip(names(bins), pairwise(edges), _cross_sections(bins).tolist(), strict=True)
    document = {
        "format": "hepsl.recipe",
        "version": 1,
        "title": "An example cross section in transverse momentum",
        "source": "workspace.json",
        "poi": ",".join(names(bins)),
        "partition": {"detector": "detector_*", "theory": "theory_*"},
        "hepdata": {
            "comment": "An invented differential cross section.",
            "keywords": {"cmenergies": [13000], "reactions": ["P P --> Z0 X"], "observables": ["SIG"]},
            "observable": "Fiducial cross section",
            "axes": ["pT [GeV]"],
            "pois": {
                name: {"edges": list(pair), "units": "fb", "reference": size}
                for name, pair, size in described
            },
        },
    }
    return yaml.safe_dump(document, sort_keys=False, default_flow_style=None, width=120)


def names(bins: int = 6) -> list[str]:
    return [f"mu_{at + 1}" for at in range(bins)]


def workspace(bins: int = 6, seed: int = DEFAULT_SEED) -> Json:
    """With `bins` true bins, and data that are drawn with every signal strength at 1."""
    centres = (np.arange(2 * bins) + 0.5) / (2 * bins)
    events = _EVENTS_PER_FB * _cross_sections(bins) * bins / 6
    signals = [_signal(name, at, events[at], bins) for at, name in enumerate(names(bins))]
    background = 330 * np.exp(-2.6 * centres)
    shape = _shape(
        "theory_background_shape", background * (0.92 + 0.2 * centres), background * (1.08 - 0.2 * centres)
    )
    statistics = _modifier("mc_statistics", "staterror", (0.3 * np.sqrt(background)).round(3).tolist())
    free = _modifier("background_norm", "normfactor")
    samples = {
        "SR": [
            *signals,
            _sample("background", background, free, _norm("theory_transfer", 0.05), shape, statistics),
        ],
        "CR": [_sample("background", np.array([2500.0]), free)],
    }
    rng = np.random.default_rng(seed)
    observations = [
        {"name": name, "data": rng.poisson(np.sum([one["data"] for one in own], axis=0)).tolist()}
        for name, own in samples.items()
    ]
    # pyhf takes one parameter of interest, so the recipe names them all.
    config = {
        "poi": names(bins)[0],
        "parameters": [{"name": name, "bounds": [[-5, 10]]} for name in names(bins)],
    }
    return {
        "version": "1.0.0",
        "channels": [{"name": name, "samples": own} for name, own in samples.items()],
        "observations": observations,
        "measurements": [{"name": "unfolding", "config": config}],
    }


def _cross_sections(bins: int) -> Array:
    falling = np.exp(-2.4 * np.arange(bins) / bins)
    return (_CROSS_SECTION * falling / falling.sum()).round(2)


def _signal(name: str, at: int, events: float, bins: int) -> Json:
    def smeared(shift: float = 0.0, resolution: float = _RESOLUTION) -> Array:
        true = at + np.linspace(0.05, 0.95, 10) + shift
        edges = np.arange(2 * bins + 1) / 2
        return events * np.diff(ndtr((edges[:, None] - true) / resolution), axis=0).mean(axis=1)

    nominal = smeared()
    return _sample(
        f"signal_{at + 1}",
        nominal,
        _modifier(name, "normfactor"),
        _norm("luminosity", 0.017),
        _norm("detector_efficiency", 0.02 + 0.03 * at / bins),
        _norm("theory_acceptance", 0.03 - 0.05 * at / bins),
        _shape("detector_energy_scale", smeared(-0.03), smeared(0.03)),
        _shape("detector_resolution", smeared(0, 0.9 * _RESOLUTION), smeared(0, 1.1 * _RESOLUTION)),
    )


def _sample(name: str, yields: Array, *modifiers: Json) -> Json:
    return {"name": name, "data": yields.round(2).tolist(), "modifiers": list(modifiers)}


def _modifier(name: str, kind: str, data: Any = None) -> Json:
    return {"name": name, "type": kind, "data": data}


def _norm(name: str, share: float) -> Json:
    return _modifier(name, "normsys", {"lo": round(1 - share, 4), "hi": round(1 + share, 4)})


def _shape(name: str, down: Array, up: Array) -> Json:
    return _modifier(name, "histosys", {"lo_data": down.round(2).tolist(), "hi_data": up.round(2).tolist()})

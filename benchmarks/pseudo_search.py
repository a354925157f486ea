"""The full model of the SL paper's pseudo-search (Eqs. 5.1–5.6 of arXiv:1809.05548), as a hepsl.model."""

import json
from pathlib import Path
from typing import Any

import numpy as np


def document(templates: Path) -> dict[str, Any]:
    source = json.loads(templates.read_text())
    size, bins = source["bins_per_category"], range(len(source["background"]))
    systematics = [*source["normalisation"], *source["shape"]]
    return {
        "format": "hepsl.model",
        "version": 1,
        "pois": ["mu"],
        "parameters": [
            {"name": "mu", "value": 0, "bounds": [-1, 10]},
            {"name": [*systematics, *(f"mc_{at + 1}" for at in bins)], "constraint": "gaussian"},
        ],
        "channels": [_category(source, slice(start, start + size)) for start in bins[::size]],
    }


def _category(source: dict[str, Any], bins: slice) -> dict[str, Any]:
    def variation(parameter: Any, interpolation: str, down: Any, up: Any) -> dict[str, Any]:
        return {
            "parameter": parameter,
            "interpolation": interpolation,
            "down": down.tolist(),
            "up": up.tolist(),
        }

    nominal = np.array(source["background"][bins])
    rates, shapes = [], []
    for name, sides in {**source["normalisation"], **source["shape"]}.items():
        varied = np.array([sides["down"][bins], sides["up"][bins]])
        ratios = varied.sum(axis=1) / nominal.sum()
        rates.append(variation(name, "piecewise_exponential", *ratios - 1))
        if name in source["shape"]:
            shapes.append(variation(name, "quadratic_linear", *varied / ratios[:, None] / nominal - 1))
    logarithms = np.log1p(np.array(source["mc_error"][bins]) / nominal)
    names = [f"mc_{at + 1}" for at in range(bins.start, bins.stop)]
    rates.append(variation(names, "exponential", -logarithms, logarithms))
    modifiers = [{"type": "morph", "variations": shapes}, *({"type": "variation", **rate} for rate in rates)]
    return {
        "name": f"category{bins.start // len(nominal) + 1}",
        "observed": source["observed"][bins],
        "role": "signal",
        "samples": [
            {
                "name": "signal",
                "yields": source["signal"][bins],
                "modifiers": [{"type": "scale", "parameter": "mu"}],
            },
            {"name": "background", "yields": nominal.tolist(), "modifiers": modifiers},
        ],
    }

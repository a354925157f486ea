"""An unbinned H→γγ-like measurement, after section 4.2 of arXiv:2301.05676. Its numbers are made up.

With 33 categories it has the paper's size: about 140,000 events and 99 nuisance parameters.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import yaml

from hepsl.errors import InputError
from hepsl.models.arrays import Array
from hepsl.options import DEFAULT_SEED

PAPER_CATEGORIES = 33
_MOST_CATEGORIES = 200
_RANGE = (105.0, 160.0)
_MASS = 125.09
_SLOPE = -0.02
_FEWEST_FOR_A_FREE_SLOPE = 12
_YIELD_SHIFTS = {
    "luminosity": (-0.017, 0.017),
    "cross_section": (-0.06, 0.05),
    "parton_shower": (-0.04, 0.04),
    "efficiency": (-0.03, 0.03),
}
_RECIPE = """\
# Run with: hepsl release recipe.yaml -o release
format: hepsl.recipe
version: 1
source: model.yaml
# The bins are automatic: narrow at the peak, wide elsewhere. For the paper's, add `bin_width: 0.1`.
"""


@dataclass(frozen=True)
class _Category:
    name: str
    signal: float
    background: float
    resolution: float


def files(categories: int = 4, seed: int = DEFAULT_SEED) -> dict[str, bytes]:
    """The model, its events drawn at μ = 1, and a recipe."""
    if not 1 <= categories <= _MOST_CATEGORIES:
        raise InputError(
            f"the diphoton example has from 1 to {_MOST_CATEGORIES} categories, not {categories}"
        )
    rng = np.random.default_rng(seed)
    chosen = [_category(at, categories) for at in range(categories)]
    rows = [f"{category.name},{mass:.4f}" for category in chosen for mass in _masses(category, rng)]
    model = yaml.safe_dump(_model(chosen), sort_keys=False, default_flow_style=None, width=120)
    texts = {
        "model.yaml": model,
        "events.csv": "\n".join(["category,mass", *rows, ""]),
        "recipe.yaml": _RECIPE,
    }
    return {name: text.encode() for name, text in texts.items()}


def _category(at: int, count: int) -> _Category:
    """From large and impure to small and pure."""
    purity = (at + 0.5) / count
    background = 41_500 * (2.6 / 41_500) ** purity
    signal = 0.45 * background**0.73
    return _Category(f"cat{at}", float(f"{signal:.3g}"), float(f"{background:.3g}"), round(2.1 - purity, 2))


def _masses(category: _Category, rng: np.random.Generator) -> Array:
    peak = rng.normal(_MASS, category.resolution, rng.poisson(category.signal))
    shares = rng.random(rng.poisson(category.background))
    continuum = _RANGE[0] + np.log1p(shares * np.expm1(_SLOPE * (_RANGE[1] - _RANGE[0]))) / _SLOPE
    return np.sort(np.concatenate([peak, continuum]))


def _has_free_slope(category: _Category) -> bool:
    return category.background >= _FEWEST_FOR_A_FREE_SLOPE


def _model(categories: list[_Category]) -> dict[str, Any]:
    return {
        "format": "hepsl.unbinned",
        "version": 1,
        "description": "A generated diphoton mass spectrum, in GeV",
        "pois": ["mu"],
        "parameters": [
            {"name": "mu", "value": 1, "bounds": [0, 5]},
            {"name": [*_YIELD_SHIFTS, "resolution"], "constraint": "gaussian"},
            {"name": [f"spurious_{c.name}" for c in categories], "constraint": "gaussian"},
            {"name": [f"background_{c.name}" for c in categories], "value": 1, "bounds": [0, None]},
            {"name": [f"slope_{c.name}" for c in categories if _has_free_slope(c)], "value": _SLOPE},
        ],
        "categories": [
            {
                "name": category.name,
                "range": list(_RANGE),
                "events": {"file": "events.csv", "column": "mass", "where": {"category": category.name}},
                "processes": _processes(category),
            }
            for category in categories
        ],
    }


def _processes(category: _Category) -> list[dict[str, Any]]:
    def process(name: str, expected: float, shape: dict[str, Any], scale: str) -> dict[str, Any]:
        return {
            "name": name,
            "yield": expected,
            "shape": shape,
            "modifiers": [{"type": "scale", "parameter": scale}],
        }

    name, peak = category.name, {"type": "gaussian", "mean": _MASS, "width": category.resolution}
    signal = process(
        "signal", category.signal, {**peak, "width": f"{category.resolution} * 1.09^resolution"}, "mu"
    )
    signal["modifiers"] += [
        {"type": "variation", "parameter": source, "interpolation": "log_normal", "down": down, "up": up}
        for source, (down, up) in _YIELD_SHIFTS.items()
    ]
    slope = {"type": "exponential", "slope": f"slope_{name}" if _has_free_slope(category) else _SLOPE}
    return [
        signal,
        process("background", category.background, slope, f"background_{name}"),
        process("spurious_signal", float(f"{0.05 * category.signal:.2g}"), peak, f"spurious_{name}"),
    ]

"""An SL of templates with empty bins, floors and thin tails gives its own signal's limit."""

from pathlib import Path

import numpy as np
import pytest

import hepsl
from tests.template_cards import template_card


def test_empty_bins_leave_the_limit_alone():
    sl = hepsl.convert(Path(__file__).parent / "cards/void_bin.txt", "sl")
    # Combine's limit.
    assert hepsl.limit(sl).observed == pytest.approx(1.616, rel=0.005)
    assert np.abs(sl.record.response.centre).max() < 0.1


@pytest.mark.parametrize("auto_mc_stats", [False, True])
@pytest.mark.parametrize("seed", [5, 6, 7])
def test_floored_bins_and_their_variations(tmp_path, seed, auto_mc_stats):
    card = template_card(tmp_path, seed, auto_mc_stats)
    hepsl.convert(card, "sl", output=tmp_path / "sl.json")
    full, simplified = hepsl.limit(card), hepsl.limit(tmp_path / "sl.json")
    assert simplified.observed == pytest.approx(full.observed, rel=0.03)
    assert simplified.expected[2] == pytest.approx(full.expected[2], rel=0.03)


def test_a_stored_variation_of_a_floored_bin_adds_and_is_no_factor():
    """Earlier records call it a normsys, which is 1e6 at 1σ in the second bin."""
    record = {
        "format": "hepsl.sl",
        "version": 2,
        "bins": ["a", "b"],
        "observed": [10, 5],
        "signal": [4, 1e-9],
        "m1": [10, 5],
        "m2": [[0, 0], [0, 0]],
        "nuisances": [
            {"name": "x", "signal": [0.4, 5e-4], "asymmetry": [0, 5e-4], "interpolation": "normsys"}
        ],
    }
    model = hepsl.load(record)
    x = np.array([{"mu": 1.0, "eta[x]": 3.0}.get(name, 0.0) for name in model.parameters.names])
    assert model.yields(x) == pytest.approx([10 + 4 * 1.1**3, 5.003])

"""How the SL's a, b and c converge with the number of toys: Figure 6 of arXiv:1809.05548."""

import numpy as np

from benchmarks.common import DATA
from benchmarks.pseudo_search import document
from hepsl.converters.sl.moments import sampled_moments
from hepsl.display import DisplayTable
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood
from hepsl.models.simplified.sl_coefficients import coefficients_from_moments
from hepsl.readers.own_formats import model_file

BINS = (4, 62, 86)
"""Counted from 1, as in the paper."""
TOYS = (100, 1000, 2500, 10_000)
REFERENCE_TOYS = 1_000_000
REPEATS = 50


def coefficients(model: Likelihood, toys: int, rng: np.random.Generator) -> Array:
    """Rows a, b and c, with a column for each of `BINS`."""
    parameters, rows = model.parameters, np.array(BINS) - 1

    def draw(count: int) -> Array:
        return model.yields(parameters.draw_prior(parameters.init, model.aux, rng, count))[rows]

    moments = sampled_moments(draw, toys, batch=1000)
    found = coefficients_from_moments(moments.m2, moments.m3, [model.bins[row] for row in rows])
    return np.array([moments.m1 - found.c, found.b, found.c])


def relative_rms(
    model: Likelihood, toys: int, repeats: int, reference: Array, rng: np.random.Generator
) -> Array:
    return np.sqrt(
        np.mean([(coefficients(model, toys, rng) / reference - 1) ** 2 for _ in range(repeats)], axis=0)
    )


def run() -> list[DisplayTable]:
    content = document(DATA / "sl" / "pseudo_search_full_model.json")
    model = model_file.read(content)
    rng = np.random.default_rng(1)
    reference = coefficients(model, REFERENCE_TOYS, rng)
    spreads = [relative_rms(model, toys, REPEATS, reference, rng) for toys in TOYS]
    rows = [
        [
            f"{name} of bin {number}",
            f"{reference[row, column]:.3g}",
            *(f"{s[row, column]:.1%}" for s in spreads),
        ]
        for row, name in enumerate("abc")
        for column, number in enumerate(BINS)
    ]
    header = ["Coefficient", f"{REFERENCE_TOYS:,} toys", *(f"{toys:,}" for toys in TOYS)]
    return [
        DisplayTable(f"Relative RMS error of the SL coefficients over {REPEATS} sets of toys", header, rows)
    ]

"""Bin edges for an unbinned category: appendix B of arXiv:2301.05676."""

from collections.abc import Callable, Sequence

import numpy as np

from hepsl import caps
from hepsl.errors import InputError
from hepsl.models.arrays import Array
from hepsl.models.shapes.base import Window

_BINS_PER_SHAPE = 40
"""Across a Gaussian this gives bins of about a ninth of its width, which lose well under 1% of the information."""
_STEPS_PER_BIN = 25
_REFINEMENTS = 3


def uniform_edges(window: Window, width: float) -> Array:
    """Of the given width, or a little narrower so that they fill the range."""
    if not width > 0:
        raise InputError(f"the bin width must be positive, not {width:g}")
    count = max(1, int(min(np.ceil((window[1] - window[0]) / width - 1e-6), 1e18)))
    caps.require_at_most(count, caps.BINS, f"the number of bins of width {width:g}")
    return np.linspace(*window, count + 1)


def automatic_edges(window: Window, fractions: Sequence[Callable[[Array], Array]]) -> Array:
    """Narrow wherever any of the shapes is concentrated. Each of `fractions` gives one's share of given bins.

    Bins that lose the least of a density f are spaced as f^(−1/3).
    """
    edges = np.linspace(*window, _BINS_PER_SHAPE + 1)
    for _ in range(_REFINEMENTS):
        steps = np.linspace(0, len(edges) - 1, (len(edges) - 1) * _STEPS_PER_BIN + 1)
        grid = np.interp(steps, np.arange(len(edges)), edges)
        widths = np.diff(grid)
        wishes = [np.cbrt(np.abs(shares(grid)) * widths**2) for shares in fractions]
        wanted = np.max([wish / wish.sum() for wish in (*wishes, widths)], axis=0)
        reached = np.concatenate([[0], np.cumsum(wanted)]) * _BINS_PER_SHAPE
        edges = np.interp(np.linspace(0, reached[-1], round(reached[-1]) + 1), reached, grid)
    decimals = int(np.ceil(-np.log10(np.diff(edges).min() / 4)))
    return np.concatenate([window[:1], np.round(edges[1:-1], decimals), window[1:]])

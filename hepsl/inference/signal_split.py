"""Yields at many signal strengths from one set of nuisance values."""

from collections.abc import Callable

import numpy as np

from hepsl.models.arrays import Array
from hepsl.models.binned import BinnedModel
from hepsl.models.likelihood import Likelihood


class SignalSplit:
    """Finds out on some probe points whether yields are b + μ·s, and whether whole cells hold s and b.

    `scale` is a signal strength that matters to the data.
    """

    def __init__(self, model: Likelihood, probes: Array, scale: float) -> None:
        self.model, self._scale = model, scale
        none, some, more = (self._at(probes, factor * scale) for factor in (0, 1, 3.7))
        self.is_linear = _proportional(more - none, 3.7 * (some - none), more)
        self._by_cells = None
        if self.is_linear and type(model).yields is BinnedModel.yields:
            none, some = (self._cells(probes, mu) for mu in (0, scale))
            is_signal = (none != some).any(axis=1)
            if not none[is_signal].any():
                self._by_cells = model.as_binned().network.last, is_signal[:, None]

    def along_mu(self, x: Array) -> Callable[[float], Array]:
        """For x of shape (parameters, toys)."""
        if not self.is_linear:
            return lambda mu: self._at(x, mu)
        if self._by_cells is None:
            background = self._at(x, 0.0)
            signal = self._at(x, self._scale) - background
        else:
            (terms, is_signal), cells = self._by_cells, self._cells(x, self._scale)
            background, signal = terms.sum_cells(cells * ~is_signal), terms.sum_cells(cells * is_signal)
        return lambda mu: background + mu / self._scale * signal

    def _at(self, x: Array, mu: float) -> Array:
        return self.model.yields(with_mu(self.model, x, mu))

    def _cells(self, x: Array, mu: float) -> Array:
        network = self.model.as_binned().network
        return network.last.cell_values(network.last_inputs(with_mu(self.model, x, mu)))


def with_mu(model: Likelihood, x: Array, mu: float) -> Array:
    x = x.copy()
    x[model.poi] = mu
    return x


def _proportional(one: Array, other: Array, size: Array) -> bool:
    return bool((np.abs(one - other) <= 1e-9 * np.abs(one) + 1e-12 * np.abs(size)).all())

"""What the numbers say of each bin's role: how much it tells of the signal, and whether it fixes a normalisation."""

from dataclasses import dataclass

import numpy as np

from hepsl.models.arrays import Array, dense
from hepsl.models.binned import BinnedModel

_LOW_PURITY = 0.05
"""Bins whose best s/b is below this share of the purest bin's look like a control region."""
_LOW_INFORMATION = 0.02
"""So do those with less than this share of Σ s²/b: leaving their signal out moves a limit by about 1%."""
_HIGH_PURITY = 0.5
"""A bin beyond this share of the highest s/b is what the search is for, whatever else it measures."""
_PRIOR_WIDTH = 10.0
"""Of a free parameter before any bin is seen, in units of its value or of 1."""
_LEVERAGE = 5.0
"""A bin fixes a normalisation if the bins before it predict it with this many times its own variance."""
_MOST_FREE = 2_000
"""Their covariance is a dense matrix. With more, no bin is taken to fix one."""


@dataclass(frozen=True, eq=False)
class Evidence:
    """Each array has an entry for each bin."""

    purity: Array
    """s/b, as a share of the highest."""
    information: Array
    """Its share of Σ s²/b."""
    is_normalised: Array
    """Whether a free parameter moves its background."""
    is_predicted: Array
    """Whether a formula of several does, like B·C/D. Its author meant other bins to fix those."""
    fixes: tuple[str | None, ...]
    """The free parameter that it fixes, if no bin with less signal does."""

    @classmethod
    def of(cls, model: BinnedModel, is_control: Array, is_signal: Array) -> "Evidence":
        """The bins that are known to be control regions fix what they can first, and known signal regions last."""
        parameters, pois = model.parameters, list(model.parameters.pois)
        x = parameters.init.copy()
        x[pois] = 0
        null = model.expand(x)
        x[pois] = 1
        signal = np.abs(model.yields(x) - null.yields)
        ratio = signal / np.maximum(np.abs(null.yields), 1.0)
        is_free = ~parameters.fixed & ~parameters.constrained
        is_free[pois] = False
        free = np.flatnonzero(is_free)
        names = [parameters.names[at] for at in free.tolist()]
        is_normalised, is_predicted = _dependence(model, set(names))
        purity, fixes = ratio / (ratio.max() or 1), [None] * len(signal)
        if 0 < len(free) <= _MOST_FREE:
            # Free normalisations often start far from the data, so the counts stand for the background.
            variance = np.maximum(np.abs(model.observations.counts), 1.0)
            for rows, covariance in model.observations.gaussian:
                variance[rows] = np.diag(covariance)
            order = np.lexsort((-variance, signal / variance, is_predicted, is_signal, ~is_control))
            order = order[is_control[order] | (purity[order] < _HIGH_PURITY)]
            widths = _PRIOR_WIDTH * np.maximum(np.abs(x[free]), 1)
            # Relative slopes, for the same reason.
            scale = np.sqrt(variance) / np.maximum(np.abs(null.yields), 1.0)
            slopes = dense(null.jacobian[:, free]) * widths * scale[:, None]
            for row, column in _fixing(slopes, order).items():
                fixes[row] = names[column]  # type: ignore[call-overload]
        information = ratio * signal
        return cls(purity, information / (information.sum() or 1), is_normalised, is_predicted, tuple(fixes))

    @property
    def is_fixing(self) -> Array:
        return np.array([name is not None for name in self.fixes])

    def is_impure(self, rows: Array) -> bool:
        """Whether none of these bins has much signal for its background."""
        return bool(self.purity[rows].max(initial=0) < _LOW_PURITY)

    def is_insensitive(self, rows: Array) -> bool:
        """Whether these bins together tell little of the signal."""
        return bool(self.information[rows].sum() < _LOW_INFORMATION)

    def least_sensitive(self, among: Array) -> Array:
        """A mask of as many impure bins, `among` those of a mask, as together tell little of the signal."""
        rows = np.flatnonzero(among & (self.purity < _LOW_PURITY))
        rows = rows[np.argsort(self.purity[rows], kind="stable")]
        return np.isin(np.arange(len(among)), rows[np.cumsum(self.information[rows]) < _LOW_INFORMATION])


def _dependence(model: BinnedModel, free: set[str]) -> tuple[Array, Array]:
    """For each bin: whether its background has any of the `free` parameters, and a formula of several."""
    is_normalised, is_predicted = np.zeros((2, len(model.bins)), dtype=bool)
    for channel, sample in model.spec.samples() if free else ():
        if not model.spec.is_signal(sample):
            rows = model.rows[channel.name]
            is_normalised[rows] |= not free.isdisjoint(sample.names())
            formulas = (formula for modifier in sample.modifiers for formula in modifier.formulas())
            is_predicted[rows] |= any(len(free.intersection(one.names())) > 1 for one in formulas)
    return is_normalised, is_predicted


def _fixing(slopes: Array, order: Array) -> dict[int, int]:
    """By bin, the parameter that it fixes. A Kalman filter takes the bins in this order, from a unit prior.

    `slopes` is (bins, parameters), in units of each bin's error.
    """
    covariance, found = np.eye(slopes.shape[1]), {}
    for row in order[slopes[order].any(axis=1)].tolist():
        gain = covariance @ slopes[row]
        leverage = float(slopes[row] @ gain)
        if leverage > _LEVERAGE:
            found[row] = int(np.argmax(np.abs(gain * slopes[row])))
        covariance -= np.outer(gain, gain / (1 + leverage))
    return found

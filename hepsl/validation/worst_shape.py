"""Searches the non-negative yields in the signal regions for those whose limit a record gets most wrong."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hepsl.converters.probes import Background, Probes
from hepsl.converters.records.signal_yields import Signal
from hepsl.converters.training import LimitFits
from hepsl.models.arrays import Array

_STARTS = 3
_ROUNDS = 4
_STEPS = (0.1, 0.3, 0.8)


@dataclass(frozen=True)
class WorstShape:
    """The worst that a local search found. It is shown, and decides nothing."""

    observed_error: float
    expected_error: float
    yields: dict[str, float]
    """At the full model's observed limit, in the bins that have any."""


def worst_shape(
    full: Background, record: Background, probes: Probes, starts: Sequence[Signal]
) -> WorstShape | None:
    """Climbs the gradient of the error from the worst of `starts`."""
    if full.limits is None or record.limits is None:
        return None
    bins, mask = full.model.bins, probes.in_signal_region
    shapes = full.rows(starts)
    errors, limits = _errors(full, record, shapes)
    for _ in range(probes.affordable(_ROUNDS) if mask.sum() > 1 else 0):
        best = np.argsort(-np.abs(errors).max(axis=1), kind="stable")[:_STARTS]
        moved = []
        for shape, error, slopes in zip(
            shapes[best], errors[best], _slopes(full, record, shapes[best]), strict=True
        ):
            which = int(np.argmax(np.abs(error)))
            weights = probes.weights(shape)
            uphill = probes.weights(np.sign(error[which]) * slopes[which] * probes.errors**2)
            uphill[(weights == 0) & (uphill < 0)] = 0
            uphill *= np.linalg.norm(weights) / (np.linalg.norm(uphill) or np.inf)
            tried = (np.maximum(weights + step * uphill, 0) for step in _STEPS if uphill.any())
            moved += [probes.signal(one).yields for one in tried if one.any()]
        if not moved:
            break
        more, their_limits = _errors(full, record, np.array(moved))
        before = np.abs(errors).max()
        shapes, errors, limits = (
            np.vstack([shapes, moved]),
            np.vstack([errors, more]),
            np.r_[limits, their_limits],
        )
        if np.abs(more).max() < 1.02 * before:
            break
    at = int(np.argmax(np.abs(errors).max(axis=1)))
    if not np.isfinite(limits[at]):
        return None
    yields = {
        name: float(f"{value:.4g}")
        for name, value in zip(bins, shapes[at] * limits[at], strict=True)
        if value
    }
    return WorstShape(round(float(errors[at, 0]), 4), round(float(errors[at, 1]), 4), yields)


def _in_bins_of(record: Background, full: Background, shapes: Array) -> Array:
    return record.rows(Signal(full.model.bins, shape) for shape in shapes)


def _errors(full: Background, record: Background, shapes: Array) -> tuple[Array, Array]:
    """(shapes, 2): of the observed and the median limit, 0 where one does not exist. And the full observed limits."""
    assert full.limits is not None and record.limits is not None
    ours = full.limits.limits(shapes, sigmas=[0])
    theirs = record.limits.limits(_in_bins_of(record, full, shapes), sigmas=[0])
    errors = np.c_[theirs.observed / ours.observed, theirs.expected[:, 2] / ours.expected[:, 2]] - 1
    return np.nan_to_num(errors), ours.observed


def _slopes(full: Background, record: Background, shapes: Array) -> Array:
    """(shapes, 2, bins): of the two errors, in each yield."""
    slopes = np.zeros((len(shapes), 2, len(full.model.bins)))
    for sign, side in ((-1, full), (1, record)):
        assert side.limits is not None
        for at, fits in enumerate(LimitFits.of_yields(side.limits, _in_bins_of(side, full, shapes))):
            if fits is not None:
                by_bin = fits.weights[:2] @ (fits.mu * fits.pulls).T
                slopes[at] += sign * full.rows(Signal(side.model.bins, row) for row in by_bin)
    return slopes

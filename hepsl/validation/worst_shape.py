"""Searches the non-negative yields in the signal regions for those whose limit a record gets most wrong."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hepsl.converters.probes import Background, Probes
from hepsl.converters.training import LimitFits, TrainingSet
from hepsl.models.arrays import Array
from hepsl.models.signal import Signal

_STARTS = 2
_STEPS = 4
"""Of gradient ascent from each start. The result decides nothing, so the search is kept short."""


@dataclass(frozen=True)
class WorstShape:
    """The worst that a local search found. It is shown, and decides nothing."""

    observed_error: float
    expected_error: float
    yields: dict[str, float]
    """At the full model's observed limit, in the bins that have any."""


@dataclass(frozen=True)
class _TriedShape:
    yields: Array
    limit: float
    errors: Array
    """Of the observed and the median limit."""
    slopes: Array
    """Of those, in each yield."""

    @property
    def size(self) -> float:
        return float(np.abs(self.errors).max())


def worst_shape(
    training: TrainingSet, record: Background, judged: Sequence[tuple[float, Signal]]
) -> WorstShape | None:
    """Climbs the gradient of the error from the worst of the single bins and of the `judged` signals, which come
    with their errors."""
    full, probes = training.background, training.probes
    if full.limits is None or record.limits is None:
        return None
    singles = [Signal(full.model.bins, one.yields) for one in training.single_bins if one.yields is not None]
    starts = [*zip(training.errors(record, training.single_bins).tolist(), singles, strict=True), *judged]
    starts = sorted((start for start in starts if np.isfinite(start[0])), key=lambda start: -start[0])
    climbed = [_climbed(full, record, probes, signal.yields) for _, signal in starts[:_STARTS]]
    worst = max(filter(None, climbed), key=lambda point: point.size, default=None)
    if worst is None:
        return None
    at_limit = zip(full.model.bins, (worst.yields * worst.limit).tolist(), strict=True)
    observed, expected = (round(error, 4) for error in worst.errors.tolist())
    return WorstShape(observed, expected, {name: float(f"{value:.4g}") for name, value in at_limit if value})


def _climbed(full: Background, record: Background, probes: Probes, start: Array) -> _TriedShape | None:
    point, step = _evaluated(full, record, start), 0.3
    for _ in range(probes.affordable(2 * _STEPS) // 2 if point else 0):
        assert point is not None
        which, weights = int(np.argmax(np.abs(point.errors))), probes.weights(point.yields)
        uphill = probes.weights(np.sign(point.errors[which]) * point.slopes[which] * probes.errors**2)
        uphill -= weights * (uphill @ weights) / (weights @ weights)
        uphill[(weights == 0) & (uphill < 0)] = 0
        if np.linalg.norm(uphill) * np.linalg.norm(weights) <= 0.02 * point.size:
            break
        moved = np.maximum(weights + step * uphill * np.linalg.norm(weights) / np.linalg.norm(uphill), 0)
        tried = _evaluated(full, record, probes.signal(moved).yields)
        point, step = (tried, 1.5 * step) if tried and tried.size > point.size else (point, step / 3)
    return point


def _evaluated(full: Background, record: Background, yields: Array) -> _TriedShape | None:
    sides = []
    for side in (full, record):
        assert side.limits is not None
        fits = LimitFits.of_yields(side.limits, side.rows([Signal(full.model.bins, yields)]))[0]
        if fits is None:
            return None
        by_bin = fits.weights[:2] @ (fits.mu * fits.dnll_dyield).T
        sides.append((np.array(fits.limits), full.rows(Signal(side.model.bins, row) for row in by_bin)))
    (ours, our_slopes), (theirs, their_slopes) = sides
    return _TriedShape(yields, float(ours[0]), theirs / ours - 1, their_slopes - our_slopes)

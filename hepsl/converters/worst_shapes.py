"""Searches the non-negative yields in the signal regions for those whose limit a record gets most wrong.

The search is a gradient ascent of the error, from several starts at once, so that each step is one batch of fits.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hepsl.converters.probes import Background, Probes
from hepsl.converters.training import LimitFits, TrainingSet
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood
from hepsl.models.signal import Signal

_STARTS, _STEPS = 12, 6
_FIRST_STEP = 0.3
"""In radians, between two shapes of unit length."""
_SAME_SHAPE = 0.9
"""Two starts with a larger cosine would climb the same hill."""
_LEARNT = 4
"""The most shapes that join the training signals."""
_LEAST_ERROR = 0.004
"""No verdict or warning would notice a hill that is lower."""


@dataclass(frozen=True, eq=False)
class TriedShape:
    fits: LimitFits
    """The full model's."""
    errors: Array
    """Of the observed and the median limit."""
    slopes: Array
    """Of those, in each yield."""

    @property
    def yields(self) -> Array:
        return self.fits.plain_yields

    @property
    def size(self) -> float:
        return float(np.abs(self.errors).max())


def worst_shapes(
    training: TrainingSet,
    record: Background,
    starts: Sequence[Array],
    errors: Array,
    least: float = _LEAST_ERROR,
) -> list[TriedShape]:
    """Every shape that the search has tried, the worst first.

    Args:
        training: The full model's background, and its signal regions.
        record: The record's background.
        starts: Yields in the full model's bins. The search starts from the worst of them that differ.
        errors: The record's error for each.
        least: A climb ends when its next step promises less than this error.
    """
    full, probes = training.background, training.probes
    if full.limits is None or record.limits is None:
        return []
    chosen = _distinct_worst(probes, starts, errors, probes.in_budget(_STARTS * _STEPS) // _STEPS + 1)
    tried = [
        one
        for one in _evaluated(
            full, record, [probes.signal(probes.weights(starts[at])).yields for at in chosen]
        )
        if one is not None
    ]
    climbs = [(one, _FIRST_STEP) for one in tried]
    for _ in range(_STEPS):
        moves = [
            (*climb, yields) for climb in climbs if (yields := _uphill(probes, *climb, least)) is not None
        ]
        found = _evaluated(full, record, [yields for *_, yields in moves])
        tried += filter(None, found)
        climbs = [
            (new, 1.5 * step) if new and new.size > old.size else (old, step / 3)
            for (old, step, _), new in zip(moves, found, strict=True)
        ]
    return sorted(tried, key=lambda one: -one.size)


def worst_for_training(
    training: TrainingSet, record: Likelihood, signals: Sequence[LimitFits], error: float
) -> list[LimitFits]:
    """More training signals: the hilltops beyond `error` that a search from the plain training `signals` finds.

    The points on the way are left out. So many would outweigh the ordinary shapes, which real signals have.
    """
    background = Background(record)
    starts = [one.plain_yields for one in signals]
    found = worst_shapes(training, background, starts, training.errors(background, signals), error / 2)
    found = [one for one in found if one.size > error]
    errors = np.array([one.size for one in found])
    return [
        found[at].fits
        for at in _distinct_worst(training.probes, [one.yields for one in found], errors, _LEARNT)
    ]


def _distinct_worst(probes: Probes, signals: Sequence[Array], errors: Array, most: int) -> list[int]:
    """The positions of the worst non-negative signals whose shapes differ."""
    chosen: dict[int, Array] = {}
    for at in np.argsort(-errors, kind="stable").tolist():
        shape = probes.weights(signals[at])
        shape = shape / (np.linalg.norm(shape) or 1)
        is_new = all(shape @ other < _SAME_SHAPE for other in chosen.values())
        if len(chosen) < most and np.isfinite(errors[at]) and shape.min() >= 0 and shape.any() and is_new:
            chosen[at] = shape
    return list(chosen)


def _uphill(probes: Probes, point: TriedShape, step: float, least: float) -> Array | None:
    """The yields one step on, for whichever limit and sign of the error then promises most. None at the top."""
    shape = probes.weights(point.yields)
    length = np.linalg.norm(shape)
    shape, errors = shape / length, np.r_[point.errors, -point.errors]
    slopes = np.array([length * probes.weights(row * probes.errors**2) for row in point.slopes])
    slopes = np.r_[slopes, -slopes]
    slopes -= np.outer(slopes @ shape, shape)
    slopes[(shape == 0) & (slopes < 0)] = 0
    steepness = np.linalg.norm(slopes, axis=1)
    promised = errors + step * steepness
    best = int(np.argmax(promised))
    if promised[best] < max(least, 1.02 * point.size):
        return None
    return probes.signal(np.maximum(shape + step * slopes[best] / steepness[best], 0)).yields


def _evaluated(full: Background, record: Background, signals: Sequence[Array]) -> list[TriedShape | None]:
    """None for a signal that either model has no limit for."""
    assert full.limits is not None and record.limits is not None
    if not signals:
        return []
    in_record = record.rows(Signal(full.model.bins, yields) for yields in signals)
    pairs = zip(
        LimitFits.of_yields(full.limits, np.array(signals)),
        LimitFits.of_yields(record.limits, in_record),
        strict=True,
    )

    def slopes(fits: LimitFits) -> Array:
        """Of the logarithms of the two limits, in the full model's bins."""
        by_bin = fits.weights[:2] @ (fits.mu * fits.dnll_dyield).T
        return full.rows(Signal(fits.model.bins, row) for row in by_bin)

    return [
        TriedShape(ours, np.divide(theirs.limits, ours.limits) - 1, slopes(theirs) - slopes(ours))
        if ours and theirs
        else None
        for ours, theirs in pairs
    ]

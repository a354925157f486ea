"""Tries records on hard signals and on the worst shapes, to find where they are weak."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from hepsl.converters.hard_probes import hard_shapes
from hepsl.converters.probes import Background
from hepsl.converters.training import LimitFits, TrainingSet
from hepsl.converters.worst_shapes import TriedShape, worst_shapes
from hepsl.models.arrays import Array
from hepsl.models.signal import Signal
from hepsl.models.weak_spots import WeakSpots
from hepsl.validation.weak_spots import Known, WeakSpotFinder

_MOST_SEARCHES = 2
"""A third found few more errors, and added many needless warnings."""
_FELT = 0.03
"""In σ. Where a record misses less than this of a pulled parameter, no signal that shares it is tried."""


@dataclass(frozen=True)
class WorstShape:
    """The worst that a local search found. The record warns of it, and the verdict does not rest on it."""

    observed_error: float
    expected_error: float
    yields: dict[str, float]
    """At the full model's observed limit, in the bins that have any."""


@dataclass(frozen=True, eq=False)
class FullLimits:
    """Sets of plain yields (N, bins), with the full model's observed and median limits (N, 2)."""

    bins: tuple[str, ...]
    yields: Array
    limits: Array

    @classmethod
    def of(cls, full: Background, yields: Iterable[Array], limits: Iterable[Sequence[float]]) -> "FullLimits":
        """Without the signals that have no limit."""
        rows, found = np.reshape(list(yields), (-1, len(full.model.bins))), np.reshape(list(limits), (-1, 2))
        kept = np.isfinite(found).all(axis=1)
        return cls(full.model.bins, rows[kept], found[kept])

    @classmethod
    def of_hard_shapes(cls, training: TrainingSet) -> "FullLimits":
        full = training.background
        yields = full.rows(hard_shapes(training.probes).values())
        return cls.of(full, yields, full.observed_and_median(yields))

    @classmethod
    def of_fits(cls, full: Background, fits: Sequence[LimitFits]) -> "FullLimits":
        return cls.of(full, (one.plain_yields for one in fits), (one.limits for one in fits))

    def __add__(self, other: "FullLimits") -> "FullLimits":
        return FullLimits(self.bins, np.r_[self.yields, other.yields], np.r_[self.limits, other.limits])

    def known_to(self, record: Background) -> list[Known]:
        """With the errors of that record."""
        signals = [Signal(self.bins, row).on(record.model.bins) for row in self.yields]
        errors = np.abs(record.observed_and_median(record.rows(signals)) / self.limits - 1).max(axis=1)
        return list(map(Known, signals, np.where(np.isnan(errors), np.inf, errors).tolist()))


def searched(
    training: TrainingSet, record: Background, signals: Sequence[Known], finder: WeakSpotFinder
) -> tuple[WorstShape | None, FullLimits, list[Known]]:
    """A fresh search from the worst of the `signals`: its worst shape, and all that it tried, with their errors.

    Many starts climb the same hills. So if it finds shapes beyond the tolerance, another starts from the worst
    signals that those do not warn of.
    """
    full, bins = training.background, training.background.model.bins
    tried: list[TriedShape] = []
    known: list[Known] = []
    starts, spots = list(signals), WeakSpots(finder.tolerance)
    for _ in range(_MOST_SEARCHES):
        yields = list(full.rows(one.signal for one in starts))
        found = worst_shapes(training, record, yields, np.array([one.error for one in starts]))
        new = [Known(Signal(bins, one.yields).on(record.model.bins), one.size) for one in found]
        tried, known = tried + found, known + new
        if not any(one.error > finder.tolerance for one in finder.unwarned(spots, new)):
            break
        spots = finder.learnt([*signals, *known])
        starts = finder.unwarned(spots, signals)
    tried.sort(key=lambda one: -one.size)
    limits = FullLimits.of_fits(full, [one.fits for one in tried])
    if not tried:
        return None, limits, known
    at_limit = zip(bins, (tried[0].yields * tried[0].fits.limits[0]).tolist(), strict=True)
    observed, expected = (round(error, 4) for error in tried[0].errors.tolist())
    worst = WorstShape(observed, expected, {name: float(f"{value:.4g}") for name, value in at_limit if value})
    return worst, limits, known


def most_missed(missed: Iterable[Mapping[str, float]], most: int = 8) -> list[str]:
    """The parameters to share: each record's worst in turn, from what `missed_by` gives for it."""
    ranked = ([name for name, size in one.items() if size > _FELT] for one in missed)
    return list(dict.fromkeys(name for turn in zip_longest(*ranked) for name in turn if name))[:most]

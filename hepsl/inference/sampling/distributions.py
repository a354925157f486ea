"""Sampled distributions of a test statistic, and the CLs values that follow from them."""

from dataclasses import dataclass
from math import hypot, sqrt

import numpy as np
from scipy.special import ndtr

from hepsl.errors import NumericalError
from hepsl.inference.asymptotic import SIGMAS
from hepsl.inference.sampling.results import Histogram
from hepsl.models.arrays import Array

BAND_SHARES = ndtr(np.array(SIGMAS, dtype=float))
_FEWEST_IN_TAIL = 10
"""With fewer background toys beyond the data, CLb is uncertain by a third, and no CLs is given."""
_MOST_FAILED = 0.05
"""A larger share of failed fits could hold the whole tail that a 95% limit rests on."""
_HISTOGRAM_BINS = 50
"""Only for plots. No result is computed from a histogram."""


class Sampled:
    """Values of a statistic. Those within `tie` of a threshold count as reaching it.

    NaN marks a toy whose fit failed: it could lie anywhere, and that enters every error. Toys of one of
    the `groups` need not be independent.
    """

    def __init__(
        self, values: Array, tie: float, weights: Array | None = None, groups: Array | None = None
    ) -> None:
        self.tie, self.size = tie, len(values)
        failed = np.isnan(values)
        self.failed = int(failed.sum())
        require_few_failures(self.failed, self.size)
        self._groups = self._weights = None
        if weights is None and groups is None:
            self.values = np.sort(values)[: self.size - self.failed]
            self._unknown = self.failed / self.size
            return
        weights = np.ones(self.size) if weights is None else weights
        order = np.argsort(values)[: self.size - self.failed]
        self.values, self._unknown = values[order], float(weights[failed].sum() / weights.sum())
        self._weights = weights[order] / weights[order].sum()
        self._above = np.append(np.cumsum(self._weights[::-1])[::-1], 0.0)
        self._groups = None if groups is None else groups[order]

    def shares(self, thresholds: Array) -> Array:
        """P(value ≥ threshold)."""
        first = np.searchsorted(self.values, thresholds - self.tie)
        return 1 - first / len(self.values) if self._weights is None else np.minimum(self._above[first], 1)

    def reaching(self, threshold: float) -> int:
        return len(self.values) - int(np.searchsorted(self.values, threshold - self.tie))

    def tail(self, threshold: float) -> tuple[float, float]:
        """P(value ≥ threshold) and its error."""
        share, count = float(self.shares(np.array(threshold))), self.reaching(threshold)
        if self._weights is None or not count:
            return share, sqrt(max(count, 1) * (1 - share)) / len(self.values) + self._unknown
        residuals = self._weights * ((self.values >= threshold - self.tie) - share)
        variance = float(residuals @ residuals)
        if self._groups is not None and self._groups.max() > 0:
            sums = np.bincount(self._groups, residuals)
            variance = max(variance, float(sums @ sums) * len(sums) / (len(sums) - 1))
        return share, sqrt(variance) + self._unknown

    def threshold(self, share: float) -> float:
        """The largest value that at least this share of the toys reach."""
        size = len(self.values)
        at = size - np.ceil(share * size) if self._weights is None else np.sum(self._above >= share) - 1
        return float(self.values[int(np.clip(at, 0, size - 1))])

    def mirrored(self) -> "Sampled":
        """The distribution of −value."""
        return Sampled(-self.values, self.tie, self._weights, self._groups)

    def binned(self, edges: Array) -> tuple[float, ...]:
        """The probability in each bin; the outer ones hold what lies beyond."""
        return tuple(-np.diff(np.concatenate([[1.0], self.shares(edges[1:-1]), [0.0]])))


def require_few_failures(
    failed: int, toys: int, advice: str = "check the model with `hepsl fit`, or use --method hybrid"
) -> None:
    if failed > _MOST_FAILED * toys:
        raise NumericalError(
            f"the fits of {failed:,} of {toys:,} toys failed, too many for a result; {advice}"
        )


def histogram(observed: float, background: Sampled, signal: Sampled | None = None) -> Histogram:
    samples = [background] if signal is None else [background, signal]
    ends = np.array([observed, *(s.threshold(share) for s in samples for share in (0.9995, 0.0005))])
    ends = ends[np.isfinite(ends)]
    low, high = float(ends.min()), float(ends.max())
    edges = np.linspace(low, high + (0.04 * (high - low) or 1.0), _HISTOGRAM_BINS + 1)
    return Histogram(
        tuple(edges), background.binned(edges), None if signal is None else signal.binned(edges), observed
    )


@dataclass(frozen=True)
class Trial:
    """The toys at one signal strength. A larger statistic is more like background."""

    mu: float
    observed: float
    signal: Sampled
    background: Sampled
    pseudo_data: Array
    """The statistic of each background-only toy, in the same order at every signal strength."""

    def cls(self) -> tuple[Array, Array]:
        """The observed CLs and the five expected, and their errors. The observed is NaN if toys are too few."""
        rows = [self._ratio(self.observed)]
        if self.background.reaching(self.observed) < _FEWEST_IN_TAIL:
            rows = [(np.nan, np.nan, np.nan)]
        for share in BAND_SHARES:
            threshold = self.background.threshold(share)
            value, by_signal, by_background = self._ratio(threshold)
            blur = sqrt(share * (1 - share) / len(self.pseudo_data))
            ends = self.cls_of(np.array([self.background.threshold(share + way * blur) for way in (-1, 1)]))
            rows.append((value, by_signal, max(by_background, abs(ends[1] - ends[0]) / 2)))
        return np.array([row[0] for row in rows]), np.array([hypot(*row[1:]) for row in rows])

    def cls_of(self, statistics: Array) -> Array:
        return np.minimum(self.signal.shares(statistics) / self.background.shares(statistics).clip(1e-300), 1)

    def too_few_toys(self) -> NumericalError:
        return NumericalError(
            f"only {self.background.reaching(self.observed)} of {len(self.pseudo_data):,} background-only toys "
            f"lie as low as the data at μ = {self.mu:.4g}, too few to measure CLs; the data are far below the "
            "background, so raise --toys, or use --method bayes or asymptotic"
        )

    def _ratio(self, threshold: float) -> tuple[float, float, float]:
        (top, top_error), (bottom, bottom_error) = (
            self.signal.tail(threshold),
            self.background.tail(threshold),
        )
        bottom = max(bottom, 1e-100)
        return min(top / bottom, 1.0), top_error / bottom, top * bottom_error / bottom**2

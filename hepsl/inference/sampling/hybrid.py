"""Hybrid CLs: section 4 of arXiv:1502.02610 (OpTHyLiC).

The statistic is the likelihood ratio of the nominal yields, Eq. 31, and is linear in the counts. Toys
draw the nuisance parameters from their priors. Each toy keeps those draws and its events as μ grows, and
only gains the signal's further events, so that CLs is smooth in μ.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hepsl.diagnostics import Diagnostic, distinct
from hepsl.errors import NumericalError
from hepsl.inference.asymptotic import tail_probability
from hepsl.inference.options import SamplingOptions
from hepsl.inference.sampling.chunks import Chunk, affordable, run, split
from hepsl.inference.sampling.distributions import BAND_SHARES, Sampled, Trial, histogram
from hepsl.inference.sampling.limits import Search
from hepsl.inference.sampling.p_values import counted_significance
from hepsl.inference.sampling.priors import Priors
from hepsl.inference.sampling.results import SampledSignificance
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood

_LEAST_YIELD = 1e-12
"""Keeps ln(1 + s/b) finite in a bin without background."""
_LARGEST_MEAN = 1e17
"""numpy cannot draw a Poisson count from a mean of 10¹⁹."""
_PILOT_TOYS = 2000
"""Enough to find roughly where the limit is, before all toys are thrown there."""
_SMALL_MEAN = 10
"""Inversion takes a step for each event, so above this mean numpy is quicker."""


@dataclass(frozen=True)
class _Statistic:
    """q = offset + weights · counts, with one row for each signal strength."""

    mus: Sequence[float]
    offsets: Array
    weights: Array


class HybridToys:
    method = "hybrid"
    spacing = 1.3
    failed_fits = 0

    def __init__(self, model: Likelihood, options: SamplingOptions) -> None:
        self.model, self.options = model, options
        self.toys = options.toys or affordable(model, 6e6, 2000, 200_000)
        self.priors = Priors(model, options)
        self.diagnostics = self.priors.describe()
        self._nominal = self.priors.yields(self.priors.nominal[:, None])

    def trials(self, mus: Sequence[float]) -> list[Trial]:
        statistic, groups = self._statistic(mus), None
        chunks = split(self.toys, affordable(self.model, 100_000, 50, 10_000), self.options.seed)
        outcomes = run(_throw, (self.priors, statistic), chunks, self.options, "Throwing toys")
        background, signal = (
            np.concatenate([outcome[part] for outcome in outcomes], axis=1) for part in (0, 1)
        )
        self._note_negative(sum(outcome[2] for outcome in outcomes))
        if self.priors.groups:
            groups = np.concatenate([np.arange(chunk.size) % self.priors.groups for chunk in chunks])
        counts = self.model.observations.counts
        observed = statistic.offsets + statistic.weights @ counts
        ties = 1e-12 * (np.abs(statistic.offsets) + np.abs(statistic.weights) @ (np.abs(counts) + 1))
        return [
            Trial(mu, q, Sampled(mixed, tie, groups=groups), Sampled(plain, tie, groups=groups), plain)
            for mu, q, tie, mixed, plain in zip(mus, observed, ties, signal, background, strict=True)
        ]

    def guesses(self, cl: float) -> list[float]:
        """From a search with few toys, on a coarse ladder."""
        pilot = copy.copy(self)
        pilot.toys, pilot.spacing, pilot.diagnostics = min(self.toys, _PILOT_TOYS), 1.6, []
        pilot.options = replace(self.options, workers=None, scheduler=None)
        ladder = list(self.priors.scale * 1.6 ** np.arange(5))
        search = Search(pilot, tail_probability(cl), ladder, range(1, 6))
        found = [search.crossing(target) for target in range(1, 6)]
        expected = [one[0] for one in found if one] or ladder
        # So few toys hardly reach the lowest edge of the band.
        expected.append(expected[min(1, len(expected) - 1)] / 1.35)
        try:
            observed = search.crossing(0)
        except NumericalError:
            return [expected[0], *expected]
        return [observed[0] if observed else max(expected), *expected]

    def no_limit(self, alpha: float) -> NumericalError:
        x = self.priors.draw(Chunk(self.options.seed, 0, affordable(self.model, 1e6, 200, 2000)))
        yields = self.priors.yields(x)
        signal = (yields(self.priors.scale) - yields(0.0)).sum(axis=0)
        spread = x.std(axis=1)
        link = (x - x.mean(axis=1, keepdims=True)) @ np.argsort(signal).argsort() / np.maximum(spread, 1e-9)
        poi, blamed = (self.model.owner_of(at) for at in (self.model.poi, int(np.argmax(np.abs(link)))))
        return NumericalError(
            f"no limit exists: CLs stays above {alpha:g} however large {poi} is, because "
            f"{blamed} can take the signal away; check that uncertainty, or use another --method"
        )

    def count_of(self, mu: float, statistics: Array) -> Array | None:
        statistic = self._statistic([mu])
        (bins,) = np.nonzero(statistic.weights[0])
        if (
            len(bins) != 1
            or statistic.weights[0, bins[0]] > 0
            or self.model.observations.is_gaussian[bins[0]]
        ):
            return None
        return np.round((statistics - statistic.offsets[0]) / statistic.weights[0, bins[0]])

    def significance(self, mu: float) -> SampledSignificance:
        """Eq. 35. The expected values are for a true signal of strength μ."""
        (trial,) = self.trials([mu])
        null = trial.background.mirrored()
        expected = [
            counted_significance(null, -trial.signal.threshold(share), self.method, self.options.seed)
            for share in BAND_SHARES
        ]
        observed = counted_significance(null, -trial.observed, self.method, self.options.seed)
        return replace(
            observed,
            expected=tuple(replace(one, diagnostics=()) for one in expected),
            diagnostics=distinct(self.diagnostics, *(one.diagnostics for one in (*expected, observed))),
            statistic=histogram(trial.observed, trial.background, trial.signal),
        )

    def _statistic(self, mus: Sequence[float]) -> _Statistic:
        model, tested = self.model, ~self.priors.control
        null = model.observations.whitened(self._nominal(0.0))
        mixed = model.observations.whitened(np.hstack([self._nominal(mu) for mu in mus]))
        gaussian, signal = model.observations.is_gaussian[:, None], mixed - null
        floor = np.maximum(null, _LEAST_YIELD)
        # A nominal background at or below zero still has toys above it, and any weights make a valid test.
        logs = np.log1p(np.maximum(signal / floor, -1 + _LEAST_YIELD))
        weights = -2 * np.where(gaussian, signal, logs) * tested[:, None]
        offsets = tested @ np.where(gaussian, signal * (mixed + null), 2 * signal)
        whitening = model.observations.whitening
        return _Statistic(mus, offsets, (weights if whitening is None else whitening.T @ weights).T.copy())

    def _note_negative(self, count: int) -> None:
        if count > 0.01 * self.toys:
            text = f"in {100 * count / self.toys:.0f}% of the toys a background was drawn below zero, and set to zero"
            self.diagnostics.append(Diagnostic.note("negative_toy_background", text))


def _poisson(mean: Array, rng: np.random.Generator) -> Array:
    """Small means are drawn by inverting the distribution, which is a few times quicker than numpy's way."""
    if not mean.size or mean.max() > _SMALL_MEAN:
        return rng.poisson(mean)
    term, counts = np.exp(-mean), np.zeros(mean.shape, dtype=np.uint8)
    rest = rng.random(mean.shape) - term
    for count in range(1, 8 * _SMALL_MEAN):
        more = rest > 0
        if not more.any():
            break
        counts += more
        term *= mean
        term *= 1 / count
        rest -= term
    return counts


def _throw(shared: tuple[Priors, _Statistic], chunk: Chunk) -> tuple[Array, Array, int]:
    """The statistic without and with signal, and the number of toys with a negative background."""
    priors, statistic = shared
    observations, rng = priors.model.observations, chunk.generator("counts")
    yields = priors.yields(priors.draw(chunk))
    used = statistic.weights.any(axis=0)
    poisson = observations.is_poisson & used
    weights, measured = statistic.weights[:, poisson], statistic.weights[:, observations.is_gaussian]
    null = yields(0.0) * (used | observations.is_gaussian)[:, None]
    counts = observations.draw(np.minimum(null, _LARGEST_MEAN), rng)
    background = statistic.offsets[:, None] + statistic.weights @ counts
    noise, events = (counts - null)[observations.is_gaussian], counts[poisson]
    mean, signal = np.maximum(null[poisson], 0), np.empty(background.shape)
    # The background is held at zero before the signal joins it.
    lift = mean - null[poisson]
    for at, mu in enumerate(statistic.mus):
        mixed = yields(mu)
        before, mean = mean, np.clip(mixed[poisson] + lift, 0, _LARGEST_MEAN)
        gain = mean - before
        if gain.min(initial=0) < 0:
            fewer = gain < 0
            events[fewer] = rng.binomial(events[fewer].astype(np.int64), mean[fewer] / before[fewer])
            gain[fewer] = 0
        events += _poisson(gain, rng)
        signal[at] = statistic.offsets[at] + weights[at] @ events
        if len(noise):
            signal[at] += measured[at] @ (mixed[observations.is_gaussian] + noise)
    return background, signal, int((lift > 0).any(axis=0).sum())

"""CLs values and limits from toys, whichever way those are thrown."""

from collections.abc import Sequence
from math import exp, inf, log
from typing import Protocol

import numpy as np
from scipy.interpolate import PchipInterpolator

from hepsl import caps
from hepsl.diagnostics import Diagnostic, distinct
from hepsl.errors import InputError, NumericalError, listing
from hepsl.inference.asymptotic import tail_probability
from hepsl.inference.checks import check_band
from hepsl.inference.options import MethodOptions
from hepsl.inference.results import BAND
from hepsl.inference.sampling.distributions import BAND_SHARES, Sampled, Trial, histogram
from hepsl.inference.sampling.results import ClsScan, SampledCls, SampledLimit
from hepsl.models.arrays import Array

_MOST_PASSES = 16
"""Rounds of new signal strengths. Each throws all toys again."""
_FARTHEST = 1e5
"""Times the largest first guess. A CLs that is still too high there has levelled off."""
_NARROWEST = 1.02
"""Signal strengths closer than this ratio differ by less than the toys' noise."""
_STEEPEST = 3
"""Of ln(−ln CLs) against ln μ, which is 1 to 2 where CLs is smooth. A steeper bracket holds a step, and is split."""
_VALUES_IN_MEMORY = 100_000_000
"""Test statistics that are kept at once: 800 MB."""
_PSEUDO_DATA = 20_000
"""Background toys that get a limit of their own. The edges at ±2σ then have over 400 beyond them."""


class Experiment(Protocol):
    method: str
    toys: int
    failed_fits: int
    diagnostics: list[Diagnostic]
    """What it has assumed, and what its toys have shown so far."""
    spacing: float
    """The ratio of neighbouring signal strengths in the search for a limit."""

    def trials(self, mus: Sequence[float]) -> list[Trial]:
        """For ascending signal strengths."""

    def guesses(self, cl: float) -> list[float]:
        """Roughly where the observed and expected limits lie."""

    def no_limit(self, alpha: float) -> NumericalError: ...

    def count_of(self, mu: float, statistics: Array) -> Array | None:
        """The counts that give these statistics, if there is a single bin and nothing else enters."""


def cls(experiment: Experiment, mu: float, options: MethodOptions) -> SampledCls:
    (trial,) = experiment.trials([mu])
    values, errors = _measured(trial)
    possible = np.unique(trial.signal.values)
    counts = experiment.count_of(mu, possible[trial.cls_of(possible) <= 0.05])
    return SampledCls(
        mu,
        values[0],
        tuple(np.sort(values[1:])),
        experiment.method,
        observed_error=errors[0],
        expected_error=tuple(errors[1:]),
        cl_sb=trial.signal.tail(trial.observed)[0],
        cl_b=trial.background.tail(trial.observed)[0],
        excluded_count=int(counts.max()) if counts is not None and len(counts) else None,
        statistic=histogram(trial.observed, trial.background, trial.signal),
        toys=experiment.toys,
        seed=options.seed,
        failed_fits=experiment.failed_fits,
        diagnostics=distinct(experiment.diagnostics, _check_zeros([values])),
    )


def scan(experiment: Experiment, mus: Sequence[float]) -> ClsScan:
    ascending, at_once = sorted(set(mus)), max(_VALUES_IN_MEMORY // (4 * experiment.toys), 1)
    measured = {
        trial.mu: _measured(trial)
        for start in range(0, len(ascending), at_once)
        for trial in experiment.trials(ascending[start : start + at_once])
    }
    zeros = _check_zeros([values for values, _ in measured.values()])
    return _as_scan(experiment, mus, measured).with_diagnostics([*experiment.diagnostics, *zeros])


def limit(experiment: Experiment, cl: float, options: MethodOptions) -> SampledLimit:
    alpha = tail_probability(cl)
    caps.require_at_most(experiment.toys, _VALUES_IN_MEMORY // 20, "the number of toys for a limit")
    if experiment.toys * min(alpha, cl) < 5:
        raise InputError(f"a limit at {100 * cl:g}% CL needs --toys {5 / min(alpha, cl):.0f} or more")
    guesses = experiment.guesses(cl)
    if options.expected == "limits":
        guesses += list(np.geomspace(0.7 * min(guesses[1:]), 1.6 * max(guesses[1:]), 40))
    search = Search(experiment, alpha, guesses)
    found = [search.crossing(target) for target in range(6)]
    if found[0] is None:
        raise experiment.no_limit(alpha)
    nearest = min(search.trials.values(), key=lambda trial: abs(trial.mu - found[0][0]))  # type: ignore[index]
    band, toy_limits, by_count = found[1:], None, None
    if options.expected == "limits":
        limits = search.limits_of_toys()
        spread = Sampled(-limits, 0.0)
        band = [
            edge and _quantile(spread, share, edge[1]) for edge, share in zip(band, BAND_SHARES, strict=True)
        ]
        toy_limits = histogram(found[0][0], Sampled(limits, 0.0))
        counts = experiment.count_of(nearest.mu, nearest.pseudo_data[:_PSEUDO_DATA])
        if counts is not None:
            pairs = set(zip(counts.tolist(), limits.tolist(), strict=True))
            by_count = tuple(sorted(pair for pair in pairs if np.isfinite(pair[1])))
    band.sort(key=lambda edge: edge[0] if edge else inf)
    return SampledLimit(
        found[0][0],
        tuple(edge[0] if edge else None for edge in band),
        cl,
        experiment.method,
        observed_error=found[0][1],
        expected_error=tuple(edge[1] if edge else None for edge in band),
        scan=_as_scan(experiment, sorted(search.measured), search.measured),
        statistic=histogram(nearest.observed, nearest.background, nearest.signal),
        statistic_mu=nearest.mu,
        toy_limits=toy_limits,
        limit_by_count=by_count,
        toys=experiment.toys,
        seed=options.seed,
        failed_fits=experiment.failed_fits,
        diagnostics=distinct(experiment.diagnostics, check_band(band), check_errors([found[0], *band])),
    )


def check_errors(limits: Sequence[tuple[float, float] | None]) -> list[Diagnostic]:
    """`limits` are the observed one and the band, each with its Monte Carlo error."""
    names = ["observed", *BAND]
    rough = [name for name, one in zip(names, limits, strict=True) if one and one[1] > 0.1 * one[0]]
    text = f"the Monte Carlo error is above 10% for these limits: {listing(rough)}; raise --toys"
    return [Diagnostic.note("few_toys", text)] if rough else []


def _check_zeros(cls_values: Sequence[Array]) -> list[Diagnostic]:
    text = "a CLs of 0 means that no toy with signal lay so low; its error says how small it is"
    return [] if np.all(cls_values) else [Diagnostic.note("few_toys", text)]


class Search:
    """Tries signal strengths until the observed CLs (target 0) and each expected one is closely bracketed.

    It interpolates ln(−ln CLs) against ln μ, which is nearly a straight line at low counts and at high.
    """

    def __init__(
        self, experiment: Experiment, alpha: float, guesses: Sequence[float], targets: range = range(6)
    ) -> None:
        self._spacing, self._level = experiment.spacing, log(-log(alpha))
        self.trials: dict[float, Trial] = {}
        self.measured: dict[float, tuple[Array, Array]] = {}
        self._farthest = _FARTHEST * max(guesses)
        rungs = np.log(np.array(guesses) / guesses[0]) / log(self._spacing) + 0.5
        rungs = np.unique(np.concatenate([np.floor(rungs + shift) for shift in (-0.25, 0, 1, 1.25)]))
        wanted = list(guesses[0] * self._spacing ** (rungs - 0.5))
        for _ in range(_MOST_PASSES):
            for trial in experiment.trials(wanted):
                self.trials[trial.mu], self.measured[trial.mu] = trial, trial.cls()
            wanted = []
            for mu in sorted(filter(None, map(self._next_for, targets))):
                if not wanted or mu > wanted[-1] * _NARROWEST:
                    wanted.append(mu)
            if not wanted:
                return

    def crossing(self, target: int) -> tuple[float, float] | None:
        """A limit and its error."""
        mus, heights, noise, above = self._curve(target)
        if not 0 < above < len(mus):
            return None
        logs, pair = np.log(mus), slice(above - 1, above + 1)
        width, rise = logs[above] - logs[above - 1], heights[above] - heights[above - 1]
        if not np.isfinite(rise):
            mu = exp(logs[pair].mean())
            return mu, mu * max(width / 2, min(noise[pair].min(), 1.0))
        share = (self._level - heights[above - 1]) / rise
        mu, around = exp(logs[above - 1] + share * width), slice(max(above - 2, 0), above + 2)
        if np.isfinite(heights[around]).all() and (np.diff(heights[around]) > 0).all():
            mu = exp(PchipInterpolator(heights[around], logs[around])(self._level))
        near = np.abs(heights - self._level) < 0.6
        near[pair] = True
        slope = max(np.polyfit(logs[near], heights[near], 1)[0], 0.1 * rise / width, 0.01)
        return mu, mu * float(noise[pair] @ [1 - share, share]) / slope

    def limits_of_toys(self) -> Array:
        """The limit of each background-only toy: infinite if it is not excluded at any strength tried."""
        mus = sorted(self.trials)
        statistics = np.array([self.trials[mu].pseudo_data[:_PSEUDO_DATA] for mu in mus])
        values = np.array([self.trials[mu].cls_of(row) for mu, row in zip(mus, statistics, strict=True)])
        heights, logs = np.log(-np.log(values.clip(1e-30, 1 - 1e-12))), np.log(mus)
        excluded = heights >= self._level
        above, toys = excluded.argmax(axis=0).clip(1), np.arange(values.shape[1])
        low, high = heights[above - 1, toys], heights[above, toys]
        share = np.clip((self._level - low) / np.maximum(high - low, 1e-9), 0, 1)
        limits = np.exp(logs[above - 1] + share * (logs[above] - logs[above - 1]))
        return np.where(np.isnan(statistics).any(axis=0), np.nan, np.where(excluded.any(axis=0), limits, inf))

    def _curve(self, target: int) -> tuple[Array, Array, Array, int]:
        """Signal strengths, ln(−ln CLs) with its error, and the position of the first that is excluded."""
        mus = np.array(sorted(self.measured))
        values, errors = np.array([[part[target] for part in self.measured[mu]] for mu in mus]).T
        with np.errstate(all="ignore"):
            heights = np.log(-np.log(values))
            noise = np.nan_to_num(errors / np.abs(values * np.log(values)), nan=inf, posinf=inf)
        above = int(np.argmax(np.append(~(heights < self._level), True)))
        if above < len(mus) and np.isnan(values[above]):
            raise self.trials[mus[above]].too_few_toys()
        return mus, heights, noise, above

    def _next_for(self, target: int) -> float | None:
        mus, heights, noise, above = self._curve(target)
        if above == 0:
            return mus[0] * float(np.clip(exp(self._level - heights[0]) / 1.1, 0.2, 1 / self._spacing))
        if above == len(mus):
            # The steps lengthen if CLs is levelling off.
            stalled = len(mus) > 1 and not heights[-1] > heights[-2] + 0.2 * log(mus[-1] / mus[-2])
            factor = np.clip(1.1 * exp(min(self._level - heights[-1], 9)), self._spacing, 5)
            factor = max(factor, min((mus[-1] / mus[-2]) ** 2, 30)) if stalled else factor
            return mus[-1] * float(factor) if mus[-1] < self._farthest else None
        low, high = mus[above - 1], mus[above]
        rise, blur = heights[above] - heights[above - 1], min(noise[above - 1], noise[above], 1.0)
        close = rise <= _STEEPEST * log(self._spacing) + 2 * blur and high / low < self._spacing**2
        if close or high / low < _NARROWEST:
            return None
        share = np.clip((self._level - heights[above - 1]) / rise, 0.25, 0.75) if np.isfinite(rise) else 0.5
        return float(low * (high / low) ** share)


def _quantile(negated: Sampled, share: float, error: float) -> tuple[float, float] | None:
    blur = np.sqrt(share * (1 - share) / negated.size)
    low, middle, high = (-negated.threshold(share + way * blur) for way in (-1, 0, 1))
    return (middle, max(error, (high - low) / 2)) if np.isfinite(high) else None


def _measured(trial: Trial) -> tuple[Array, Array]:
    values, errors = trial.cls()
    if np.isnan(values[0]):
        raise trial.too_few_toys()
    return values, errors


def _as_scan(
    experiment: Experiment, mus: Sequence[float], measured: dict[float, tuple[Array, Array]]
) -> ClsScan:
    values, errors = zip(*(measured[mu] for mu in mus), strict=True)
    return ClsScan(
        tuple(mus),
        tuple(None if np.isnan(row[0]) else row[0] for row in values),
        tuple(tuple(np.sort(row[1:])) for row in values),
        experiment.method,
        tuple(None if np.isnan(row[0]) else row[0] for row in errors),
        tuple(tuple(row[1:]) for row in errors),
        experiment.toys,
        experiment.failed_fits,
    )

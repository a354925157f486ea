"""A record's errors on signals that did not shape it, and the rules that turn them into a verdict."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf, isfinite, nan
from typing import Any, Generic, TypeVar

import numpy as np

from hepsl.converters.limits import Limits
from hepsl.models.validated import USES
from hepsl.models.weak_spots import WeakSpots
from hepsl.validation.options import ValidationOptions
from hepsl.validation.weak_spots import HardSignals

T = TypeVar("T")
CLOSE = 0.6
"""A limit is close within this share of the tolerance: 3% of the default 5%."""
MOST_CLOSE = 0.95
"""The share of signals that must be close, for the use that decides. The rest must be within the tolerance."""
MOST_WITHIN = 0.9
"""The share that must be within the tolerances in the looser rules, which take in extreme signals too."""
ENOUGH_PATCHES = 20
"""With fewer, 95% of them is all of them and says little, so generated signals are held to the same rule."""
OWN_YIELDS = "the model's own yields"
"""The name of its signal in the signal regions, without uncertainties. It counts among the generated signals."""
_KINDS = {"patches": "unseen patches", "probes": "generated signals"}


@dataclass(frozen=True)
class Both(Generic[T]):
    full: T
    simplified: T


def rounded(value: float, digits: int = 4) -> float | None:
    return float(f"{value:.{digits}g}") if isfinite(value) else None


def _share(value: float) -> float | None:
    return round(value, 4) + 0.0 if isfinite(value) else None


@dataclass(frozen=True)
class SignalError:
    """A record against the full model for one signal. Errors are simplified / full − 1."""

    name: str
    limit: Both[float | None]
    median_limit: Both[float | None]
    observed_error: float | None
    expected_error: float | None
    band_error: tuple[float | None, ...]
    max_delta_t: float | None
    problem: str | None
    refused: bool
    passed: bool | None
    """None if the full model has no limit, or the record refuses the signal."""
    values: tuple[Any, ...] = ()

    @classmethod
    def of(
        cls,
        name: str,
        full: Limits,
        simplified: Limits,
        options: ValidationOptions,
        values: Sequence[Any] = (),
    ) -> "SignalError":
        observed, expected = simplified.observed / full.observed - 1, simplified.median / full.median - 1
        possible = np.isfinite(full.t)
        delta_t = float(np.abs(simplified.t[possible] - full.t[possible]).max()) if possible.any() else inf
        within = all(abs(error) <= options.limit_tolerance for error in (observed, expected))
        judged = full.problem is None and not simplified.refused
        # An edge that neither model has is no error. One that only one has is None.
        band = np.where(
            np.isfinite(full.band) | np.isfinite(simplified.band), simplified.band / full.band - 1, 0
        )
        return cls(
            name,
            Both(rounded(full.observed), rounded(simplified.observed)),
            Both(rounded(full.median), rounded(simplified.median)),
            _share(observed),
            _share(expected),
            tuple(map(_share, band.tolist() if judged else [nan] * len(band))),
            _share(delta_t),
            full.problem or simplified.problem,
            full.problem is None and simplified.refused,
            within and delta_t <= options.t_tolerance if judged else None,
            tuple(values),
        )

    @property
    def error(self) -> float:
        """The worse of the observed and the median limit's. Infinite where the record has no limit."""
        return max(inf if one is None else abs(one) for one in (self.observed_error, self.expected_error))


@dataclass(frozen=True)
class ChangedSides:
    """How many signals are excluded at μ = 1 by one model and not by the other."""

    observed: int
    expected: int


@dataclass(frozen=True)
class SignalSet:
    """The errors of many signals of one `kind`: "patches", or "probes" for generated ones."""

    kind: str
    judged: int
    passed: int
    close: int
    refused: int
    median: float | None
    worst: float | None
    """None if the record has no limit for some signal."""
    worst_signal: str | None
    changed_sides: ChangedSides | None
    """None for generated signals, whose size is arbitrary."""
    band_median: tuple[float | None, ...]
    band_worst: tuple[float | None, ...]
    """With its sign. None if, for some signal, only one model has that edge."""
    signals: tuple[SignalError, ...]

    @classmethod
    def of(cls, kind: str, signals: Sequence[SignalError], options: ValidationOptions) -> "SignalSet":
        judged = [one for one in signals if one.passed is not None]
        worst = max(judged, key=lambda one: one.error, default=None)
        edges = [[inf if (e := one.band_error[at]) is None else e for one in judged] for at in range(5)]
        sides = [
            sum(_excluded(pair.full) != _excluded(pair.simplified) for pair in pairs)
            for pairs in ([one.limit for one in judged], [one.median_limit for one in judged])
        ]
        return cls(
            kind,
            len(judged),
            sum(bool(one.passed) for one in judged),
            sum(one.error <= CLOSE * options.limit_tolerance for one in judged),
            sum(one.refused for one in signals),
            _share(float(np.median([one.error for one in judged]))) if judged else None,
            _share(worst.error) if worst else None,
            worst.name if worst else None,
            ChangedSides(*sides) if kind == "patches" else None,
            tuple(_share(float(np.median(np.abs(errors)))) if errors else None for errors in edges),
            tuple(_share(max(errors, key=abs, default=inf)) for errors in edges),
            tuple(signals),
        )

    @property
    def label(self) -> str:
        return _KINDS[self.kind]

    def within(self, error: float) -> int:
        return sum(one.passed is not None and one.error <= error for one in self.signals)


def _excluded(limit: float | None) -> bool:
    return limit is not None and limit < 1


@dataclass(frozen=True)
class Use:
    """One way to use a record. `name` is a key of `USES`."""

    name: str
    description: str
    decides: bool
    """Whether the form's verdict rests on it."""
    passed: bool
    failures: tuple[str, ...]
    patches: SignalSet | None
    probes: SignalSet | None
    hard: HardSignals | None = None
    weak_spots: WeakSpots | None = None
    """From all signals that were tried. Those of `patch` come on top of those of `yields`."""

    @classmethod
    def of(
        cls, name: str, patches: SignalSet | None, probes: SignalSet | None, options: ValidationOptions
    ) -> "Use":
        sets = [one for one in (patches, probes) if one is not None and one.judged]
        decides = name in ("yields", "any")
        rule = (
            _deciding_failures if decides else _median_failures if name == "covariance" else _patch_failures
        )
        failures = rule(sets, options) if sets else ["no signal could be judged"]
        return cls(name, USES[name], decides, not failures, tuple(failures), patches, probes)

    def failing(self, failures: Sequence[str]) -> "Use":
        """With these failures too."""
        return replace(self, passed=self.passed and not failures, failures=(*self.failures, *failures))

    @property
    def leading(self) -> SignalSet | None:
        """The patches, which are what the analysis is for, if any could be judged."""
        return self.patches if self.patches and (self.patches.judged or not self.probes) else self.probes


def _deciding_failures(sets: Sequence[SignalSet], options: ValidationOptions) -> list[str]:
    """The rule of the verdict: most limits are close, all are within the tolerance, and most scans are too."""
    strict = sets[:1] if sets[0].judged >= ENOUGH_PATCHES else sets
    label, tolerance = " and ".join(one.label for one in strict), options.limit_tolerance
    judged, close = sum(one.judged for one in strict), sum(one.close for one in strict)
    failures = []
    if close < MOST_CLOSE * judged:
        failures.append(
            f"only {close} of {judged} {label} are within {100 * CLOSE * tolerance:g}%; {MOST_CLOSE:.0%} must be"
        )
    outside = [
        signal
        for one in strict
        for signal in one.signals
        if signal.passed is not None and signal.error > tolerance
    ]
    if outside:
        worst = max(outside, key=lambda one: one.error)
        size = "no limit" if worst.error == inf else f"an error of {worst.error:.1%}"
        failures.append(
            f"{len(outside)} of {judged} {label} are beyond {100 * tolerance:g}%; '{worst.name}' has {size}"
        )
    failures += [
        f"{OWN_YIELDS} are outside the tolerances of the limits or of t"
        for one in sets
        for signal in one.signals
        if signal.name == OWN_YIELDS and signal.passed is False
    ]
    return failures + [
        f"only {one.passed} of {one.judged} {one.label} are within the tolerances of the limits and of t; "
        f"{MOST_WITHIN:.0%} must be"
        for one in sets
        if one.passed < MOST_WITHIN * one.judged
    ]


def _median_failures(sets: Sequence[SignalSet], options: ValidationOptions) -> list[str]:
    """The rule for an SL without m3: its median error is close."""
    most = CLOSE * options.limit_tolerance
    return [
        f"the median error of the {one.label} is {one.median or inf:.1%}; {100 * most:g}% is allowed"
        for one in sets
        if one.median is None or one.median > most
    ]


def _patch_failures(sets: Sequence[SignalSet], options: ValidationOptions) -> list[str]:
    """The rule for an SL with a whole patch: most limits are within the tolerance."""
    tolerance = options.limit_tolerance
    return [
        f"only {one.within(tolerance)} of {one.judged} {one.label} are within {100 * tolerance:g}%; {MOST_WITHIN:.0%} must be"
        for one in sets
        if one.within(tolerance) < MOST_WITHIN * one.judged
    ]

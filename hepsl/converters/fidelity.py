"""How far a simplified likelihood's answers are from the full one's, for one signal."""

from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np

from hepsl.errors import HepslError, NumericalError
from hepsl.inference.asymptotic import Asymptotics
from hepsl.inference.fitting import poi_covariance
from hepsl.inference.optimise.minimise import ImpossibleData
from hepsl.inference.profile import Profile
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood

SCAN_POINTS = 21
T_PER_LIMIT_ERROR = 25.0
"""A Δt of 0.25 weighs as much as a limit that is 1% off."""
_MEASURED = 25.0
"""t at μ = 0, beyond which the signal is measured and no longer sought."""
_MEASUREMENT_WEIGHT = 0.3
"""Of the interval's errors; and of the expected limit's, which then belongs to a μ far from the data."""


@dataclass(frozen=True)
class Mismatch:
    observed: float = inf
    """The relative error of the observed limit."""
    expected: float = inf
    t_errors: tuple[float, ...] = (inf,)
    problem: str | None = None
    """Why there is no answer, if there is none."""
    interval: tuple[float, ...] = ()
    """For a measurement, the relative errors of the distances from the best fit to the interval's ends."""

    @property
    def delta_t(self) -> float:
        return max(map(abs, self.t_errors))

    @property
    def _weighted(self) -> list[float]:
        weight = _MEASUREMENT_WEIGHT if self.interval else 1.0
        return [self.observed, *(weight * error for error in (self.expected, *self.interval))]

    @property
    def score(self) -> float:
        return max(*map(abs, self._weighted), self.delta_t / T_PER_LIMIT_ERROR)


class Reference:
    """The answers that a full model's `Asymptotics` gives, each computed once.

    `scan_points` is the length of `scan`. `purpose` is "search" or "measurement", if the user has said which.
    """

    def __init__(self, profile: Profile, scan_points: int = SCAN_POINTS, purpose: str | None = None) -> None:
        self.purpose = purpose
        self.model, self.profile, self.scan_points = profile.model, profile, scan_points
        self.asymptotics = Asymptotics(profile)
        self.lower = profile.range[0]

    @cached_property
    def problem(self) -> str | None:
        """Why the full model has no limits to compare with, if it has none."""
        try:
            _ = self.limit, self.expected, self._coarse_scan
        except HepslError as error:
            return str(error)
        return None

    @cached_property
    def limit(self) -> float:
        return self.asymptotics.observed_limit()

    @cached_property
    def expected(self) -> float:
        return self.asymptotics.median_limit()

    @cached_property
    def mu_hat(self) -> float:
        return float(self.profile.best(self.lower, inf).x[self.profile.poi])

    @property
    def is_measurement(self) -> bool:
        return self.why_measured is not None

    @cached_property
    def why_measured(self) -> str | None:
        """None for a search."""
        model, parameters = self.model, self.model.parameters
        if self.purpose is not None:
            return "--as measurement says so" if self.purpose == "measurement" else None
        if model.kind == "measurement" or (model.validated and model.validated.measurement):
            return "its source is one"
        if (count := int((~parameters.fixed[list(parameters.pois)]).sum())) > 1:
            return f"it has {count} parameters of interest"
        # Without events either, there is only a limit to set.
        if not self._has_background and model.binned().observations.counts.any():
            return "it has no background"
        return "its signal is seen at over 5σ" if self._is_seen else None

    @property
    def _has_background(self) -> bool:
        model = self.model.binned()
        x = model.parameters.init.copy()
        x[model.poi] = 0
        with np.errstate(all="ignore"):
            return bool(model.yields(x).any() or model.observations.gaussian)

    @property
    def _is_seen(self) -> bool:
        if self.mu_hat <= 0:
            return False
        try:
            return self.profile.t(0.0, self.lower, inf) > _MEASURED
        except ImpossibleData:
            return True
        except NumericalError:
            # Far from the data, a fit may fail that nothing else needs.
            covariance = poi_covariance(self.model, self.profile.best().x)
            return covariance is not None and self.mu_hat**2 > _MEASURED * covariance[0, 0]

    @property
    def mid(self) -> float:
        """Halfway from the best fit to the limit."""
        return (max(self.mu_hat, 0.0) + self.limit) / 2

    @cached_property
    def scan(self) -> tuple[Array, Array]:
        return self._scan_mu, self.t_of(self.asymptotics, self._scan_mu)

    @cached_property
    def _coarse_scan(self) -> tuple[Array, Array]:
        mu = self._scan_mu[:: max(1, self.scan_points // 5)]
        t = self.t_of(self.asymptotics, mu)
        return mu[t < inf], t[t < inf]

    @cached_property
    def _scan_mu(self) -> Array:
        """From the lower point where t = 4, or the lower bound, to 1.1 times the limit."""
        low = self.profile.crossing(4.0, -1, self.lower, inf)
        return np.linspace(min(self.mu_hat, 0.0) if low is None else low, 1.1 * self.limit, self.scan_points)

    def t_of(self, asymptotics: Asymptotics, mu: Array) -> Array:
        """Any model's t, measured from its best fit within the full model's range. Infinite where impossible."""
        outwards, t = np.argsort(np.abs(mu - self.mu_hat)), np.empty(len(mu))
        t[outwards] = asymptotics.observed.t_scan(mu[outwards, None], self.lower).ravel()
        return t

    def mismatch(self, candidate: Likelihood, start: Array | None = None) -> Mismatch:
        """A quick measure, on a few points of the scan. `start` is near the candidate's fit at μ = 0."""
        if self.problem is not None:
            return Mismatch(problem=self.problem)
        mu, t = self._coarse_scan
        asymptotics = Asymptotics(Profile(candidate, start, tolerance=max(self.profile.tolerance, 1e-4)))
        try:
            t_errors = tuple((self.t_of(asymptotics, mu) - t).tolist())
            observed = asymptotics.observed_limit(guess=self.limit)
            expected = asymptotics.median_limit(guess=self.expected)
            widths: Array | list[float] = (
                self.half_widths(asymptotics.observed) / self.half_widths(self.profile) - 1
                if self.is_measurement
                else []
            )
        except HepslError as error:
            return Mismatch(problem=str(error))
        return Mismatch(
            observed / self.limit - 1, expected / self.expected - 1, t_errors, None, tuple(widths)
        )

    def half_widths(self, profile: Profile) -> Array:
        ends = np.array([profile.crossing(1.0, side, self.lower, inf) or inf for side in (-1, 1)])
        return ends - profile.best(self.lower, inf).x[profile.poi]

"""Asymptotic CLs with q̃μ, and discovery with q0: arXiv:1007.1727, in pyhf's conventions."""

from functools import cached_property
from math import exp, inf, isfinite, log, sqrt

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from hepsl.errors import InputError, NumericalError, listing
from hepsl.inference.checks import check_band
from hepsl.inference.fitting import undetermined
from hepsl.inference.optimise.minimise import ImpossibleData
from hepsl.inference.optimise.roots import Crossings
from hepsl.inference.profile import Profile
from hepsl.inference.results import ClsResult, LimitResult, SignificanceResult
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood

SIGMAS = (-2, -1, 0, 1, 2)
_FARTHEST = 1e6
"""Standard deviations of μ. An expected limit that is not reached there is none, and fits beyond may not settle."""
_CLS_CHECK = 1e-3


def tail_probability(cl: float) -> float:
    if not 0 < cl < 1:
        raise InputError(f"the confidence level must lie between 0 and 1, like 0.95, but is {cl:g}")
    return 1 - cl


def log_cls_of(root: Array | float, root_asimov: Array | float) -> Array:
    """ln CLs from the square roots of q̃μ on the data and on the Asimov set."""
    blind = np.less(root_asimov, 1e-7)
    safe = np.where(blind, 1.0, root_asimov)
    shift = np.where(root <= safe, root - safe, (root**2 - safe**2) / (2 * safe))
    return np.where(blind, 0.0, log_ndtr(-shift - safe) - log_ndtr(-shift))


def expected_cls_of(root_asimov: Array | float) -> Array:
    """The band, along a new last axis."""
    sigmas = np.array(SIGMAS)
    return np.exp(log_ndtr(sigmas - np.asarray(root_asimov)[..., None]) - log_ndtr(sigmas))


def root_asimov_at_limit(sigmas: int, cl: float) -> float:
    """√q̃μ on the Asimov set, at the μ that is the expected limit."""
    return sigmas - float(ndtri(tail_probability(cl) * ndtr(sigmas)))


def straightened(log_cls: Array | float) -> Array:
    """CLs on a scale on which it is nearly proportional to μ."""
    return -ndtri_exp(log_cls - log(2))


def require_testable(mu: float) -> None:
    if not (isfinite(mu) and mu >= 0):
        raise InputError(f"CLs tests a signal strength of 0 or more, not {mu:g}")


class Asymptotics:
    """The profiles of a model on its data and on its background-only Asimov set."""

    def __init__(self, source: Likelihood | Profile) -> None:
        self.observed = source if isinstance(source, Profile) else Profile(source)
        self.model, self.tolerance = self.observed.model, self.observed.tolerance

    @cached_property
    def asimov(self) -> Profile:
        try:
            null = self.observed.at(0.0).x
        except ImpossibleData as error:
            raise ImpossibleData(f"{error}; CLs needs a background that can give the data") from None
        profile = self.observed.on_asimov(null)
        profile.at(0.0)
        return profile

    def q_observed(self, mu: float) -> float:
        if mu <= self.observed.best(0.0, inf).x[self.observed.poi]:
            return 0.0
        return max(self.observed.t(mu, 0.0, inf), 0.0)

    def q_asimov(self, mu: float) -> float:
        return max(2 * (self.asimov.at(mu).nll - self.asimov.at(0.0).nll), 0.0)

    def log_cls(self, mu: float) -> float:
        root_asimov = sqrt(self.q_asimov(mu))
        return float(log_cls_of(sqrt(self.q_observed(mu)), root_asimov))

    def cls(self, mu: float) -> ClsResult:
        require_testable(mu)
        _ = self.observed.scale
        expected = tuple(expected_cls_of(sqrt(self.q_asimov(mu))).tolist())
        return ClsResult(mu, exp(self.log_cls(mu)), expected)

    def expected_limit(self, sigmas: int, cl: float = 0.95, guess: float | None = None) -> float | None:
        target = root_asimov_at_limit(sigmas, cl)
        mu = self._asimov_crossings.solve(target, _FARTHEST * self.observed.scale, guess, self.tolerance)
        return (
            mu
            if mu is not None and abs(sqrt(self.q_asimov(mu)) - target) < _CLS_CHECK + self.tolerance
            else None
        )

    def median_limit(self, cl: float = 0.95, guess: float | None = None) -> float:
        median = self.expected_limit(0, cl, guess)
        if median is None:
            raise self._no_limit(tail_probability(cl))
        return median

    def observed_limit(self, cl: float = 0.95, guess: float | None = None) -> float:
        alpha = tail_probability(cl)

        def rising(mu: float) -> float:
            try:
                return float(straightened(self.log_cls(mu)))
            except ImpossibleData:
                return inf

        _ = self.asimov
        if guess is None:
            guess = self.median_limit(cl) + float(self.observed.best(0.0, inf).x[self.observed.poi])
        mu = Crossings(rising, guess).solve(float(straightened(log(alpha))), tolerance=self.tolerance)
        if mu is None:
            raise self._no_limit(alpha)
        reached = exp(self.log_cls(mu))
        if abs(reached / alpha - 1) > _CLS_CHECK + 10 * self.tolerance:
            raise NumericalError(
                f"CLs jumps across {alpha:g} at {self.observed.name} = {mu:.5g}, where it is {reached:.4g}: "
                "a yield turns negative there, or the fit changes to another minimum; look at `hepsl scan`"
            )
        return mu

    def limit(self, cl: float = 0.95) -> LimitResult:
        observed = self.observed_limit(cl)
        expected = tuple(self.expected_limit(n, cl) for n in SIGMAS)
        return LimitResult(
            observed,
            expected,
            cl,
            cls_at_limit=exp(self.log_cls(observed)),
            diagnostics=tuple(check_band(expected)),
        )

    def significance(self) -> SignificanceResult:
        _ = self.observed.scale
        try:
            z = sqrt(self.observed.t(0.0, 0.0, inf))
        except ImpossibleData as error:
            raise ImpossibleData(f"{error}; the significance is infinite") from None
        return SignificanceResult(float(ndtr(-z)), z)

    @cached_property
    def _asimov_crossings(self) -> Crossings:
        def root_q(mu: float) -> float:
            try:
                return sqrt(self.q_asimov(mu))
            except ImpossibleData:
                return inf

        _ = self.asimov
        return Crossings(root_q, 2 * self.observed.scale)

    def _no_limit(self, alpha: float) -> NumericalError:
        parameters = self.model.parameters
        x = self.asimov.at(100 * self.observed.scale).x
        moved = abs(x - self.asimov.at(0.0).x) / parameters.spread.clip(max=1)
        moved[self.observed.poi] = 0
        blamed = [name for name in undetermined(self.model, x) if name != self.observed.name]
        blamed = blamed or [
            parameters.names[at] for at in (-moved).argsort()[:3] if moved[at] > 0.3 * moved.max()
        ]
        return NumericalError(
            f"no limit exists: CLs stays above {alpha:g} however large {self.observed.name} is, because "
            f"{listing(blamed)} can take the signal away; check that uncertainty or normalisation"
        )

"""Asymptotic CLs with q̃μ, and discovery with q0: arXiv:1007.1727, in pyhf's conventions."""

from functools import cached_property
from math import inf, isfinite, isnan, log, sqrt
from weakref import proxy

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from hepsl.errors import InputError, NumericalError, listing
from hepsl.inference.checks import check_band
from hepsl.inference.fitting import undetermined
from hepsl.inference.optimise.minimise import ImpossibleData
from hepsl.inference.optimise.roots import RootSearch
from hepsl.inference.profile import Profile, infinite_if_impossible
from hepsl.inference.results import ClsResult, LimitResult, SignificanceResult
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood

SIGMAS = (-2, -1, 0, 1, 2)

_FARTHEST = 1e6
"""Standard deviations of μ. An expected limit that is not reached there is none, and fits beyond may not settle."""
_CLS_CHECK = 1e-3
"""A search that misses its CLs by more than this share has ended at a jump, and has found no limit."""
_NO_SENSITIVITY = 1e-7
"""A √q̃μ on the Asimov set that is below this is rounding, and CLs is 1."""
_ROUGH_GUESS = 2e-3
"""The tolerance of a median limit that only starts the search for the observed one."""
_TANGENT_STEP = 1e-4
"""Relative, in μ: the slope of CLs is a difference along the tangents of the two profiles."""


def tail_probability(cl: float) -> float:
    if not 0 < cl < 1:
        raise InputError(f"the confidence level must lie between 0 and 1, like 0.95, but is {cl:g}")
    return 1 - cl


def log_cls_of(sqrt_q: Array | float, sqrt_q_asimov: Array | float) -> Array:
    """ln CLs from √q̃μ on the data and on the background's Asimov set, with the distribution of Eq. 65."""
    no_sensitivity = np.less(sqrt_q_asimov, _NO_SENSITIVITY)
    safe = np.where(no_sensitivity, 1.0, sqrt_q_asimov)
    shift = np.where(sqrt_q <= safe, sqrt_q - safe, (sqrt_q**2 - safe**2) / (2 * safe))
    return np.where(no_sensitivity, 0.0, log_ndtr(-shift - safe) - log_ndtr(-shift))


def expected_cls_of(sqrt_q_asimov: Array | float) -> Array:
    """Φ(n − √q̃μ) / Φ(n) for each n of `SIGMAS`, along a new last axis."""
    sigmas = np.array(SIGMAS)
    return np.exp(log_ndtr(sigmas - np.asarray(sqrt_q_asimov)[..., None]) - log_ndtr(sigmas))


def sqrt_q_asimov_at_limit(sigmas: int, cl: float) -> float:
    """√q̃μ on the Asimov set, at the μ that is the expected limit."""
    return sigmas - float(ndtri(tail_probability(cl) * ndtr(sigmas)))


def cls_to_z(log_cls: Array | float) -> Array:
    """z = Φ⁻¹(1 − CLs/2), which is nearly proportional to μ."""
    return -ndtri_exp(log_cls - log(2))


def require_testable(mu: float) -> None:
    if not (isfinite(mu) and mu >= 0):
        raise InputError(f"CLs tests a signal strength of 0 or more, not {mu:g}")


class Asymptotics:
    """The one asymptotic calculator. It works on the profiles of the data and of the background-only Asimov set.

    `source` is a model, or its profile on the data, which may be that of a batch of signals. `asimov` is the other
    profile, if that exists already, as it must for a batch. `cls_values`, `expected_limits` and `observed_limits`
    give an array over the members: where there is no answer a batch has NaN, and one model raises the reason.
    The other methods are their forms for one model.
    """

    def __init__(self, source: Likelihood | Profile, asimov: Profile | None = None) -> None:
        self.observed = source if isinstance(source, Profile) else Profile(source)
        self.model, self.tolerance = self.observed.model, self.observed.tolerance
        self.members = self.observed.members
        if asimov is not None:
            self.asimov = asimov

    @cached_property
    def asimov(self) -> Profile:
        try:
            null = self.observed.at(0.0).x
        except ImpossibleData as error:
            raise ImpossibleData(
                f"{error}. CLs needs a background that can give the data; `hepsl fit` does not"
            ) from None
        profile = self.observed.on_asimov(null)
        profile.at(0.0)
        return profile

    def cls_values(self, mu: float) -> tuple[Array, Array]:
        """CLs at the signal strength `mu`: observed as (members,), and expected as (members, 5)."""
        require_testable(mu)
        _ = self.observed.scales
        mus = np.full(len(self.members), mu, dtype=float)
        sqrt_q_asimov = np.sqrt(self._q_asimov(mus, self.members)[0])
        sqrt_q = np.sqrt(self._q_observed(mus, self.members)[0])
        return np.exp(log_cls_of(sqrt_q, sqrt_q_asimov)), expected_cls_of(sqrt_q_asimov)

    def expected_limits(self, sigmas: int, cl: float = 0.95, guess: Array | None = None) -> Array:
        """The limits at the confidence level `cl` for data `sigmas` standard deviations above the background.

        NaN, also for one model, where no signal strength is expected to be excluded. `guess` is tried first.
        """
        return self._on_asimov(sqrt_q_asimov_at_limit(sigmas, cl), guess, self.tolerance)

    def observed_limits(self, cl: float = 0.95, guess: Array | None = None) -> Array:
        """The μ at which CLs = 1 − `cl`. The search starts at `guess`, by default the median limit plus the best μ."""
        alpha, _ = tail_probability(cl), self.asimov
        if guess is None:
            median = self._on_asimov(sqrt_q_asimov_at_limit(0, cl), None, max(self.tolerance, _ROUGH_GUESS))
            guess = self._found(median, alpha) + self.observed.best_fits(0.0, inf).mu
        search = RootSearch(infinite_if_impossible(self._z_of_cls), guess)
        mu, z = search.solve(float(cls_to_z(log(alpha))), first=guess, tolerance=self.tolerance)
        reached = 2 * ndtr(-z)
        jumps = np.abs(reached / alpha - 1) > _CLS_CHECK + 10 * self.tolerance
        if jumps[0] and not self.observed.batch:
            raise NumericalError(
                f"CLs jumps across {alpha:g} at {self.observed.name} = {mu[0]:.5g}, where it is {reached[0]:.4g}: "
                "a yield turns negative there, or the fit changes to another minimum; look at `hepsl scan`"
            )
        return self._found(np.where(jumps, np.nan, mu), alpha)

    def q_asimov(self, mu: float) -> float:
        return float(self._q_asimov(np.array([mu], dtype=float), self.members)[0][0])

    def z_of_cls(self, mu: float) -> float:
        """`cls_to_z` of the observed CLs, which stays finite where CLs underflows. Infinite for impossible data."""
        return float(infinite_if_impossible(self._z_of_cls)(np.array([mu], dtype=float), self.members)[0][0])

    def cls(self, mu: float) -> ClsResult:
        observed, expected = self.cls_values(mu)
        return ClsResult(mu, float(observed[0]), tuple(expected[0].tolist()))

    def expected_limit(self, sigmas: int, cl: float = 0.95) -> float | None:
        mu = float(self.expected_limits(sigmas, cl)[0])
        return None if isnan(mu) else mu

    def median_limit(self, cl: float = 0.95, guess: float | None = None) -> float:
        median = self.expected_limits(0, cl, None if guess is None else np.array([guess]))
        return float(self._found(median, tail_probability(cl))[0])

    def observed_limit(self, cl: float = 0.95, guess: float | None = None) -> float:
        return float(self.observed_limits(cl, None if guess is None else np.array([guess]))[0])

    def limit(self, cl: float = 0.95) -> LimitResult:
        observed = self.observed_limit(cl)
        expected = tuple(self.expected_limit(n, cl) for n in SIGMAS)
        return LimitResult(
            observed,
            expected,
            cl,
            cls_at_limit=self.cls(observed).observed,
            diagnostics=tuple(check_band(expected)),
        )

    def significance(self) -> SignificanceResult:
        """Z = √q0: Eqs. 12 and 52."""
        _ = self.observed.scale
        try:
            z = sqrt(self.observed.t(0.0, 0.0, inf))
        except ImpossibleData as error:
            raise ImpossibleData(
                f"{error}. As it is, the significance is infinite; `hepsl fit` gives an interval"
            ) from None
        return SignificanceResult(float(ndtr(-z)), z)

    def _on_asimov(self, sqrt_q: float, guess: Array | None, tolerance: float) -> Array:
        """Where √q̃μ on the Asimov set has this value."""
        mu, reached = self._asimov_search.solve(sqrt_q, _FARTHEST * self.observed.scales, guess, tolerance)
        return np.where(np.abs(reached - sqrt_q) < _CLS_CHECK + tolerance, mu, np.nan)

    def _q_observed(self, mu: Array, members: Array) -> tuple[Array, Array]:
        """q̃μ of Eq. 16 on the data, and its slope in μ. Both are 0 up to the best fit."""
        q, slope = np.zeros((2, len(mu)))
        above = ~(mu <= self.observed.best_fits(0.0, inf).mu[members])
        if above.any():
            q[above], slope[above] = self.observed.t_values(mu[above], members[above], 0.0, inf)
            # The fit at μ may have led to a deeper free fit, beyond it.
            q[mu <= self.observed.best_fits(0.0, inf).mu[members]] = 0
        return np.maximum(q, 0), slope

    def _q_asimov(self, mu: Array, members: Array) -> tuple[Array, Array]:
        """The same on the Asimov set, whose best fit is at μ = 0."""
        fits = self.asimov.fits(mu, members)
        return np.maximum(2 * (fits.nll - self._asimov_minimum[members]), 0), 2 * fits.slope

    @cached_property
    def _asimov_minimum(self) -> Array:
        return self.asimov.fits(np.zeros(len(self.members)), self.members).nll

    def _z_of_cls(self, mu: Array, members: Array) -> tuple[Array, Array]:
        """`cls_to_z` of the observed CLs, and its slope in μ."""
        q_asimov, slope_asimov = self._q_asimov(mu, members)
        q, slope = self._q_observed(mu, members)
        z, step = cls_to_z(log_cls_of(np.sqrt(q), np.sqrt(q_asimov))), _TANGENT_STEP * mu
        if np.isnan(slope_asimov).all():
            return z, slope_asimov
        ahead = cls_to_z(log_cls_of(np.sqrt(q + step * slope), np.sqrt(q_asimov + step * slope_asimov)))
        return z, (ahead - z) / step

    @cached_property
    def _asimov_search(self) -> RootSearch:
        def sqrt_q(mu: Array, members: Array) -> tuple[Array, Array]:
            q, slope = calculator._q_asimov(mu, members)
            return np.sqrt(q), slope / (2 * np.sqrt(q))

        # A cycle of references would keep the fits' large factorisations until the collector runs.
        _, calculator = self.asimov, proxy(self)
        return RootSearch(infinite_if_impossible(sqrt_q), 2 * self.observed.scales)

    def _found(self, limits: Array, alpha: float) -> Array:
        if isnan(limits[0]) and not self.observed.batch:
            raise self._no_limit(alpha)
        return limits

    def _no_limit(self, alpha: float) -> NumericalError:
        parameters = self.model.parameters
        x = self.asimov.at(100 * self.observed.scale).x
        shifts = abs(x - self.asimov.at(0.0).x) / parameters.spread.clip(max=1)
        shifts[self.observed.poi] = 0
        blamed = [name for name in undetermined(self.model, x) if name != self.observed.name]
        blamed = blamed or [
            self.model.owner_of(at) for at in (-shifts).argsort()[:3] if shifts[at] > 0.3 * shifts.max()
        ]
        return NumericalError(
            f"no limit exists: CLs stays above {alpha:g} however large {self.observed.name} is, because "
            f"{listing(dict.fromkeys(blamed))} can take the signal away; check that uncertainty or normalisation, "
            "and hold it with --fix NAME=VALUE or limit it with --bound NAME=LOW:HIGH"
        )

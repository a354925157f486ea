"""The profile likelihood in one parameter of interest, for one model or for a batch of signals.

Every asymptotic test gets its fits from here. The profile chooses the minimiser, and whichever that is,
`deepest_minima` then looks for a deeper minimum.
"""

from collections.abc import Callable
from functools import cached_property
from math import inf, isnan, sqrt

import numpy as np

from hepsl.errors import InputError
from hepsl.inference.fit_history import FitHistory, Fits
from hepsl.inference.optimise.batch import Minima
from hepsl.inference.optimise.minimise import Box, FitContext, ImpossibleData, Minimum, converged_minimum
from hepsl.inference.optimise.multistart import as_minima, deepest_minima, one_by_one
from hepsl.inference.optimise.objective import Objective
from hepsl.inference.optimise.one_step import one_step_minimum
from hepsl.inference.optimise.roots import TOLERANCE, Curve, RootSearch
from hepsl.inference.optimise.secant import ROUGH_SEARCH, SecantFit
from hepsl.inference.optimise.signal_batch import SignalBatch, edm_for
from hepsl.models.added_signal import AddedSignal
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood
from hepsl.models.simplified.slls import SLLSModel

Fitter = Callable[[Likelihood, Array, Box, str], Minimum]

_LOWER_MINIMUM = 1e-6
"""Values of −ln L that are closer than this differ only by where the minimiser stopped."""
_OVERSHOOT = 4.0
"""Standard deviations. A step of `scale` that moves the yields by more shows that they are not linear in μ."""
_SMALL_SQRT_T = 0.3
"""Below it, √t from a batch's usual fits is not good to four digits, so they are done again more exactly."""
_SAME_SIDE = 0.03
"""Relative, in μ. This near to a fit whose other sides were tried, as in a root search's last steps, they are not."""


def infinite_if_impossible(curve: Curve) -> Curve:
    """For a root search, to which a μ that cannot give the data lies beyond every target."""

    def guarded(mu: Array, members: Array) -> tuple[Array, Array]:
        try:
            return curve(mu, members)
        except ImpossibleData:
            return np.full(len(mu), inf), np.full(len(mu), np.nan)

    return guarded


class Profile:
    """Keeps every fit, and starts each new one from its neighbours.

    `start` is where the first fit starts. `poi` is a position among the parameters; other parameters of interest
    are profiled. `tolerance` is that of searches along the profile, in standard deviations. `fitter` lets another
    program do the fits.

    With `batch`, the model is an `AddedSignal` with a column of yields for each member, and the first fits are
    those at μ = 0, which `keep` can give. Otherwise there is one member. `fits`, `best_fits` and `t_values` serve both: a fit
    that fails is NaN in a batch, and otherwise raises its reason. `at`, `best`, `t` and `crossing` are for one model.
    """

    def __init__(
        self,
        model: Likelihood,
        start: Array | None = None,
        poi: int | None = None,
        *,
        tolerance: float = TOLERANCE,
        fitter: Fitter | None = None,
        batch: SignalBatch | None = None,
    ) -> None:
        self.model, self.tolerance, self.fitter, self.batch = model, tolerance, fitter, batch
        self.poi = model.poi if poi is None else poi
        self.name = model.parameters.names[self.poi]
        self.range = float(model.parameters.lower[self.poi]), float(model.parameters.upper[self.poi])
        self.members = np.arange(self._signals.signal.shape[1] if batch else 1)
        start = model.parameters.init if start is None else start
        self._start = np.broadcast_to(start.T, (len(self.members), len(start))).T
        self._box, self._context = Box.of(model), FitContext(5 * tolerance)
        self._held, self._noise = self._box.holding(self.poi), max(_LOWER_MINIMUM, tolerance / 10)
        self._secant: SecantFit | None = None
        self._history = FitHistory(len(self.members), len(self._start), self.poi)
        self._best: dict[tuple[float, float], tuple[Fits, int]] = {}
        """For each range of μ: the free fits, and the number of rounds that they have been checked against."""
        self._searched = np.zeros((0, len(self.members)))
        """(rounds, members): the values of μ at which other sides were tried."""

    def fits(self, mu: Array, members: Array) -> Fits:
        """The conditional fits of `members`, each at its `mu`, which may lie outside the parameter's range."""
        rows, known = self._history.find(mu, members)
        if not known.any():
            return self._history.take(self._fit_at(mu, members), members)
        if not known.all():
            new = ~known
            rows[new] = self._fit_at(mu[new], members[new])
        return self._history.take(rows, members)

    def best_fits(self, lower: float | None = None, upper: float | None = None) -> Fits:
        """The free fits of all members, by default within the parameter's own range."""
        limits = self._limits(lower, upper)
        best, rounds = self._best.get(limits, (None, -1))
        if best is None or rounds < self._history.rounds:
            rows, lowest = self._history.lowest(*limits)
            if best is None:
                best = self._history.take(rows, self.members)
                best.x[:, lowest == inf] = self._start[:, lowest == inf]
                stale = self.batch.may_prefer(self._signals) | (best.mu != 0) if self.batch else [True]
            else:
                # A conditional fit below the free one has found a deeper minimum.
                stale = lowest < best.nll - self._noise
                if stale.any():
                    best.x[:, stale] = self._history.take(rows[stale], self.members[stale]).x
            self._fit_freely(best, self.members[stale], limits, edm_for(1.0) if self.batch else 0.0)
            self._best[limits] = best, self._history.rounds
        return best

    def t_values(
        self, mu: Array, members: Array, lower: float | None = None, upper: float | None = None
    ) -> tuple[Array, Array]:
        """t = −2 ln λ(μ), and dt/dμ: Eqs. 7 and 8 of arXiv:1007.1727, with the best fit held within a range.

        t is negative only outside that range.
        """
        self.best_fits(lower, upper)
        fits, best = self.fits(mu, members), self.best_fits(lower, upper)
        t = 2 * (fits.nll - best.nll[members])
        if self.batch and len(near := np.flatnonzero((t < _SMALL_SQRT_T**2) & (mu != best.mu[members]))):
            edm = edm_for(np.sqrt(np.maximum(t[near], 0)) - 0.02)
            nll = self._history.take(self._fit_at(mu[near], members[near], edm), members[near]).nll
            free = best.mu[members[near]] > 0
            self._fit_freely(best, members[near[free]], self._limits(lower, upper), edm[free])
            t[near] = 2 * (nll - self.best_fits(lower, upper).nll[members[near]])
        return np.where(t < -10 * self._noise, t, np.maximum(t, 0.0)), 2 * fits.slope

    def at(self, mu: float) -> Minimum:
        return _only(self.fits(np.array([mu], dtype=float), self.members))

    def best(self, lower: float | None = None, upper: float | None = None) -> Minimum:
        return _only(self.best_fits(lower, upper))

    def t(self, mu: float, lower: float | None = None, upper: float | None = None) -> float:
        return float(self.t_values(np.array([mu], dtype=float), self.members, lower, upper)[0][0])

    def t_scan(self, mu: Array, lower: float) -> Array:
        """t with a best fit above `lower`, for `mu` of shape (points, members). Infinite for impossible data."""
        t_values = infinite_if_impossible(lambda mu, members: self.t_values(mu, members, lower, inf))
        return np.array([t_values(point, self.members)[0] for point in mu])

    def keep(self, fit: Minimum) -> None:
        """Takes a fit that was done elsewhere as every member's at its value of the parameter."""
        self._history.add(self.members, as_minima(fit).take(0 * self.members))

    def crossing(
        self, level: float, side: int, lower: float | None = None, upper: float | None = None
    ) -> float | None:
        """Where t reaches `level`, below (−1) or above (+1) the best fit.

        Downwards the search ends at the lower bound, which it returns. None if t never gets there.
        """
        centre = float(self.best(lower, upper).x[self.poi])
        bound = self.range[0] if lower is None else lower
        room = centre - bound if side < 0 else inf

        def sqrt_t(distance: Array, members: Array) -> tuple[Array, Array]:
            t, slope = self.t_values(
                np.where(distance == room, bound, centre + side * distance), members, lower, upper
            )
            root = np.sqrt(np.maximum(t, 0))
            return root, side * slope / (2 * root)

        if room > 0:
            first = (
                np.array([room])
                if self._history.find(np.array([bound]), self.members)[1][0] and side < 0
                else None
            )
            search = RootSearch(infinite_if_impossible(sqrt_t), self.scales * sqrt(level))
            distance = float(search.solve(sqrt(level), room, first, self.tolerance)[0][0])
            if not isnan(distance):
                return centre + side * distance
        return bound if np.isfinite(room) else None

    @cached_property
    def scales(self) -> Array:
        """The `scale` of each member."""
        return self.batch.metric.errors(self._signals.signal) if self.batch else np.array([self.scale])

    @cached_property
    def scale(self) -> float:
        """Roughly the statistical error of the parameter: the unit for first guesses."""
        model = self.model.binned()
        x = self._history.take(0, self.members).x[:, 0] if self._history.rounds else self._start[:, 0].copy()
        observations, unit = model.observations, (np.arange(len(x)) == self.poi).astype(float)
        variance = np.where(observations.is_gaussian, 1.0, np.maximum(observations.counts, 1.0))

        def sigmas(change: Array) -> float:
            change = observations.whitened(change)
            return sqrt(np.sum(change * change / variance))

        for mu in (x[self.poi], 1.0):
            x[self.poi] = mu
            expansion = model.expand(x)
            slope = sigmas(expansion.jacobian @ unit)
            if 0 < slope < inf:
                scale = 1 / slope
                # At the vertex of a quadratic yield the slope vanishes, and only a finite step tells the scale.
                with np.errstate(all="ignore"):
                    while (
                        sigmas(model.yields(x + scale * unit) - expansion.yields) > _OVERSHOOT
                        and scale * slope > 1e-30
                    ):
                        scale /= 2
                return scale
        raise InputError(
            f"the signal is zero in every bin, so nothing measures '{self.name}'; "
            "check --patch or --signal, and the samples that it scales"
        )

    def on_asimov(self, x: Array) -> "Profile":
        """The profile of one model on the Asimov set of `x`, whose best fit is `x` itself."""
        profile = Profile(self.model.asimov(x), x, self.poi, tolerance=self.tolerance, fitter=self.fitter)
        profile._secant = self._secant
        if self.fitter is None and not self.model.one_step:
            profile.keep(Minimum(x, Objective(profile.model).value(x)[0], True, 0))
        return profile

    @property
    def _signals(self) -> AddedSignal:
        assert isinstance(self.model, AddedSignal)
        return self.model

    def _limits(self, lower: float | None, upper: float | None) -> tuple[float, float]:
        return self.range[0] if lower is None else lower, self.range[1] if upper is None else upper

    def _fit_at(self, mu: Array, members: Array, edm: Array | None = None) -> int:
        """Returns the row of the history."""
        start = self._history.predicted(mu, members) if self._history.rounds else self._start[:, members]
        start[self.poi] = mu
        if edm is None and self.batch:
            edm = edm_for(mu / self.scales[members])
        place = f"at {self.name} = {mu[0]:g}"
        is_new = ~(np.abs(self._searched[:, members] - mu) <= _SAME_SIDE * np.abs(mu)).any(axis=0)
        self._searched = np.vstack([self._searched, np.full(len(self.members), np.nan)])
        self._searched[-1, members[is_new]] = mu[is_new]
        try:
            found = self._descend(
                start,
                members,
                self._held,
                f"the fit {place}",
                0.0 if edm is None else edm,
                np.flatnonzero(is_new),
            )
        except ImpossibleData as error:
            raise ImpossibleData(f"{place}, {error}") from None
        return self._history.add(members, found)

    def _fit_freely(
        self, best: Fits, members: Array, limits: tuple[float, float], edm: Array | float
    ) -> None:
        """Replaces these members of `best` by the fits that start from them."""
        if len(members):
            found = self._descend(
                best.x[:, members], members, self._box.ranged(self.poi, *limits), "the free fit", edm
            )
            found.value[np.isinf(found.value)] = np.nan
            for old, new in zip(
                best, self._history.take(self._history.add(members, found), members), strict=True
            ):
                old[..., members] = new

    def _descend(
        self,
        start: Array,
        members: Array,
        box: Box,
        what: str,
        edm: Array | float,
        searched: Array | None = None,
    ) -> Minima:
        """The deepest minima. `what` names the fit in an error, and `edm` is where a batch's fits may stop."""
        batch = self.batch
        if batch is None:
            return deepest_minima(
                one_by_one(lambda x: self._fit(x, box, what)), self.model, start, box, searched
            )
        edms = np.broadcast_to(edm, len(members))
        return batch.deepest(self._signals.of_members(members), start, box, edms, searched)

    def _fit(self, start: Array, box: Box, what: str) -> Minimum:
        """The local minimum of one model."""
        model = self.model
        if self.fitter is not None:
            return self.fitter(model, start, box, what)
        if model.one_step:
            return one_step_minimum(model, start, box, self.poi, self.scale)
        secant = None if box.free[self.poi] or self.poi != model.poi else self._secant_fit()
        quick = secant.minimum(start, model.observations.counts, model.aux) if secant else None
        return quick or converged_minimum(model, start, box, what, self._context)

    def _secant_fit(self) -> SecantFit | None:
        """An SLLS has one about its expansion point. A full model gets one in a rough search, about its fit at 0."""
        if isinstance(self.model, SLLSModel):
            return SecantFit.of_record(self.model)
        if self._secant is None and self.tolerance >= ROUGH_SEARCH:
            rows, known = self._history.find(np.zeros(1), self.members)
            if known[0]:
                self._secant = SecantFit.about(self.model, self._history.take(rows, self.members).x[:, 0])
        return self._secant


def _only(fits: Fits) -> Minimum:
    return Minimum(fits.x[:, 0].copy(), float(fits.nll[0]), True, int(fits.steps[0]))

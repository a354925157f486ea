"""The profile likelihood in one parameter of interest."""

from collections.abc import Callable
from functools import cached_property
from math import inf, sqrt

import numpy as np

from hepsl.errors import InputError
from hepsl.inference.optimise.minimise import Box, FitContext, ImpossibleData, Minimum
from hepsl.inference.optimise.multistart import deepest_minimum
from hepsl.inference.optimise.objective import Objective
from hepsl.inference.optimise.one_step import one_step_minimum
from hepsl.inference.optimise.roots import TOLERANCE, Crossings
from hepsl.inference.optimise.secant import SecantFit
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood
from hepsl.models.simplified.slls import SLLSModel

Fitter = Callable[[Likelihood, Array, Box, str], Minimum]
_LOWER_MINIMUM = 1e-6
_OVERSHOOT = 4.0
_ROUGH = 2e-4


class Profile:
    """Keeps every fit, and starts each new one from its neighbours.

    `poi` is a position among the parameters; other parameters of interest are profiled. `tolerance` is that
    of searches along the profile, in standard deviations. `fitter` lets another program do the fits.
    """

    def __init__(
        self,
        model: Likelihood,
        start: Array | None = None,
        poi: int | None = None,
        *,
        tolerance: float = TOLERANCE,
        fitter: Fitter | None = None,
    ) -> None:
        self.model, self.tolerance, self.fitter = model, tolerance, fitter
        self.poi = model.poi if poi is None else poi
        self.name = model.parameters.names[self.poi]
        self.range = float(model.parameters.lower[self.poi]), float(model.parameters.upper[self.poi])
        self._start = model.parameters.init if start is None else start
        self._box, self._effort = Box.of(model), FitContext(5 * tolerance)
        self._secant: SecantFit | None = None
        self._fits: dict[float, Minimum] = {}
        self._best: dict[tuple[float, float], Minimum] = {}

    def at(self, mu: float) -> Minimum:
        """The fit at a fixed value, which may lie outside the parameter's range."""
        mu = float(mu)
        if mu not in self._fits:
            start = self._predicted(mu)
            start[self.poi] = mu
            try:
                self._fits[mu] = self._fit(
                    start, self._box.holding(self.poi), f"the fit at {self.name} = {mu:g}"
                )
            except ImpossibleData as error:
                raise ImpossibleData(f"at {self.name} = {mu:g}, {error}") from None
        return self._fits[mu]

    def keep(self, fit: Minimum) -> None:
        """Takes a fit that was done elsewhere as the one at its value of the parameter."""
        self._fits[float(fit.x[self.poi])] = fit

    def best(self, lower: float | None = None, upper: float | None = None) -> Minimum:
        """The free fit, by default within the parameter's own range."""
        limits = self.range[0] if lower is None else lower, self.range[1] if upper is None else upper
        inside = [fit for mu, fit in self._fits.items() if limits[0] <= mu <= limits[1]]
        lowest = min(inside, key=lambda fit: fit.nll, default=None)
        known = self._best.get(limits)
        # A conditional fit below the free one has found a deeper minimum.
        if known is None or (
            lowest is not None and lowest.nll < known.nll - max(_LOWER_MINIMUM, self.tolerance / 10)
        ):
            box = self._box.ranged(self.poi, *limits)
            known = self._best[limits] = self._fit(lowest.x if lowest else self._start, box, "the free fit")
            self.keep(known)
        return known

    def t(self, mu: float, lower: float | None = None, upper: float | None = None) -> float:
        """−2 ln of the profile likelihood ratio. It is negative only outside the range of the best fit."""
        self.best(lower, upper)
        nll = self.at(mu).nll
        t = 2 * (nll - self.best(lower, upper).nll)
        return t if t < -10 * max(_LOWER_MINIMUM, self.tolerance / 10) else max(t, 0.0)

    def crossing(
        self, level: float, side: int, lower: float | None = None, upper: float | None = None
    ) -> float | None:
        """Where t reaches `level`, below (−1) or above (+1) the best fit.

        Downwards the search ends at the lower bound, which it returns. None if t never gets there.
        """
        centre = float(self.best(lower, upper).x[self.poi])
        bound = self.range[0] if lower is None else lower

        def root_t(distance: float) -> float:
            try:
                return sqrt(
                    max(self.t(bound if distance == room else centre + side * distance, lower, upper), 0)
                )
            except ImpossibleData:
                return inf

        room = centre - bound if side < 0 else inf
        first = room if side < 0 and bound in self._fits else None
        distance = (
            Crossings(root_t, self.scale * sqrt(level)).solve(sqrt(level), room, first, self.tolerance)
            if room > 0
            else None
        )
        if distance is None:
            return bound if np.isfinite(room) else None
        return centre + side * distance

    @cached_property
    def scale(self) -> float:
        """Roughly the statistical error of the parameter: the unit for first guesses."""
        model = self.model.binned()
        x = np.array(next(iter(self._fits.values())).x if self._fits else self._start)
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
        """The profile on the Asimov set of `x`, whose best fit is `x` itself."""
        profile = Profile(self.model.asimov(x), x, self.poi, tolerance=self.tolerance, fitter=self.fitter)
        profile._secant = self._secant
        if self.fitter is None and not self.model.one_step:
            profile.keep(Minimum(x, Objective(profile.model).value(x)[0], True, 0))
        return profile

    def _fit(self, start: Array, box: Box, what: str) -> Minimum:
        if self.fitter is not None:
            return self.fitter(self.model, start, box, what)
        if self.model.one_step:
            return one_step_minimum(self.model, start, box, self.poi, self.scale)
        quick = None if box.free[self.poi] else self._quickly(start)
        return (
            Minimum(*quick, True, 1) if quick else deepest_minimum(self.model, start, box, what, self._effort)
        )

    def _quickly(self, start: Array) -> tuple[Array, float] | None:
        """An SLLS has a quicker way to its minimum. A full model takes it only in a rough search, from a fit at 0."""
        model, counts = self.model, self.model.observations.counts
        if self.poi != model.poi:
            return None
        if isinstance(model, SLLSModel):
            self._secant = SecantFit.of_record(model)
        elif self._secant is None and self.tolerance >= _ROUGH and 0.0 in self._fits:
            self._secant = SecantFit.about(model, self._fits[0.0].x)
        with np.errstate(all="ignore"):
            return self._secant.profiled(start, counts, model.aux) if self._secant else None

    def _predicted(self, mu: float) -> Array:
        nearest = sorted(self._fits, key=lambda known: abs(known - mu))[:2]
        if not nearest:
            return self._start.copy()
        x = self._fits[nearest[0]].x
        if len(nearest) == 2:
            share = (mu - nearest[0]) / (nearest[1] - nearest[0])
            if abs(share) < 1.5:
                return x + share * (self._fits[nearest[1]].x - x)
        return x.copy()

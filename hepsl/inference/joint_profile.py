"""The profile likelihood with all parameters of interest held, at many points at once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hepsl.errors import InputError
from hepsl.inference.covariance import Covariance
from hepsl.inference.fitting import best_fit
from hepsl.inference.optimise.batch import Minima
from hepsl.inference.optimise.batch_fit import BatchFit, DataSets
from hepsl.inference.optimise.batch_metric import BatchMetric
from hepsl.inference.optimise.minimise import Box, ImpossibleData, Minimum, converged_minimum
from hepsl.inference.optimise.multistart import deepest_minima, deepest_minimum
from hepsl.inference.optimise.one_step import one_step
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood
from hepsl.models.parameters import ParameterSet

_BATCH_NUMBERS = 100_000
"""Points times (bins + parameters) in one batch. More would leave the processor's cache."""
_LONGEST_PREDICTION = 3.0
"""In widths of its constraint, how far a nuisance parameter follows the best fit's correlations."""
_DEEPER = 1e-5
"""In −ln L. A point that lies this far below the best fit shows that there is a better one."""
_STEP = 1e-4
"""Of finite differences, in standard deviations."""


@dataclass(frozen=True)
class HeldFits:
    """One fit for each point. `t` is infinite where the model cannot give the data, and NaN where a fit failed."""

    t: Array
    nll: Array
    """−ln L, less `Likelihood.constant`."""
    gradient: Array
    """(points, parameters of interest): dt/dμ. NaN where `t` is not finite."""
    x: Array
    """(parameters, points)."""


class JointProfile:
    """t(μ) = −2 ln [L(μ, θ̂(μ)) / L(μ̂, θ̂)], for vectors μ of all parameters of interest.

    `best` is the free fit, if it is known. It is replaced when a point within the bounds turns out lower.
    `held` are the positions of other parameters to hold in their place, such as some of them.
    """

    def __init__(self, model: Likelihood, best: Minimum | None = None, held: Sequence[int] = ()) -> None:
        self.model, self.pois = model, list(held) or [model.poi, *model.parameters.pois[1:]]
        self.best = best or best_fit(model)
        self._box = Box.of(model).holding(*self.pois)

    def at(self, points: Array, start: Array | None = None) -> HeldFits:
        """The fits at `points`, which may lie outside the bounds, where t may be negative.

        Args:
            points: Of shape (points, parameters of interest).
            start: The `x` of earlier fits near them. By default the best fit's correlations predict it.
        """
        points = np.asarray(points, dtype=float)
        if points.ndim != 2 or points.shape[1] != len(self.pois) or not np.isfinite(points).all():
            raise InputError(
                f"each point needs {len(self.pois)} finite values, one for each parameter of interest"
            )
        x = self._predicted(points)
        if start is not None:
            x = np.where(np.isfinite(start) & self._box.free[:, None], start, x)
        nll, slope = np.empty(len(points)), np.empty(points.shape)
        size = max(_BATCH_NUMBERS // (len(self.model.bins) + len(x)), 16)
        for first in range(0, len(points), size):
            part = slice(first, first + size)
            found = self._minima(x[:, part])
            x[:, part], nll[part], slope[part] = found.x, found.value, found.slope[self.pois].T
        for at in np.flatnonzero(np.isfinite(nll) & ~np.isfinite(slope).all(axis=1)):
            slope[at] = self._differences(x[:, at], nll[at])
        slope[~np.isfinite(nll)] = np.nan
        self._improve_best(x, nll)
        t = 2 * (nll - self.best.nll)
        return HeldFits(np.where(t < -2 * _DEEPER, t, np.maximum(t, 0.0)), nll, 2 * slope, x)

    @cached_property
    def _columns(self) -> Array:
        """Those of the parameters of interest in the best fit's covariance."""
        return Covariance(self.model, self.best.x).columns_or_approximate(self.pois)[0]

    @cached_property
    def _response(self) -> Array:
        """dθ̂/dμ at the best fit."""
        errors = self._errors
        correlation = self._columns[self.pois] / np.outer(errors, errors)
        return (self._columns / errors) @ np.linalg.pinv(correlation, 1e-8) / errors

    @cached_property
    def _errors(self) -> Array:
        variances = self._columns[self.pois].diagonal()
        return np.sqrt(np.where(variances > 0, variances, 1.0))

    @cached_property
    def _metric(self) -> BatchMetric:
        return BatchMetric(self.model, self.best.x, self._box.free)

    def _predicted(self, points: Array) -> Array:
        centre, box = self.best.x[:, None], self._box
        change = self._response @ (points.T - centre[self.pois]) * box.free[:, None]
        # Half of the way to a bound leaves room to come back from a logarithm's pole.
        room = np.where(change > 0, box.upper[:, None] - centre, centre - box.lower[:, None]) / 2
        room = np.minimum(room, _LONGEST_PREDICTION * self.model.parameters.spread[:, None])
        reach = np.divide(np.abs(change), room, out=np.zeros(change.shape), where=room > 0)
        x = centre + change * (room > 0) / np.maximum(reach.max(axis=0), 1)
        x[self.pois] = points.T
        return x

    def _minima(self, start: Array) -> Minima:
        def local_minima(start: Array, members: Array) -> Minima:
            data = DataSets.observed(self.model, len(members))
            return BatchFit(self.model, data, self._box, self._metric).minima(start)

        if not self.model.one_step:
            return deepest_minima(local_minima, self.model, start, self._box)
        fits = [self._alone(x) for x in start.T]
        x, nll = np.column_stack([fit.x for fit in fits]), np.array([fit.nll for fit in fits])
        return Minima(x, nll, np.isfinite(nll), np.full(x.shape, np.nan))

    def _alone(self, start: Array) -> Minimum:
        model, pois = self.model, self.pois
        try:
            if not model.one_step:
                return converged_minimum(model, start, self._box, "the fit at a point")
            items = [
                replace(p, init=start[at]) if at in pois else p for at, p in enumerate(model.parameters.items)
            ]
            moved = model.replace(parameters=ParameterSet(items, [items[at].name for at in pois]))
            return one_step(moved, model.poi, start[model.poi], self._box)
        except ImpossibleData:
            return Minimum(start, np.inf, False, 0)

    def _differences(self, x: Array, nll: float) -> Array:
        """The profile's slope, where the minimiser has not given it. Next to impossible data it is one-sided."""
        slopes = []
        for poi, step in zip(self.pois, _STEP * self._errors, strict=True):
            unit = np.arange(len(x)) == poi
            sides = [(self._alone(x + way * unit).nll - nll) / way for way in (step, -step)]
            slopes.append(np.mean([side for side in sides if np.isfinite(side)] or np.nan))
        return np.array(slopes)

    def _improve_best(self, x: Array, nll: Array) -> None:
        box = Box.of(self.model)
        allowed = np.where(
            box.free[:, None], np.clip(x, box.lower[:, None], box.upper[:, None]), self.best.x[:, None]
        )
        lower = np.flatnonzero((nll < self.best.nll - _DEEPER) & (allowed == x).all(axis=0))
        if len(lower) and not self.model.one_step:
            self.best = deepest_minimum(self.model, x[:, lower[np.argmin(nll[lower])]], box, "the free fit")

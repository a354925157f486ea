"""Confidence intervals: the values of a parameter of interest at which t stays below a level.

A yield like 1 + a·c + b·c² takes each value twice, so t may have several minima, and the interval several pieces.
"""

from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from math import inf, sqrt

import numpy as np

from hepsl.errors import HepslError, NumericalError
from hepsl.inference.optimise.minimise import Box, ImpossibleData, Minimum, converged_minimum
from hepsl.inference.optimise.multistart import deepest_minimum
from hepsl.inference.profile import Profile
from hepsl.inference.results import Interval
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood
from hepsl.progress import track

_STEPS = np.geomspace(0.5, 1e6, 44)
"""From the best fit, in units of `Profile.scale`. Each is 40% beyond the last."""
_DEEP_EVERY = 4
"""At every so many steps the other parameters try their other minima too, which costs several fits."""
_MOST_VALLEYS = 8
"""How often an end may move on, into another valley of the other parameters."""
_WALL = 100.0
"""Once t is this far above the level, and every yield has turned, the search goes no farther."""
_DEEPER = 1e-6
"""In −ln L. A fit that gains less has found the same minimum again."""
_ELSEWHERE = 1e-4
"""In −ln L. A fit that lies this far below the level at an end is in another valley."""


def confidence_intervals(
    model: Likelihood, best: Minimum, level: float, skipped: Sequence[int] = ()
) -> tuple[Minimum, dict[int, list[Interval]]]:
    """The best fit, which may be deeper than `best`, and by position each parameter's intervals, ascending.

    An interval ends at a bound. But as for a limit, the upper bound of a model's only signal strength is ignored.

    Args:
        model: Its other parameters of interest are profiled.
        best: Its free fit.
        level: Of t, such as 1 for 68%.
        skipped: The positions of those that need none.
    """
    parameters = model.parameters
    pois = [poi for poi in parameters.pois if poi not in skipped]
    found: dict[int, list[Interval]] = {}
    if not may_have_several_minima(model, best.x):
        for poi in track(pois, "Finding intervals"):
            profile = Profile(model, best.x, poi)
            found[poi] = [(profile.crossing(level, -1), _upper_end(profile, level))]
            best = _deeper(best, profile.best())
        return best, found
    curves = [_Curve(model, poi, best, level) for poi in track(pois, "Looking for other minima")]
    minima = [best, *(one for curve in curves for one in curve.local_minima())]
    for one in minima:
        best = _deeper(best, one)
    allowed = [one for one in minima if 2 * (one.nll - best.nll) <= level]
    for curve in track(curves, "Finding intervals"):
        found[curve.poi] = curve.intervals(allowed, best.nll + level / 2)
    return best, found


def _deeper(best: Minimum, other: Minimum) -> Minimum:
    return other if other.nll < best.nll - _DEEPER else best


def _upper_end(profile: Profile, level: float) -> float | None:
    """None also where t stays below the level within the bounds, and the model cannot be fitted beyond them."""
    upper = profile.range[1]
    is_cut = upper < inf and bool(profile.model.parameters.pois[1:] or profile.model.coefficients)
    if is_cut and profile.best().x[profile.poi] >= upper:
        return upper
    try:
        end = profile.crossing(level, +1)
    except NumericalError:
        if not (upper < inf and profile.t(upper) < level):
            raise
        end = None
    return upper if is_cut and (end is None or end > upper) else end


def may_have_several_minima(model: Likelihood, x: Array) -> bool:
    """Whether some yield falls and rises again in a parameter of interest, or a prediction is not linear."""
    curved = model.curved_pois
    return bool(curved and model.coefficients) or any(
        _last_turn(model, x, poi, x[poi] + np.outer([-1, 1], np.geomspace(1e-6, 1e6, 100)).ravel())
        for poi in curved
    )


def _last_turn(model: Likelihood, x: Array, poi: int, values: Array) -> float:
    """How far from `x` a yield last changes its direction along these values, with all else held. 0 if none does."""
    values = np.unique(np.clip(values, model.parameters.lower[poi], model.parameters.upper[poi]))
    points = np.repeat(x[:, None], len(values), axis=1)
    points[poi] = values
    with np.errstate(all="ignore"):
        yields = model.binned().yields(points)
        steps = np.diff(yields)
        signs = np.sign(steps) * (np.abs(steps) > 1e-13 * np.abs(yields[:, 1:]))
    # Next to a vertex the steps are lost in rounding, so each takes the last sign that was not.
    known = np.maximum.accumulate(np.where(np.abs(signs) == 1, np.arange(signs.shape[1]), 0), axis=1)
    signs = np.take_along_axis(signs, known, axis=1)
    turns = np.flatnonzero((signs[:, 1:] * signs[:, :-1] < 0).any(axis=0))
    return float(np.abs(np.concatenate([values[turns], values[turns + 2]]) - x[poi]).max(initial=0))


class _Curve:
    """The profile of one parameter, on a grid that reaches beyond all its minima."""

    def __init__(self, model: Likelihood, poi: int, best: Minimum, level: float) -> None:
        self.model, self.poi, self._box = model, poi, Box.of(model)
        self._fits = {float(best.x[poi]): best}
        self._scale = 1.0
        # Where no yield has a slope in it, nothing tells its unit.
        with suppress(HepslError):
            self._scale = Profile(model, best.x, poi).scale
        centre, distances = best.x[poi], self._scale * sqrt(level) * _STEPS
        reach = 3 * _last_turn(model, best.x, poi, centre + np.outer([-1, 1], distances).ravel())
        for side in (-1, 1):
            for step, distance in enumerate(distances):
                value = float(np.clip(centre + side * distance, self._box.lower[poi], self._box.upper[poi]))
                try:
                    t = 2 * (self.nll(value, step % _DEEP_EVERY == 1) - best.nll)
                except NumericalError:
                    # Far out a fit may fail. That matters only if it is next to an allowed value.
                    if 2 * (self._nearest(value).nll - best.nll) <= level:
                        raise
                    t = inf
                if value != centre + side * distance or (distance > reach and t > level + _WALL):
                    break

    def nll(self, value: float, deep: bool = False) -> float:
        """Infinite where the model cannot give the data."""
        if value not in self._fits:
            self._fit(value, self._nearest(value).x, deep)
        return self._fits[value].nll

    def local_minima(self) -> list[Minimum]:
        """The free fits from each dip of the grid. The grid's steps may be far wider than a minimum."""
        values, found = sorted(self._fits), []
        nll = [inf, *(self._fits[value].nll for value in values), inf]
        for at, value in enumerate(values):
            if nll[at + 1] < nll[at] - _DEEPER and nll[at + 1] < nll[at + 2] - _DEEPER:
                box = self._box.ranged(self.poi, values[max(at - 1, 0)], values[min(at + 1, len(values) - 1)])
                with suppress(HepslError):
                    found.append(converged_minimum(self.model, self._fits[value].x, box, "the free fit"))
        return found

    def intervals(self, minima: Sequence[Minimum], highest: float) -> list[Interval]:
        """Where −ln L is at most `highest`. `minima` are local ones below that, from the curves of all parameters."""
        for one in minima:
            self._keep(float(one.x[self.poi]), one)
        for _ in range(_MOST_VALLEYS):
            self._spread(highest)
            self._add_peaks(highest)
            ends = self._ends(highest)
            crossings = [end for end in ends if end is not None and self.nll(end) > highest - _ELSEWHERE]
            deepest = [self._fit(end, self._fits[end].x, deep=True).nll for end in crossings]
            if min(deepest, default=inf) > highest - _ELSEWHERE:
                break
        return list(zip(ends[::2], ends[1::2], strict=True))

    def _ends(self, highest: float) -> list[float | None]:
        values = sorted(self._fits)
        inside = [self._fits[value].nll <= highest for value in values]
        bounds = self._box.lower[self.poi], self._box.upper[self.poi]
        lower, upper = (float(bound) if np.isfinite(bound) else None for bound in bounds)
        ends: list[float | None] = [lower] if inside[0] else []
        for at in np.flatnonzero(np.diff(inside)):
            allowed, excluded = values[at : at + 2][:: 1 if inside[at] else -1]
            ends.append(self._crossing(allowed, excluded, highest))
        return [*ends, upper] if inside[-1] else ends

    def _spread(self, highest: float) -> None:
        """Fits each excluded neighbour of an allowed value again from there, since it may be in another valley."""
        for side in (1, -1):
            values = sorted(self._fits)[::side]
            for here, there in pairwise(values):
                if self._fits[here].nll <= highest < self._fits[there].nll:
                    with suppress(NumericalError):
                        self._fit(there, self._fits[here].x)

    def _add_peaks(self, highest: float) -> None:
        """Between two allowed values of the grid, t may just rise above the level."""
        from scipy.optimize import minimize_scalar

        values = sorted(self._fits)
        nll = [self._fits[value].nll for value in values]
        for at in range(1, len(values) - 1):
            if max(nll[at - 1], nll[at + 1]) + _DEEPER < nll[at] <= highest:
                options = {"xatol": 1e-2 * (values[at + 1] - values[at - 1])}
                bounds = values[at - 1], values[at + 1]
                minimize_scalar(lambda value: -min(self.nll(value), 1e300), bounds=bounds, options=options)

    def _crossing(self, inside: float, outside: float, highest: float) -> float:
        """Each fit starts from the last allowed one, so it stays in that valley."""
        from scipy.optimize import brentq

        start = self._fits[inside].x

        def excess(value: float) -> float:
            nonlocal start
            found = self._fits.get(value) or self._fit(value, start)
            start = found.x if found.nll <= highest else start
            return min(found.nll - highest, _WALL)

        return float(
            brentq(excess, inside, outside, xtol=1e-7 * min(self._scale, abs(outside - inside)), rtol=1e-12)
        )

    def _nearest(self, value: float) -> Minimum:
        return self._fits[
            min(self._fits, key=lambda known: (self._fits[known].nll == inf, abs(known - value)))
        ]

    def _fit(self, value: float, start: Array, deep: bool = False) -> Minimum:
        start = np.where(np.arange(len(start)) == self.poi, value, start)
        what = f"the fit at {self.model.owner_of(self.poi)} = {value:g}"
        minimum = deepest_minimum if deep else converged_minimum
        try:
            return self._keep(value, minimum(self.model, start, self._box.holding(self.poi), what))
        except ImpossibleData:
            return self._keep(value, Minimum(start, inf, False, 0))

    def _keep(self, value: float, fit: Minimum) -> Minimum:
        if value not in self._fits or fit.nll < self._fits[value].nll:
            self._fits[value] = fit
        return self._fits[value]

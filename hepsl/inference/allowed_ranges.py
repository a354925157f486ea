"""Every range of μ that CLs allows. A signal that interferes with the background can hide again above its limit."""

from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import pairwise
from math import inf, log

import numpy as np

from hepsl.diagnostics import Diagnostic
from hepsl.errors import NumericalError
from hepsl.inference.asymptotic import Asymptotics, cls_to_z, tail_probability
from hepsl.inference.results import LimitResult

_STEP = 1.15
"""Between the values of μ that are tested. A narrower range is still found, from the peak of CLs around it."""
_BELOW, _ABOVE = 30.0, 10.0
"""CLs is tested from the limit over the first, to the second times the limit or the last turn of a yield."""
_FARTHEST = 1e8
"""Times the limit: how far out a turn of a yield is looked for."""
_EXCLUDED = 1e6
"""The z of a μ that cannot give the data. The searches need a finite one."""


def with_allowed_ranges(result: LimitResult, asymptotics: Asymptotics) -> LimitResult:
    """With `allowed`, whose first range ends at `observed`, and with a warning if there are more."""
    profile = asymptotics.observed
    if profile.poi not in profile.model.curved_pois:
        return replace(result, allowed=((0.0, result.observed),))
    first, *others = _ranges(asymptotics, result.observed, result.cl)
    if first[1] is not None and abs(first[1] / result.observed - 1) > 1e-4:
        result = replace(result, observed=first[1], cls_at_limit=asymptotics.cls(first[1]).observed)
    others = [(low, high) for low, high in others if low < profile.range[1]]
    if others:
        ranges = " and ".join(
            f"above {low:.4g}" if high is None else f"from {low:.4g} to {high:.4g}" for low, high in others
        )
        text = (
            f"{profile.name} is also allowed {ranges}, so {result.observed:.4g} is no upper limit; "
            "quote every range, which --json gives as 'allowed'"
        )
        result = replace(
            result, diagnostics=(*result.diagnostics, Diagnostic.warning("allowed_ranges", text))
        )
    return replace(result, allowed=((0.0, result.observed), *others))


def _ranges(asymptotics: Asymptotics, limit: float, cl: float) -> list[tuple[float, float | None]]:
    """`limit` is any μ at which CLs falls to 1 − `cl`."""
    from scipy.optimize import brentq, minimize_scalar

    target = float(cls_to_z(log(tail_probability(cl))))

    @cache
    def excess(mu: float) -> float:
        """Positive where μ is excluded."""
        return min(asymptotics.z_of_cls(mu), _EXCLUDED) - target

    top = _ABOVE * max(limit, _last_turn(asymptotics, limit))
    grid = limit / _BELOW * _STEP ** np.arange(log(top * _BELOW / limit, _STEP))
    points = [0.0]
    for mu in sorted([*grid.tolist(), 0.999 * limit, 1.001 * limit]):
        # Far beyond the limit a fit may not settle, and its neighbours then stand for it.
        with suppress(NumericalError):
            excess(mu)
            points.append(mu)
    for below, mu, above in list(zip(points, points[1:], points[2:], strict=False)):
        # A dip that is still excluded may hold an allowed range, and a peak that is still allowed an excluded one.
        sign = np.sign(excess(mu))
        if sign * excess(mu) < min(sign * excess(below), sign * excess(above)):
            found = minimize_scalar(
                lambda at, sign=sign: sign * excess(at), bounds=(below, above), options={"xatol": 1e-6 * mu}
            )
            points.append(float(found.x))
    ends = [0.0] + [
        float(brentq(excess, low, high, xtol=1e-12 * high, rtol=1e-8))
        for low, high in pairwise(sorted(points))
        if (excess(low) > 0) != (excess(high) > 0)
    ]
    return list(zip(ends[::2], [*ends[1::2], None], strict=False))


def _last_turn(asymptotics: Asymptotics, limit: float) -> float:
    """The largest μ at which some yield still moves back towards the background's, or 0."""
    profile = asymptotics.observed
    mus = np.append(0.0, limit * np.geomspace(1, _FARTHEST, 100))
    x = np.repeat(profile.at(0.0).x[:, None], len(mus), axis=1)
    x[profile.poi] = mus
    with np.errstate(all="ignore"):
        yields = profile.model.binned().yields(x)
        distances = np.abs(yields - yields[:, :1])
        returning = (distances[:, 1:] < (1 - 1e-6) * distances[:, :-1]) & (distances[:, :-1] < inf)
    return float(mus[1:][returning.any(axis=0)].max(initial=0))

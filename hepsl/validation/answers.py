"""Everything that a validation compares, computed for one model."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from math import inf, sqrt
from typing import Any, TypeVar

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from hepsl.converters.fidelity import Reference
from hepsl.errors import HepslError
from hepsl.inference.asymptotic import SIGMAS, Asymptotics
from hepsl.inference.fitting import poi_covariance
from hepsl.inference.optimise.objective import Objective
from hepsl.models.arrays import Array

T = TypeVar("T")
_CURVE_POINTS = 11


def finite_or_none(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def finite(values: Array) -> list[float | None]:
    return list(map(finite_or_none, np.asarray(values, dtype=float).tolist()))


@dataclass(frozen=True)
class BestFit:
    value: float
    interval: list[float | None]

    @property
    def half_widths(self) -> list[float | None]:
        return [None if end is None else end - self.value for end in self.interval]


@dataclass(frozen=True)
class ClsCurves:
    observed: list[float]
    expected: list[list[float]]


@dataclass(frozen=True)
class Answers:
    """What cannot be computed is None, and `problems` says why."""

    t: list[float | None] | None = None
    limit: float | None = None
    expected: list[float | None] | None = None
    fit: BestFit | None = None
    significance: float | None = None
    cls: ClsCurves | None = None
    problems: tuple[str, ...] = ()


def answers(asymptotics: Asymptotics, reference: Reference) -> Answers:
    """At the reference's points."""
    profile, lower = asymptotics.observed, reference.lower
    problems: dict[str, None] = {}

    def tried(compute: Callable[[], T]) -> T | None:
        try:
            return compute()
        except HepslError as error:
            problems[str(error)] = None
            return None

    def estimate() -> BestFit:
        interval = [profile.crossing(1.0, side, lower, inf) for side in (-1, 1)]
        return BestFit(float(profile.best(lower, inf).x[profile.poi]), interval)

    t = tried(lambda: finite(reference.t_of(asymptotics, reference.scan[0])))
    limit = tried(asymptotics.observed_limit)
    band = tried(lambda: [asymptotics.expected_limit(n) if n else asymptotics.median_limit() for n in SIGMAS])
    fit, significance, curves = tried(estimate), None, None
    with suppress(HepslError):
        significance = asymptotics.significance().z
        results = [asymptotics.cls(mu) for mu in cls_points(reference)]
        curves = ClsCurves([one.observed for one in results], [list(one.expected) for one in results])
    return Answers(t, limit, band, fit, significance, curves, tuple(problems))


def cls_points(reference: Reference) -> list[float]:
    return np.linspace(0, 1.5 * max(reference.limit, reference.expected), _CURVE_POINTS).tolist()


def gaussian_answers(reference: Reference) -> dict[str, Any] | None:
    """Those of the parabola with the full likelihood's slope and curvature at its best fit."""
    profile = reference.profile
    best = profile.best(reference.lower, inf)
    covariance = poi_covariance(reference.model, best.x)
    if covariance is None:
        return None
    sigma = sqrt(covariance[0, 0])
    centre = (
        reference.mu_hat - float(Objective(reference.model).local(best.x).gradient[profile.poi]) * sigma**2
    )
    t = ((reference.scan[0] - centre) ** 2 - (max(centre, reference.lower) - centre) ** 2) / sigma**2
    limit = centre - sigma * float(ndtri_exp(np.log(0.05) + log_ndtr(centre / sigma)))
    return {"t": t.tolist(), "limit": limit, "centre": centre, "sigma": sigma}

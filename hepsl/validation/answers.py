"""Everything that a validation compares, computed for one model."""

from contextlib import suppress
from math import inf, sqrt
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from hepsl.converters.fidelity import Reference
from hepsl.errors import HepslError
from hepsl.inference.asymptotic import SIGMAS, Asymptotics
from hepsl.inference.fitting import poi_covariance
from hepsl.inference.optimise.objective import Objective
from hepsl.models.arrays import Array

_CURVE_POINTS = 11


def finite(values: Array) -> list[float | None]:
    return [value if np.isfinite(value) else None for value in np.asarray(values, dtype=float).tolist()]


def answers(asymptotics: Asymptotics, reference: Reference) -> dict[str, Any]:
    """At the reference's points. What cannot be computed is None, and `problems` says why."""
    profile, lower = asymptotics.observed, reference.lower
    problems: list[str] = []

    def tried(compute: Any) -> Any:
        try:
            return compute()
        except HepslError as error:
            if str(error) not in problems:
                problems.append(str(error))
            return None

    def estimate() -> dict[str, Any]:
        interval = [profile.crossing(1.0, side, lower, inf) for side in (-1, 1)]
        return {"value": float(profile.best(lower, inf).x[profile.poi]), "interval": interval}

    def curve() -> dict[str, Any]:
        results = [asymptotics.cls(mu) for mu in cls_points(reference)]
        return {"observed": [r.observed for r in results], "expected": [list(r.expected) for r in results]}

    t = tried(lambda: reference.t_of(asymptotics, reference.scan[0]))
    found = {
        "t": None if t is None else finite(t),
        "limit": tried(asymptotics.observed_limit),
        "expected": tried(
            lambda: [asymptotics.expected_limit(n) if n else asymptotics.median_limit() for n in SIGMAS]
        ),
        "fit": tried(estimate),
    }
    found["significance"] = found["cls"] = None
    with suppress(HepslError):
        found["significance"] = asymptotics.significance().z
        found["cls"] = curve()
    return {**found, "problems": problems}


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

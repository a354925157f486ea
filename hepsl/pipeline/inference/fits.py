"""Fits, scans and impacts, with their warnings."""

from collections.abc import Sequence

import numpy as np

from hepsl.inference import fitting, plane
from hepsl.inference import impacts as ranking
from hepsl.inference.checks import check_bounds
from hepsl.inference.profile import Profile
from hepsl.inference.results import FitResult, ScanResult
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood
from hepsl.pipeline.inference.checks import Found, fits_near, low_counts, with_findings


def fit(model: Likelihood) -> FitResult:
    result = fitting.fit(model)
    x = np.array(list(result.parameters.values()))
    ends = [end for poi in result.pois[:1] for end in poi.interval if end is not None]
    return _checked(result, model, x, ends, "interval")


def scan(model: Likelihood, mu: Sequence[float]) -> ScanResult:
    profile = Profile(model)
    result = fitting.scan(profile, mu)
    return _checked(result, model, profile.best().x, [min(result.mu), max(result.mu)], "scan", profile)


def scan_plane(
    model: Likelihood, mu: Sequence[float], nu: Sequence[float], versus: str | None = None
) -> plane.PlaneResult:
    return _checked(plane.scan_plane(model, mu, nu, versus), model, fitting.best_fit(model).x, [], "scan")


def impacts(model: Likelihood) -> ranking.ImpactResult:
    return _checked(ranking.impacts(model), model, fitting.best_fit(model).x, [], "ranking")


def _checked(
    result: Found,
    model: Likelihood,
    best: Array,
    ends: Sequence[float],
    what: str,
    profile: Profile | None = None,
) -> Found:
    """`ends` are the outermost values of the first parameter of interest that the result is about."""
    if not model.parameters.pois:
        return with_findings(result, model, check_bounds(model, [best]))
    profile = profile or Profile(model, best)
    others = fits_near(profile, ends)
    for x in others:
        # There it was put, and did not come to rest.
        x[profile.poi] = best[profile.poi]
    return with_findings(
        result, model, [*check_bounds(model, [best, *others]), *low_counts(profile, best, None, what)]
    )

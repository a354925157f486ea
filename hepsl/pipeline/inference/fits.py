"""Fits, scans and impacts, with their warnings."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hepsl.converters.partition import parameter_groups
from hepsl.inference import fitting, plane
from hepsl.inference import impacts as ranking
from hepsl.inference.checks import check_bounds
from hepsl.inference.fisher import without_flat_directions
from hepsl.inference.goodness import goodness_of_fit
from hepsl.inference.options import SamplingOptions
from hepsl.inference.profile import Profile
from hepsl.inference.results import FitResult, ScanResult
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood
from hepsl.option_values import Assignment
from hepsl.pipeline.inference.checks import Found, check_curve, fits_near, low_counts, with_findings


def fit(
    model: Likelihood,
    cl: float | None = None,
    sampling: SamplingOptions | None = None,
    correlations: bool = False,
) -> FitResult:
    result = fitting.fit(model, cl)
    x = np.array(list(result.parameters.values()))
    if model.has_data:
        goodness, found = goodness_of_fit(without_flat_directions(model), x, sampling)
        result = replace(result, goodness=goodness).with_diagnostics(found)
    if correlations:
        matrix, found = fitting.correlations(model, x)
        result = replace(result, correlations=matrix).with_diagnostics(found)
    ends = {
        poi: [end for end in one.interval if end is not None]
        for poi, one in zip(model.parameters.pois, result.pois, strict=True)
        if one.interval != (None, None)
    }
    return _checked(result, model, x, ends, "interval")


def scan(model: Likelihood, mu: Sequence[float]) -> ScanResult:
    profile = Profile(model)
    result = fitting.scan(profile, mu)
    result = result.with_diagnostics(
        check_curve(model, np.array(result.t), np.less(result.mu, result.mu_hat))
    )
    return _checked(
        result, model, profile.best().x, {model.poi: [min(result.mu), max(result.mu)]}, "scan", profile
    )


def scan_plane(
    model: Likelihood, mu: Sequence[float], nu: Sequence[float], versus: str | None = None
) -> plane.PlaneResult:
    return _checked(plane.scan_plane(model, mu, nu, versus), model, fitting.best_fit(model).x, {}, "scan")


def impacts(model: Likelihood, partition: Sequence[Assignment[str]] = ()) -> ranking.ImpactResult:
    result = ranking.impacts(model, parameter_groups(model, partition))
    return _checked(result, model, fitting.best_fit(model).x, {}, "ranking")


def _checked(
    result: Found,
    model: Likelihood,
    best: Array,
    ends: Mapping[int, Sequence[float]],
    what: str,
    profile: Profile | None = None,
) -> Found:
    """`ends` are, by position, the outermost values of the parameters of interest that the result is about."""
    fits = {"the best fit": best}
    for poi, values in ends.items():
        for called, x in fits_near(
            profile or Profile(without_flat_directions(model), best, poi), values
        ).items():
            # There it was put, and did not come to rest.
            x[poi] = best[poi]
            fits[called] = x
    found = check_bounds(model, fits)
    if model.parameters.pois and model.observations.is_poisson.any():
        null = best[model.poi] if model.curved_pois else max(best[model.poi], 0.0)
        found += low_counts(profile or Profile(model, best), best, None, what, null)
    return with_findings(result, model, found)

"""Best fits with their intervals, and profile scans."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri

from hepsl import caps
from hepsl.diagnostics import Diagnostic
from hepsl.errors import InputError, listing
from hepsl.inference.checks import check_intervals
from hepsl.inference.covariance import Covariance
from hepsl.inference.fisher import fisher_directions, without_flat_directions
from hepsl.inference.intervals import confidence_intervals
from hepsl.inference.optimise.minimise import Box, Minimum
from hepsl.inference.optimise.multistart import deepest_minimum
from hepsl.inference.optimise.newton import preconditioner
from hepsl.inference.optimise.objective import Objective
from hepsl.inference.profile import Profile
from hepsl.inference.results import ONE_SIGMA, Correlations, Estimate, FitResult, Interval, ScanResult
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood
from hepsl.progress import track


def best_fit(model: Likelihood) -> Minimum:
    model = without_flat_directions(model)
    if model.parameters.pois:
        return Profile(model).best()
    return deepest_minimum(model, model.parameters.init, Box.of(model), "the fit")


def fit(model: Likelihood, cl: float | None = None) -> FitResult:
    """The best fit, with its intervals.

    Args:
        model: Any likelihood.
        cl: The confidence level of the intervals. By default they end at t = 1.
    """
    if cl is not None and not 0 < cl < 1:
        raise InputError(f"the confidence level must lie between 0 and 1, like 0.95, but is {cl:g}")
    parameters, level = model.parameters, 1.0 if cl is None else float(chdtri(1, 1 - cl))
    independent, diagnostics = without_flat_directions(model), []
    best = best_fit(independent)
    fisher, flat = fisher_directions(model, best.x) if len(parameters.pois) > 1 else (None, [])
    # Along a flat direction of a linear prediction, t stays 0 for good.
    best, intervals = confidence_intervals(independent, best, level, [] if independent is model else flat)
    estimates = [_estimate(model, poi, float(best.x[poi]), intervals.get(poi)) for poi in parameters.pois]
    is_degenerate = bool(flat) and not model.curved_pois
    if fisher and is_degenerate:
        measured = sum(value > 0 for value in fisher.eigenvalues)
        text = (
            f"the data measure only {measured} combination{'s' * (measured != 1)} of the {len(estimates)} parameters "
            f"of interest, so the values of {listing(parameters.names[at] for at in flat)} are arbitrary; "
            "see the Fisher matrix's directions, and let fewer float"
        )
        diagnostics.append(Diagnostic.warning("degenerate_pois", text))
    diagnostics += check_intervals(model, estimates, level, flat if is_degenerate else [])
    said = {parameters.names[at] for at in flat if is_degenerate}
    if loose := [name for name in undetermined(model, best.x) if name not in said | set(model.coefficients)]:
        text = f"no bin or constraint determines {listing(loose)}, so the fitted value is arbitrary"
        diagnostics.append(Diagnostic.note("undetermined_parameter", text))
    pinned = ~parameters.fixed & ((best.x <= parameters.lower) | (best.x >= parameters.upper))
    covariance = None if is_degenerate else poi_covariance(model, best.x)
    return FitResult(
        pois=tuple(estimates),
        twice_nll=2 * (best.nll + model.constant()),
        converged=best.converged,
        steps=best.steps,
        parameters=dict(zip(parameters.names, best.x.tolist(), strict=True)),
        at_bound=tuple(name for name, held in zip(parameters.names, pinned, strict=True) if held),
        covariance=None if covariance is None else tuple(map(tuple, covariance.tolist())),
        cl=ONE_SIGMA if cl is None else cl,
        fisher=fisher if flat or model.coefficients else None,
        diagnostics=tuple(diagnostics),
    )


def _estimate(model: Likelihood, poi: int, value: float, intervals: Sequence[Interval] | None) -> Estimate:
    parameters, intervals = model.parameters, intervals or [(None, None)]
    own = next(one for one in intervals if one[1] is None or value <= one[1] or one is intervals[-1])
    at_bound = intervals[0][0] == parameters.lower[poi], intervals[-1][1] == parameters.upper[poi]
    return Estimate(
        parameters.names[poi], value, own, tuple(intervals), (bool(at_bound[0]), bool(at_bound[1]))
    )


def correlations(model: Likelihood, x: Array) -> tuple[Correlations, list[Diagnostic]]:
    """Those of all parameters at the best fit `x`, but for the fixed ones and those on a bound."""
    covariance, found = Covariance(model, x), []
    if covariance.is_large:
        raise InputError(
            "the model has too many parameters for a matrix of all correlations; `impacts` ranks them"
        )
    whole = covariance.whole()
    if whole is None:
        whole = covariance.approximate.solve(np.eye(len(x)))
        text = "the Hessian is not positive at the best fit, so the correlations leave out the curvature of the yields"
        found.append(Diagnostic.note("approximate_covariance", text))
    rows = np.flatnonzero(whole.diagonal() > 0)
    errors = np.sqrt(whole.diagonal()[rows])
    matrix = ((whole + whole.T)[np.ix_(rows, rows)] / 2 / np.outer(errors, errors)).clip(-1, 1)
    np.fill_diagonal(matrix, 1.0)
    names = tuple(model.parameters.names[at] for at in rows)
    return Correlations(names, tuple(errors.tolist()), tuple(map(tuple, matrix.tolist()))), found


def scan(model: Likelihood | Profile, mu: Sequence[float]) -> ScanResult:
    values = [float(value) for value in mu]
    caps.require_at_most(len(values), caps.SCAN_POINTS, "the number of scan points")
    if not values or not np.isfinite(values).all():
        raise InputError("a scan needs at least one value of μ, and all must be finite")
    profile = model if isinstance(model, Profile) else Profile(model)
    _ = profile.scale
    centre = profile.best().x[profile.poi]
    # Walking outwards keeps each fit near the last, and the result independent of the order given.
    for value in track(sorted(values, key=lambda value: abs(value - centre)), "Scanning"):
        profile.at(value)
    t = tuple(profile.t(value) for value in values)
    diagnostics = []
    if min(t) < 0:
        diagnostics.append(
            Diagnostic.note(
                "beyond_poi_range",
                f"t is negative outside the range {list(profile.range)} of '{profile.name}', where it fits better",
            )
        )
    return ScanResult(
        profile.name, tuple(values), t, float(profile.best().x[profile.poi]), diagnostics=tuple(diagnostics)
    )


def uncertainties(model: Likelihood, x: Array, box: Box | None = None) -> Array:
    """Each parameter's standard deviation about `x`, in the Gauss-Newton approximation."""
    free = (box or Box.of(model)).free
    return np.sqrt(np.maximum(preconditioner(Objective(model).local(x), free).inverse_diagonal(), 0))


def undetermined(model: Likelihood, x: Array) -> list[str]:
    """The free parameters along which, alone or together, the likelihood is flat at `x`."""
    parameters = model.parameters
    free = np.flatnonzero(~parameters.fixed & ~parameters.constrained)
    if not 0 < len(free) <= 2000:
        return []
    binned = model.binned()
    expansion = binned.expand(x)
    columns = expansion.jacobian[:, free]
    scale = np.where(
        binned.observations.is_gaussian, np.abs(expansion.yields), np.sqrt(np.abs(expansion.yields))
    )
    columns = (columns if isinstance(columns, np.ndarray) else columns.toarray()) / np.where(
        scale > 1e-4, scale, 1
    )[:, None]
    lengths = np.linalg.norm(columns, axis=0)
    columns = columns / np.where(lengths > 0, lengths, 1)
    values, vectors = np.linalg.eigh(columns.T @ columns)
    flat = np.abs(vectors[:, values < 1e-12]).max(axis=1, initial=0) > 1e-3
    return [parameters.names[position] for position in free[flat]]


def poi_covariance(model: Likelihood, x: Array) -> Array | None:
    """The inverse Hessian's block of the parameters of interest."""
    pois = list(model.parameters.pois)
    if not pois:
        return None
    columns, is_exact = Covariance(model, x).columns_or_approximate(pois)
    return (columns[pois] + columns[pois].T) / 2 if is_exact else None

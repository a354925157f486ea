"""Best fits with their intervals, and profile scans."""

from collections.abc import Sequence

import numpy as np

from hepsl import caps
from hepsl.diagnostics import Diagnostic
from hepsl.errors import InputError, NumericalError, listing
from hepsl.inference.covariance import Covariance
from hepsl.inference.optimise.minimise import Box, Minimum
from hepsl.inference.optimise.multistart import deepest_minimum
from hepsl.inference.optimise.newton import preconditioner
from hepsl.inference.optimise.objective import Objective
from hepsl.inference.profile import Profile
from hepsl.inference.results import Estimate, FitResult, ScanResult
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood
from hepsl.progress import track


def best_fit(model: Likelihood) -> Minimum:
    if model.parameters.pois:
        return Profile(model).best()
    return deepest_minimum(model, model.parameters.init, Box.of(model), "the fit")


def fit(model: Likelihood) -> FitResult:
    parameters = model.parameters
    best = best_fit(model)
    estimates, diagnostics = [], []
    for poi in parameters.pois:
        profile = Profile(model, best.x, poi)
        low, high = profile.crossing(1.0, -1), _upper_end(profile)
        best = min(best, profile.best(), key=lambda found: round(found.nll - best.nll, 6))
        name, upper = profile.name, profile.range[1]
        if best.x[poi] >= upper:
            diagnostics.append(
                Diagnostic.note(
                    "beyond_poi_range",
                    f"'{name}' is held at its upper bound {upper:g}, and the data prefer more, so its interval is "
                    "measured from there and is too wide; raise the bound",
                )
            )
        elif high is not None and high > upper:
            diagnostics.append(
                Diagnostic.note(
                    "beyond_poi_range", f"the interval of '{name}' reaches beyond its upper bound {upper:g}"
                )
            )
        if low is None or high is None:
            diagnostics.append(
                Diagnostic.note(
                    "open_interval", f"the data do not bound '{name}' on both sides: t never reaches 1"
                )
            )
        estimates.append(Estimate(name, float(best.x[poi]), (low, high)))
    pinned = ~parameters.fixed & ((best.x <= parameters.lower) | (best.x >= parameters.upper))
    loose = undetermined(model, best.x)
    if loose:
        diagnostics.append(
            Diagnostic.note(
                "undetermined_parameter",
                f"no bin or constraint determines {listing(loose)}, so the fitted value is arbitrary",
            )
        )
    covariance = poi_covariance(model, best.x)
    return FitResult(
        pois=tuple(estimates),
        twice_nll=2 * (best.nll + model.constant()),
        converged=best.converged,
        steps=best.steps,
        parameters=dict(zip(parameters.names, best.x.tolist(), strict=True)),
        at_bound=tuple(name for name, held in zip(parameters.names, pinned, strict=True) if held),
        covariance=None if covariance is None else tuple(map(tuple, covariance.tolist())),
        diagnostics=tuple(diagnostics),
    )


def _upper_end(profile: Profile) -> float | None:
    """None also where t stays below 1 within the bounds, and the model cannot be fitted beyond them."""
    try:
        return profile.crossing(1.0, +1)
    except NumericalError:
        upper = profile.range[1]
        if np.isfinite(upper) and profile.t(upper) < 1:
            return None
        raise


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

"""Profiling in closed form: Eqs. 3–5 of arXiv:2301.05676.

θ = θ_nom + (Γ + P)⁻¹ [Γ(aux − θ_nom) − Q] is one Gauss-Newton step from the expansion point.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from hepsl.inference.optimise.gauss_newton import GaussNewton
from hepsl.inference.optimise.minimise import Box, FitContext, ImpossibleData, Minimum, converged_minimum
from hepsl.inference.optimise.objective import Local, Objective
from hepsl.models.added_signal import AddedSignal
from hepsl.models.arrays import Array, dense
from hepsl.models.likelihood import Likelihood


def one_step(model: Likelihood, poi: int, mu: float, box: Box) -> Minimum:
    x = model.parameters.init.copy()
    x[poi] = mu
    objective = Objective(model)
    with np.errstate(all="ignore"):
        local = objective.local(x)
        value, yields = local.value, local.yields
        if np.isfinite(value):
            held = box.holding(poi)
            jacobian, gradient = _across_kinks(model, x, local, held)
            x = held.inside(
                x - GaussNewton(jacobian, local.weight, local.diagonal, held.free).solve(gradient)
            )
            value, yields = objective.value(x)
    at = objective.impossible_bin(yields)
    if at is not None:
        raise ImpossibleData(
            f"one step of profiling leaves bin '{model.bins[at]}' with {yields[at]:.3g} expected events; "
            "iterate instead, with --profiling when converting or --fastprof-profiling"
        )
    return Minimum(x, value, True, 1)


def _across_kinks(model: Likelihood, x: Array, local: Local, box: Box) -> tuple[Any, Array]:
    """The whitened Jacobian and the gradient. Where a record's factor has a kink, its slope is (up − down)/2."""
    record = model.background if isinstance(model, AddedSignal) else model
    if not record.is_record:
        return local.jacobian, local.gradient
    kinked = np.union1d(record.kinks, np.flatnonzero(~np.isin(record.parameters.names, record.droppable())))
    kinked = kinked[box.free[kinked]]
    if not len(kinked):
        return local.jacobian, local.gradient
    steps = np.zeros((len(x), len(kinked)))
    steps[kinked, np.arange(len(kinked))] = 1
    slopes = (model.yields(x[:, None] + steps) - model.yields(x[:, None] - steps)) / 2
    jacobian, gradient = dense(local.jacobian).copy(), model.parameters.penalty_derivatives(x, model.aux)[0]
    jacobian[:, kinked] = model.observations.whitened(slopes)
    gradient[kinked] += model.observations.derivatives(local.yields)[0] @ slopes
    return jacobian, np.where(steps.any(axis=1), gradient, local.gradient)


def one_step_minimum(model: Likelihood, start: Array, box: Box, poi: int, scale: float) -> Minimum:
    """At the start's μ; or, if μ is free, at the μ where the one-step likelihood is highest."""
    if not box.free[poi]:
        return one_step(model, poi, start[poi], box)

    @cache
    def nll(mu: float) -> float:
        try:
            return one_step(model, poi, mu, box).nll
        except ImpossibleData:
            return 1e300

    centre = converged_minimum(model, start, box, "the free fit", FitContext(1e-2)).x[poi]
    lower, upper = box.lower[poi], box.upper[poi]
    if (vertex := _vertex(nll, centre, scale, lower, upper)) is not None:
        return one_step(model, poi, vertex, box)
    from scipy.optimize import minimize_scalar

    with np.errstate(all="ignore"):
        for reach in (0.3, 3.0, 100.0):
            ends = max(lower, centre - reach * scale), min(upper, centre + reach * scale)
            found = minimize_scalar(nll, bounds=ends, method="bounded", options={"xatol": 1e-5 * scale}).x
            at_end = [end for end in ends if abs(found - end) < 1e-3 * scale]
            if not at_end or at_end[0] in (lower, upper):
                break
    return one_step(model, poi, min([found, *at_end], key=nll), box)


def _vertex(
    nll: Callable[[float], float], centre: float, scale: float, lower: float, upper: float
) -> float | None:
    """By successive parabolas, if those settle near `centre`. Importing scipy.optimize costs more than a scan."""
    points = [centre - 0.03 * scale, centre + 0.03 * scale, centre]
    lower, upper = max(lower, centre - 3 * scale), min(upper, centre + 3 * scale)
    for _ in range(6):
        a, b, c = points[-3:]
        if len({a, b, c}) < 3 or not all(lower < mu < upper and nll(mu) < 1e300 for mu in (a, b, c)):
            break
        slope = (nll(c) - nll(b)) / (c - b)
        curvature = (slope - (nll(b) - nll(a)) / (b - a)) / (c - a)
        if not curvature > 0:
            break
        points.append((b + c) / 2 - slope / (2 * curvature))
        if len(points) > 4 and abs(points[-1] - c) < 1e-4 * scale:
            return float(np.clip(points[-1], lower, upper))
    return None

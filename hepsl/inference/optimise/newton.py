"""The Newton step within bounds, by truncated conjugate gradients (Nocedal and Wright, section 7.1).

The exact Hessian is never formed. Conjugate gradients apply it term by term, preconditioned by its
Gauss-Newton part, and stop early where it is not positive.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from hepsl.inference.optimise.gauss_newton import GaussNewton
from hepsl.inference.optimise.objective import Local
from hepsl.models.arrays import Array

Product = Callable[[Array], Array]
_MOST_CG_STEPS = 60
"""Any number of conjugate-gradient steps gives a descent direction, so more would only cost time."""
_MOST_REPINS = 6
"""How often a step is solved again with more parameters on their bounds. Each needs a factorisation."""
_LARGE = 300
"""From this many bins and parameters on, a factorisation costs enough to be used again."""
_DRIFT = 0.7
"""The relative change of any curvature up to which an old factorisation still preconditions well."""
_FAR = 2.0
"""Above this Gauss-Newton edm the exact Hessian misleads, and the Gauss-Newton step is taken."""
_TRUSTED = 4.0
"""How many times longer than the Gauss-Newton step a Newton step may be."""


def preconditioner(local: Local, free: Array) -> GaussNewton:
    # An empty bin has no curvature, yet its yield should not be thrown arbitrarily far.
    weight = np.where(local.weight > 0, local.weight, 1e-3 / np.maximum(np.abs(local.yields), 1.0))
    return GaussNewton(local.jacobian, weight, np.maximum(local.diagonal, 0), free)


class Factorisations:
    """Keeps the last preconditioner of a large model, where making one costs far more than a few extra
    conjugate-gradient steps. Fits that follow each other closely share one of these."""

    def __init__(self) -> None:
        self._last: tuple[Array, Array, GaussNewton] | None = None

    def at(self, local: Local, free: Array) -> GaussNewton:
        if min(local.jacobian.shape) < _LARGE:
            return preconditioner(local, free)
        curvatures = np.concatenate([local.weight, local.diagonal])
        if self._last is not None:
            then_free, then, made = self._last
            near = np.abs(curvatures - then) <= _DRIFT * np.minimum(curvatures, then)
            if np.array_equal(free, then_free) and near.all():
                return made
        self._last = None
        self._last = free, curvatures, preconditioner(local, free)
        return self._last[2]


def bounded_step(
    local: Local,
    room_below: Array,
    room_above: Array,
    free: Array,
    constrained: Array,
    factorisations: Factorisations,
) -> Array:
    """A descent step with room_below ≤ step ≤ room_above. Parameters that would cross a bound are
    pinned on it, and the step of the others is solved again."""
    gradient, hessian = local.gradient, _lazily(local)
    free = free & ~((room_below >= 0) & (gradient >= 0)) & ~((room_above <= 0) & (gradient <= 0))
    # A constraint without curvature, like that of an auxiliary count of 0, would throw its parameter far
    # beyond its bounds and the others after it. This much curvature just carries it to the nearer bound.
    room = np.where(gradient > 0, -room_below, room_above)
    straight = constrained & (local.diagonal <= 0) & (room > 0)
    damped = (
        replace(local, diagonal=np.where(straight, np.abs(gradient) / (2 * room), local.diagonal))
        if straight.any()
        else local
    )
    pinned, moving = np.zeros(len(gradient)), free
    tried: list[Array] = []
    for _ in range(_MOST_REPINS):
        right = -gradient - _gauss_newton_product(local, pinned) if pinned.any() else -gradient
        step = pinned + _conjugate_gradients(hessian, factorisations.at(damped, moving), right)
        crossing = (step < room_below) | (step > room_above)
        inside = np.clip(step, room_below, room_above)
        if not crossing.any() and not tried:
            return step
        shares = np.where(crossing, inside / np.where(crossing, step, 1.0), 1.0)
        tried += [inside, step * shares.min()]
        if not crossing.any():
            break
        # Those that arrive first may be what drags the others out.
        first = crossing & (shares <= 3 * shares.min())
        pinned, moving = np.where(first, inside, pinned), moving & ~first
    else:
        own = np.abs(local.diagonal) + local.weight @ (
            local.jacobian**2 if isinstance(local.jacobian, np.ndarray) else local.jacobian.power(2)
        )
        tried.append(np.clip(-gradient * free / np.maximum(own, 1e-100), room_below, room_above))
    return max(reversed(tried), key=lambda step: _fall(local, step))


def _gauss_newton_product(local: Local, vector: Array) -> Array:
    return (
        np.maximum(local.diagonal, 0) * vector + (local.weight * (local.jacobian @ vector)) @ local.jacobian
    )


def _fall(local: Local, step: Array) -> float:
    """How far the Gauss-Newton parabola falls along a step, at best."""
    slope, curvature = float(local.gradient @ step), float(step @ _gauss_newton_product(local, step))
    length = min(1.0, max(-slope, 0.0) / max(curvature, 1e-300))
    return -slope * length - curvature * length**2 / 2 if slope < 0 else -slope


def _lazily(local: Local) -> Product:
    made = cache(local.hessian_product)
    return lambda vector: made()(vector)


def escape_direction(local: Local, free: Array) -> Array | None:
    """At a stationary point, a direction of negative curvature among the parameters that feel no force.

    A variation whose up and down shifts are equal has no slope at 0, so Newton steps never move it.
    """
    idle = free & (local.diagonal > 0) & (np.abs(local.gradient) < 1e-7 * np.sqrt(np.abs(local.diagonal)))
    if not idle.any():
        return None
    # Any weights without a pattern tell a column of zeros from others.
    idle &= np.abs(np.cos(np.arange(len(local.yields))) @ local.jacobian) < 1e-7 * np.sqrt(
        np.abs(local.diagonal)
    )
    if not idle.any():
        return None
    trial = idle / np.sqrt(np.where(idle, local.diagonal, 1.0))
    curvatures = local.hessian_product()(trial) * trial
    return (
        np.where(np.arange(len(curvatures)) == np.argmin(curvatures), trial, 0.0)
        if curvatures.min() < -1e-3
        else None
    )


def _conjugate_gradients(hessian: Product, approximate: GaussNewton, right: Array) -> Array:
    residual = right
    direction = approximate.solve(residual)
    size: Any = residual @ direction
    first_size = float(size)
    solution = np.zeros(len(right))
    # Far from the minimum the exact Hessian misleads, and very near it adds nothing.
    if not 1e-13 < size < _FAR:
        return direction
    wanted = first_size * min(1e-2, max(first_size, 1e-5))
    for count in range(_MOST_CG_STEPS):
        product = hessian(direction)
        curvature = float(direction @ product)
        if curvature <= 1e-3 * size:
            return solution + direction * (first_size / size) ** 0.5 if count else 3 * direction
        if size * (size / curvature) ** 2 > _TRUSTED**2 * max(first_size, 1e-4):
            return solution + direction * _TRUSTED * (max(first_size, 1e-4) / size) ** 0.5
        solution += size / curvature * direction
        residual = residual - size / curvature * product
        solved = approximate.solve(residual)
        size, previous = residual @ solved, size
        if size < wanted:
            break
        direction = solved + size / previous * direction
    return solution

"""Minimises many similar functions at once: bounded Gauss-Newton steps, corrected by L-BFGS.

Every array has the batch as its last axis. A member leaves the batch as soon as it has converged.
The edm, or estimated distance to the minimum, is gᵀH⁻¹g for the gradient g: the fall that is left in −2 ln L.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hepsl.inference.optimise.kinks import hopped, own_side, wants_other_side
from hepsl.inference.optimise.lbfgs import Pair, dot, inverse_hessian_times
from hepsl.models.arrays import Array

TOLERANCE = 2e-6
"""The edm at which a member has converged. Test statistics of toys tie within 50 times as much."""
_MEMORY = 12
"""Pairs kept for L-BFGS. Most fits end in fewer steps."""
_STALLED = 1e-5
"""A member whose steps are all refused has still converged if its Gauss-Newton edm is below this."""
_SHORTEST = 1e-10
"""A member gives up when its step has shrunk to this share."""


class Batch(Protocol):
    def evaluate(self, x: Array, members: Array) -> tuple[Array, Array, Array]:
        """Values (infinite where not allowed), gradients, and whatever `solve` needs."""

    def solve(self, state: Array, free: Array, right: Array) -> Array:
        """An approximate inverse Hessian in the free parameters, applied to (vectors, parameters, batch)."""


@dataclass(frozen=True)
class Region:
    """Vectors over the parameters."""

    lower: Array
    upper: Array
    stride: Array
    """The longest step."""
    kinks: Array
    """Positions of the parameters in which the slope jumps at 0."""
    free: Array
    """The others stay at each member's start."""


@dataclass
class Minima:
    x: Array
    value: Array
    converged: Array
    slope: Array
    """The gradient. In a parameter that is held, it is the slope of the profile."""
    steps: int = 0
    """Counted only by the fit of one data set."""

    def take(self, members: Array) -> "Minima":
        return Minima(
            self.x[:, members], self.value[members], self.converged[members], self.slope[:, members]
        )

    def update(self, members: Array, other: "Minima") -> None:
        self.x[:, members], self.value[members] = other.x, other.value
        self.converged[members], self.slope[:, members] = other.converged, other.slope


@dataclass
class _Point:
    x: Array
    value: Array
    gradient: Array
    state: Array

    def take(self, chosen: Array) -> "_Point":
        return _Point(
            *(part.take(chosen, axis=-1) for part in (self.x, self.value, self.gradient, self.state))
        )

    def put(self, chosen: Array, other: "_Point") -> None:
        self.x[:, chosen], self.value[chosen] = other.x, other.value
        self.gradient[:, chosen], self.state[..., chosen] = other.gradient, other.state


def descend(
    batch: Batch,
    start: Array,
    members: Array,
    region: Region,
    most_steps: int = 150,
    tolerance: Array | float = TOLERANCE,
) -> Minima:
    """The minima downhill from `start`, which has a column for each of `members`, as `tolerance` may.

    Each round evaluates the batch once. A member whose step was refused tries a shorter one in the next.
    """
    free, fixed = region.free, ~region.free[:, None]
    lower, upper = np.where(free, region.lower, -np.inf), np.where(free, region.upper, np.inf)
    region = Region(lower, upper, region.stride, region.kinks[free[region.kinks]], free)
    with np.errstate(all="ignore"):
        x = np.clip(np.ascontiguousarray(start), lower[:, None], upper[:, None])
        point = _Point(x, *batch.evaluate(x, members))
        found = Minima(
            x.copy(), point.value.copy(), np.zeros(len(members), dtype=bool), point.gradient.copy()
        )
        left = np.flatnonzero(np.isfinite(point.value))
        point, length, was_settled = point.take(left), np.ones(len(left)), np.zeros(len(left), dtype=bool)
        tolerances = np.broadcast_to(tolerance, len(members))
        pairs: list[tuple[Array, Array]] = []
        for _ in range(most_steps if len(left) else 0):
            lower, upper = own_side(point.x, region.kinks, region.lower, region.upper)
            held = ((point.x <= lower) & (point.gradient >= 0)) | ((point.x >= upper) & (point.gradient <= 0))
            step, edm, edm_gauss_newton = _direction(batch, point, ~(held | fixed), pairs)
            settled = (edm < tolerances[left]) & (edm_gauss_newton < 100 * tolerances[left])
            # A parameter on its kink is at rest only once both sides have been tried.
            done = settled & (was_settled | ~_wants_other_side(point, region).any(axis=0))
            done |= (length < 1e-4) & (edm_gauss_newton < _STALLED)
            going = np.flatnonzero(~done & (length > _SHORTEST) & np.isfinite(edm))
            if len(going) < len(left):
                gone = np.setdiff1d(np.arange(len(left)), going, assume_unique=True)
                found.update(left[gone], Minima(point.x, point.value, done, point.gradient).take(gone))
                left, point, step = left[going], point.take(going), step.take(going, 1)
                length, settled = length[going], settled[going]
                pairs = [(s.take(going, 1), y.take(going, 1)) for s, y in pairs]
                if not len(left):
                    break
            after, length = _take_steps(batch, members[left], point, step, length, region)
            pairs = [*pairs[1 - _MEMORY :], (after.x - point.x, after.gradient - point.gradient)]
            point, was_settled = after, settled & (length == 1)
        found.x[:, left], found.value[left] = point.x, point.value
    return found


def _wants_other_side(point: _Point, region: Region) -> Array:
    return wants_other_side(point.x, point.gradient, region.kinks, region.lower, region.upper)


def _direction(
    batch: Batch, point: _Point, free: Array, pairs: list[tuple[Array, Array]]
) -> tuple[Array, Array, Array]:
    """The L-BFGS step, its edm, and the edm of the Gauss-Newton step."""
    gradient = point.gradient * free
    held = np.flatnonzero(~free.all(axis=1))
    updates, gauss_newton = [], np.empty(gradient.shape)
    for s, y in pairs:
        curvature = dot(s, y)
        # A step that moved a parameter which is now held says nothing about the others alone.
        usable = (curvature > 1e-14) & ~((np.abs(s[held]) > 1e-200) & ~free[held]).any(axis=0)
        updates.append(Pair(s, y, np.where(usable, 1 / curvature, 0.0)))

    def initial(q: Array) -> Array:
        # One factorisation serves both steps.
        r, gauss_newton[:] = batch.solve(point.state, free, np.stack([q * free, gradient]))
        return r

    step = inverse_hessian_times(gradient, updates, initial) * free
    edm, edm_gauss_newton = dot(gradient, step), dot(gradient, gauss_newton)
    uphill = ~(edm > 1e-6 * edm_gauss_newton)
    step[:, uphill] = gauss_newton[:, uphill]
    return -step, np.where(uphill, edm_gauss_newton, edm), edm_gauss_newton


def _take_steps(
    batch: Batch, members: Array, point: _Point, step: Array, length: Array, region: Region
) -> tuple[_Point, Array]:
    """Takes the steps, bent at the bounds, that go downhill. Also gives the share of its next step for each."""
    lower, upper = own_side(point.x, region.kinks, region.lower, region.upper)
    room = np.where(step < 0, lower, upper) - point.x
    step = np.where(room == 0, 0.0, step)
    length = np.minimum(length, 1 / (np.abs(step) / region.stride[:, None]).max(axis=0))
    x = np.ascontiguousarray(np.clip(point.x + length * step, lower, upper))
    if len(region.kinks):
        x = hopped(x, region.kinks, _wants_other_side(point, region))
    after = _Point(x, *batch.evaluate(x, members))
    fall, rise = -dot(point.gradient, x - point.x), after.value - point.value
    refused = np.flatnonzero(~(rise <= 1e-12 * (1 + np.abs(point.value)) - 1e-4 * np.maximum(fall, 0)))
    fall, rise, tried = fall[refused], rise[refused], length[refused]
    shorter = tried * np.where(
        np.isfinite(rise), np.nan_to_num(fall / (2 * (rise + fall))).clip(0.1, 0.5), 0.3
    )
    # Stopping just on the first bound lets the next step hold that parameter there.
    to_bound = np.where(step[:, refused] != 0, room[:, refused] / step[:, refused], np.inf).min(axis=0)
    length = np.ones(len(length))
    length[refused] = np.where(tried > 1.01 * to_bound, np.maximum(shorter, 1.001 * to_bound), shorter)
    after.put(refused, point.take(refused))
    return after, length

"""Minimises many similar functions at once: bounded Gauss-Newton steps, corrected by L-BFGS.

Every array has the batch as its last axis. A member leaves the batch as soon as it has converged.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hepsl.inference.optimise.kinks import hopped, own_side, wants_other_side
from hepsl.models.arrays import Array

_MEMORY = 12
TOLERANCE = 2e-6
"""Twice the fall in value that the next step may still promise."""
_STALLED = 1e-5
_SHORTEST = 1e-10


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
            step, promised, plainly = _direction(batch, point, ~(held | fixed), pairs)
            settled = (promised < tolerances[left]) & (plainly < 100 * tolerances[left])
            # A parameter on its kink is at rest only once both sides have been tried.
            done = settled & (was_settled | ~_wants_other_side(point, region).any(axis=0))
            done |= (length < 1e-4) & (plainly < _STALLED)
            going = np.flatnonzero(~done & (length > _SHORTEST) & np.isfinite(promised))
            if len(going) < len(left):
                gone = np.setdiff1d(np.arange(len(left)), going, assume_unique=True)
                found.update(left[gone], Minima(point.x, point.value, done, point.gradient).take(gone))
                left, point, step = left[going], point.take(going), step.take(going, 1)
                length, settled = length[going], settled[going]
                pairs = [(moved.take(going, 1), turned.take(going, 1)) for moved, turned in pairs]
                if not len(left):
                    break
            after, length = _tried(batch, members[left], point, step, length, region)
            pairs = [*pairs[1 - _MEMORY :], (after.x - point.x, after.gradient - point.gradient)]
            point, was_settled = after, settled & (length == 1)
        found.x[:, left], found.value[left] = point.x, point.value
    return found


def _dot(one: Array, other: Array) -> Array:
    return np.einsum("pt,pt->t", one, other)


def _wants_other_side(point: _Point, region: Region) -> Array:
    return wants_other_side(point.x, point.gradient, region.kinks, region.lower, region.upper)


def _direction(
    batch: Batch, point: _Point, free: Array, pairs: list[tuple[Array, Array]]
) -> tuple[Array, Array, Array]:
    """The step, what it promises, and what the metric alone would promise."""
    gradient = point.gradient * free
    held = np.flatnonzero(~free.all(axis=1))
    rest, used = gradient.copy(), []
    for moved, turned in reversed(pairs):
        curvature = _dot(moved, turned)
        usable = (curvature > 1e-14) & ~((np.abs(moved[held]) > 1e-200) & ~free[held]).any(axis=0)
        inverse = np.where(usable, 1 / curvature, 0.0)
        share = inverse * _dot(moved, rest)
        rest -= share * turned
        used.append((moved, turned, inverse, share))
    step, plain = batch.solve(point.state, free, np.stack([rest * free, gradient]))
    for moved, turned, inverse, share in reversed(used):
        step += moved * (share - inverse * _dot(turned, step))
    step *= free
    promised, plainly = _dot(gradient, step), _dot(gradient, plain)
    astray = ~(promised > 1e-6 * plainly)
    step[:, astray] = plain[:, astray]
    return -step, np.where(astray, plainly, promised), plainly


def _tried(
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
    fall, rise = -_dot(point.gradient, x - point.x), after.value - point.value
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

"""The bounded Newton fit of one data set.

The edm, or estimated distance to the minimum, is gᵀH⁻¹g for the gradient g: the fall that is left in −2 ln L.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from hepsl.errors import InputError, NumericalError
from hepsl.inference.optimise.kinks import hopped, own_side, wants_other_side
from hepsl.inference.optimise.newton import Factorisations, bounded_step, escape_direction
from hepsl.inference.optimise.objective import Local, Objective
from hepsl.inference.optimise.valleys import bent_step
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood

_MOST_STEPS = 300
"""Only a guard against an endless loop: near a minimum, Newton's method needs a few."""
_MOST_TIGHTENINGS = 25
"""Rounds of the augmented Lagrangian for empty bins. Each may raise its stiffness a hundredfold."""
LAST_EDM = 1e-6
"""A step whose edm is below this is the last: what it leaves is about its square."""
_STALLED = 1e-5
"""A fit that can go no lower, for rounding or a kink, has still converged if its edm is below this."""
_PATIENCE = 12
"""Steps after which a fit that still overshoots is damped. Nearly all fits have ended by then."""
_CRAWLING = 0.05
"""A step that falls by less than this share of its edm may be leaving a curved valley."""


class ImpossibleData(InputError):
    """No values of the free parameters give the data a positive probability."""


@dataclass(frozen=True)
class Minimum:
    x: Array
    nll: float
    """−ln L, less `Likelihood.constant`."""
    converged: bool
    steps: int


@dataclass(frozen=True)
class FitContext:
    """What the fits along one profile share."""

    last_edm: float = LAST_EDM
    factorisations: Factorisations = field(default_factory=Factorisations)


@dataclass(frozen=True)
class Box:
    """Where the parameters may go. Those that are not `free` stay at their start."""

    lower: Array
    upper: Array
    free: Array

    @classmethod
    def of(cls, model: Likelihood) -> "Box":
        parameters = model.parameters
        return cls(parameters.lower.copy(), parameters.upper.copy(), ~parameters.fixed)

    def holding(self, *positions: int) -> "Box":
        free = self.free.copy()
        free[list(positions)] = False
        return Box(self.lower, self.upper, free)

    def ranged(self, position: int, lower: float, upper: float) -> "Box":
        box = Box(self.lower.copy(), self.upper.copy(), self.free)
        box.lower[position], box.upper[position] = lower, upper
        return box

    def inside(self, x: Array) -> Array:
        return np.where(self.free, np.clip(x, self.lower, self.upper), x)


def minimise(
    model: Likelihood, start: Array | None = None, box: Box | None = None, context: FitContext | None = None
) -> Minimum:
    """The local minimum of −ln L that lies downhill from `start`, which is by default the initial values.

    `box` gives the bounds and the free parameters, by default the model's own. `context` is shared by similar fits.
    """
    box, context = box or Box.of(model), context or FitContext()
    x = box.inside(model.parameters.init if start is None else start)
    objective = Objective(model, for_steps=True)
    with np.errstate(all="ignore"):
        local = objective.local(x)
        if not np.isfinite(local.value):
            x = _possible_start(objective, x, box)
            local = objective.local(x)
        steps = 0
        for _ in range(_MOST_TIGHTENINGS):
            found, yields = _descend(objective, x, local, box, context)
            x, steps = found.x, steps + found.steps
            if not objective.tighten(yields):
                return Minimum(x, found.nll, found.converged, steps)
            local = objective.local(x)
    _refuse_if_impossible(objective, yields)
    return Minimum(x, found.nll, False, steps)


def converged_minimum(
    model: Likelihood, start: Array | None, box: Box, what: str, context: FitContext | None = None
) -> Minimum:
    """As `minimise`, with a second try from the initial values. `what` names the fit in the error."""
    found = minimise(model, start, box, context)
    if not found.converged and start is not None:
        found = minimise(model, np.where(box.free, model.parameters.init, start), box)
    if not found.converged:
        with np.errstate(all="ignore"):
            steepness = np.abs(Objective(model).local(found.x).gradient) * np.minimum(
                model.parameters.spread, 1
            )
        steepness[~box.free | (found.x <= box.lower) | (found.x >= box.upper)] = 0
        worst = model.owner_of(int(np.argmax(steepness)))
        raise NumericalError(
            f"{what} did not converge in {found.steps} steps; the likelihood is still steepest in "
            f"'{worst}', so check its variations, and limit it with --bound NAME=LOW:HIGH or hold it with --fix"
        )
    return found


def _possible_start(objective: Objective, x: Array, box: Box) -> Array:
    cold = box.inside(np.where(box.free, objective.model.parameters.init, x))
    for start in (0.7 * x + 0.3 * cold, cold):
        start = np.where(box.free, start, x)
        if np.isfinite(objective.value(start)[0]):
            return start
    x = cold
    for floor in (0.3, 1e-2, 1e-4, 1e-7):
        softened = Objective(objective.model, floor)
        local = softened.local(x)
        if np.isfinite(local.value):
            x = _descend(softened, x, local, box, FitContext())[0].x
        value, yields = objective.value(x)
        if np.isfinite(value):
            return x
    _refuse_if_impossible(objective, yields)
    raise InputError("a parameter starts where its constraint is impossible; check the initial values")


def _refuse_if_impossible(objective: Objective, yields: Array) -> None:
    at = objective.impossible_bin(yields)
    if at is not None:
        model = objective.model
        raise ImpossibleData(
            f"bin '{model.bins[at]}' has {model.observations.counts[at]:g} observed events, but the model "
            f"can expect only {yields[at] + 0.0:.3g} there; check that bin's data and yields"
        )


def _descend(
    objective: Objective, x: Array, local: Local, box: Box, context: FitContext
) -> tuple[Minimum, Array]:
    model, last_edm = objective.model, context.last_edm
    if not box.free.any():
        return Minimum(x, local.value, True, 0), local.yields
    barriers = model.barriers[model.aux[model.barriers] > 0]
    kinks = model.kinks[box.free[model.kinks]]
    damping = 1.0
    for count in range(1, _MOST_STEPS + 1):
        if len(kinks):
            hopping = wants_other_side(x, local.gradient, kinks, box.lower, box.upper)
            if hopping.any():
                x = hopped(x, kinks, hopping)
                local = objective.local(x)
        lower, upper = own_side(x, kinks, box.lower, box.upper)
        lower, upper = np.where(box.free, lower, x), np.where(box.free, upper, x)
        # From next to a logarithm's pole, Newton's method only doubles its way back.
        lower[barriers] = np.maximum(lower[barriers], x[barriers] / 4)
        damped = local if damping == 1 else replace(local, diagonal=damping * local.diagonal)
        step = bounded_step(
            damped, lower - x, upper - x, box.free, model.parameters.constrained, context.factorisations
        )
        edm = -float(local.gradient @ step)
        if not np.isfinite(edm):
            break
        trial, value, yields, trial_local = _line_search(
            objective, x, local, step, (lower, upper), edm >= last_edm
        )
        if edm > _STALLED and local.value - value < _CRAWLING * edm:
            bent = bent_step(objective, x, local, step, (lower, upper), value)
            if bent is not None:
                (trial, value, yields), trial_local = bent, None
        settled = edm < last_edm and _barely_moved(objective, local.yields, yields, last_edm)
        was_damped = damping > 1
        if count >= _PATIENCE:
            damping = _next_damping(damping, edm, local.value - value)
        if (settled or value >= local.value) and not (was_damped or damping > 1):
            # A step that was cut short at a bound has a small edm, which proves nothing.
            arrived = ((trial <= lower) & (x > lower)) | ((trial >= upper) & (x < upper))
            if not arrived.any():
                escaped = _escape(objective, trial, value, local, box)
                if escaped is None:
                    return Minimum(trial, value, settled or edm < _STALLED, count), yields
                trial, trial_local = escaped, None
        x, local = trial, trial_local or objective.local(trial)
    return Minimum(x, local.value, False, count), local.yields


def _next_damping(damping: float, edm: float, fall: float) -> float:
    """Levenberg and Marquardt's factor on the constraints' curvature, from a step that should have fallen by edm/2.

    Where the model cannot describe the data, the Gauss-Newton step lacks most of the curvature, and zigzags.
    """
    if edm < _STALLED or fall <= 0:
        return 1.0
    return 4 * damping if fall < edm / 8 else max(damping / 3, 1.0)


def _barely_moved(objective: Objective, before: Array, after: Array, last_edm: float) -> bool:
    """Near a tiny count the likelihood is far from a parabola, however small the edm is."""
    return bool(((np.abs(after - before) <= last_edm ** (1 / 3) * np.abs(before)) | ~objective.filled).all())


def _line_search(
    objective: Objective, x: Array, local: Local, step: Array, limits: tuple[Array, Array], expand_first: bool
) -> tuple[Array, float, Array, Local | None]:
    """Backtracks from the full step. Returns the start if nothing on the way is lower.

    With `expand_first` the first point gets its derivatives at once, since it is nearly always taken.
    """
    parameters, (lower, upper) = objective.model.parameters, limits
    # Long strides in a constrained parameter can leap to another minimum.
    stride = np.abs(step) / np.maximum(2 * parameters.spread, np.abs(x - parameters.init))
    length = min(1.0, 1 / max(stride.max(), 1e-300))
    slope = local.gradient @ step
    rounding = 1e-13 * (1 + abs(local.value))
    for count in range(60):
        trial = np.minimum(np.maximum(x + length * step, lower), upper)
        if length == 1:
            trial = np.where(step <= lower - x, lower, np.where(step >= upper - x, upper, trial))
        trial_local = objective.local(trial) if expand_first and not count else None
        value, yields = (trial_local.value, trial_local.yields) if trial_local else objective.value(trial)
        excess = value - local.value - length * slope
        if value <= local.value + 1e-4 * length * slope + rounding:
            return trial, value, yields, trial_local
        if -slope * length < rounding:
            break
        length *= min(0.5, max(0.1, -slope * length / (2 * excess))) if np.isfinite(value) else 0.4
    return x, local.value, local.yields, local


def _escape(objective: Objective, x: Array, value: float, local: Local, box: Box) -> Array | None:
    direction = escape_direction(local, box.free)
    if direction is not None:
        for length in (0.5, -0.5, 0.1, -0.1):
            trial = box.inside(x + length * direction)
            if objective.value(trial)[0] < value - LAST_EDM:
                return trial
    return None

"""Steps along a narrow, curved valley of −ln L, as where two nearly redundant shapes multiply each other.

A straight step leaves such a valley at once. Bending it so that the yields change as the Jacobian promised keeps it
inside: the geodesic acceleration of Transtrum and Sethna, arXiv:1201.5885, repeated.
"""

from dataclasses import replace

import numpy as np

from hepsl.inference.optimise.newton import preconditioner
from hepsl.inference.optimise.objective import Local, Objective
from hepsl.models.arrays import Array

_LENGTHS = 0.5 ** np.arange(7)
_MOST_CORRECTIONS = 6
_DAMPING = 1e-9
"""Of each parameter's own curvature. It keeps the corrections across the valley, and not along it."""


def bent_step(
    objective: Objective, x: Array, local: Local, step: Array, limits: tuple[Array, Array], to_beat: float
) -> tuple[Array, float, Array] | None:
    """The end of a share of `step`, bent, with its value and yields. None unless that is below `to_beat`."""
    (lower, upper), jacobian = limits, local.jacobian
    own = local.weight @ (jacobian**2 if isinstance(jacobian, np.ndarray) else jacobian.power(2))
    moving = (lower < x + step) & (x + step < upper)
    across = preconditioner(replace(local, diagonal=local.diagonal + _DAMPING * own), moving)
    promised, slope = jacobian @ step, float(local.gradient @ step)
    for length in _LENGTHS:
        if local.value + length * slope > to_beat:
            break
        trial, best = x + length * step, None
        for _ in range(_MOST_CORRECTIONS):
            trial = np.clip(trial, lower, upper)
            value, yields = objective.value(trial)
            if not value < (np.inf if best is None else best[1]):
                break
            best = trial, value, yields
            if value < local.value + 0.4 * length * slope:
                break
            missed = objective.observations.whitened(yields - local.yields) - length * promised
            moved = np.maximum(local.diagonal, 0) * (trial - x - length * step)
            trial = trial - across.solve((local.weight * missed) @ jacobian + moved)
        if best is not None and best[1] < min(to_beat, local.value + 0.1 * length * slope):
            return best
    return None

"""Turns a few knobs of a conversion until its answers match the full model's."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from hepsl.converters.fidelity import Mismatch
from hepsl.models.arrays import Array

Candidate = TypeVar("Candidate")
_RIDGE = 0.003
"""A knob turned by 1 costs as much as a limit off by this share, so that no more is turned than needed."""


def tune(
    attempt: Callable[[Array], tuple[Candidate, Mismatch]],
    start: tuple[Candidate, Mismatch],
    knobs: int,
    good_enough: float,
    most_steps: int = 6,
) -> tuple[Candidate, Mismatch, Array]:
    """The best candidate met, with its knobs. `start` is `attempt` at zero.

    Each attempt costs a conversion and two limits, so this is Gauss-Newton with Broyden's updates.
    """
    best = (*start, np.zeros(knobs))
    if start[1].problem is not None or not good_enough < start[1].score < np.inf:
        return best

    def tried(at: Array) -> Array | None:
        nonlocal best
        candidate, mismatch = attempt(at)
        if mismatch.score < best[1].score:
            best = (candidate, mismatch, at)
        return mismatch.residuals if np.isfinite(mismatch.score) else None

    at, residuals = np.zeros(knobs), start[1].residuals
    probes = [tried(0.3 * unit) for unit in np.eye(knobs)]
    slopes = np.column_stack(
        [0 * residuals if probe is None else (probe - residuals) / 0.3 for probe in probes]
    )
    reach = 1.5
    for _ in range(most_steps):
        if best[1].score <= good_enough:
            break
        system = np.vstack([slopes, _RIDGE * np.eye(knobs)])
        step = np.linalg.lstsq(system, -np.concatenate([residuals, _RIDGE * at]), rcond=None)[0]
        if np.abs(step).max() < 0.01:
            break
        step *= min(1.0, reach / np.abs(step).max())
        found = tried(at + step)
        if found is not None:
            slopes += np.outer(found - residuals - slopes @ step, step) / (step @ step)
        if found is not None and _cost(found, at + step) < _cost(residuals, at):
            at, residuals = at + step, found
        else:
            reach = np.abs(step).max() / 2
    return best


def _cost(residuals: Array, at: Array) -> float:
    return float(residuals @ residuals + _RIDGE**2 * (at @ at))

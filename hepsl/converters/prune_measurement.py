"""Which nuisance parameters a measurement's record can lose, within a budget for its distances to each level of t."""

from bisect import bisect_right
from collections.abc import Collection

import numpy as np

from hepsl.converters.directions import training_directions
from hepsl.converters.prune import dropped
from hepsl.diagnostics import collecting
from hepsl.inference.fitting import best_fit
from hepsl.inference.joint_profile import JointProfile
from hepsl.models.likelihood import Likelihood

_TRAINING_SHARE = 0.3
"""Of the budget, for the training directions. The verdict wants most unseen ones within 0.4 of it."""


def within_measurement_budget(
    record: Likelihood, budget: float, already: Collection[str], seed: int
) -> list[str]:
    """The most parameters that can be dropped, the least important first.

    Args:
        record: An SL or an SLLS of a measurement.
        budget: The relative error that a distance may have.
        already: Parameters that are dropped in any case.
        seed: Of the training directions.
    """
    parameters = record.parameters
    directions = training_directions(record, best_fit(record).x, seed)
    if not directions:
        return []
    x, nll = np.hstack([one.x for one in directions]), np.hstack([one.nll for one in directions])
    stops = np.cumsum([len(one.nll) for one in directions])[:-1]

    def error(names: Collection[str]) -> float:
        with collecting():
            change = (
                JointProfile(dropped(record, {*already, *names})).at(x[list(parameters.pois)].T).nll - nll
            )
        errors = [one.weights @ own for one, own in zip(directions, np.split(change, stops), strict=True)]
        return float(np.nan_to_num(np.abs(np.hstack(errors)), nan=np.inf).max())

    def effect(name: str) -> float:
        if name not in parameters:
            return error([name])
        at = parameters.index(name)
        return float(np.abs(x[at] - parameters.centres[at]).max() / parameters.spread[at]) ** 2

    free = {one.name for one in parameters.items if one.constraint is None and not one.fixed}
    order = sorted(
        (name for name in record.droppable() if name not in free and name not in already), key=effect
    )
    counts = range(1, len(order) + 1)
    return order[: bisect_right(counts, _TRAINING_SHARE * budget, key=lambda count: error(order[:count]))]

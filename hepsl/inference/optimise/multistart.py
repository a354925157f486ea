"""Finds the deepest of several minima, where yields are not linear in the parameters of interest.

A yield like 1 + a·c + b·c² takes each value twice, so the likelihood has a second minimum.
"""

from contextlib import suppress

import numpy as np

from hepsl.errors import HepslError
from hepsl.inference.optimise.minimise import Box, FitContext, Minimum, converged_minimum
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood

_DISTANCES = np.geomspace(1e-6, 1e6, 145)
_MOST_STARTS = 4


def deepest_minimum(
    model: Likelihood, start: Array, box: Box, what: str, effort: FitContext | None = None
) -> Minimum:
    best = converged_minimum(model, start, box, what, effort)
    for poi in model.curved_pois:
        for other in _other_starts(model, best.x, box, poi) if box.free[poi] else ():
            with suppress(HepslError):
                found = converged_minimum(model, other, box, what)
                best = found if found.nll < best.nll - 1e-7 else best
    return best


def _other_starts(model: Likelihood, x: Array, box: Box, poi: int) -> list[Array]:
    """The dips along one parameter, with the others held."""
    values = np.unique(
        np.clip([*(x[poi] - _DISTANCES), x[poi], *(x[poi] + _DISTANCES)], box.lower[poi], box.upper[poi])
    )
    points = np.repeat(x[:, None], len(values), axis=1)
    points[poi] = values
    with np.errstate(all="ignore"):
        nll = np.nan_to_num(
            model.observations.deviances(model.yields(points)).sum(axis=0), nan=np.inf, posinf=np.inf
        )
    padded = np.concatenate([[np.inf], nll, [np.inf]])
    dips = np.flatnonzero((nll < padded[:-2] - 1e-9) & (nll <= padded[2:]) & (values != x[poi]))
    return [points[:, at].copy() for at in dips[np.argsort(nll[dips])][:_MOST_STARTS]]

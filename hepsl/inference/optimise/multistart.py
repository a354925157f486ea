"""The one place that looks for a deeper minimum than that downhill from a fit's start.

Every minimiser of a profile is called through `deepest_minima`, so a start that `_other_starts` gives is tried by all.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from hepsl.errors import HepslError
from hepsl.inference.optimise.batch import Minima
from hepsl.inference.optimise.minimise import Box, Minimum, converged_minimum
from hepsl.inference.optimise.saddles import Saddles
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood

_DISTANCES = np.geomspace(1e-6, 1e6, 145)
"""From the fit, in steps of 21%: the unit of a coefficient in a formula is not known."""
_MOST_STARTS = 4
"""For one parameter. A quadratic yield gives two dips, and noise in a flat stretch may give many."""
_DEEPER = 1e-7
"""In −ln L. A fit that gains less has found the same minimum again."""


def deepest_minima(
    local_minima: Callable[[Array, Array], Minima],
    model: Likelihood,
    start: Array,
    box: Box,
    saddles: Saddles | None = None,
) -> Minima:
    """The lowest minima found from `start`, which is (parameters, members), and from other starts.

    `local_minima(starts, members)` is the minimiser, within `box`. `saddles` is for one that cannot leave a saddle.
    """
    best = local_minima(start, np.arange(start.shape[1]))
    for members, other in _other_starts(model, best, box, saddles):
        with suppress(HepslError):
            found = local_minima(other, members)
            deeper = np.flatnonzero(found.value < best.value[members] - _DEEPER)
            best.update(members[deeper], found.take(deeper))
    return best


def deepest_minimum(model: Likelihood, start: Array, box: Box, what: str) -> Minimum:
    """The same for one Newton fit outside a profile. `what` names it in an error."""
    found = deepest_minima(
        lambda x, _: as_minima(converged_minimum(model, x[:, 0], box, what)), model, start[:, None], box
    )
    return Minimum(found.x[:, 0], float(found.value[0]), True, found.steps)


def as_minima(fit: Minimum) -> Minima:
    """A batch of one, without its gradient."""
    x = fit.x[:, None]
    return Minima(x, np.array([fit.nll]), np.array([fit.converged]), np.full(x.shape, np.nan), fit.steps)


def _other_starts(
    model: Likelihood, best: Minima, box: Box, saddles: Saddles | None
) -> Iterator[tuple[Array, Array]]:
    """The members that may have a deeper minimum, each time with a start for each."""
    if saddles is not None and best.dnll_dyield is not None:
        members, pushed = saddles.pushed(best.x, best.dnll_dyield)
        if len(members):
            yield members, pushed
    for poi in (poi for poi in model.parameters.pois if box.free[poi] and poi in model.curved_pois):
        for member in range(len(best.value)):
            for dip in _dips(model, best.x[:, member], box, poi):
                yield np.array([member]), dip[:, None]


def _dips(model: Likelihood, x: Array, box: Box, poi: int) -> list[Array]:
    """Those of −ln L along one parameter, with the others held. A yield like 1 + a·c + b·c² takes each value twice."""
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

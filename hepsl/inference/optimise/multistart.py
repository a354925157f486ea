"""The one place that looks for a deeper minimum than that downhill from a fit's start.

Every minimiser of a profile is called through `deepest_minima`, so all of them try the same starts.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from hepsl.errors import HepslError
from hepsl.inference.optimise.alternatives import envelope_minima
from hepsl.inference.optimise.batch import Minima
from hepsl.inference.optimise.minimise import Box, Minimum, converged_minimum
from hepsl.inference.optimise.other_sides import corners, of_members, other_sides, rank_among_equals
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood

_DISTANCES = np.geomspace(1e-6, 1e6, 145)
"""From the fit, in steps of 21%: the unit of a coefficient in a formula is not known."""
_MOST_STARTS = 4
"""For one parameter. A quadratic yield gives two dips, and noise in a flat stretch may give many."""
_DEEPER = 1e-7
"""In −ln L. A fit that gains less has found the same minimum again."""
SAME_MINIMUM = 1e-4
"""In −ln L. Minima that are closer are taken to be one, and only the first leads to new starts."""
_FOLLOWED = 3
"""The deepest of a round's new minima that lead on. With many one-sided variations their number would explode."""
_MOST_ROUNDS = 4
"""Each lets one more parameter change sides."""


def deepest_minima(
    local_minima: Callable[[Array, Array], Minima],
    model: Likelihood,
    start: Array,
    box: Box,
    searched: Array | None = None,
) -> Minima:
    """The lowest minima found from `start`, which is (parameters, members), and from other starts.

    `local_minima(starts, members)` is the minimiser, within `box`. A member may be given to it several times at once.
    Each new minimum that is nearly as deep as the best leads to starts of its own, since two parameters may have
    to change sides together. `searched` are the members that may need other sides, by default all.
    """
    best = envelope_minima(local_minima, model, start, box)
    members = np.arange(start.shape[1]) if searched is None else searched
    if not len(members):
        return best
    x, nll, known = best.x[:, members], best.value[members], [best.value.copy()]
    first = [corners(of_members(model, members), x, box, nll), *_dip_starts(model, x, box)]
    for _ in range(_MOST_ROUNDS):
        tries = [other_sides(of_members(model, members), x, box, nll, best.value[members]), *first]
        (columns, starts), first = map(np.hstack, zip(*tries, strict=True)), []
        if not len(columns):
            break
        members = members[columns]
        found = local_minima(starts, members)
        new = np.flatnonzero(_merge(best, known, found, members))
        if not len(new):
            break
        new = new[np.lexsort((found.value[new], members[new]))]
        new = new[rank_among_equals(members[new]) < _FOLLOWED]
        members, x, nll = members[new], found.x[:, new], found.value[new]
    return best


def _merge(best: Minima, known: list[Array], found: Minima, members: Array) -> Array:
    """Takes what is deeper into `best`, and the values into `known`. Returns which minima were not known."""
    new, left = np.zeros(len(members), dtype=bool), np.flatnonzero(np.isfinite(found.value))
    while len(left):
        # One minimum of each member at a time.
        first = np.unique(members[left], return_index=True)[1]
        now, left = left[first], np.delete(left, first)
        values = np.full(len(best.value), np.nan)
        values[members[now]] = found.value[now]
        new[now] = ~(np.abs(np.array(known) - values) < SAME_MINIMUM).any(axis=0)[members[now]]
        known.append(values)
        deeper = now[found.value[now] < best.value[members[now]] - _DEEPER]
        best.update(members[deeper], found.take(deeper))
    return new


def deepest_minimum(model: Likelihood, start: Array | None, box: Box, what: str) -> Minimum:
    """The same for one Newton fit outside a profile. `what` names it in an error."""
    start = model.parameters.init if start is None else start
    fit = one_by_one(lambda x: converged_minimum(model, x, box, what))
    found = deepest_minima(fit, model, start[:, None], box)
    return Minimum(found.x[:, 0], float(found.value[0]), True, found.steps)


def one_by_one(fit: Callable[[Array], Minimum]) -> Callable[[Array, Array], Minima]:
    """The `local_minima` of one model. Its first fit raises the reason if it fails, and a later one is NaN."""
    is_first = True

    def local_minima(starts: Array, members: Array) -> Minima:
        nonlocal is_first
        if is_first:
            is_first = False
            return as_minima(fit(starts[:, 0].copy()))
        x, values = starts.copy(), np.full(len(members), np.nan)
        for column in range(len(members)):
            with suppress(HepslError):
                found = fit(starts[:, column].copy())
                x[:, column], values[column] = found.x, found.nll
        return Minima(x, values, np.isfinite(values), np.full(starts.shape, np.nan))

    return local_minima


def as_minima(fit: Minimum) -> Minima:
    """A batch of one, without its gradient."""
    x = fit.x[:, None]
    return Minima(x, np.array([fit.nll]), np.array([fit.converged]), np.full(x.shape, np.nan), fit.steps)


def _dip_starts(model: Likelihood, x: Array, box: Box) -> list[tuple[Array, Array]]:
    """Columns of `x` and their starts, for the free parameters of interest that enter through a formula."""
    pois = [poi for poi in model.parameters.pois if box.free[poi] and poi in model.curved_pois]
    return [
        (np.array([at]), dip[:, None])
        for poi in pois
        for at in range(x.shape[1])
        for dip in _dips(model, x[:, at], box, poi)
    ]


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

"""Starts on the other side of the variations that may give −ln L a deeper minimum there.

The data's part of −ln L is convex in the yields ν. So from a minimum with slopes r = ∂(−ln L)/∂ν, it rises by at
least r·Δν + Δ(constraints). Where that bound is positive along each parameter, only parameters that multiply each
other can still give a deeper minimum. The bound can fall only if r·bend < 0, which is quick to test for all at once.
"""

from dataclasses import dataclass
from itertools import product
from typing import TypeVar, cast
from weakref import WeakKeyDictionary

import numpy as np

from hepsl.inference.optimise.minimise import Box
from hepsl.models.added_signal import AddedSignal
from hepsl.models.arrays import Array
from hepsl.models.binned import BinnedModel
from hepsl.models.engine.bends import Bends
from hepsl.models.likelihood import Likelihood
from hepsl.models.simplified.slls import is_pool
from hepsl.models.stacked_signals import StackedSignals

Model = TypeVar("Model", bound=Likelihood)


@dataclass(frozen=True)
class _Effort:
    """A pull is a parameter's distance from its constraint's centre, in standard deviations."""

    pulls: Array
    """Where the bound is computed on each side, besides the mirror image of the fit's own pull."""
    bend_per_pull: float
    """A parameter is looked at if −r·bend exceeds this times its pull. Two straight arms tie at 2."""
    margin: float
    """The bound is doubted below this share of the constraint's own parabola, since products are not in it."""
    own_side: float
    """Below this pull, a parameter's own side is searched too."""
    most_doubted: int
    """Of one minimum: the parameters whose bound is computed. Those that are bent most are kept."""
    most_starts: int
    """From one minimum, for one parameter each. Those whose bound is lowest are kept."""
    nearly: float
    """In −ln L. A minimum that is higher above the best leads to no new starts."""


FEW_PARAMETERS = 40
"""A model of up to this many is searched thoroughly. In a larger one that would take four times as long."""
_THOROUGH = _Effort(np.array([0.25, 0.6, 1.0, 1.6, 2.4, 3.5]), 0.3, 0.3, np.inf, FEW_PARAMETERS, 8, 2.0)
_QUICK = _Effort(np.array([0.25, 0.6, 1.2, 2.4]), 1.2, 0.0, 0.03, 4, 2, 1e-4)
_LEAST_BEND = 0.1
"""Of −r·bend. Below it, the other side is deeper by at most 0.005 in −ln L."""
_LOPSIDED = 0.4
"""The bend as a share of up − down. It is 1 for a one-sided variation, and 0.2 for a log-normal of 50%."""
_FELT = 0.2
"""In standard deviations of the data. They cannot tell a smaller bend from none."""
_NEAREST = 0.2
"""In pull. A start that is nearer to the fit leads back to it."""
_USUAL_PULL = 0.6
"""The least pull that is preferred for a start. Nearer to 0, a variation that is on one side has no slope."""
_TENSION = 2.0
"""In −ln L. Above it, a deeper minimum may lie several standard deviations away, in several parameters."""
_CORNER_PARAMETERS = 3
"""They give eight corners."""
_POINTS_TOGETHER = 2048
"""The yields of this many points are computed at once, which limits the memory."""


class _Shapes:
    """What a model's variations look like, whatever its data."""

    def __init__(self, model: BinnedModel, stack: StackedSignals | None) -> None:
        """With a `stack`, `model` is its background, and each member is searched as its own model would be."""
        parameters, size = model.parameters, len(model.parameters)
        widths = np.where(parameters.constrained, parameters.spread, 0.0)
        self.bends = Bends(model.network, parameters.centres, widths)
        # A slimmed record is searched as the large model that it stands for.
        is_slimmed = model.is_record and any(is_pool(sample) for _, sample in model.spec.samples())
        is_small = len((stack.members[0].model if stack else model).parameters) <= FEW_PARAMETERS
        self.effort = _THOROUGH if is_small and not is_slimmed else _QUICK
        self.signal_bends = stack and stack.terms.bends(parameters.centres, widths)
        self.in_formulas = parameters.constrained & ~np.isin(parameters.names, model.droppable())
        """These have no bends, so their bound is always computed."""
        self.kinked = np.isin(np.arange(size), (stack or model).kinks)
        self._lopsided = np.zeros((size, len(stack.members) if stack else 1), dtype=bool)
        if self.effort is _THOROUGH and stack is None:
            self._lopsided[:, 0] = _lopsided(model, parameters.centres, widths)
        for at, one in enumerate(stack.members if stack and self.effort is _THOROUGH else ()):
            assert stack is not None
            centres = np.append(parameters.centres, one.model.parameters.centres[one.model.poi])
            copies = stack.replace(chosen=np.full(2 * size + 3, at))
            self._lopsided[:, at] = _lopsided(copies, centres, np.append(widths, 0))[:-1]

    def lopsided(self, model: Likelihood, columns: int) -> Array:
        """(parameters, columns): the other side of these is tried whatever the bound says."""
        return self._lopsided[:, model.chosen if isinstance(model, StackedSignals) else [0] * columns]


def _lopsided(model: Likelihood, centres: Array, widths: Array) -> Array:
    yields = model.yields(centres[:, None] + np.c_[0 * widths, np.diag(widths), -np.diag(widths)])
    centre, observations = yields[:, :1], model.observations
    errors = np.where(observations.is_gaussian[:, None], 1.0, np.sqrt(np.maximum(centre, 1.0)))
    up, down = np.split(observations.whitened(yields[:, 1:] - centre) / errors, 2, axis=1)
    return np.asarray((np.abs(up + down) > np.maximum(_LOPSIDED * np.abs(up - down), _FELT)).any(axis=0))


_SHAPES: "WeakKeyDictionary[object, _Shapes]" = WeakKeyDictionary()
"""By network, or a stack's terms, which a model shares with its copies for other data and signals."""


def of_members(model: Model, members: Array) -> Model:
    """With the signals of only these members, if it has one for each member of a batch."""
    if isinstance(model, AddedSignal) and model.signal.ndim == 2:
        return cast(Model, model.of_members(members))
    return model


def rank_among_equals(ascending: Array) -> Array:
    return np.arange(len(ascending)) - np.searchsorted(ascending, ascending)


def other_sides(model: Likelihood, x: Array, box: Box, nll: Array, best: Array) -> tuple[Array, Array]:
    """Columns of the minima `x` that may have a deeper neighbour, and a start for each. A column may repeat.

    For each column, `nll` is its −ln L, and `best` the lowest that is known.
    """
    shapes, none = _shapes_of(model), (np.zeros(0, dtype=int), x[:, :0])
    if shapes is None:
        return none
    size, lopsided = len(shapes.kinked), shapes.lopsided(model, x.shape[1])
    with np.errstate(all="ignore"):
        yields, weighted = shapes.bends.at(x[:size])
        if isinstance(model, AddedSignal):
            yields = yields + x[-1] * model.signal_at(x)
        slopes = model.observations.derivatives(yields)[0]
        pulls = (x - model.parameters.centres[:, None]) / model.parameters.spread[:, None]
        bends = weighted(slopes)
        if shapes.signal_bends and isinstance(model, StackedSignals):
            bends += shapes.signal_bends(x[:size], model.chosen, x[-1], slopes)
        excess = -bends - np.maximum(_LEAST_BEND, shapes.effort.bend_per_pull * np.abs(pulls[:size]))
        doubted = (excess > 0) & box.free[:size, None]
        if doubted.sum(axis=0).max() > (most := shapes.effort.most_doubted):
            doubted &= excess > -np.partition(np.where(doubted, -excess, 0), most, axis=0)[most]
        doubted |= lopsided | shapes.in_formulas[:, None]
        rows, columns = np.nonzero(doubted & box.free[:size, None] & (nll < best + shapes.effort.nearly))
        if not len(rows):
            return none
        return _starts(model, shapes, _Fits(x, yields, slopes, pulls, best, lopsided), box, rows, columns)


def corners(model: Likelihood, x: Array, box: Box, best: Array) -> tuple[Array, Array]:
    """As `other_sides`, for fits under tension: from the initial values, with the lopsided variations at ±1σ."""
    shapes, parameters = _shapes_of(model), model.parameters
    lopsided = shapes.lopsided(model, x.shape[1]) if shapes else np.zeros((0, x.shape[1]), dtype=bool)
    rows = [row for row in np.flatnonzero(lopsided.any(axis=1)) if box.free[row]]
    if len(rows) < 2:
        return np.zeros(0, dtype=int), x[:, :0]
    pulls = np.abs(x[rows] - parameters.centres[rows, None]) / parameters.spread[rows, None]
    pulls[~lopsided[rows]] = -1
    doubted = np.flatnonzero((best > _TENSION) & (lopsided[rows].sum(axis=0) > 1))
    signs = np.array(list(product([-1.0, 1.0], repeat=min(len(rows), _CORNER_PARAMETERS)))).T
    columns = doubted.repeat(signs.shape[1])
    # Each fit moves those that it pulls most.
    moved = np.array(rows)[np.argsort(-pulls[:, columns], axis=0)[: len(signs)]]
    starts = np.where(box.free[:, None], parameters.init[:, None], x[:, columns])
    values = parameters.centres[moved] + parameters.spread[moved] * np.tile(signs, len(doubted))
    values = np.where(lopsided[moved, columns], values, parameters.init[moved])
    starts[moved, np.arange(len(columns))] = values.clip(box.lower[moved], box.upper[moved])
    return columns, starts


def _shapes_of(model: Likelihood) -> _Shapes | None:
    """Those of its background. None if there is nothing to search: one step of profiling ignores its start."""
    background = model.background if isinstance(model, AddedSignal) else model
    if model.one_step or not isinstance(background, BinnedModel):
        return None
    stack = model if isinstance(model, StackedSignals) else None
    key = stack.terms if stack else background.network
    if key not in _SHAPES:
        with np.errstate(all="ignore"):
            _SHAPES[key] = _Shapes(background, stack)
    shapes = _SHAPES[key]
    return shapes if stack or shapes.in_formulas.any() or not shapes.bends.is_straight else None


@dataclass(frozen=True)
class _Fits:
    """Each has a column for each minimum."""

    x: Array
    yields: Array
    slopes: Array
    pulls: Array
    best: Array
    lopsided: Array


def _starts(
    model: Likelihood, shapes: _Shapes, fits: _Fits, box: Box, rows: Array, columns: Array
) -> tuple[Array, Array]:
    """At most one on each side of each doubted parameter, which are the `rows` in these `columns`."""
    parameters, effort = model.parameters, shapes.effort
    wanted, upwards = np.nonzero(fits.pulls[rows, columns, None] * (-1, 1) < effort.own_side)
    rows, columns, sides = rows[wanted], columns[wanted], 2.0 * upwards[:, None] - 1
    pulls, centres, widths = (
        one[:, None] for one in (fits.pulls[rows, columns], parameters.centres[rows], parameters.spread[rows])
    )
    sizes = np.concatenate([effort.pulls + 0 * pulls, np.abs(pulls)], axis=1)
    values = (centres + widths * sides * sizes).clip(box.lower[rows, None], box.upper[rows, None])
    distances = (values - centres) / widths - pulls
    bound = _bounds(model, fits, rows, columns, values) / (distances**2 / 2)
    # Two minima can lie right beside a kink, where a smooth variation has none.
    is_kinked = shapes.kinked[rows, None]
    # The constraint alone may cost more than there is to gain.
    possible = np.isfinite(bound) & (np.abs(distances) > np.where(is_kinked, 1e-3, _NEAREST))
    possible &= np.maximum(sizes - _USUAL_PULL, 0) ** 2 / 2 < fits.best[columns, None]
    low = possible & (bound < effort.margin)
    mirrored = fits.lopsided[rows, columns] & (pulls * sides < _NEAREST)[:, 0]
    if not (low.any() or mirrored.any()):
        return columns[:0], fits.x[:, :0]
    good = np.where((mirrored & ~low.any(axis=1))[:, None], possible, low)
    usual = np.maximum(np.abs(pulls), _USUAL_PULL * ~is_kinked)
    values = values[np.arange(len(rows)), np.where(good, np.abs(sizes - usual), np.inf).argmin(axis=1)]
    kept = np.flatnonzero(good.any(axis=1))
    kept = kept[np.lexsort((np.where(good, bound, np.inf).min(axis=1)[kept], columns[kept]))]
    # Variations that offset each other can change sides only together, and independent ones are quicker so.
    flips = kept[(mirrored | (effort is _QUICK))[kept] & (pulls * sides <= 0)[kept, 0]]
    kept = kept[rank_among_equals(columns[kept]) < effort.most_starts]
    starts = fits.x[:, columns[kept]]
    starts[rows[kept], np.arange(len(kept))] = values[kept]
    together = fits.x.copy()
    together[rows[flips], columns[flips]] = values[flips]
    several = np.flatnonzero(np.bincount(columns[flips]) > 1)
    return np.concatenate([columns[kept], several]), np.hstack([starts, together[:, several]])


def _bounds(model: Likelihood, fits: _Fits, rows: Array, columns: Array, values: Array) -> Array:
    """The least rise of −ln L, for each parameter of `rows` at each of its `values`."""
    shape = values.shape
    rows, columns, values = rows.repeat(shape[1]), columns.repeat(shape[1]), values.ravel()
    rises = -((fits.slopes * fits.yields).sum(axis=0) + _penalty(model, fits.x))[columns]
    for first in range(0, len(rows), _POINTS_TOGETHER):
        part = slice(first, first + _POINTS_TOGETHER)
        points = fits.x[:, columns[part]]
        points[rows[part], np.arange(points.shape[1])] = values[part]
        own = of_members(model, columns[part])
        if isinstance(model, StackedSignals):
            # These are most of a stack's evaluations, and only the terms of one parameter change.
            used, where = np.unique(columns[part], return_inverse=True)
            yields = model.of_members(used).yields_moved(fits.x[:, used], where, rows[part], values[part])
        else:
            yields = own.yields(points)
        rises[part] += (fits.slopes[:, columns[part]] * yields).sum(axis=0)
        rises[part] += _penalty(own, points)
    return rises.reshape(shape)


def _penalty(model: Likelihood, x: Array) -> Array:
    return model.parameters.penalty(x, model.aux.reshape(len(x), -1))

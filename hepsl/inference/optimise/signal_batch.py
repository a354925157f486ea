"""The minimiser for a batch of signals on one background."""

import numpy as np

from hepsl.inference.optimise.batch import Minima
from hepsl.inference.optimise.batch_fit import BatchFit, DataSets
from hepsl.inference.optimise.batch_metric import BatchMetric
from hepsl.inference.optimise.minimise import Box, Minimum
from hepsl.inference.optimise.multistart import SAME_MINIMUM, deepest_minima
from hepsl.inference.optimise.other_sides import other_sides
from hepsl.models.added_signal import AddedSignal
from hepsl.models.arrays import Array
from hepsl.models.stacked_signals import StackedSignals

TOLERANCE = 3.6e-5
"""Of a root search on a batch. A Newton step of 0.6% is then the last, and a limit is right to four digits."""
_EDM = 1.5e-5
"""The error of a test statistic q ≥ 1 that matches `TOLERANCE`."""
_RIVAL = 0.5
"""In −ln L. Another minimum that is no higher than this above a fit's own is its rival."""
_MOST_MOVED = 0.7
"""A fit that takes more than this share of a signal away can mostly do so in several ways, each a minimum."""
_PINNED_YIELD = 1e-5
"""A fit has held a yield below this at zero."""


def edm_for(sqrt_q: Array | float) -> Array:
    """Where fits may stop. CLs depends on √q, so a small q must be known better."""
    return _EDM * np.clip(sqrt_q, 1e-4, 1)


class SignalBatch:
    """What the fits of all signals share, on the data and on the Asimov set.

    `model` has the background, and `null` is its fit at μ = 0.
    """

    def __init__(self, model: AddedSignal, null: Minimum) -> None:
        background, centre = model.background, null.x[: len(model.background.parameters)]
        self._yields = background.yields(centre)
        self.metric = BatchMetric(background, centre, Box.of(background).free)
        self._is_unsure = isinstance(model, StackedSignals) or bool(
            len(other_sides(model, null.x[:, None], Box.of(model), *np.full((2, 1), null.nll))[0])
        )
        """Whether a member's best fit may be away from `null`: in another minimum, or for its own constraints."""

    def minima(self, model: AddedSignal, start: Array, box: Box, edm: Array | float) -> Minima:
        """The local minima for the columns of the model's signal, each from its column of `start`."""
        fit = BatchFit(model, DataSets.observed(model, start.shape[1]), box, self.metric)
        return fit.minima(start, edm)

    def deepest(
        self, model: AddedSignal, start: Array, box: Box, edm: Array, searched: Array | None
    ) -> Minima:
        """As `minima`, with the search for other minima of those that are `searched`."""
        return deepest_minima(
            lambda x, chosen: self.minima(model.of_members(chosen), x, box, edm[chosen]),
            model,
            start,
            box,
            searched,
        )

    def may_prefer(self, model: AddedSignal) -> Array:
        """For each signal, whether a little of it may fit the model's data better than none."""
        if self._is_unsure:
            return np.ones(model.signal.shape[1], dtype=bool)
        observations = model.observations
        # The slope of −ln L in a yield that is held at zero is lower than it seems.
        pinned = observations.is_poisson & (self._yields < _PINNED_YIELD)
        dnll_dyield = np.where(pinned, 0, observations.derivatives(self._yields)[0])
        return (dnll_dyield @ model.signal < 0) | model.signal[pinned].any(axis=0)


class StackBatch(SignalBatch):
    """For a stack, whose members must get the numbers of their own models.

    Which of many minima a search ends in depends on the minimiser. So a member leaves the batch, to be asked alone,
    as soon as one of its fits fails, shows a rival minimum, or takes most of its signal away.
    """

    def __init__(self, model: StackedSignals, null: Minimum) -> None:
        super().__init__(model, null)
        self.has_left = np.zeros(len(model.members), dtype=bool)

    def deepest(
        self, model: AddedSignal, start: Array, box: Box, edm: Array, searched: Array | None
    ) -> Minima:
        assert isinstance(model, StackedSignals)
        first: list[Array] = []

        def local_minima(x: Array, chosen: Array) -> Minima:
            nothing = np.full(len(chosen), np.nan)
            found = Minima(x.copy(), nothing, np.zeros(len(chosen), dtype=bool), nothing + x)
            if len(live := np.flatnonzero(~self.has_left[model.chosen[chosen]])):
                own = chosen[live]
                found.update(live, self.minima(model.of_members(own), x[:, live], box, edm[own]))
            first.append(found.value.copy())
            gap = found.value - first[0][chosen]
            self.has_left[model.chosen[chosen[~((np.abs(gap) < SAME_MINIMUM) | (gap > _RIVAL))]]] = True
            return found

        found = deepest_minima(local_minima, model, start, box, searched)
        weights = model.signal / (np.abs(model.observations.counts) + 1)
        left = (weights * model.signal_at(found.x)).sum(axis=0) / (weights * model.signal).sum(axis=0)
        self.has_left[model.chosen[left < 1 - _MOST_MOVED]] = True
        found.value[self.has_left[model.chosen]] = np.nan
        return found

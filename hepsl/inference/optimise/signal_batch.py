"""The minimiser for a batch of signals on one background."""

import numpy as np

from hepsl.inference.optimise.batch import Minima
from hepsl.inference.optimise.batch_fit import BatchFit, DataSets
from hepsl.inference.optimise.batch_metric import BatchMetric
from hepsl.inference.optimise.minimise import Box, Minimum
from hepsl.inference.optimise.other_sides import other_sides
from hepsl.models.added_signal import AddedSignal
from hepsl.models.arrays import Array

TOLERANCE = 3.6e-5
"""Of a root search on a batch. A Newton step of 0.6% is then the last, and a limit is right to four digits."""
_EDM = 1.5e-5
"""The error of a test statistic q ≥ 1 that matches `TOLERANCE`."""
_CHEAP_SYSTEM = 100
"""Up to this size, a Gauss-Newton matrix for each member saves more steps than it costs."""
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
        self.metric = BatchMetric(background, centre, Box.of(background).free, _CHEAP_SYSTEM)
        starts = other_sides(model, null.x[:, None], Box.of(model), *np.full((2, 1), null.nll))[0]
        self._has_rivals = len(starts) > 0
        """Whether the background may have another minimum, which a signal can make the deepest."""

    def minima(self, model: AddedSignal, start: Array, box: Box, edm: Array | float) -> Minima:
        """The local minima for the columns of the model's signal, each from its column of `start`."""
        fit = BatchFit(model, DataSets.observed(model, start.shape[1]), box, self.metric)
        return fit.minima(start, edm)

    def may_prefer(self, model: AddedSignal) -> Array:
        """For each signal, whether a little of it may fit the model's data better than none."""
        observations = model.observations
        # The slope of −ln L in a yield that is held at zero is lower than it seems.
        pinned = observations.is_poisson & (self._yields < _PINNED_YIELD)
        dnll_dyield = np.where(pinned, 0, observations.derivatives(self._yields)[0])
        return (dnll_dyield @ model.signal < 0) | model.signal[pinned].any(axis=0) | self._has_rivals

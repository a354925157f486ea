"""The profile likelihoods of many signals on one background and one data set."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hepsl.inference.optimise.batch import Minima
from hepsl.inference.optimise.batch_fit import BatchFit, DataSets
from hepsl.inference.optimise.batch_metric import BatchMetric
from hepsl.inference.optimise.minimise import Box, Minimum
from hepsl.inference.profile import Profile
from hepsl.inference.signals.saddles import Saddles
from hepsl.models.added_signal import AddedSignal
from hepsl.models.arrays import Array

_FARTHEST_PREDICTION = 1.5
_CHEAP_SYSTEM = 100
_PINNED_YIELD = 1e-5


@dataclass(frozen=True)
class NullFit:
    """What the signals share on one data set: the model, and its fit at μ = 0."""

    model: AddedSignal
    fit: Minimum
    metric: BatchMetric
    saddles: Saddles

    @classmethod
    def of(cls, profile: Profile) -> "NullFit":
        model, fit = profile.model, profile.at(0.0)
        assert isinstance(model, AddedSignal)
        background, centre = model.background, fit.x[: len(model.background.parameters)]
        metric = BatchMetric(background, centre, Box.of(background).free, _CHEAP_SYSTEM)
        return cls(model, fit, metric, Saddles(background, centre))

    def on_data_of(self, profile: Profile) -> "NullFit":
        """For other data, whose fit at μ = 0 is at the same point."""
        assert isinstance(profile.model, AddedSignal)
        return replace(self, model=profile.model, fit=profile.at(0.0))

    def may_prefer(self, signals: Array) -> Array:
        """For each column, whether a little of that signal may fit better than none."""
        slopes, pinned = self._slopes
        return (slopes @ signals < 0) | signals[pinned].any(axis=0)

    @cached_property
    def _slopes(self) -> tuple[Array, Array]:
        """Of −ln L in each yield; and the bins held at zero, whose slope is lower than it seems."""
        observations, yields = self.model.observations, self.model.yields(self.fit.x)
        pinned = observations.is_poisson & (yields < _PINNED_YIELD)
        return np.where(pinned, 0, observations.derivatives(yields)[0]), pinned


class Profiles:
    """Keeps every fit, and starts each new one from its neighbours. `members` are columns of `signals`."""

    def __init__(self, null: NullFit, signals: Array) -> None:
        self.null, self._signals = null, signals
        self._known = [np.broadcast_to(null.fit.x[:, None], (len(null.fit.x), signals.shape[1]))]

    def at(self, mu: Array, members: Array, tolerance: Array | float) -> Minima:
        start = self._predicted(mu, members)
        start[-1] = mu
        return self._fit(start, members, Box.of(self.null.model).holding(-1), tolerance)

    def best(self, near: Array, members: Array, tolerance: Array | float) -> Minima:
        """With μ ≥ 0 free, from about `near`."""
        return self._fit(self._predicted(near, members), members, Box.of(self.null.model), tolerance)

    def _fit(self, start: Array, members: Array, box: Box, tolerance: Array | float) -> Minima:
        fit = self._batch(members, box)
        found = fit.minima(start, tolerance)
        doubted, pushed = self.null.saddles.pushed(found.x, fit.yield_slopes)
        if len(doubted):
            tolerances = np.broadcast_to(tolerance, len(members))[doubted]
            other = self._batch(members[doubted], box).minima(pushed, tolerances)
            lower = np.flatnonzero(other.value < found.value[doubted])
            found.update(doubted[lower], other.take(lower))
        self._known.append(np.full(self._known[0].shape, np.inf))
        self._known[-1][:, members] = np.where(np.isfinite(found.value), found.x, np.inf)
        return found

    def _batch(self, members: Array, box: Box) -> BatchFit:
        model = self.null.model.with_signal(self._signals[:, members])
        return BatchFit(model, DataSets.observed(model, len(members)), box, self.null.metric)

    def _predicted(self, mu: Array, members: Array) -> Array:
        if len(self._known) == 1:
            return self._known[0][:, members]
        mus = np.array([x[-1, members] for x in self._known])
        order = np.argsort(np.abs(mus - mu), axis=0, kind="stable")[:2]
        nearest, second = np.empty((2, len(self._known[0]), len(members)))
        for x, ranks in zip((nearest, second), order, strict=True):
            for rank in np.unique(ranks):
                x[:, ranks == rank] = self._known[rank][:, members[ranks == rank]]
        share = (mu - nearest[-1]) / (second[-1] - nearest[-1])
        usable = (np.abs(share) < _FARTHEST_PREDICTION) & np.isfinite(second[-1])
        return np.where(usable, nearest + share * (second - nearest), nearest)

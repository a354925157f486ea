"""Fits of one likelihood to many data sets, or with many signals, all at once.

A member that the batched descent does not settle goes to the Newton fit for one data set.
"""

from dataclasses import dataclass

import numpy as np

from hepsl.errors import InputError, NumericalError
from hepsl.inference.optimise.batch import TOLERANCE, Minima, Region, descend
from hepsl.inference.optimise.batch_metric import BatchMetric
from hepsl.inference.optimise.empty_bins import EmptyBins
from hepsl.inference.optimise.minimise import Box, ImpossibleData, minimise
from hepsl.models.added_signal import AddedSignal
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood
from hepsl.models.stacked_signals import StackedSignals

_MOST_TIGHTENINGS = 8
"""Rounds of the augmented Lagrangian for empty bins. A member that needs more goes to the Newton fit."""


@dataclass(frozen=True)
class DataSets:
    counts: Array
    """(bins, batch)."""
    aux: Array
    """(parameters, batch)."""

    @classmethod
    def observed(cls, model: Likelihood, copies: int = 1) -> "DataSets":
        """The model's data for each member. A stack has those already."""
        data = model.observations.counts, model.aux
        return cls(*(one if one.ndim == 2 else np.repeat(one[:, None], copies, 1) for one in data))

    def __len__(self) -> int:
        return self.counts.shape[1]

    def take(self, members: Array) -> "DataSets":
        return DataSets(self.counts[:, members], self.aux[:, members])


class BatchFit:
    """−ln L of each member. An `AddedSignal` may have a signal for each.

    A parameter that the box does not leave free stays at each member's start.
    """

    def __init__(self, model: Likelihood, data: DataSets, box: Box, metric: BatchMetric) -> None:
        self.model, self.data, self._box, self._metric = model, data, box, metric
        observations = model.observations.with_counts(data.counts)
        self._hold, self._observations = EmptyBins.of(observations, metric.stiffness)
        self._signals = model if isinstance(model, AddedSignal) and model.signal.ndim == 2 else None
        self._individual = metric.is_cheap

    def minima(self, start: Array, tolerance: Array | float = TOLERANCE) -> Minima:
        """The value is infinite for data that the model cannot give, and NaN where the fit failed."""
        parameters, box, everyone = self.model.parameters, self._box, np.arange(len(self.data))
        region = Region(box.lower, box.upper, 3 * parameters.spread, self.model.kinks, box.free)
        tolerances = np.broadcast_to(tolerance, len(everyone))

        def refit(members: Array, x: Array, most_steps: int = 150) -> None:
            if len(members):
                found.update(members, descend(self, x, members, region, most_steps, tolerances[members]))

        # A few slow members would hold up a stack. They have models of their own, on which they are asked again.
        stack = self.model if isinstance(self.model, StackedSignals) else None
        found = descend(
            self, start, everyone, region, 100 if self._individual and not stack else 30, tolerances
        )
        # A start may expect nothing where there are events.
        impossible = np.flatnonzero(np.isinf(found.value))
        cold = np.where(box.free[:, None], parameters.init[:, None], start[:, impossible])
        for poi in (poi for poi in parameters.pois[:1] if box.free[poi]):
            cold[poi] = np.maximum(start[poi, impossible], start[poi].mean())
        refit(impossible, cold, 30)
        self._individual = self._metric.is_possible
        again = np.flatnonzero(~found.converged & np.isfinite(found.value))
        again = again[:0] if stack and self._metric.is_cheap else again
        refit(again, found.x[:, again], 30 if stack else 150)
        loose = np.flatnonzero(found.converged)
        for _ in range(_MOST_TIGHTENINGS):
            loose = self._tighten(found.x[:, loose], loose, tolerances[loose])
            refit(loose, found.x[:, loose])
            loose = loose[found.converged[loose]]
        found.converged[loose] = False
        if stack:
            found.converged &= ~stack.is_outside(found.x)
            found.value[~found.converged] = np.nan
            return found
        for member in np.flatnonzero(~found.converged).tolist():
            found.x[:, member], found.value[member] = self._alone(member, found.x, start)
            found.slope[:, member] = np.nan
        found.converged = ~np.isnan(found.value)
        return found

    def evaluate(self, x: Array, members: Array) -> tuple[Array, Array, Array]:
        model, aux = self._model_of(members), self.data.aux.take(members, 1)
        observations = self._observations.with_counts(self._observations.counts.take(members, 1))
        yields, pullback = model.yields_and_pullback(x)
        slope, weight = observations.derivatives(yields)
        value = observations.deviances(yields).sum(axis=0) + model.parameters.penalty(x, aux)
        if len(self._hold.rows):
            hold = self._hold.take(members)
            hold.add_derivatives(yields, slope, weight)
            value += hold.penalty(yields)
        gradient, diagonal = model.parameters.penalty_derivatives(x, aux)
        gradient += pullback(slope)
        own = model.signal_columns(x) if self._signals and isinstance(model, AddedSignal) else []
        allowed = np.isfinite(value) & np.isfinite(gradient.sum(axis=0))
        return np.where(allowed, value, np.inf), gradient, self._metric.state(weight, diagonal, own)

    def solve(self, state: Array, free: Array, right: Array) -> Array:
        return self._metric.solve(state, free, right, self._individual)

    def _model_of(self, members: Array | int) -> Likelihood:
        return self._signals.of_members(members) if self._signals else self.model

    def _tighten(self, x: Array, members: Array, tolerances: Array) -> Array:
        """Updates the hold on empty bins, and returns the members for which that matters."""
        if not (len(members) and len(self._hold.rows)):
            return members[:0]
        hold, yields = self._hold.take(members), self._model_of(members).yields(x)
        self._hold.multipliers[:, members] = hold.force(yields)
        self._hold.stiffness[:, members] *= 4
        return members[(hold.misses(yields) ** 2 * hold.stiffness).sum(axis=0) > tolerances]

    def _alone(self, member: int, *starts: Array) -> tuple[Array, float]:
        counts, aux = self.data.counts[:, member].copy(), self.data.aux[:, member].copy()
        model = self._model_of(member).with_data(counts, aux)
        for start in (start[:, member].copy() for start in starts):
            try:
                found = minimise(model, start, self._box)
            except ImpossibleData:
                return start, np.inf
            except (InputError, NumericalError):
                continue
            if found.converged:
                return found.x, found.nll
        return start, np.nan

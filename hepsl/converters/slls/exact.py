"""Chooses the fewest variations to keep exact for a requested accuracy.

Each round estimates every training signal's error from the candidate's yields at the full model's fitted
points, and makes exact the variations that cause most of it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np

from hepsl.converters.slls.partial import PartialLinearisation
from hepsl.converters.slls.slim import Slimming
from hepsl.converters.training import LimitFits
from hepsl.models.arrays import Array
from hepsl.models.binned import BinnedModel
from hepsl.models.simplified.slls import SLLSModel
from hepsl.models.spec import ModelSpec
from hepsl.progress import progress

MARGINS = {"yields": 1.0, "generated": 3.0, "patch": 6.0}
"""Each kind of training signal must be this many times closer than the accuracy. A very uncertain signal magnifies
every error, so that the worst of a grid is several times the worst of a quarter of it."""
_MAX_EXACT_SHARE = 1 / 3
"""With this share of the variations exact the margins lapse, since a record that keeps more is hardly simplified."""
_QUANTILE, MAX_OUTLIER = 0.95, 3.0
"""From then on this quantile of the signals must reach the accuracy, and the worst this many times it. So one
awkward signal does not make everything exact."""
_MAX_URGENCY = 3.0
"""A signal's vote grows with its error up to this many times its goal, so that one cannot outvote all others."""
_GROWTH, _MAX_ROUNDS = 1 / 4, 125
"""A round adds this share of the exact variations, and at least one in so many of the linear ones. Each builds a model."""
_THRESHOLDS = (0.0001, 0.0003, 0.001, 0.002, 0.003, 0.005, 0.008)
"""Those that slimming chooses from, by halving. Above the last, a signal unlike the training's would feel it."""
_BATCH_ENTRIES = 2_000_000
"""Terms times points that are evaluated at once. It bounds the memory, and changes no result."""


@dataclass(frozen=True)
class Selection:
    record: SLLSModel
    exact: list[str]
    """The most important first."""
    errors: Array
    """Estimated, for each training signal."""
    blame: Array
    """(parameters, signals): how much of each error comes from linearising each parameter."""


class ExactVariations:
    def __init__(
        self, model: BinnedModel, linearisation: PartialLinearisation, signals: Sequence[LimitFits]
    ) -> None:
        """`model` is what `linearisation` approximates. Each signal's model is it, perhaps with a signal added."""
        self._model, self._linearisation, self._signals = model, linearisation, signals
        self._x = np.hstack([_in_parameters_of(model, signal) for signal in signals])
        self._dnll_dyield = np.hstack([_in_bins_of(model, signal) for signal in signals])
        self._yields, self._gradient = self._evaluated(model)

    def fewest(self, accuracy: float, given: Sequence[str], margins: Array) -> Selection:
        """The record with the fewest exact variations that reaches the accuracy, by greedy forward selection.

        Args:
            accuracy: The relative error that a limit may have.
            given: Variations that are exact in any case.
            margins: For each training signal, one of `MARGINS`.
        """
        count = len(self._linearisation.variations)
        most, found = int(_MAX_EXACT_SHARE * count), self.candidate(given)
        while len(found.exact) < count:
            errors, with_margins = found.errors, len(found.exact) < most
            goals = accuracy / np.where(with_margins, margins, 1)
            nearly_all = np.quantile(errors, _QUANTILE) <= accuracy and errors.max() <= MAX_OUTLIER * accuracy
            if (errors <= goals).all() or (nearly_all and not with_margins):
                break
            progress("Choosing the exact variations", len(found.exact), count)
            more = self.extended(found, goals)
            found = self.candidate(more[:most] if with_margins else more)
        progress("Choosing the exact variations", count, count)
        return found

    def candidate(self, exact: Sequence[str]) -> Selection:
        """The record with these variations exact, and its estimated errors."""
        return self._judged(self._linearisation.spec(exact), exact)

    def slimmed(
        self, found: Selection, allowance: Array, given: Sequence[str]
    ) -> tuple[SLLSModel, list[str]]:
        """The smallest form of `found` that adds at most `allowance` to each training signal's error.

        The terms of the variations `given` stay as they are. Also gives the variations that are still exact.
        """
        slimming = Slimming(self._model, found.record, self._x, self._dnll_dyield, given)
        spec, low, high = found.record.spec, -1, len(_THRESHOLDS)
        while high - low > 1:
            progress("Slimming", len(_THRESHOLDS) + 1 - high + low, len(_THRESHOLDS))
            middle = (low + high) // 2
            # Only the description is kept, since a compiled model is large.
            tried = slimming.spec(_THRESHOLDS[middle])
            if (self._judged(tried, found.exact).errors <= found.errors + allowance).all():
                low, spec = middle, tried
            else:
                high = middle
        progress("Slimming", 1, 1)
        if low < 0:
            return found.record, found.exact
        background = (sample for _, sample in spec.samples() if not spec.is_signal(sample))
        varied = {name for sample in background for modifier in sample.exact for name in modifier.names()}
        record = SLLSModel(spec.with_channels(spec.channels), exponential=None)
        return record.with_origin(threshold=_THRESHOLDS[low]), [
            name for name in found.exact if name in varied
        ]

    def _judged(self, spec: ModelSpec, exact: Sequence[str]) -> Selection:
        """docs/slls.md has the equations."""
        record = SLLSModel(spec, exponential=None)
        yields, gradient = self._evaluated(record)
        parameters = record.parameters
        floating = ~parameters.fixed
        floating[list(parameters.pois)] = False
        variance = np.where(parameters.constrained, parameters.spread, 0)[:, None] ** 2
        nll_error = (self._dnll_dyield * (yields - self._yields)).sum(axis=0)
        errors, blame, start = [], [], 0
        for signal in self._signals:
            weights = signal.weights
            own = slice(start, start := start + weights.shape[1])
            gradient_error = (gradient[:, own] - self._gradient[:, own]) * floating[:, None]
            # The estimated distance to the minimum (EDM): what a fit of the record would gain from the full model's point.
            edm = 0.5 * gradient_error**2 * variance
            shares = 0.5 * gradient_error * (self._x[:, own] - parameters.init[:, None]) - edm
            answers = np.abs(weights @ (nll_error[own] - edm.sum(axis=0)))
            errors.append(np.maximum(answers, np.abs(weights @ nll_error[own])).max())
            blame.append(np.abs(shares @ weights.T).max(axis=1))
        return Selection(record, list(exact), np.array(errors), np.array(blame).T)

    def extended(self, selection: Selection, goals: Array) -> list[str]:
        """The exact variations and a few more, which matter most to the signals that miss their goals."""
        index = self._model.parameters.index
        rest = [name for name in self._linearisation.variations if name not in selection.exact]
        urgency = np.clip(selection.errors / np.maximum(goals, 1e-9), 0, _MAX_URGENCY) ** 2
        share = selection.blame / np.maximum(selection.blame.sum(axis=0), 1e-300)
        score = (share @ urgency)[[index(name) for name in rest]]
        count = ceil(max(_GROWTH * len(selection.exact), len(rest) / _MAX_ROUNDS))
        return selection.exact + [rest[at] for at in np.argsort(-score, kind="stable")[:count].tolist()]

    def _evaluated(self, model: BinnedModel) -> tuple[Array, Array]:
        batch = max(8, _BATCH_ENTRIES // (len(model.network.last.term_cell) + len(self._x) + 1))
        yields, gradient = np.empty(self._dnll_dyield.shape), np.empty(self._x.shape)
        for start in range(0, self._x.shape[1], batch):
            columns = slice(start, start + batch)
            yields[:, columns], pullback = model.yields_and_pullback(self._x[:, columns])
            gradient[:, columns] = pullback(self._dnll_dyield[:, columns])
        return yields, gradient


def _in_parameters_of(model: BinnedModel, signal: LimitFits) -> Array:
    theirs, x = signal.model.parameters, signal.x
    rows = [
        x[theirs.index(p.name)] if p.name in theirs else np.full(x.shape[1], p.init)
        for p in model.parameters.items
    ]
    return np.array(rows).reshape(len(rows), x.shape[1])


def _in_bins_of(model: BinnedModel, signal: LimitFits) -> Array:
    position = {name: at for at, name in enumerate(signal.model.bins)}
    dnll_dyield = np.vstack([signal.dnll_dyield, 0 * signal.mu])
    return dnll_dyield[[position.get(name, -1) for name in model.bins]]

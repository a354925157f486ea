"""Chooses the fewest variations to keep exact for a requested accuracy.

Each round estimates every training signal's error from the candidate's yields at the full model's fitted
points, and makes exact the variations that cause most of it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np

from hepsl.converters.slls.partial import PartialLinearisation
from hepsl.converters.training import LimitFits
from hepsl.models.arrays import Array
from hepsl.models.binned import BinnedModel
from hepsl.models.simplified.slls import SLLSModel
from hepsl.progress import progress

_MOST_EXACT = 1 / 3
"""Beyond this share of the variations, a few training signals are allowed to miss the accuracy."""
MARGINS = {"yields": 1.0, "generated": 3.0, "patch": 6.0}
"""Until then, signals with uncertainties must be this much closer. A very uncertain signal magnifies every error,
so that the worst of a grid is several times the worst of a quarter of it."""
_FEWEST_AT_ONCE = 125
"""A round makes at least one in so many of the linear variations exact, since each round builds a model."""
_BATCH_ENTRIES = 2_000_000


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
        self._pulls = np.hstack([_in_bins_of(model, signal) for signal in signals])
        self._yields, self._gradient = self._evaluated(model)

    def fewest(self, accuracy: float, given: Sequence[str], margins: Array) -> Selection:
        """With the `given` ones, and as many more as it takes. `margins` are by training signal: see `MARGINS`."""
        count = len(self._linearisation.variations)
        most, found = int(_MOST_EXACT * count), self.candidate(given)
        while len(found.exact) < count:
            errors, few = found.errors, len(found.exact) < most
            goals = accuracy / np.where(few, margins, 1)
            nearly = np.quantile(errors, 0.95) <= accuracy and errors.max() <= 3 * accuracy
            if (errors <= goals).all() or (nearly and not few):
                break
            progress("Choosing the exact variations", len(found.exact), count)
            more = self.extended(found, goals)
            found = self.candidate(more[:most] if few else more)
        progress("Choosing the exact variations", count, count)
        return found

    def candidate(self, exact: Sequence[str]) -> Selection:
        record = SLLSModel(self._linearisation.spec(exact), exponential=None)
        yields, gradient = self._evaluated(record)
        parameters = record.parameters
        missing = (gradient - self._gradient) * ~parameters.fixed[:, None]
        missing[list(parameters.pois)] = 0
        # The record's own minimum is lower than its value at the full model's, by at most about this.
        relaxation = 0.5 * missing**2 * np.where(parameters.constrained, parameters.spread, 0)[:, None] ** 2
        change = (self._pulls * (yields - self._yields)).sum(axis=0)
        shares = 0.5 * missing * (self._x - parameters.init[:, None]) - relaxation
        errors, blame, start = [], [], 0
        for signal in self._signals:
            weights = signal.weights
            own = slice(start, start := start + weights.shape[1])
            answers = np.abs(weights @ (change[own] - relaxation[:, own].sum(axis=0)))
            errors.append(np.maximum(answers, np.abs(weights @ change[own])).max())
            blame.append(np.abs(shares[:, own] @ weights.T).max(axis=1))
        return Selection(record, list(exact), np.array(errors), np.array(blame).T)

    def extended(self, selection: Selection, goals: Array) -> list[str]:
        """The exact variations and a few more, which matter most to the signals that miss their goals."""
        index = self._model.parameters.index
        rest = [name for name in self._linearisation.variations if name not in selection.exact]
        urgency = np.clip(selection.errors / np.maximum(goals, 1e-9), 0, 3) ** 2
        share = selection.blame / np.maximum(selection.blame.sum(axis=0), 1e-300)
        score = (share @ urgency)[[index(name) for name in rest]]
        count = ceil(max(len(selection.exact) / 4, len(rest) / _FEWEST_AT_ONCE))
        return selection.exact + [rest[at] for at in np.argsort(-score, kind="stable")[:count].tolist()]

    def _evaluated(self, model: BinnedModel) -> tuple[Array, Array]:
        batch = max(32, _BATCH_ENTRIES // (len(model.network.last.term_cell) + len(self._x)))
        yields, gradient = np.empty(self._pulls.shape), np.empty(self._x.shape)
        for start in range(0, self._x.shape[1], batch):
            columns = slice(start, start + batch)
            yields[:, columns], pullback = model.yields_and_pullback(self._x[:, columns])
            gradient[:, columns] = pullback(self._pulls[:, columns])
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
    pulls = np.vstack([signal.pulls, 0 * signal.mu])
    return pulls[[position.get(name, -1) for name in model.bins]]

"""The linearised systematics of an SLLS: arXiv:2301.05676, Eqs. 2 and 6."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from hepsl.models.arrays import Array
from hepsl.models.engine.stage_builder import Cells
from hepsl.models.modifiers.base import Modifier


@dataclass(frozen=True, eq=False)
class Impacts(Modifier):
    """A sample's sparse slopes, in events per unit of a parameter, about the parameters' `init`.

    Entry i moves bin `bins[i]` by `values[i]` per unit of `parameters[i]`: along a line, or else along
    the exponential with that slope. A bin without a positive yield always moves along the line.
    """

    parameters: tuple[str, ...]
    bins: Array
    values: Array
    exponential: bool = False
    bend: float = 0.0
    """How the model behind these slopes curves, from 0 (a line) to 1 (the exponential). Only version 1 records have it."""

    def names(self) -> Iterable[str]:
        return self.parameters

    def renamed(self, names: Mapping[str, str]) -> "Impacts":
        """The new parameters must start where the old ones do, since that is the expansion point."""
        return replace(self, parameters=tuple(names.get(old, old) for old in self.parameters))

    def scaled(self, factor: Array | float) -> "Impacts":
        """Here `factor` may also be one number for each bin."""
        by_entry = factor[self.bins] if isinstance(factor, np.ndarray) else factor
        return replace(self, values=by_entry * self.values)

    def in_bins(self, source: Array) -> "Impacts":
        entry, bins = np.nonzero(self.bins[:, None] == source)
        names = tuple(self.parameters[at] for at in entry.tolist())
        return replace(self, parameters=names, bins=bins, values=self.values[entry])

    def only(self, kept: Sequence[bool] | Array) -> "Impacts":
        """With the entries that `kept` marks."""
        kept = np.asarray(kept, dtype=bool)
        names = tuple(compress(self.parameters, kept))
        return replace(self, parameters=names, bins=self.bins[kept], values=self.values[kept])

    def response(self, yields: Array, steps: Mapping[str, float]) -> tuple[Array, Array]:
        """The shift and growth of each bin, such that `yields` become (yields + shift) · growth.

        `steps` says how far each parameter moves from the expansion point.
        """
        distances = np.array([steps[name] for name in self.parameters])
        change = np.bincount(self.bins, self.values * distances, len(yields))
        curved = (yields > 0) & self.exponential
        return np.where(curved, 0, change), np.exp(np.where(curved, change / np.where(curved, yields, 1), 0))

    def to_document(self) -> dict[str, Any]:
        """A record holds this under a sample's `impacts`, and not among its `modifiers`."""
        table = {"parameter": self.parameters, "bin": self.bins, "value": self.values}
        return table | {"exponential": self.exponential} | ({"bend": self.bend} if self.bend else {})

    def add_terms(self, cells: Cells) -> None:
        sources = np.array(cells.stages.positions(self.parameters), dtype=int)
        indices, nominal = cells.indices[self.bins], cells.nominal[self.bins]
        origin = cells.stages.parameters.init[sources]
        curved = (nominal > 0) & self.exponential
        slope = self.values[~curved]
        cells.terms.add_curve(
            indices[~curved], sources[~curved], "linear", -slope, slope, weight=1.0, origin=origin[~curved]
        )
        if curved.any():
            slope = self.values[curved] / nominal[curved]
            cells.terms.add_curve(
                indices[curved], sources[curved], "exponential", -slope, slope, origin=origin[curved]
            )

"""Nothing in the Poisson term of an empty bin stops its yield from going negative.

An augmented Lagrangian holds it at zero or above (Nocedal and Wright, section 17.4): a quadratic penalty, whose
multiplier is updated after each minimisation. `stiffness` is the penalty parameter.
"""

from dataclasses import dataclass

import numpy as np

from hepsl.models.arrays import Array, along
from hepsl.models.observations import Observations

_NEGLIGIBLE_COUNT = 1e-7
"""An Asimov count below this is a yield that a fit has left at zero, within rounding."""


@dataclass
class EmptyBins:
    """`rows` are the bins that are empty in some data set. The other arrays are (rows,) or (rows, batch)."""

    rows: Array
    is_empty: Array
    multipliers: Array
    stiffness: Array

    @classmethod
    def of(cls, observations: Observations, stiffness: Array) -> tuple["EmptyBins", Observations]:
        """Also the observations with negligible counts made 0. `stiffness` is the first, for each bin."""
        counts = observations.counts
        empty = along(observations.is_poisson, counts) & (counts < _NEGLIGIBLE_COUNT)
        rows = np.flatnonzero(empty if empty.ndim == 1 else empty.any(axis=1))
        zeros = np.zeros(empty[rows].shape)
        hold = cls(rows, empty[rows], zeros, zeros + along(stiffness[rows], counts))
        return hold, observations.with_counts(np.where(empty, 0.0, counts))

    def take(self, members: Array) -> "EmptyBins":
        parts = (self.is_empty, self.multipliers, self.stiffness)
        return EmptyBins(self.rows, *(part.take(members, 1) for part in parts))

    def force(self, yields: Array) -> Array:
        """How hard each yield is pushed up. It is also the next multiplier."""
        return np.maximum(self.multipliers - self.stiffness * yields[self.rows], 0) * self.is_empty

    def penalty(self, yields: Array) -> Array:
        force = self.force(yields)
        return ((force - self.multipliers) * (force + self.multipliers) / (2 * self.stiffness)).sum(axis=0)

    def add_derivatives(self, yields: Array, slope: Array, weight: Array) -> None:
        force = self.force(yields)
        slope[self.rows] -= force
        weight[self.rows] += self.stiffness * (force > 0)

    def misses(self, yields: Array) -> Array:
        """By how many events each yield is off where the hold should leave it."""
        return np.abs(self.force(yields) - self.multipliers) / self.stiffness

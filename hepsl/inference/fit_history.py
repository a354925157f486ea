"""The fits along a profile, kept for each member of a batch."""

from typing import NamedTuple

import numpy as np

from hepsl.inference.optimise.batch import Minima
from hepsl.models.arrays import Array

_FARTHEST_PREDICTION = 1.5
"""How far the line through two fits is followed, in units of their distance. Farther on it misleads."""


class Fits(NamedTuple):
    """One fit for each of some members. All is NaN where it failed, and `nll` is infinite for impossible data."""

    mu: Array
    nll: Array
    """−ln L, less `Likelihood.constant`."""
    slope: Array
    """d(−ln L)/dμ along the profile. NaN if the minimiser does not give it."""
    steps: Array
    x: Array
    """(parameters, members)."""


class FitHistory:
    """A table with a row for each round of fits, and a column for each member. `poi` is the position of μ."""

    def __init__(self, size: int, parameters: int, poi: int) -> None:
        self._poi, self.rounds = poi, 0
        self._mu = np.full((4, size), np.nan)
        """NaN where there is no fit, or a later one has replaced it."""
        self._table = np.empty((4, size, 4 + parameters))
        """The fields of `Fits`."""

    def add(self, members: Array, found: Minima) -> int:
        """Returns the row."""
        row, mu = self.rounds, np.where(np.isfinite(found.value), found.x[self._poi], np.nan)
        if row == len(self._mu):
            self._mu = np.concatenate([self._mu, np.full(self._mu.shape, np.nan)])
            self._table = np.concatenate([self._table, np.empty(self._table.shape)])
        self._mu[row, members] = mu
        self._mu[:row][self._mu[:row] == self._mu[row]] = np.nan
        steps = np.full(len(mu), found.steps)
        self._table[row, members] = np.concatenate(
            [(mu, found.value, found.slope[self._poi], steps), found.x]
        ).T
        self.rounds += 1
        return row

    def take(self, rows: Array | int, members: Array) -> Fits:
        columns = self._table[rows, members].T
        return Fits(columns[0], columns[1], columns[2], columns[3], columns[4:])

    def find(self, mu: Array, members: Array) -> tuple[Array, Array]:
        """The row of each member's fit at `mu`, and whether there is one."""
        same = self._mu[:, members] == mu
        return same.argmax(axis=0), same.any(axis=0)

    def lowest(self, lower: float, upper: float) -> tuple[Array, Array]:
        """The row of each member's best fit with μ in this range, and its −ln L, which is infinite if there is none."""
        nll = np.where((lower <= self._mu) & (self._mu <= upper), self._table[:, :, 1], np.inf)
        return nll.argmin(axis=0), nll.min(axis=0)

    def predicted(self, mu: Array, members: Array) -> Array:
        """Starts for fits at `mu`: on the line through each member's two nearest fits, or else at the nearest."""
        rows = np.abs(self._mu[:, members] - mu).argsort(axis=0, kind="stable")[:2]
        known, x = self._mu[rows, members], self._table[rows, members, 4:]
        share = (mu - known[0]) / (known[1] - known[0])
        near = np.abs(share) < _FARTHEST_PREDICTION
        x[0, near] += share[near, None] * (x[1, near] - x[0, near])
        return x[0].T

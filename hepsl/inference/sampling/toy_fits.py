"""Toy data sets of a likelihood, and their fits, all toys at once.

A toy that the batched descent does not settle goes to the ordinary Newton fit.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hepsl.errors import InputError, NumericalError
from hepsl.inference.optimise.batch import Minima, Region, descend
from hepsl.inference.optimise.gauss_newton import GaussNewton
from hepsl.inference.optimise.minimise import Box, ImpossibleData, minimise
from hepsl.models.arrays import Array, dense
from hepsl.models.likelihood import YIELD_ROUNDING, Likelihood

TIE = 1e-4
"""Test statistics from fits are equal if they are this close."""
_SMALL_SYSTEM = 30
_LARGEST_TABLE = 2e7
_MOST_TIGHTENINGS = 8


@dataclass(frozen=True)
class ToyData:
    counts: Array
    """(bins, toys)."""
    aux: Array
    """(parameters, toys)."""

    @classmethod
    def observed(cls, model: Likelihood) -> "ToyData":
        return cls(model.observations.counts[:, None], model.aux[:, None])

    def __len__(self) -> int:
        return self.counts.shape[1]

    def take(self, toys: Array) -> "ToyData":
        return ToyData(self.counts[:, toys], self.aux[:, toys])


@dataclass(frozen=True)
class Truth:
    """What toys are thrown from: the mean counts, and the parameters that auxiliary data scatter about."""

    yields: Array
    x: Array

    @classmethod
    def at(cls, model: Likelihood, x: Array) -> "Truth":
        yields = model.yields(x)
        return cls(np.where(model.observations.is_poisson & (yields < YIELD_ROUNDING), 0.0, yields), x)

    def throw(self, model: Likelihood, rng: np.random.Generator, toys: int) -> ToyData:
        # Auxiliary data first: they then take the same random numbers at every signal strength.
        aux = model.parameters.draw_aux(self.x, rng, toys)
        return ToyData(model.observations.draw(np.repeat(self.yields[:, None], toys, axis=1), rng), aux)

    def log_density(self, model: Likelihood, data: ToyData) -> Array:
        """Up to a term that depends on the data alone."""
        yields = np.broadcast_to(self.yields[:, None], data.counts.shape)
        x = np.broadcast_to(self.x[:, None], data.aux.shape)
        total = model.observations.with_counts(data.counts).deviances(yields).sum(axis=0)
        return -np.nan_to_num(total + model.parameters.penalty(x, data.aux), nan=np.inf, posinf=np.inf)


def fit_toys(model: Likelihood, data: ToyData, start: Array, poi_range: tuple[float, float]) -> Minima:
    """The minima of −ln L with the parameter of interest in a range, from one start or one for each toy.

    The value is infinite for a toy that the model cannot give, and NaN where the fit failed.
    """
    parameters, toys = model.parameters, np.arange(len(data))
    start = np.array(np.broadcast_to(start.reshape(len(start), -1), data.aux.shape))
    start[model.poi] = np.clip(start[model.poi], *poi_range)
    box = Box.of(model).ranged(model.poi, *poi_range)
    free = box.free & (box.lower < box.upper)
    free[model.poi] = poi_range[0] < poi_range[1]
    box = Box(box.lower, box.upper, free)
    lower, upper = (np.where(free, bound, start[:, 0]) for bound in (box.lower, box.upper))
    region = Region(lower, upper, 3 * parameters.spread, model.kinks)

    batch = _ToyBatch(model, data, start.mean(axis=1), free)
    found = descend(batch, start, toys, region, 100 if batch.individual else 30)
    # A start may expect nothing where a toy has events.
    impossible = np.flatnonzero(np.isinf(found.value))
    if len(impossible):
        cold = np.repeat(parameters.init[:, None], len(impossible), axis=1)
        cold[model.poi] = np.maximum(start[model.poi, impossible], start[model.poi].mean())
        found.update(impossible, descend(batch, cold, impossible, region, 30))
    batch.individual = batch.table_entries <= _LARGEST_TABLE
    again = np.flatnonzero(~found.converged & np.isfinite(found.value))
    if len(again):
        found.update(again, descend(batch, found.x[:, again], again, region))
    loose = np.flatnonzero(found.converged)
    for _ in range(_MOST_TIGHTENINGS):
        loose = batch.tighten(found.x[:, loose], loose)
        if not len(loose):
            break
        found.update(loose, descend(batch, found.x[:, loose], loose, region))
        loose = loose[found.converged[loose]]
    found.converged[loose] = False
    for toy in np.flatnonzero(~found.converged):
        alone = model.with_data(data.counts[:, toy].copy(), data.aux[:, toy].copy())
        found.x[:, toy], found.value[toy] = _fit_alone(alone, [found.x[:, toy], start[:, toy]], box)
    found.converged = ~np.isnan(found.value)
    return found


def twice_gain(null: Minima, other: Minima) -> Array:
    """By how much the other fit beats the null in −2 ln L, or 0."""
    with np.errstate(invalid="ignore"):
        return np.maximum(2 * (null.value - other.value), 0)


def _fit_alone(model: Likelihood, starts: list[Array], box: Box) -> tuple[Array, float]:
    for start in starts:
        try:
            found = minimise(model, start.copy(), box)
        except ImpossibleData:
            return start, np.inf
        except (InputError, NumericalError):
            continue
        if found.converged:
            return found.x, found.nll
    return starts[-1], np.nan


class _ToyBatch:
    """−ln L of each toy. As in `Objective`, an augmented Lagrangian keeps empty bins from going negative.

    The metric is Gauss-Newton with the Jacobian at one point. Each toy has its own weights in it if that
    is cheap or has become necessary.
    """

    def __init__(self, model: Likelihood, data: ToyData, centre: Array, free: Array) -> None:
        self.model, self.data, self._free = model, data, free
        parameters, observations = model.parameters, model.observations
        expansion = model.expand(centre)
        whitening = observations.whitening
        self._jacobian = expansion.jacobian if whitening is None else whitening @ expansion.jacobian
        self._squares = (
            self._jacobian**2 if isinstance(self._jacobian, np.ndarray) else self._jacobian.power(2)
        )
        self._typical = np.where(observations.is_gaussian, 1.0, 1 / np.maximum(expansion.yields, 0.1))
        self._least_diagonal = 0.02 / parameters.spread**2
        self._empty = observations.is_poisson[:, None] & (data.counts == 0)
        variance = self._squares @ np.where(free & np.isfinite(parameters.spread), parameters.spread**2, 0)
        self._stiffness = np.repeat(20 / np.clip(variance, 1e-6, 1)[:, None], len(data), axis=1)
        self._multipliers = np.zeros(data.counts.shape)
        small, large = sorted(self._jacobian.shape)
        self.table_entries = small * small * large
        self.individual = small <= _SMALL_SYSTEM and self.table_entries <= 3e5

    def evaluate(self, x: Array, members: Array) -> tuple[Array, Array, Array]:
        model, aux = self.model, self.data.aux.take(members, 1)
        observations = model.observations.with_counts(self.data.counts.take(members, 1))
        yields, pullback = model.yields_and_pullback(x)
        slope, weight = observations.derivatives(yields)
        multipliers, stiffness = self._multipliers.take(members, 1), self._stiffness.take(members, 1)
        empty = self._empty.take(members, 1)
        force = np.maximum(multipliers - stiffness * yields, 0) * empty
        terms = observations.deviances(yields) + (force**2 - multipliers**2) / (2 * stiffness)
        value = terms.sum(axis=0) + model.parameters.penalty(x, aux)
        pull, diagonal = model.parameters.penalty_derivatives(x, aux)
        gradient = pullback(slope - force) + pull
        weight = np.where(empty, np.where(force > 0, stiffness, 0.02 * self._typical[:, None]), weight)
        allowed = np.isfinite(value) & np.isfinite(gradient.sum(axis=0))
        return np.where(allowed, value, np.inf), gradient, np.concatenate([weight, diagonal])

    def tighten(self, x: Array, members: Array) -> Array:
        """Updates the hold on empty bins, and returns the toys for which that matters."""
        if not (len(members) and self._empty.any()):
            return members[:0]
        multipliers, stiffness = self._multipliers[:, members], self._stiffness[:, members]
        force = np.maximum(multipliers - stiffness * self.model.yields(x), 0) * self._empty[:, members]
        loose = ((force - multipliers) ** 2 / stiffness).sum(axis=0) > 2e-6
        self._multipliers[:, members] = force
        self._stiffness[:, members] *= 4
        return members[loose]

    def solve(self, state: Array, free: Array, right: Array) -> Array:
        if not self.individual:
            return np.stack([self._shared.solve(vectors) for vectors in right]) * free
        jacobian, bins = dense(self._jacobian), self._jacobian.shape[0]
        weight, own = state[:bins], self._squares.T @ state[:bins]
        diagonal = np.maximum(np.maximum(state[bins:], self._least_diagonal[:, None]), 1e-7 * own)
        diagonal[diagonal == 0] = 1
        if bins < jacobian.shape[1]:
            inverse = free / diagonal
            inner = _solved(self._gram(inverse), 1 / weight, jacobian @ (right * inverse))
            return (right - jacobian.T @ inner) * inverse
        gram = self._gram(weight) * (free.T[:, :, None] & free.T[:, None, :])
        return _solved(gram, diagonal + own * ~free, right) * free

    def _gram(self, factors: Array) -> Array:
        size = min(self._jacobian.shape)
        return (factors.T @ self._outer_products).reshape(-1, size, size)

    @cached_property
    def _outer_products(self) -> Array:
        vectors = dense(self._jacobian)
        vectors = vectors.T if vectors.shape[0] < vectors.shape[1] else vectors
        return (vectors[:, :, None] * vectors[:, None, :]).reshape(len(vectors), -1)

    @cached_property
    def _shared(self) -> GaussNewton:
        return GaussNewton(self._jacobian, self._typical, self.model.parameters.spread**-2.0, self._free)


def _solved(gram: Array, diagonal: Array, right: Array) -> Array:
    """(gram + diagonal)⁻¹ right, for gram of shape (toys, n, n) and right of shape (vectors, n, toys)."""
    size = np.arange(gram.shape[1])
    gram[:, size, size] = gram[:, size, size] * (1 + 1e-13) + diagonal.T
    if len(size) == 1:
        return right / gram[:, 0, 0]
    return np.linalg.solve(gram, right.T).T

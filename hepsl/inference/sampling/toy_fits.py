"""Toy data sets of a likelihood, and their fits, all toys at once."""

from dataclasses import dataclass

import numpy as np

from hepsl.inference.optimise.batch import Minima
from hepsl.inference.optimise.batch_fit import BatchFit, DataSets
from hepsl.inference.optimise.batch_metric import BatchMetric
from hepsl.inference.optimise.minimise import Box
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood

TIE = 1e-4
"""Test statistics from fits are equal if they are this close."""


@dataclass(frozen=True)
class Truth:
    """What toys are thrown from: the mean counts, and the parameters that auxiliary data scatter about."""

    yields: Array
    x: Array

    @classmethod
    def at(cls, model: Likelihood, x: Array) -> "Truth":
        return cls(model.mean_counts(x), x)

    def throw(self, model: Likelihood, rng: np.random.Generator, toys: int) -> DataSets:
        # Auxiliary data first: they then take the same random numbers at every signal strength.
        aux = model.parameters.draw_aux(self.x, rng, toys)
        return DataSets(model.observations.draw(np.repeat(self.yields[:, None], toys, axis=1), rng), aux)

    def log_density(self, model: Likelihood, data: DataSets) -> Array:
        """Up to a term that depends on the data alone."""
        yields = np.broadcast_to(self.yields[:, None], data.counts.shape)
        x = np.broadcast_to(self.x[:, None], data.aux.shape)
        total = model.observations.with_counts(data.counts).deviances(yields).sum(axis=0)
        return -np.nan_to_num(total + model.parameters.penalty(x, data.aux), nan=np.inf, posinf=np.inf)


def fit_toys(model: Likelihood, data: DataSets, start: Array, poi_range: tuple[float, float]) -> Minima:
    """The minima of −ln L with the parameter of interest in a range, from one start or one for each toy.

    The value is infinite for a toy that the model cannot give, and NaN where the fit failed.
    """
    start = np.array(np.broadcast_to(start.reshape(len(start), -1), data.aux.shape))
    start[model.poi] = np.clip(start[model.poi], *poi_range)
    box = Box.of(model).ranged(model.poi, *poi_range)
    free = box.free & (box.lower < box.upper)
    free[model.poi] = poi_range[0] < poi_range[1]
    metric = BatchMetric(model, start.mean(axis=1), free)
    return BatchFit(model, data, Box(box.lower, box.upper, free), metric).minima(start)


def twice_gain(null: Minima, other: Minima) -> Array:
    """By how much the other fit beats the null in −2 ln L, or 0."""
    with np.errstate(invalid="ignore"):
        return np.maximum(2 * (null.value - other.value), 0)

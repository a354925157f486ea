"""Generated signals: conversion learns from some, and validation is done on others."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from hepsl.converters.limits import SEARCH_TOLERANCE
from hepsl.converters.records.signals import Signal
from hepsl.errors import HepslError
from hepsl.inference.optimise.minimise import Box
from hepsl.inference.optimise.multistart import deepest_minimum
from hepsl.inference.signals.background import FittedBackground
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood
from hepsl.models.parameters import Constraint

TRAINING, JUDGING, CHOOSING, HARD = 0, 1, 2, 3
"""Streams of random numbers. No seed gives a signal of one from another."""
_SHARED_UNCERTAINTIES = 4
_MOST_SINGLE_BINS = 60
_LARGE_MODEL = 6_000
"""Of terms and matrix entries. Beyond it fewer signals are generated, whatever the machine."""
_PER_ALTERNATIVE = 3
"""What each alternative of a discrete index adds to the cost of a fit, in plain fits."""
_IN_BATCHES = 0.25
"""What a set of plain yields costs in a batch, against one that is fitted alone."""
_ALONE = 4
"""The same the other way round."""


class Background:
    """A model without a signal, ready to take one set of yields after another."""

    def __init__(self, model: Likelihood) -> None:
        self.model = model

    @cached_property
    def fit(self) -> Array | None:
        """The background-only fit. None if the background alone cannot give the data."""
        try:
            return deepest_minimum(self.model, None, Box.of(self.model), "the background-only fit").x
        except HepslError:
            return None

    @property
    def point(self) -> Array:
        return self.model.parameters.init if self.fit is None else self.fit

    @cached_property
    def limits(self) -> FittedBackground | None:
        """None if the background alone cannot give the data."""
        try:
            return FittedBackground(self.model, tolerance=SEARCH_TOLERANCE)
        except HepslError:
            return None

    def observed_and_median(self, signals: Array) -> Array:
        """(signals, 2): those two limits for each set of yields. NaN where there is none."""
        if self.limits is None:
            return np.full((len(signals), 2), np.nan)
        found = self.limits.limits(signals, sigmas=[0])
        return np.c_[found.observed, found.expected[:, 2]]

    def rows(self, signals: Iterable[Signal]) -> Array:
        """(signals, bins): their yields."""
        return np.array([signal.on(self.model.bins).yields for signal in signals]).reshape(
            -1, len(self.model.bins)
        )


class Probes:
    """Shapes are drawn in units of each bin's statistical error, so that every bin gets its turn to matter."""

    def __init__(self, background: Background, in_signal_region: Array, seed: int) -> None:
        model = background.model
        self.yields = np.abs(model.yields(background.point))
        order = _canonical_order(model, self.yields)
        self._background, self._model, self._seed, self._point = background, model, seed, background.point
        self._rows, self._control_rows = order[in_signal_region[order]], order[~in_signal_region[order]]
        self.errors = model.observations.errors(self.yields)
        self.in_signal_region = in_signal_region

    def on(self, in_signal_region: Array) -> "Probes":
        """The same generator for other signal regions."""
        return Probes(self._background, in_signal_region, self._seed)

    def generator(self, stream: int, kind: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, stream, kind])

    def flat(self) -> Signal:
        return Signal(self._model.bins, self.in_signal_region / len(self._rows))

    def affordable(self, wanted: int, cost: float = 1.0) -> int:
        model = self._model
        terms = len(model.as_binned().network.last.term_cell) if model.has_channels else 0
        size = terms + min(len(model.bins), len(model.parameters)) ** 2 / 2 + 10 * len(model.bins)
        # Each fit is repeated for every alternative of a discrete index, whose shapes are formulas.
        choices = model.parameters.alternatives.items()
        size *= 1 + _PER_ALTERNATIVE * sum(count for at, count in choices if not model.parameters.fixed[at])
        return int(np.clip(wanted * _LARGE_MODEL / (cost * size), min(1 + wanted // 5, 4), wanted))

    def in_budget(self, wanted: int) -> int:
        """As `affordable`, for many sets of plain yields, which are dear where they cannot be fitted in batches."""
        return self.affordable(wanted, 1 if self._in_batches else _ALONE)

    def single_bins(self) -> dict[str, Signal]:
        """Each signal-region bin alone: an even sample of them, if they are many."""
        most = min(self.affordable(5 * _MOST_SINGLE_BINS), _MOST_SINGLE_BINS)
        rows = self._rows[np.unique(np.linspace(0, len(self._rows) - 1, most).round().astype(int))]
        return {
            f"only {self._model.bins[row]}": self.signal(1.0 * (self._rows == row)) for row in rows.tolist()
        }

    def shapes(self, count: int, stream: int) -> dict[str, Signal]:
        """Yields in the signal regions alone. One bin has only one shape."""
        rng = self.generator(stream, 0)
        drawn = (self._draw(rng, at) for at in range(count if len(self._rows) > 1 else 1))
        return {f"{kind} {at + 1}": self.signal(weights) for at, (kind, weights) in enumerate(drawn)}

    def uncertain(self, count: int, stream: int) -> dict[str, Signal]:
        """As a patch has them: with yields in the control regions, and uncertainties shared with the background."""
        rng = self.generator(stream, 1)
        names = self._shareable
        signals = {}
        for at in range(self.affordable(count)):
            kind, weights = self._draw(rng, at)
            yields = self.signal(weights).yields
            leak = rng.uniform(size=len(self._control_rows))
            size = rng.uniform(2, 5) if at % 3 == 2 else rng.uniform()
            yields[self._control_rows] = size * leak / np.linalg.norm(leak) * self.errors[self._control_rows]
            shifts = {"generated signal uncertainty": yields * rng.uniform(0.05, 0.2)}
            for one in rng.permutation(len(names))[:_SHARED_UNCERTAINTIES].tolist():
                shifts[names[one]] = yields * rng.normal(0, 0.08)
                shifts[names[one]][self._rows] *= rng.normal(1, 0.3, len(self._rows))
            signals[f"{kind} {at + 1}, with uncertainties"] = Signal(self._model.bins, yields, shifts)
        return signals

    def judging(self, uncertain: bool = True) -> dict[str, Signal]:
        """Those that a validation uses."""
        shapes = self.shapes(self.affordable(40, _IN_BATCHES if self._in_batches else 1), JUDGING)
        return shapes | (self.uncertain(10, JUDGING) if uncertain else {})

    def weights(self, yields: Array) -> Array:
        """Of each signal-region bin, in units of its error."""
        return (yields / self.errors)[self._rows]

    def training(self) -> tuple[list[Signal], list[Signal]]:
        """The shapes that a conversion learns from, and a reserve of those that are too slow to fit unless needed."""
        wanted = int(np.clip(25 * len(self._rows), 24, 200))
        shapes = list(self.shapes(self.affordable(wanted, 0.5), TRAINING).values())
        first = len(shapes) if self._in_batches else self.affordable(wanted, _ALONE)
        return shapes[:first], shapes[first:]

    def signal(self, weights: Array) -> Signal:
        """From its `weights`, at a size whose limit is near μ = 1."""
        yields = np.zeros(len(self.errors))
        yields[self._rows] = 2.5 * weights / np.linalg.norm(weights) * self.errors[self._rows]
        return Signal(self._model.bins, yields)

    @property
    def _in_batches(self) -> bool:
        limits = self._background.limits
        return limits is not None and limits.takes_batches

    @cached_property
    def _shareable(self) -> list[str]:
        """The variations that move the signal regions most, which are those that a real signal tends to share."""
        model = self._model
        slopes = abs(model.expand(self._point).jacobian[self._rows])
        sizes = np.asarray(slopes.T @ (1 / self.errors[self._rows])).ravel()
        ranked = sorted(
            (-float(f"{size:.4g}"), p.name)
            for p, size in zip(model.parameters.items, sizes, strict=True)
            if model.has_channels and p.constraint == Constraint() and not p.fixed
        )
        return [name for _, name in ranked[: 5 * _SHARED_UNCERTAINTIES]]

    def _draw(self, rng: np.random.Generator, number: int) -> tuple[str, Array]:
        size = len(self._rows)
        position, scatter = np.arange(size), np.exp(rng.normal(0, 0.3, size))
        if number % 4 == 0:
            weights = np.zeros(size)
            chosen = rng.permutation(size)[: rng.integers(2, 5)]
            weights[chosen] = rng.uniform(0.3, 1, len(chosen))
            return "few bins", weights
        if number % 4 == 1:
            width = np.exp(rng.uniform(np.log(0.8), np.log(1 + size / 4)))
            return "peak", scatter * np.exp(-0.5 * ((position - rng.uniform(0, size - 1)) / width) ** 2)
        if number % 4 == 2:
            return "scattered", np.exp(rng.normal(0, 1, size))
        # From flat in events to the shape of the background.
        tilted = (self.yields[self._rows] + 0.1) ** rng.uniform(0, 1)
        return "broad", scatter * tilted / self.errors[self._rows]


def _canonical_order(model: Likelihood, yields: Array) -> Array:
    """Channels by name, each from its fuller end, so that the order in a file changes no signal."""
    if not model.has_channels:
        return np.arange(len(yields))
    channels = (rows for _, rows in sorted(model.regions().items()))
    return np.concatenate(
        [rows[::-1] if yields[rows[0]] < 0.999 * yields[rows[-1]] else rows for rows in channels]
    )

"""Models that share a background, and whose signals have their own uncertainties, as one batch."""

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hepsl.models.added_signal import AddedSignal
from hepsl.models.arrays import Array
from hepsl.models.constraints.base import ConstraintKind
from hepsl.models.engine.stacked_terms import StackedTerms
from hepsl.models.likelihood import YIELD_ROUNDING, Likelihood
from hepsl.models.parameters import Parameter, ParameterSet


@dataclass(frozen=True, eq=False)
class Member:
    """`positions` are those of its model's parameters among the parameters of the stack."""

    model: Likelihood
    positions: Array
    latent: tuple[Array, Array] | None = None
    """Of an SL: offset + matrix @ x gives the background's first unit normals, and then the signal's inputs."""


class _StackedParameters(ParameterSet):
    """`aux` and `width` have a column for each member, since a signal changes a staterror that it shares.

    The bounds are the widest of any member.
    """

    def __init__(self, parameters: Sequence[Parameter], members: Sequence[Member]) -> None:
        super().__init__(parameters, [parameters[-1].name])
        self.aux, self.width, self.own_lower, self.own_upper = (
            np.tile(values[:, None], len(members))
            for values in (self.aux, self.width, self.lower, self.upper)
        )
        for at, member in enumerate(members):
            own, rows = member.model.parameters, member.positions
            self.aux[rows, at], self.width[rows, at] = own.aux, own.width
            self.own_lower[rows, at], self.own_upper[rows, at] = own.lower, own.upper
        self.lower, self.upper = self.own_lower.min(axis=1), self.own_upper.max(axis=1)

    def _by_kind(self, like: Array) -> Iterator[tuple[ConstraintKind, Array, Array]]:
        for kind, rows in self._kinds:
            yield kind, rows, self.width[rows]


class StackedSignals(AddedSignal):
    """The yields of each member are background(x) + μ · signal(x). Points, data and `aux` have a column for each.

    Args:
        background: It has all parameters but μ. Those that only signals use do nothing in it.
        members: The models that it stands for.
        terms: Their signals at μ = 1.
        transfer: Of an SL: adds the outputs of `terms` that are in control bins to its own bins.
    """

    def __init__(
        self, background: Likelihood, members: Sequence[Member], terms: StackedTerms, transfer: Array | None
    ) -> None:
        super().__init__(background, np.zeros((len(background.bins), len(members))))
        *shared, mu = self.parameters.items
        first = members[0].model
        constraint = first.parameters.items[first.poi].constraint
        self.parameters = _StackedParameters([*shared, Parameter(mu.name, constraint=constraint)], members)
        self.aux, self.terms, self._transfer = self.parameters.aux, terms, transfer
        self.members, self.chosen = members, np.arange(len(members))
        """All that were stacked, and which of them each column is."""
        self.kinks = np.unique(np.concatenate([one.positions[one.model.kinks] for one in members]))
        self.observations = self.observations.with_counts(
            np.tile(self.observations.counts[:, None], len(members))
        )
        self.signal = self.signal_at(np.tile(self.parameters.init[:, None], len(members)))
        """The nominal one, which is near enough for a minimiser's metric."""

    def of_members(self, members: Array | int) -> "StackedSignals":
        other: Any = copy.copy(self)
        parameters = copy.copy(self.parameters)
        parameters.width = parameters.width.take(members, 1)
        vars(other).update(
            parameters=parameters,
            observations=self.observations.with_counts(self.observations.counts.take(members, 1)),
            aux=self.aux.take(members, 1),
            signal=self.signal.take(members, 1),
            chosen=self.chosen[members],
        )
        return other

    def is_outside(self, x: Array) -> Array:
        """For each column, whether a nuisance parameter is beyond that member's own bounds."""
        parameters: Any = self.parameters
        outside = (x < parameters.own_lower[:, self.chosen]) | (x > parameters.own_upper[:, self.chosen])
        return outside[:-1][~parameters.fixed[:-1]].any(axis=0)

    def signal_at(self, x: Array) -> Array:
        return self._signal_and_pullback(self._latent(x)[1])[0]

    def yields(self, x: Array) -> Array:
        z, inputs = self._latent(x)
        return self.background.yields(z) + x[-1] * self._signal_and_pullback(inputs)[0]

    def yields_moved(self, x: Array, columns: Array, rows: Array, values: Array) -> Array:
        """Of binned models, at these columns of `x`, each with the parameter of `rows` at another value."""
        points = x[:-1, columns]
        points[rows, np.arange(len(rows))] = values
        signal = self.terms.value_moved(x[:-1], self.chosen, columns, rows, values)
        return self.background.yields(points) + x[-1, columns] * signal

    def yields_and_pullback(self, x: Array) -> tuple[Array, Callable[[Array], Array]]:
        z, inputs = self._latent(x)
        background, by_z = self.background.yields_and_pullback(z)
        signal, by_inputs = self._signal_and_pullback(inputs)

        def pullback(weights: Array) -> Array:
            gradient = self._pulled(by_z(weights), by_inputs(x[-1] * weights))
            return np.vstack([gradient, (signal * weights).sum(axis=0)])

        return background + x[-1] * signal, pullback

    def mean_counts(self, x: Array) -> Array:
        yields = self.yields(x)
        return np.where(self.observations.is_poisson[:, None] & (yields < YIELD_ROUNDING), 0.0, yields)

    def _signal_and_pullback(self, inputs: Array) -> tuple[Array, Callable[[Array], Array]]:
        value, pullback = self.terms.value_and_pullback(inputs, self.chosen)
        size, transfer = len(self.bins), self._transfer
        if transfer is None or len(value) == size:
            return value, pullback
        return value[:size] + transfer @ value[size:], lambda r: pullback(np.vstack([r, transfer.T @ r]))

    def _maps(self) -> list[Any]:
        return [self.members[at].latent for at in self.chosen.tolist()] if self.members[0].latent else []

    def _latent(self, x: Array) -> tuple[Array, Array]:
        """The background's parameters, and the signal's inputs."""
        if not (maps := self._maps()):
            return x[:-1], x[len(x) - 1 - self.terms.inputs : -1]
        # One product for each member, since gathering their matrices would take longer than that.
        points = np.ascontiguousarray(x[:-1].T)
        u = np.array(
            [offset + matrix @ point for (offset, matrix), point in zip(maps, points, strict=True)]
        ).T
        z, size = np.zeros(x[:-1].shape), len(u) - self.terms.inputs
        z[:size] = u[:size]
        return z, np.ascontiguousarray(u[size:])

    def _pulled(self, by_z: Array, by_inputs: Array) -> Array:
        if not (maps := self._maps()):
            by_z[len(by_z) - len(by_inputs) :] += by_inputs
            return by_z
        slopes = np.vstack([by_z[: len(maps[0][0]) - len(by_inputs)], by_inputs]).T.copy()
        return np.array([slope @ matrix for (_, matrix), slope in zip(maps, slopes, strict=True)]).T

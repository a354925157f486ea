"""The extended unbinned likelihood, in categories, beside any binned channels.

    −ln L = Σ_categories [expected events − Σ_events ln(expected density)] + binned channels + constraints

Its first rows are those of its binned form, with no counts in the categories' bins. They add up to the
expected events, and keep the density from going negative where nothing was seen. The events follow.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
from scipy import sparse

from hepsl.diagnostics import Diagnostic
from hepsl.errors import InputError
from hepsl.models.arrays import Array, dense
from hepsl.models.binned import BinnedModel
from hepsl.models.compiler import compile_spec
from hepsl.models.engine.jet_stage import JetStage
from hepsl.models.engine.network import Network
from hepsl.models.engine.shape_blocks import mixture_block
from hepsl.models.engine.stage_builder import Cells, StageBuilder
from hepsl.models.engine.term_builder import TermBuilder
from hepsl.models.engine.terms import TermSum
from hepsl.models.likelihood import Expansion, Likelihood
from hepsl.models.modifiers import Modifier, ParametricShape
from hepsl.models.observations import Observations
from hepsl.models.parameters import ParameterSet
from hepsl.models.signal import Signal
from hepsl.models.spec import Channel, ModelSpec, Role, Sample

_DENSE_SHARE = 0.1
"""With more of its entries filled, products of a Jacobian are quicker if it is dense."""
_SHARED_WITH_BINNED = ("diagnostics", "origin", "blinding", "validated", "outline")


class UnbinnedModel(Likelihood):
    kind = "unbinned"
    has_channels = True

    def __init__(
        self, spec: ModelSpec, events: Mapping[str, Array], weights: Mapping[str, Array] | None = None
    ) -> None:
        """`spec` is the binned form. In the channels that `events` names, a sample has a
        `ParametricShape`, or else is a template: its density is constant within each bin.
        """
        self._binned = binned = BinnedModel(spec)
        self.parameters, self.aux, self.kinks = binned.parameters, binned.aux, binned.kinks
        categories = [
            channel for channel in spec.channels if channel.name in events and _edges(channel) is not None
        ]
        self.events = {channel.name: events[channel.name] for channel in categories}
        self.weights = {
            name: weights[name] if weights else np.ones(len(events[name])) for name in self.events
        }
        # Equal values share a row, with the sum of their weights.
        distinct = {name: np.unique(values, return_inverse=True) for name, values in self.events.items()}
        points = {name: values for name, (values, _) in distinct.items()}
        self._densities = _density_network(categories, points, self.parameters)
        self._templates = _template_network(categories, points, self.parameters)
        self.bins = cast(tuple[str, ...], _RowNames(binned.bins, points))
        counts = binned.observations.counts.copy()
        for name in self.events:
            counts[binned.rows[name]] = 0
        counts = np.concatenate(
            [counts, *(np.bincount(rows, self.weights[name]) for name, (_, rows) in distinct.items())]
        )
        is_event = np.arange(len(counts)) >= len(binned.bins)
        self.observations = Observations(counts, binned.observations.gaussian, is_event)

    def binned(self) -> BinnedModel:
        return self._binned

    def replace(self, **attributes: Any) -> "UnbinnedModel":
        """The binned form keeps the same findings and provenance."""
        shared = {name: value for name, value in attributes.items() if name in _SHARED_WITH_BINNED}
        return super().replace(
            **{"_binned": self._binned.replace(**shared) if shared else self._binned, **attributes}
        )

    def modifiers(self) -> list[Modifier]:
        return self._binned.modifiers()

    def regions(self) -> Mapping[str, Array]:
        return self._binned.rows

    def with_new_signal(self, signal: Signal) -> BinnedModel:
        text = "a signal given bin by bin makes the unbinned model a binned one"
        return self._binned.with_diagnostics([Diagnostic.note("events_binned", text)]).with_new_signal(signal)

    def with_roles(self, roles: Mapping[str, Role | None]) -> "UnbinnedModel":
        return self.replace(_binned=self._binned.with_roles(roles))

    def as_binned(self) -> BinnedModel:
        return self.binned()

    def with_spec(self, spec: ModelSpec) -> Likelihood:
        """The same events under a changed `binned().spec`: fewer channels, other factors or parameters."""
        has_events = any(c.name in self.events and _edges(c) is not None for c in spec.channels)
        other = UnbinnedModel(spec, self.events, self.weights) if has_events else BinnedModel(spec)
        return other.inheriting(self)

    def with_observed(self, counts: Array, changed: Collection[str]) -> Likelihood:
        """A category whose data change becomes a binned channel."""
        events = {name: events for name, events in self.events.items() if name not in changed}
        return self.replace(events=events).with_spec(self._binned.with_observed(counts, changed).spec)

    def constant(self) -> float:
        return super().constant() + sum(math.lgamma(weights.sum() + 1) for weights in self.weights.values())

    def yields(self, x: Array) -> Array:
        densities = self._densities.value(x)
        if self._templates is not None:
            network, spread = self._templates
            densities = densities + spread @ network.value(x)
        return np.concatenate([self._binned.yields(x), densities])

    def expand(self, x: Array) -> Expansion:
        bins, events = self._binned.expand(x), self._densities.expand(x)
        if self._templates is not None:
            network, spread = self._templates
            events = _added(events, network.expand(x), spread)
        parts, split = [bins.jacobian, events.jacobian], len(bins.yields)
        if all(
            isinstance(part, np.ndarray) or part.nnz > _DENSE_SHARE * np.prod(part.shape) for part in parts
        ):
            jacobian: Any = np.vstack([dense(part) for part in parts])
        else:
            jacobian = sparse.vstack([sparse.csr_matrix(part) for part in parts], format="csr")
        by_bins, by_events = bins.curvature, events.curvature

        def curvature(weights: Array) -> Callable[[Array], Array]:
            return _sum_of(by_bins(weights[:split]), by_events(weights[split:]))

        return Expansion(np.concatenate([bins.yields, events.yields]), jacobian, curvature)

    def yields_and_pullback(self, x: Array) -> tuple[Array, Callable[[Array], Array]]:
        (bins, one), (events, other) = (
            self._binned.yields_and_pullback(x),
            self._densities.value_and_pullback(x),
        )
        if self._templates is not None:
            network, spread = self._templates
            steps, back = network.value_and_pullback(x)
            events, other = events + spread @ steps, _sum_of(other, lambda r: back(spread.T @ r))
        return np.concatenate([bins, events]), lambda r: one(r[: len(bins)]) + other(r[len(bins) :])

    def _size(self) -> str:
        return f"{sum(map(len, self.events.values()))} events in {len(self.events)} categories"


def _density_network(
    categories: Sequence[Channel], points: Mapping[str, Array], parameters: ParameterSet
) -> Network[JetStage]:
    assembly, totals = StageBuilder(parameters), TermBuilder()
    for channel in categories:
        for sample in channel.samples:
            for modifier in sample.modifiers:
                for expression in modifier.formulas():
                    assembly.request_formula(expression)
    assembly.add_formulas()
    blocks, size = [], 0
    for channel in categories:
        components, window = [], (0.0, 1.0)
        for sample in filter(_is_parametric, channel.samples):
            spread, total = _spread(channel, sample), sample.yields.sum(keepdims=True)
            cell = totals.add_cells(np.array([size]), total)
            for modifier in sample.modifiers:
                if modifier is not spread:
                    modifier.add_terms(Cells(assembly, totals, cell, total))
            components.append((assembly.inputs + size, assembly.bound(spread.shape)))
            window, size = (float(spread.edges[0]), float(spread.edges[-1])), size + 1
        blocks.append(mixture_block(components, points[channel.name], window))
    assembly.add(totals.build(assembly.inputs, size))
    return Network(assembly.stages, JetStage(assembly.inputs, blocks))


def _template_network(
    categories: Sequence[Channel], points: Mapping[str, Array], parameters: ParameterSet
) -> tuple[Network[TermSum], Any] | None:
    """The events of all templates in each bin, and the matrix that makes those a density at each point."""
    channels = [replace(c, samples=tuple(s for s in c.samples if not _is_parametric(s))) for c in categories]
    if not any(channel.samples for channel in channels):
        return None
    blocks = []
    for channel in categories:
        edges, own = cast(Array, _edges(channel)), points[channel.name]
        bins = np.searchsorted(edges[1:-1], own, side="right")
        entries = 1 / np.diff(edges)[bins], (np.arange(len(own)), bins)
        blocks.append(sparse.csr_matrix(entries, shape=(len(own), len(edges) - 1)))
    network = compile_spec(ModelSpec(tuple(channels), parameters.items), parameters)
    return network, sparse.block_diag(blocks, format="csr")


def _added(one: Expansion, other: Expansion, spread: Any) -> Expansion:
    """one + spread · other."""
    jacobian = sparse.csr_matrix(one.jacobian) + spread @ sparse.csr_matrix(other.jacobian)
    return Expansion(
        one.yields + spread @ other.yields,
        jacobian,
        lambda weights: _sum_of(one.curvature(weights), other.curvature(spread.T @ weights)),
    )


def _sum_of(one: Callable[[Array], Array], other: Callable[[Array], Array]) -> Callable[[Array], Array]:
    return lambda vector: one(vector) + other(vector)


def _is_parametric(sample: Sample) -> bool:
    return any(isinstance(modifier, ParametricShape) for modifier in sample.modifiers)


def _edges(channel: Channel) -> Array | None:
    """None if it has only templates, for which the counts in its bins say all that its events do."""
    modifiers = (modifier for sample in channel.samples for modifier in sample.modifiers)
    return next((one.edges for one in modifiers if isinstance(one, ParametricShape)), None)


def _spread(channel: Channel, sample: Sample) -> ParametricShape:
    others = [modifier for modifier in sample.modifiers if not modifier.is_common_factor]
    if len(others) != 1 or not isinstance(others[0], ParametricShape):
        raise InputError(
            f"process '{sample.name}' of category '{channel.name}' needs one shape, and besides it only factors "
            "on its whole yield: scales, formulas, and variations that multiply"
        )
    return others[0]


class _RowNames(Sequence[str]):
    """Names the events only when a message asks for one."""

    def __init__(self, bins: Sequence[str], points: Mapping[str, Array]) -> None:
        self._bins, self._points = bins, list(points.items())
        self._starts = np.cumsum([len(bins), *map(len, points.values())]).tolist()

    def __len__(self) -> int:
        return self._starts[-1]

    def __getitem__(self, row: Any) -> Any:
        if isinstance(row, slice):
            return tuple(self[at] for at in range(len(self))[row])
        row = range(len(self))[row]
        category = bisect_right(self._starts, row) - 1
        if category < 0:
            return self._bins[row]
        name, points = self._points[category]
        return f"{name} at {points[row - self._starts[category]]:.8g}"

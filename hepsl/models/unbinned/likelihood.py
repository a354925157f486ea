"""The extended unbinned likelihood, in categories, beside any binned channels.

    −ln L = Σ_categories [expected events − Σ_events ln(expected density)] + binned channels + constraints

Its first rows are those of its binned form, with no counts in the categories' bins. They add up to the
expected events, and keep the density from going negative where nothing was seen. The events follow.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, cast

import numpy as np
from scipy import sparse

from hepsl.diagnostics import Diagnostic
from hepsl.errors import InputError
from hepsl.models.arrays import Array
from hepsl.models.binned import BinnedModel
from hepsl.models.engine.jet_stage import JetStage
from hepsl.models.engine.network import Network
from hepsl.models.engine.shape_blocks import mixture_block
from hepsl.models.engine.stage_builder import Cells, StageBuilder
from hepsl.models.engine.term_builder import TermBuilder
from hepsl.models.likelihood import Expansion, Likelihood
from hepsl.models.modifiers import Modifier, ParametricShape
from hepsl.models.observations import Observations
from hepsl.models.parameters import ParameterSet
from hepsl.models.signal import Signal
from hepsl.models.spec import Channel, ModelSpec, Role, Sample

_SHARED_WITH_BINNED = ("diagnostics", "origin", "blinding", "validated", "outline")


class UnbinnedModel(Likelihood):
    kind = "unbinned"
    has_channels = True

    def __init__(
        self, spec: ModelSpec, events: Mapping[str, Array], weights: Mapping[str, Array] | None = None
    ) -> None:
        """`spec` is the binned form. In the channels that `events` names, each sample has a `ParametricShape`."""
        self._binned = binned = BinnedModel(spec)
        self.parameters, self.aux, self.kinks = binned.parameters, binned.aux, binned.kinks
        categories = [channel for channel in spec.channels if channel.name in events]
        self.events = {channel.name: events[channel.name] for channel in categories}
        self.weights = {
            name: weights[name] if weights else np.ones(len(events[name])) for name in self.events
        }
        # Equal values share a row, with the sum of their weights.
        distinct = {name: np.unique(values, return_inverse=True) for name, values in self.events.items()}
        points = {name: values for name, (values, _) in distinct.items()}
        self._densities = _density_network(categories, points, self.parameters)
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
        has_events = any(channel.name in self.events for channel in spec.channels)
        other = UnbinnedModel(spec, self.events, self.weights) if has_events else BinnedModel(spec)
        return other.inheriting(self)

    def with_observed(self, counts: Array, changed: Collection[str]) -> Likelihood:
        """A category whose data change becomes a binned channel."""
        events = {name: events for name, events in self.events.items() if name not in changed}
        return self.replace(events=events).with_spec(self._binned.with_observed(counts, changed).spec)

    def constant(self) -> float:
        return super().constant() + sum(math.lgamma(weights.sum() + 1) for weights in self.weights.values())

    def yields(self, x: Array) -> Array:
        return np.concatenate([self._binned.yields(x), self._densities.value(x)])

    def expand(self, x: Array) -> Expansion:
        bins, events = self._binned.expand(x), self._densities.expand(x)
        parts, split = [bins.jacobian, events.jacobian], len(bins.yields)
        if all(isinstance(part, np.ndarray) for part in parts):
            jacobian: Any = np.vstack(parts)
        else:
            jacobian = sparse.vstack([sparse.csr_matrix(part) for part in parts], format="csr")
        by_bins, by_events = bins.curvature, events.curvature

        def curvature(weights: Array) -> Callable[[Array], Array]:
            one, other = by_bins(weights[:split]), by_events(weights[split:])
            return lambda vector: one(vector) + other(vector)

        return Expansion(np.concatenate([bins.yields, events.yields]), jacobian, curvature)

    def yields_and_pullback(self, x: Array) -> tuple[Array, Callable[[Array], Array]]:
        (bins, one), (events, other) = (
            self._binned.yields_and_pullback(x),
            self._densities.value_and_pullback(x),
        )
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
        for sample in channel.samples:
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

"""The full binned likelihood."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from hepsl.models.arrays import Array
from hepsl.models.compiler import compile_spec, kinked_parameters
from hepsl.models.engine.network import Network
from hepsl.models.engine.terms import TermSum
from hepsl.models.likelihood import Expansion, Likelihood
from hepsl.models.observations import Observations
from hepsl.models.parameters import Parameter, ParameterSet
from hepsl.models.restart import restarted_spec
from hepsl.models.signal import Signal, spec_with_signal
from hepsl.models.spec import ModelSpec, Modifier, Role


class BinnedModel(Likelihood):
    kind = "binned"
    has_channels = True

    def __init__(self, spec: ModelSpec) -> None:
        spec.check()
        self.spec = spec
        self.bins = tuple(name for channel in spec.channels for name in channel.bins)
        self.parameters = ParameterSet(spec.parameters, spec.pois)
        self.aux = self.parameters.aux
        self.network = compile_spec(spec, self.parameters)
        self.kinks = kinked_parameters(spec, self.parameters)
        stops = np.cumsum([len(channel.observed) for channel in spec.channels])
        self.rows = {
            channel.name: np.arange(stop - len(channel.observed), stop)
            for channel, stop in zip(spec.channels, stops, strict=True)
        }
        """The bins of each channel."""
        self.observations = Observations(
            np.concatenate([channel.observed for channel in spec.channels]),
            [(self.rows[c.name], c.covariance) for c in spec.channels if c.covariance is not None],
        )

    def as_binned(self) -> "BinnedModel":
        return self

    def modifiers(self) -> list[Modifier]:
        return [modifier for _, sample in self.spec.samples() for modifier in sample.modifiers]

    def regions(self) -> Mapping[str, Array]:
        return self.rows

    def in_role(self, role: str) -> Array:
        return np.concatenate([np.full(len(c.observed), c.role == role) for c in self.spec.channels])

    def with_spec(self, spec: ModelSpec) -> "BinnedModel":
        return self._rebuilt(spec).inheriting(self)

    def with_new_signal(self, signal: Signal) -> "BinnedModel":
        spec, found = spec_with_signal(self.spec, signal)
        return self.with_spec(spec).with_diagnostics(found)

    def with_roles(self, roles: Mapping[str, Role | None]) -> "BinnedModel":
        channels = tuple(replace(c, role=roles.get(c.name, c.role)) for c in self.spec.channels)
        return self.replace(spec=replace(self.spec, channels=channels))

    def with_parameters(self, items: Sequence[Parameter], pois: Sequence[str]) -> "BinnedModel":
        spec = restarted_spec(self.spec, items, pois)
        changed = {new.name for old, new in zip(self.spec.parameters, items, strict=True) if old != new}
        # The bounds and the order of the parameters of interest are no part of what is compiled.
        is_compiled = changed <= set(pois) == set(self.spec.pois) and all(
            old is new for (_, old), (_, new) in zip(self.spec.samples(), spec.samples(), strict=True)
        )
        if not is_compiled:
            return self.with_spec(spec)
        return self.replace(spec=spec, parameters=ParameterSet(items, pois))

    def with_observed(self, counts: Array, changed: Collection[str]) -> "BinnedModel":
        # Data change no yield, so nothing is compiled again.
        channels = tuple(replace(c, observed=counts[self.rows[c.name]]) for c in self.spec.channels)
        return self.with_data(counts).replace(spec=replace(self.spec, channels=channels))

    def _rebuilt(self, spec: ModelSpec) -> "BinnedModel":
        return BinnedModel(spec)

    def yields(self, x: Array) -> Array:
        return self.network.value(x)

    def sample_yields(self, x: Array) -> list[Array]:
        """The yields of each of `spec.samples()`. `x` may have a batch axis."""
        cells = self.network.last.cell_values(self.network.last_inputs(x))
        return np.split(cells, np.cumsum([len(sample.yields) for _, sample in self.spec.samples()]))[:-1]

    def bare_cells(self, x: Array) -> tuple[Array, Any]:
        """Each bin of each of `spec.samples()` without its signal norms, and the sparse Jacobian of those."""
        return self._bare_network.cells(x)

    @cached_property
    def _bare_network(self) -> Network[TermSum]:
        return compile_spec(self.spec, self.parameters, signal_norms=False)

    def expand(self, x: Array) -> Expansion:
        return self.network.expand(x)

    def yields_and_pullback(self, x: Array) -> tuple[Array, Callable[[Array], Array]]:
        return self.network.value_and_pullback(x)

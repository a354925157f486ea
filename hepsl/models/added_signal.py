"""A background model plus μ times fixed yields, without compiling anything again."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from hepsl.models.arrays import Array, along
from hepsl.models.likelihood import Expansion, Likelihood
from hepsl.models.parameters import Constraint, Parameter, ParameterSet
from hepsl.models.scaled_root import ScaledRoot
from hepsl.models.signal import unused_name


class AddedSignal(Likelihood):
    """μ ≥ 0 is the last parameter. With an `uncertainty`, the one before it is a factor k ≥ 0 on the whole
    signal, with a Gaussian constraint of mean 1 and that width.

    `signal` is (bins,), or (bins, batch) to give each member of a batch of fits its own. `start` holds
    initial values for the background's parameters, such as those of its fit.
    """

    def __init__(
        self, background: Likelihood, signal: Array, uncertainty: float = 0.0, start: Array | None = None
    ) -> None:
        self.background, self.signal, self.uncertainty = background, signal, uncertainty
        self.kind, self.bins, self.kinks = background.kind, background.bins, background.kinks
        self.observations, self.one_step = background.observations, background.one_step
        names, self._shared = background.parameters.names, len(background.parameters)
        own = [Parameter(unused_name("mu", names), 0.0, 0.0)]
        if uncertainty:
            constraint = Constraint("gaussian", 1.0, uncertainty)
            own.insert(
                0, Parameter(unused_name("signal_uncertainty", names), 1.0, 0.0, constraint=constraint)
            )
        self.parameters = ParameterSet([*background.parameters.items, *own], [own[-1].name])
        if start is not None:
            self.parameters.init[: self._shared] = start
        self.barriers = background.barriers
        self.aux = np.append(background.aux, self.parameters.aux[self._shared :])

    def with_signal(self, signal: Array) -> "AddedSignal":
        return self.replace(signal=signal)

    def of_members(self, members: Array | int) -> "AddedSignal":
        """With the signals of only these members of a batch, which may repeat."""
        return self.with_signal(self.signal.take(members, 1))

    def signal_at(self, x: Array) -> Array:
        """The signal for μ = 1, with the other parameters at `x`."""
        return self.signal_columns(x)[-1]

    def owner_of(self, position: int) -> str:
        return self.background.owner_of(position) if position < self._shared else super().owner_of(position)

    def signal_columns(self, x: Array) -> list[Array]:
        """The derivatives of the yields in the parameters that the background does not have."""
        signal = self.signal if self.signal.ndim == x.ndim else along(self.signal, x)
        return [x[-1] * signal, x[-2] * signal] if self.uncertainty else [signal]

    def yields(self, x: Array) -> Array:
        return self.background.yields(x[: self._shared]) + x[-1] * self.signal_columns(x)[-1]

    def expand(self, x: Array) -> Expansion:
        return self._expanded(x, self.background.expand(x[: self._shared]))

    def expand_for_step(self, x: Array) -> Expansion:
        return self._expanded(x, self.background.expand_for_step(x[: self._shared]))

    def _expanded(self, x: Array, inner: Expansion) -> Expansion:
        columns = np.array(self.signal_columns(x)).T
        if isinstance(inner.jacobian, ScaledRoot):
            jacobian: Any = replace(inner.jacobian, after=np.hstack([inner.jacobian.after, columns]))
        elif isinstance(inner.jacobian, np.ndarray):
            jacobian = np.hstack([inner.jacobian, columns])
        else:
            jacobian = sparse.hstack([inner.jacobian, sparse.csr_matrix(columns)], format="csr")

        def curvature(weights: Array) -> Callable[[Array], Array]:
            product, shared = inner.curvature(weights), self._shared
            mixed = weights @ self.signal if self.uncertainty else 0.0
            return lambda vector: np.concatenate([product(vector[:shared]), mixed * vector[shared:][::-1]])

        return Expansion(inner.yields + x[-1] * columns[:, -1], jacobian, curvature)

    def yields_and_pullback(self, x: Array) -> tuple[Array, Callable[[Array], Array]]:
        yields, pullback = self.background.yields_and_pullback(x[: self._shared])
        columns = self.signal_columns(x)
        return (
            yields + x[-1] * columns[-1],
            lambda r: np.vstack([pullback(r), *((column * r).sum(axis=0) for column in columns)]),
        )

"""A background model plus μ times fixed yields, without compiling anything again."""

from collections.abc import Callable, Container

import numpy as np
from scipy import sparse

from hepsl.models.arrays import Array, along
from hepsl.models.likelihood import Expansion, Likelihood
from hepsl.models.parameters import Parameter, ParameterSet


def unused_name(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "_"
    return name


class AddedSignal(Likelihood):
    """μ ≥ 0 is the last parameter."""

    def __init__(self, background: Likelihood, signal: Array, parameters: ParameterSet | None = None) -> None:
        """`parameters` are those of another `AddedSignal` on this background, which saves building them."""
        self.background, self.signal = background, signal
        self.kind, self.bins, self.kinks = background.kind, background.bins, background.kinks
        self.observations, self.one_step = background.observations, background.one_step
        if parameters is None:
            mu = Parameter(unused_name("mu", background.parameters.names), 0.0, 0.0)
            parameters = ParameterSet([*background.parameters.items, mu], [mu.name])
        self.parameters = parameters
        self.barriers = background.barriers
        self.aux = np.append(background.aux, 0.0)

    def with_signal(self, signal: Array) -> "AddedSignal":
        return AddedSignal(self.background, signal, self.parameters)

    def yields(self, x: Array) -> Array:
        return self.background.yields(x[:-1]) + x[-1] * along(self.signal, x)

    def expand(self, x: Array) -> Expansion:
        inner, column = self.background.expand(x[:-1]), self.signal[:, None]
        if isinstance(inner.jacobian, np.ndarray):
            jacobian = np.hstack([inner.jacobian, column])
        else:
            jacobian = sparse.hstack([inner.jacobian, sparse.csr_matrix(column)], format="csr")

        def curvature(weights: Array) -> Callable[[Array], Array]:
            product = inner.curvature(weights)
            return lambda vector: np.concatenate([product(vector[:-1]), [0.0]])

        return Expansion(inner.yields + x[-1] * self.signal, jacobian, curvature)

    def yields_and_pullback(self, x: Array) -> tuple[Array, Callable[[Array], Array]]:
        yields, pullback = self.background.yields_and_pullback(x[:-1])
        return yields + x[-1] * self.signal[:, None], lambda r: np.vstack([pullback(r), self.signal @ r])

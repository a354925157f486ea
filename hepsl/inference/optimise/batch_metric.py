"""The Gauss-Newton matrix D + JᵀWJ of each member of a batch, with the Jacobian J of one point for all.

Each member has its own D and W if that is cheap, or has become necessary. The last few parameters may have
columns of J that are each member's own: those of its signal.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hepsl.inference.optimise.gauss_newton import GaussNewton
from hepsl.models.arrays import Array, dense
from hepsl.models.likelihood import Likelihood
from hepsl.models.parameters import ParameterSet

_SMALL_SYSTEM = 30
"""Up to this size, a matrix for each member costs less than the steps that it saves."""
_UNSTEADY_SYSTEM, _MOST_UNSTEADY = 100, 12
"""So it does up to this size, if more constraints than this are far from a parabola, as one from a few counts is.
L-BFGS then needs a step to learn each of them."""
_LARGEST_TABLE = 2e7
"""Numbers in the table of outer products from which the members' matrices are summed: 160 MB."""
_RIDGE = 1e-7
"""Share of a parameter's own curvature that keeps a direction without any curvature solvable."""
_OWN_RIDGE = 1e-11
"""The same for a signal's parameters. It is smaller, since a background may mimic nearly all of a signal."""


class BatchMetric:
    def __init__(self, model: Likelihood, centre: Array, free: Array) -> None:
        """`model` has the parameters whose columns are shared."""
        spread, observations, expansion = model.parameters.spread, model.observations, model.expand(centre)
        self._spread, self._free, self._whitening = spread, free, observations.whitening
        self._jacobian = self._whitened(expansion.jacobian)
        self._squares = (
            self._jacobian**2 if isinstance(self._jacobian, np.ndarray) else self._jacobian.power(2)
        )
        self._typical = np.where(observations.is_gaussian, 1.0, 1 / np.maximum(expansion.yields, 0.1))
        variance = self._squares @ np.where(free & np.isfinite(spread), spread**2, 0)
        self.stiffness = 20 / np.clip(variance, 1e-6, 1)
        """With which to hold each bin's yield at zero or above."""
        small, large = sorted(self._jacobian.shape)
        self.is_possible = small * small * large <= _LARGEST_TABLE
        is_unsteady = (_is_unsteady(model.parameters) & free).sum() > _MOST_UNSTEADY
        self.is_cheap = self.is_possible and small <= (_UNSTEADY_SYSTEM if is_unsteady else _SMALL_SYSTEM)

    def state(self, weight: Array, diagonal: Array, own_columns: Sequence[Array]) -> Array:
        """What `solve` needs to know of each member, as one array."""
        # An empty bin has no curvature, yet its yield should not be thrown arbitrarily far.
        weight = np.where(weight > 0, weight, 0.02 * self._typical[:, None])
        return np.concatenate([weight, diagonal, *map(self._whitened, own_columns)])

    def solve(self, state: Array, free: Array, right: Array, individual: bool) -> Array:
        """For `right` of shape (vectors, parameters, batch). Solutions are 0 where not `free`."""
        bins, shared = self._jacobian.shape
        weight, diagonal, columns = np.split(state, [bins, bins + len(free)])
        weight = weight if individual else self._typical[:, None]
        moving = shared + np.flatnonzero(free[shared:].any(axis=1))
        columns = columns.reshape(-1, bins, state.shape[1])[moving - shared] * free[moving, None]
        mixed = [self._jacobian.T @ (weight * column) for column in columns]
        vectors = np.concatenate([right[:, :shared], mixed]) if mixed else right[:, :shared]
        if individual:
            solved = self._each(weight, diagonal[:shared], free[:shared], vectors)
        else:
            solved = np.stack([self._common.solve(one) for one in vectors]) * free[:shared]
        result = np.zeros(right.shape)
        result[:, :shared], response = solved[: len(right)], solved[len(right) :]
        if mixed:
            # The members' own parameters are solved for with the others eliminated.
            gram = np.einsum("kbt,lbt->tkl", columns * weight, columns)
            ridged = np.maximum(diagonal[moving], _OWN_RIDGE * np.einsum("tkk->kt", gram))
            gram -= np.einsum("kpt,lpt->tkl", mixed, response)
            rest = right[:, moving] - np.einsum("kpt,vpt->vkt", response, right[:, :shared])
            result[:, moving] = _solved(gram, ridged + (ridged == 0), rest) * free[moving]
            result[:, :shared] -= np.einsum("kpt,vkt->vpt", response, result[:, moving])
        return result

    def errors(self, columns: Array) -> Array:
        """For each column, about the error of one more free parameter that moves the yields by it."""
        size = np.abs(columns).max(axis=0)
        columns = self._whitened(columns / size)
        weighted = self._typical[:, None] * columns
        mixed, alone = self._jacobian.T @ weighted, (weighted * columns).sum(axis=0)
        information = alone - (mixed * self._common.solve(mixed)).sum(axis=0)
        return 1 / (size * np.sqrt(np.maximum(information, _OWN_RIDGE * alone)))

    def _each(self, weight: Array, diagonal: Array, free: Array, right: Array) -> Array:
        jacobian, own = self._dense, self._squares.T @ weight
        diagonal = np.maximum(np.maximum(diagonal, 0.02 / self._spread[:, None] ** 2), _RIDGE * own)
        diagonal[diagonal == 0] = 1
        if not len(diagonal):
            return right
        if len(jacobian) <= len(diagonal):
            inverse = free / diagonal
            inner = _solved(_gram(jacobian.T, inverse), 1 / weight, jacobian @ (right * inverse))
            return (right - jacobian.T @ inner) * inverse
        gram = _gram(jacobian, weight) * (free.T[:, :, None] & free.T[:, None, :])
        return _solved(gram, diagonal + own * ~free, right) * free

    def _whitened(self, columns: Array) -> Array:
        return columns if self._whitening is None else self._whitening @ columns

    @cached_property
    def _dense(self) -> Array:
        return dense(self._jacobian)

    @cached_property
    def _common(self) -> GaussNewton:
        return GaussNewton(self._jacobian, self._typical, self._spread**-2.0, self._free)


def _is_unsteady(parameters: ParameterSet) -> Array:
    """Whether a constraint's curvature falls to under half within one standard deviation."""
    x, widths = parameters.centres, np.where(parameters.constrained, parameters.spread, 0)
    with np.errstate(all="ignore"):
        here, there = (parameters.penalty_derivatives(at, parameters.aux)[1] for at in (x, x + widths))
    return np.asarray(there < here / 2)


def _gram(vectors: Array, factors: Array) -> Array:
    """Σ factor · v·vᵀ over the rows v, for each member. Most factors are the same for all members."""
    varies, size = (factors != factors[:, :1]).any(axis=1), vectors.shape[1]
    common = (vectors.T * np.where(varies, 0, factors[:, 0])) @ vectors
    table = np.concatenate([vectors[varies, :, None] * vectors[varies, None, :], [common]])
    shares = np.vstack([factors[varies], np.ones(factors.shape[1])])
    return (shares.T @ table.reshape(len(table), -1)).reshape(-1, size, size)


def _solved(gram: Array, diagonal: Array, right: Array) -> Array:
    """(gram + diagonal)⁻¹ right, for gram of shape (batch, n, n) and right of shape (vectors, n, batch)."""
    on_diagonal = np.einsum("tkk->tk", gram)
    on_diagonal *= 1 + 1e-13
    on_diagonal += diagonal.T
    if len(diagonal) == 1:
        return right / gram[:, 0, 0]
    try:
        return np.linalg.solve(gram, right.T).T
    except np.linalg.LinAlgError:
        # One member that has overflowed must not stop the others.
        gram[np.linalg.slogdet(gram)[0] == 0] = np.nan
        return np.linalg.solve(gram, right.T).T

"""The covariance of a fit: the inverse of the Hessian of −ln L."""

from collections.abc import Sequence

import numpy as np

from hepsl.inference.optimise.newton import preconditioner
from hepsl.inference.optimise.objective import Objective
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood

_LARGEST_WHOLE = 3000
"""With more parameters the Hessian is not formed, for its time and memory."""


class Covariance:
    """At the best fit `x`. Parameters that do not move, or on which nothing depends, have rows of zeros."""

    def __init__(self, model: Likelihood, x: Array) -> None:
        local = Objective(model).local(x)
        self.approximate = preconditioner(local, self.free_at(model, x))
        """Its Gauss-Newton part, which leaves out the curvature of the yields."""
        self._product, self._live = local.hessian_product(), self.approximate.live
        self.is_large = self._live.sum() > _LARGEST_WHOLE

    @staticmethod
    def free_at(model: Likelihood, x: Array) -> Array:
        """A bound holds a nuisance parameter, but a parameter of interest keeps its error there."""
        parameters = model.parameters
        free = ~parameters.fixed & (x > parameters.lower) & (x < parameters.upper)
        free[list(parameters.pois)] = True
        return free

    def columns(self, positions: Sequence[int]) -> Array | None:
        """A few, without forming the Hessian. None if conjugate gradients do not find them."""
        from scipy.sparse.linalg import LinearOperator, cg

        live, shape = self._live, (len(self._live),) * 2
        hessian = LinearOperator(shape, lambda v: self._product(v * live) * live, dtype=float)
        inverse = LinearOperator(shape, self.approximate.solve, dtype=float)
        with np.errstate(all="ignore"):
            solved = [cg(hessian, self._unit(at), M=inverse, maxiter=200) for at in positions]
        found = np.column_stack([column for column, _ in solved])
        return None if any(failed for _, failed in solved) or not np.isfinite(found).all() else found

    def columns_or_approximate(self, positions: Sequence[int]) -> tuple[Array, bool]:
        """The `columns`, and True, if their own block is positive. Otherwise those of `approximate`."""
        found = self.columns(positions)
        if found is not None:
            block = found[list(positions)]
            if np.linalg.eigvalsh(block + block.T).min() > 0:
                return found, True
        return self.approximate.solve(np.column_stack([self._unit(at) for at in positions])), False

    def whole(self) -> Array | None:
        """None if it `is_large`, or if the Hessian is not positive."""
        from scipy.linalg import LinAlgError, cho_factor, cho_solve

        rows = np.flatnonzero(self._live)
        if self.is_large or not len(rows):
            return None
        hessian = np.array([self._product(self._unit(at))[rows] for at in rows.tolist()])
        # As in the fit, this keeps a direction without any curvature solvable.
        hessian[np.diag_indices(len(rows))] *= 1 + 1e-12
        covariance = np.zeros((len(self._live),) * 2)
        try:
            covariance[np.ix_(rows, rows)] = cho_solve(cho_factor(hessian), np.eye(len(rows)))
        except (LinAlgError, ValueError):
            return None
        return covariance

    def _unit(self, position: int) -> Array:
        return 1.0 * (np.arange(len(self._live)) == position)

"""What the constraints and the control regions alone know about the parameters.

An SL's moments must hold this and nothing of the signal regions' counts, which enter its own Poisson terms.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hepsl.inference.optimise.gauss_newton import GaussNewton
from hepsl.inference.optimise.minimise import Box, converged_minimum
from hepsl.inference.optimise.objective import Local, Objective
from hepsl.models.arrays import Array, dense
from hepsl.models.binned import BinnedModel
from hepsl.models.likelihood import Expansion, Likelihood
from hepsl.models.observations import Observations

_BATCH_ENTRIES = 1_000_000
_FLAT_EIGENVALUE = 1e-6
"""With less than this share of its information in the control bins, a direction counts as unmeasured."""
_LEAST_EFFECT = 1e-3
"""A parameter whose unmeasured directions move the signal bins by less needs no prior."""


class ControlLikelihood(Likelihood):
    """The control bins of a model, with all of its parameters and constraints."""

    kind = "control"

    def __init__(self, model: BinnedModel, control: Array) -> None:
        self._model, self._rows = model, np.flatnonzero(control)
        self.bins = tuple(model.bins[row] for row in self._rows.tolist())
        self.parameters, self.aux, self.kinks = model.parameters, model.aux, model.kinks
        position = np.cumsum(control) - 1
        blocks = [(position[rows], cov) for rows, cov in model.observations.gaussian if control[rows[0]]]
        self.observations = Observations(model.observations.counts[self._rows], blocks)

    def yields(self, x: Array) -> Array:
        return self._model.yields(x)[self._rows]

    def expand(self, x: Array) -> Expansion:
        whole = self._model.expand(x)
        return Expansion(
            whole.yields[self._rows], whole.jacobian[self._rows], lambda r: whole.curvature(self._spread(r))
        )

    def yields_and_pullback(self, x: Array) -> tuple[Array, Callable[[Array], Array]]:
        yields, pullback = self._model.yields_and_pullback(x)
        return yields[self._rows], lambda weights: pullback(self._spread(weights))

    def _spread(self, weights: Array) -> Array:
        whole = np.zeros((len(self._model.bins), *weights.shape[1:]))
        whole[self._rows] = weights
        return whole


@dataclass(frozen=True, eq=False)
class ControlFit:
    """The control likelihood's Gaussian approximation about `x`, in the parameters that the mask `free` marks.

    Its precision is the Gauss-Newton matrix JᵀWJ + P, with J the Jacobian of the control bins' yields, W their
    `weight` and P the `prior_precision`.
    """

    model: BinnedModel
    in_signal_region: Array
    x: Array
    free: Array
    wide_priors: Array | None = None
    """Precisions that stand in for the missing prior of parameters which only signal regions determine."""

    @classmethod
    def by_fit(cls, model: BinnedModel, in_signal_region: Array) -> "ControlFit":
        """About the background-only fit to the control regions."""
        box = Box.of(model).holding(*model.parameters.pois)
        start = without_signal(model, model.parameters.init)
        found = converged_minimum(
            ControlLikelihood(model, ~in_signal_region), start, box, "the control-region fit"
        )
        return cls(model, in_signal_region, found.x, box.free)

    @property
    def batch(self) -> int:
        """How many points to evaluate at once, for arrays of a few megabytes."""
        return int(
            np.clip(_BATCH_ENTRIES // (len(self.model.network.last.term_cell) + len(self.x) + 1), 16, 10_000)
        )

    @cached_property
    def control(self) -> ControlLikelihood:
        return ControlLikelihood(self.model, ~self.in_signal_region)

    @cached_property
    def local(self) -> Local:
        return Objective(self.control).local(self.x)

    @cached_property
    def prior_precision(self) -> Array:
        # A flat prior between bounds has no curvature, but it has a variance.
        curvature = np.where(self.local.diagonal > 0, self.local.diagonal, self.model.parameters.spread**-2.0)
        return curvature + (0 if self.wide_priors is None else self.wide_priors)

    @cached_property
    def precision(self) -> GaussNewton:
        return GaussNewton(self.local.jacobian, self.weight, self.prior_precision, self.free)

    @cached_property
    def weight(self) -> Array:
        """Of each control bin. An empty one has no curvature of its own, so it gets the expected one."""
        expected = 1 / np.maximum(self.local.yields, 1.0)
        observations = self.control.observations
        return np.where(observations.is_gaussian | (observations.counts > 0), self.local.weight, expected)

    @cached_property
    def background(self) -> tuple[Array, Any]:
        """The background of the signal regions at `x`, and its Jacobian."""
        expansion = self.model.expand(without_signal(self.model, self.x))
        rows = np.flatnonzero(self.in_signal_region)
        return expansion.yields[rows], expansion.jacobian[rows]

    @cached_property
    def response(self) -> Array:
        """(parameters, signal bins): the covariance of each parameter with each bin's background."""
        jacobian = self.background[1]
        response, step = np.empty(jacobian.shape[::-1]), max(1, _BATCH_ENTRIES // (len(self.x) + 1))
        # A solve holds several copies of its columns.
        for rows in (slice(start, start + step) for start in range(0, jacobian.shape[0], step)):
            response[:, rows] = self.precision.solve(np.ascontiguousarray(dense(jacobian[rows]).T))
        return response

    @cached_property
    def covariance(self) -> Array:
        """Of the signal bins' background, by linear propagation of errors."""
        covariance = self.background[1] @ self.response
        return (covariance + covariance.T) / 2

    @cached_property
    def transfer(self) -> Array:
        """How the fitted background of each signal bin moves for one event of signal in each control bin.

        It is −Jₛ(JᵀWJ + P)⁻¹JᵀW, with Jₛ the Jacobian of the signal bins.
        """
        moved = -(self.weight[:, None] * (self.local.jacobian @ self.response))
        whitening = self.control.observations.whitening
        return (moved if whitening is None else whitening.T @ moved).T

    def draw(self, rng: np.random.Generator, toys: int) -> Array:
        """Displacements of the parameters from this Gaussian, without ever forming its covariance."""
        local, root = self.local, np.sqrt(self.prior_precision)
        by_data = np.sqrt(self.weight)[:, None] * rng.standard_normal((len(self.weight), toys))
        return self.precision.solve(
            root[:, None] * rng.standard_normal((len(root), toys)) + local.jacobian.T @ by_data
        )

    def undetermined(self) -> Array:
        """Positions of the free parameters that move the signal regions in a way no control region sees."""
        parameters = self.model.parameters
        unconstrained = np.flatnonzero(self.free & ~parameters.constrained)
        if not len(unconstrained):
            return unconstrained
        on_control = np.sqrt(self.weight)[:, None] * dense(self.local.jacobian[:, unconstrained])
        on_signal = (
            dense(self.background[1][:, unconstrained])
            / np.sqrt(np.maximum(np.abs(self.background[0]), 1.0))[:, None]
        )
        unit = np.sqrt((on_control**2).sum(axis=0) + (on_signal**2).sum(axis=0))
        on_control, on_signal = (columns / np.where(unit > 0, unit, 1) for columns in (on_control, on_signal))
        values, vectors = np.linalg.eigh(on_control.T @ on_control)
        flat = vectors[:, values < _FLAT_EIGENVALUE]
        return unconstrained[np.linalg.norm(flat @ (on_signal @ flat).T, axis=1) > _LEAST_EFFECT]


def without_signal(model: Likelihood, x: Array) -> Array:
    x = x.copy()
    x[list(model.parameters.pois)] = 0
    return x

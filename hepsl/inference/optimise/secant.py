"""A quick way to the conditional minimum of a model with many parameters and few bins.

The Gauss-Newton matrix is solved among the bins, with the Jacobian of one point, which is linear in μ. Gradients
are exact, and L-BFGS updates supply the curvature that is missing. Whatever does not go smoothly is left to
the Newton fit.
"""

import copy
from collections.abc import Callable
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg.lapack import dposv

from hepsl.inference.optimise.lbfgs import Pair, inverse_hessian_times
from hepsl.inference.optimise.minimise import Minimum
from hepsl.models.added_signal import AddedSignal
from hepsl.models.arrays import Array, dense, poisson_deviance
from hepsl.models.binned import BinnedModel
from hepsl.models.engine.point_gradient import PointGradient
from hepsl.models.likelihood import Likelihood

ROUGH_SEARCH = 2e-4
"""A full model is fitted this way only in searches with at least this tolerance, which `_PRECISION` meets."""
_FEWEST_PARAMETERS = 300
_MOST_BINS = 150
"""Within these sizes a step among the bins is so cheap that a fit takes a third of the Newton fit's time."""
_MOST_STEPS = 25
"""A fit that needs more would be quicker by Newton's method."""
_PRECISION = 1e-4
"""A step whose edm is below this share of the change in −ln L since μ = 0 is the last. It leaves a tenth."""
_FREE_VARIANCE = 1e6
"""A free parameter steps as if constrained to this many times the variance that the data give it."""
_GRADIENTS: "WeakKeyDictionary[object, PointGradient | None]" = WeakKeyDictionary()
_BUILT: "WeakKeyDictionary[object, SecantFit | None]" = WeakKeyDictionary()
_FOR_YIELDS: "WeakKeyDictionary[object, SecantFit]" = WeakKeyDictionary()
"""By network, which a model shares with its copies for other data."""

Gradient = Callable[[Array], tuple[Array, Callable[[Array], Array]]]


def _point_gradient(model: Likelihood) -> PointGradient | None:
    if not isinstance(model, BinnedModel) or model.network.inner or len(model.kinks) or model.one_step:
        return None
    if len(model.parameters) < _FEWEST_PARAMETERS or len(model.bins) > _MOST_BINS:
        return None
    kinds = {p.constraint.kind for p in model.parameters.items if p.constraint}
    if model.network not in _GRADIENTS:
        plain = model.observations.is_poisson.all() and kinds <= {"gaussian", "poisson"}
        _GRADIENTS[model.network] = PointGradient.of(model.network.last) if plain else None
    return _GRADIENTS[model.network]


def suits(background: Likelihood) -> bool:
    return _point_gradient(background) is not None


class SecantFit:
    @classmethod
    def about(cls, model: Likelihood, x: Array) -> "SecantFit | None":
        """`x` is near the model's fit at μ = 0."""
        if isinstance(model, AddedSignal):
            inner, signal = _point_gradient(model.background), model.signal
            if inner is None or model.uncertainty:
                return None

            def with_signal(x: Array) -> tuple[Array, Callable[[Array], Array]]:
                yields, pullback = inner(x[:-1])
                return yields + x[-1] * signal, lambda weights: np.concatenate([pullback(weights), (0.0,)])

            # Plain yields add nothing to the matrices, so all signals on one background share them.
            network = model.background.network  # type: ignore[attr-defined]
            shared = _FOR_YIELDS.get(network)
            if shared is None or shared._parameters is not model.parameters or (shared._centre != x).any():
                shared = _FOR_YIELDS[network] = cls(model, with_signal, x)
            own = copy.copy(shared)
            own._gradient, own._signal = with_signal, signal
            return own
        gradient = _point_gradient(model)
        return cls(model, gradient, x) if gradient and len(model.parameters.pois) == 1 else None

    @classmethod
    def of_record(cls, record: BinnedModel) -> "SecantFit | None":
        """About its expansion point."""
        if record.network not in _BUILT:
            _BUILT[record.network] = cls.about(record, record.parameters.init)
        return _BUILT[record.network]

    def __init__(self, model: Likelihood, gradient: Gradient, x: Array) -> None:
        parameters, self._poi, self._gradient = model.parameters, model.poi, gradient
        self._centre = x = np.where(np.arange(len(x)) == self._poi, 0.0, x)
        null = model.expand(x)
        self._yields, self._slopes = null.yields, dense(null.jacobian)
        self._signal = self._slopes[:, self._poi].copy()
        mu = (np.abs(self._yields).sum() or 1) / (np.abs(self._signal).sum() or 1)
        self._signal_slopes = (
            dense(model.expand(x + mu * (np.arange(len(x)) == self._poi)).jacobian) - self._slopes
        ) / mu
        self._lower, self._upper, self._parameters = parameters.lower, parameters.upper, parameters
        free = ~parameters.fixed & (np.arange(len(x)) != self._poi)
        # Only a parameter that the centre has on a bound may rest on it. Any other that gets to one ends the fit.
        outwards = free * (1.0 * (x >= parameters.upper) - (x <= parameters.lower))
        self._bounded = np.flatnonzero(outwards)
        self._outwards, self._bounds = outwards[self._bounded], x[self._bounded]
        own = ((self._slopes**2 + (mu * self._signal_slopes) ** 2).T / np.maximum(self._yields, 0.1)).sum(
            axis=1
        )
        curvature = np.maximum(
            parameters.penalty_derivatives(x, parameters.asimov(x))[1], own / _FREE_VARIANCE
        )
        self._moving = free & (curvature > 0)
        self._variance = self._moving / np.where(self._moving, curvature, 1)
        self._bounded_variance, self._variance[self._bounded] = self._variance[self._bounded], 0
        # A variation without a slope may have its parameter on a saddle, which only the Newton fit leaves.
        self._is_safe = not (
            self._moving & (own == 0) & np.isin(np.arange(len(x)), _curved_inputs(model))
        ).any()
        weighted, by_signal = self._slopes * self._variance, self._signal_slopes * self._variance
        mixed = weighted @ self._signal_slopes.T
        self._orders = np.array(
            [weighted @ self._slopes.T, mixed + mixed.T, by_signal @ self._signal_slopes.T]
        )
        kinds = np.array([p.constraint.kind if p.constraint else "" for p in parameters.items])
        self._precision, self._poisson = (kinds == "gaussian") / parameters.width**2, kinds == "poisson"
        self._rate = self._poisson * parameters.width

    def minimum(self, start: Array, counts: Array, aux: Array) -> Minimum | None:
        """The minimum at the μ of `start`, for the data `counts` and `aux`. None if it does not settle."""
        with np.errstate(all="ignore"):
            return self._descend(start, counts, aux)

    def _descend(self, start: Array, counts: Array, aux: Array) -> Minimum | None:
        mu, x, bounded = (
            start[self._poi],
            np.where(self._moving, start.clip(self._lower, self._upper), start),
            self._bounded,
        )
        slopes = self._slopes + mu * self._signal_slopes
        held_response = self._orders[0] + mu * (self._orders[1] + mu * self._orders[2])
        auxiliary_counts, offset = self._poisson * aux, ~self._poisson
        base = self._rate - self._precision * aux
        pairs: list[Pair] = []
        step = before = variance = self._variance.copy()
        response, released = held_response, [False] * len(bounded)
        at_centre = np.array_equal(x[self._moving], self._centre[self._moving])
        scale = 0.0
        for count in range(_MOST_STEPS if self._is_safe else 0):
            if at_centre and not count:
                yields, pullback = self._yields + mu * self._signal, slopes.__rmatmul__
            else:
                yields, pullback = self._gradient(x)
            if not yields.min() > 0:
                return None
            ratio = counts / yields
            gradient = (
                pullback(1 - ratio) + self._precision * x + base - auxiliary_counts / np.where(offset, 1.0, x)
            )
            if count > 1 or (count and not at_centre):
                y = gradient - before
                curvature = step @ y
                if not curvature > 0:
                    return None
                pairs.append(Pair(step, y, 1 / curvature))
            inwards = ((x[bounded] != self._bounds) | (gradient[bounded] * self._outwards > 0)).tolist()
            if inwards != released:
                released, pairs, variance[bounded] = inwards, [], self._bounded_variance * inwards
                response = held_response + slopes[:, bounded] * variance[bounded] @ slopes[:, bounded].T
            system = response + np.diag(yields / np.maximum(ratio, 1e-3))
            step = inverse_hessian_times(
                gradient, pairs, partial(_gauss_newton_solve, variance, slopes, system)
            )
            edm, step, before = gradient @ step, -step, gradient
            if not count:
                scale = abs(mu * (self._signal @ (1 - ratio)))
            if edm <= _PRECISION * min(scale, 1) + 1e-10:
                return self._finished(x, step, yields, counts, aux, edm)
            # A constraint with a logarithm is far from a parabola next to its pole.
            step = np.maximum(step, -0.6 * x, where=self._poisson, out=step)
            if any(released):
                step[bounded] = (x + step)[bounded].clip(self._lower[bounded], self._upper[bounded]) - x[
                    bounded
                ]
            x = x + step
        return None

    def _finished(
        self, x: Array, step: Array, yields: Array, counts: Array, aux: Array, edm: float
    ) -> Minimum | None:
        nll = poisson_deviance(counts, yields).sum() + self._parameters.penalty(x, aux) - edm / 2
        x = x + step
        outside = ((x < self._lower) | (x > self._upper)) & self._moving
        return Minimum(x, float(nll), True, 1) if np.isfinite(nll) and not outside.any() else None


def _gauss_newton_solve(variance: Array, jacobian: Array, system: Array, right: Array) -> Array:
    """(V⁻¹ + JᵀWJ)⁻¹ right by the Woodbury identity, where `system` is W⁻¹ + JVJᵀ."""
    step = variance * right
    return step - variance * (dposv(system, jacobian @ step, overwrite_a=True)[1] @ jacobian)


def _curved_inputs(model: Likelihood) -> Array:
    """The parameters that act through a variation."""
    binned = model.background if isinstance(model, AddedSignal) else model
    terms = binned.as_binned().network.last
    blocks = [*(shift.curves for shift in terms.shifts), *terms.factors]
    return np.concatenate([np.zeros(0, dtype=int), *(block.inputs for block in blocks)])

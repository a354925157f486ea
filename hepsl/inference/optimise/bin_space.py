"""Profiles an SLLS with linear yields among its bins, whatever the number of its parameters.

At the minimum each constrained parameter is aux + σ²·Jᵀλ, where λ = count/yield − 1 is the pull of each bin.
So the yields are m + Kλ + Ff, with K = Jσ²Jᵀ and f the free parameters, and Newton's method need only solve
yield·(1 + λ) = count and Fᵀλ = 0. J is linear in μ, which makes K a quadratic that is computed once.
"""

from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg.lapack import dgesv

from hepsl.models.arrays import Array, dense, poisson_deviance
from hepsl.models.binned import BinnedModel
from hepsl.models.likelihood import Likelihood
from hepsl.models.simplified.slls import SLLSModel
from hepsl.models.spec import Impacts, Scale

_MOST_BINS = 400
_MOST_STEPS = 12
_BUILT: "WeakKeyDictionary[object, BinSpace | None]" = WeakKeyDictionary()
"""By network, which a model shares with its copies for other data."""


class BinSpace:
    @classmethod
    def of(cls, model: Likelihood) -> "BinSpace | None":
        """None unless the model is a linear SLLS of counts in few bins, with one μ that only scales samples."""
        if not isinstance(model, SLLSModel) or model.exponential is not False or not model.is_linear:
            return None
        if model.network not in _BUILT:
            _BUILT[model.network] = cls._built(model)
        return _BUILT[model.network]

    @classmethod
    def _built(cls, model: BinnedModel) -> "BinSpace | None":
        spec = model.spec
        if len(spec.pois) != 1 or len(model.bins) > _MOST_BINS or not model.observations.is_poisson.all():
            return None
        for _, sample in spec.samples():
            exact = [m for m in sample.modifiers if not isinstance(m, Impacts)]
            only_mu = all(isinstance(m, Scale) and m.parameters == spec.pois for m in exact)
            if len(exact) > 1 or not only_mu or len(sample.modifiers) > len(exact) + 1:
                return None
            if any(spec.pois[0] in m.parameters for m in sample.modifiers if isinstance(m, Impacts)):
                return None
        return cls(model)

    def __init__(self, model: BinnedModel) -> None:
        parameters, self._poi = model.parameters, model.poi
        self._origin = parameters.init.copy()
        self._origin[self._poi] = 0
        background = model.expand(self._origin)
        self._yields, self._slopes = background.yields, dense(background.jacobian)
        self._signal = self._slopes[:, self._poi]
        # At a μ that makes the signal as large as the background, the difference loses no digits.
        mu = (np.abs(self._yields).sum() or 1) / (np.abs(self._signal).sum() or 1)
        point = np.where(np.arange(len(parameters)) == self._poi, mu, self._origin)
        self._signal_slopes = (dense(model.expand(point).jacobian) - self._slopes) / mu
        self._constrained = parameters.constrained & ~parameters.fixed
        self._constrained[self._poi] = False
        # A parameter that the expansion point has on a bound is taken to stay there, and that is checked.
        self._outwards = self._constrained * (
            1.0 * (self._origin >= parameters.upper) - (self._origin <= parameters.lower)
        )
        self._pinned = np.flatnonzero(self._outwards)
        self._constrained[self._pinned] = False
        self._variance = np.where(self._constrained, parameters.width**2, 0)
        free = ~parameters.constrained & ~parameters.fixed
        free[self._poi] = False
        self._free = np.flatnonzero(free)
        self._lower = np.where(self._constrained | free, parameters.lower, -np.inf)
        self._upper = np.where(self._constrained | free, parameters.upper, np.inf)
        self._precision = parameters.constrained / parameters.width**2
        weighted, weighted_signal = self._slopes * self._variance, self._signal_slopes * self._variance
        mixed = weighted @ self._signal_slopes.T
        orders = [
            np.hstack([weighted @ self._slopes.T, self._slopes[:, self._free]]),
            np.hstack([mixed + mixed.T, self._signal_slopes[:, self._free]]),
            np.hstack([weighted_signal @ self._signal_slopes.T, 0 * self._slopes[:, self._free]]),
        ]
        self._orders = np.array(orders).reshape(3, -1)
        self._stacked = np.vstack([self._slopes, self._signal_slopes])

    def profiled(self, mu: float, counts: Array, aux: Array) -> tuple[Array, float] | None:
        """None if a bound is in the way or Newton's method does not settle: then the general fit takes over."""
        size, free = len(counts), len(self._free)
        x = np.where(self._constrained, aux, self._origin)
        moved = self._stacked @ (x - self._origin)
        start = self._yields + moved[:size] + mu * (self._signal + moved[size:])
        response = (np.array([1, mu, mu * mu]) @ self._orders).reshape(size, size + free)
        system = np.zeros((size + free, size + free))
        system[size:, :size] = response[:, size:].T
        diagonal = system.ravel()[:: size + free + 1][:size]
        unknown, right = np.zeros((2, size + free))
        yields, ratio = start, np.ones(size)
        # The expansion point is near the answer, so its yields make the first step a good one.
        near = np.maximum(self._yields + mu * self._signal, 1e-3 * (counts + 1e-3))
        ratio_near = counts / near
        for count in range(_MOST_STEPS):
            np.multiply(response, (ratio if count else ratio_near)[:, None], out=system[:size])
            diagonal += yields if count else near
            right[:size] = counts - yields * ratio if count else 2 * counts - ratio_near * start - near
            step, failed = dgesv(system, right)[2:]
            if failed:
                return None
            unknown += step
            yields, ratio = start + response @ unknown, 1 + unknown[:size]
            if count and abs(step[:size]).max() < 1e-6:
                break
        else:
            return None
        pull = unknown[:size]
        force = np.concatenate([pull, mu * pull]) @ self._stacked
        x += self._variance * force
        if len(self._pinned) and ((force - self._precision * (x - aux)) * self._outwards).min() < 0:
            return None
        x[self._free] += unknown[size:]
        x[self._poi] = mu
        if min(yields.min(), ratio.min()) < -1e-9 or ((x < self._lower) | (x > self._upper)).any():
            return None
        nll = float(poisson_deviance(counts, yields).sum() + self._precision @ (x - aux) ** 2 / 2)
        return (x, nll) if np.isfinite(nll) else None

"""Integrates and samples the nuisance parameters at a fixed signal strength.

Particles start from a Student's t about the conditional fit. If their weights are even enough, that is
plain importance sampling. Otherwise they are tempered towards the true density, with Hamiltonian moves
between the stages (sequential Monte Carlo).

A particle beyond a nearby bound is mirrored back. The density at a point is shared between it and its
image, in shares that add up to 1, so the integral stays the same and no particle is lost.
"""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import expit, log_expit, logsumexp

from hepsl.errors import InputError, NumericalError
from hepsl.inference.optimise.minimise import Box, minimise
from hepsl.models.arrays import Array, dense
from hepsl.models.likelihood import YIELD_ROUNDING, Likelihood

NEGATIVE_YIELDS = (
    "nearly all values of the nuisance parameters give a negative yield; check the largest uncertainties, "
    "or use --method asymptotic or toys"
)
PRIOR_POWERS = {"gamma_hyperbolic": -1.0, "gamma_jeffreys": -0.5, "log_normal": -1.0}
"""The prior that `draw_prior` samples is the constraint times this power of the parameter."""
_EVEN_ENOUGH = 0.15
"""If the rest of the way leaves this share of the particles effective, it is the last stage."""
_KEPT_IN_A_STAGE = 0.5
"""The share that any other stage leaves effective: the usual choice in sequential Monte Carlo."""
_MOST_STAGES = 60
"""Only a guard against an endless loop."""
_LEAPS = 4
"""Leapfrog steps in one Hamiltonian move. Each costs a gradient."""


def log_likelihood(model: Likelihood, yields: Array) -> Array:
    """Of the main measurement, for each column of yields. A negative Poisson mean is impossible."""
    with np.errstate(all="ignore"):
        total = -model.observations.deviances(yields).sum(axis=0)
    negative = ((yields < -YIELD_ROUNDING) & model.observations.is_poisson[:, None]).any(axis=0)
    return np.where(negative | np.isnan(total), -np.inf, total)


def effective_size(log_weights: Array) -> float:
    if not np.isfinite(log_weights).any():
        return 0.0
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.sum() ** 2 / (weights @ weights))


class Tempering:
    """`fit` is the conditional fit, and `free` marks what is integrated. Free parameters have flat priors."""

    def __init__(self, model: Likelihood, fit: Array, free: Array) -> None:
        self.model, self._free = model, np.flatnonzero(free)
        parameters = model.parameters
        self._lower, self._upper = parameters.lower[free, None], parameters.upper[free, None]
        kinds = [parameters.items[at].constraint for at in self._free]
        self._powers = np.array([PRIOR_POWERS.get(kind.kind, 0.0) if kind else 0.0 for kind in kinds])
        self._degrees = max(4, 3 * len(self._free))
        self._centre, self._root = _laplace(model, fit, free)
        centre, variance = self._centre[free, None], (self._root**2).sum(axis=1, keepdims=True)
        nearer = np.where(centre - self._lower <= self._upper - centre, self._lower, self._upper)
        self._mirrored = np.flatnonzero((centre - nearer) ** 2 < 16 * variance)
        self._mirrors = nearer[self._mirrored]
        self._inward = np.where(nearer == self._lower, 1.0, -1.0)[self._mirrored]
        self._steepness = (2 * np.abs(centre - nearer) / variance)[self._mirrored]

    def log_integral(self, rng: np.random.Generator, particles: int) -> float:
        """Up to a constant that depends on neither the data nor the signal strength."""
        return self._run(rng, particles, 0)[0]

    def sample(self, rng: np.random.Generator, particles: int) -> Array:
        total, z = self._run(rng, particles, 4)
        if not np.isfinite(total):
            raise NumericalError(NEGATIVE_YIELDS)
        return self._parameters(z)[0]

    def _run(self, rng: np.random.Generator, particles: int, last_moves: int) -> tuple[float, Array]:
        z = rng.standard_normal((len(self._free), particles))
        z /= np.sqrt(rng.chisquare(self._degrees, particles) / self._degrees)
        ratio = self._log_target(z)[0] - self._log_start(z)[0]
        total, heat = float(np.log(np.diag(self._root)).sum()), 0.0
        step = 0.9 * max(len(self._free), 1) ** -0.25
        for _ in range(_MOST_STAGES):
            if not np.isfinite(ratio).any():
                return -np.inf, z
            rise = _next_rise(ratio, 1 - heat)
            weights, last = rise * ratio, rise == 1 - heat
            total += logsumexp(weights) - np.log(particles)
            heat += rise
            if last and not last_moves:
                return total, z
            edges = np.cumsum(np.exp(weights - weights.max()))
            chosen = np.searchsorted(edges, (np.arange(particles) + rng.random()) / particles * edges[-1])
            z, ratio, step = self._moved(z.take(chosen, 1), heat, step, last_moves if last else 1, rng)
            if last:
                return total, z
        raise NumericalError("the nuisance parameters could not be integrated out; use --method toys")

    def _moved(
        self, z: Array, heat: float, step: float, moves: int, rng: np.random.Generator
    ) -> tuple[Array, Array, float]:
        def state(at: Array) -> tuple[Array, Array, Array]:
            (target, pull), (start, back) = self._log_target(at, True), self._log_start(at)
            return heat * target + (1 - heat) * start, heat * pull + (1 - heat) * back, target - start

        with np.errstate(all="ignore"):
            here = state(z)
            for _ in range(moves):
                lengths = step * rng.uniform(0.3, 1.4, z.shape[1])
                momentum = rng.standard_normal(z.shape)
                energy, ahead, there = here[0] - (momentum**2).sum(axis=0) / 2, z, here
                for _ in range(_LEAPS):
                    momentum = momentum + lengths / 2 * there[1]
                    ahead = ahead + lengths * momentum
                    there = state(ahead)
                    momentum = momentum + lengths / 2 * there[1]
                taken = np.log(rng.random(z.shape[1])) < there[0] - (momentum**2).sum(axis=0) / 2 - energy
                z = np.where(taken, ahead, z)
                here = tuple(np.where(taken, *pair) for pair in zip(there, here, strict=True))  # type: ignore[assignment]
                step *= np.exp(1.5 * (taken.mean() - 0.7))
        return z, here[2], step

    def _parameters(self, z: Array) -> tuple[Array, Array]:
        """Also how far inside its mirror each mirrored parameter was."""
        x = np.repeat(self._centre[:, None], z.shape[1], axis=1)
        x[self._free] += self._root @ z
        depth = (x[self._free[self._mirrored]] - self._mirrors) * self._inward
        x[self._free[self._mirrored]] = self._mirrors + np.abs(depth) * self._inward
        return x, depth

    def _log_start(self, z: Array) -> tuple[Array, Array]:
        power, base = (self._degrees + len(z)) / 2, self._degrees + (z * z).sum(axis=0)
        return -power * np.log(base / self._degrees), -2 * power * z / base

    def _log_target(self, z: Array, with_gradient: bool = False) -> tuple[Array, Array]:
        model, (x, depth), aux = self.model, self._parameters(z), self.model.aux[:, None]
        moving, powered = x[self._free], np.flatnonzero(self._powers)
        with np.errstate(all="ignore"):
            yields, pullback = model.yields_and_pullback(x) if with_gradient else (model.yields(x), None)
            value = log_likelihood(model, yields) - model.parameters.penalty(x, aux)
            value += self._powers[powered] @ np.log(moving[powered])
            value += log_expit(self._steepness * depth).sum(axis=0)
            allowed = np.isfinite(value) & ((moving >= self._lower) & (moving <= self._upper)).all(axis=0)
            value = np.where(allowed, value, -np.inf)
            if pullback is None:
                return value, z
            slope = pullback(model.observations.derivatives(yields)[0])
            slope = -(slope + model.parameters.penalty_derivatives(x, aux)[0])[self._free]
            slope[powered] += self._powers[powered, None] / moving[powered]
            slope[self._mirrored] *= np.sign(depth)
            slope[self._mirrored] += self._inward * self._steepness * expit(-self._steepness * depth)
            return value, np.where(allowed, self._root.T @ slope, 0.0)


def _next_rise(ratio: Array, most: float) -> float:
    """The largest step in temperature that leaves the weights even."""
    alive = np.isfinite(ratio).sum()
    if effective_size(most * ratio) >= _EVEN_ENOUGH * alive:
        return most
    low, high = 0.0, most
    for _ in range(25):
        middle = (low + high) / 2
        even = effective_size(middle * ratio) >= _KEPT_IN_A_STAGE * alive
        low, high = (middle, high) if even else (low, middle)
    return high


def _laplace(model: Likelihood, x: Array, free: Array) -> tuple[Array, Array]:
    """A centre clear of zero yields, and a triangular root of the covariance about it."""
    observations = model.observations
    jacobian, yields, root = _linearised(model, x, free)
    spread = np.sqrt(((jacobian @ root) ** 2).sum(axis=1))
    pinned = observations.is_poisson & (observations.counts < 1) & (yields < 0.5 * spread) & (spread > 0)
    if not pinned.any():
        return x, root
    # Half an event moves a fit off its wall, to about where the mass of the density is.
    model = model.with_data(observations.counts + 0.5 * pinned)
    try:
        moved = minimise(model, x, Box(model.parameters.lower, model.parameters.upper, free)).x
    except InputError:
        return x, root
    return moved, _linearised(model, moved, free)[2]


def _linearised(model: Likelihood, x: Array, free: Array) -> tuple[Array, Array, Array]:
    parameters, observations = model.parameters, model.observations
    expansion = model.expand(x)
    jacobian, yields = dense(expansion.jacobian)[:, free], expansion.yields
    if observations.whitening is not None:
        jacobian = observations.whitening @ jacobian
    with np.errstate(all="ignore"):
        slope, weight = observations.derivatives(yields)
        pull, own = parameters.penalty_derivatives(x, model.aux)
    # Against a bound, the density falls by its slope.
    at_bound = (x <= parameters.lower) | (x >= parameters.upper)
    pressed, own = np.nan_to_num((slope @ expansion.jacobian + pull) * at_bound)[free] ** 2, own[free]
    prior = parameters.spread[free] ** -2.0
    # An empty bin has no curvature, but it holds a free parameter to about one event.
    weight = np.where(weight > 0, weight, 1e-9)
    loose = ((jacobian[observations.counts == 0] ** 2).sum(axis=0) + 1e-300) * (prior == 0)
    own = np.where(np.nan_to_num(own) > 0.1 * prior, np.minimum(own, 10 * prior), prior)
    precision = jacobian.T @ (weight[:, None] * jacobian)
    precision[np.diag_indices(len(own))] += own + 0.5 * pressed + 0.3 * loose + 1e-11 * precision.diagonal()
    lower = np.linalg.cholesky(precision)
    return jacobian, yields, solve_triangular(lower, np.eye(len(own)), lower=True).T if len(own) else lower

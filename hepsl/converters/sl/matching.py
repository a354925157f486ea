"""Fits an SL's coefficients to the full model's limits for many shapes of signal.

About the SL's own background-only fit, where θ = θ₀, the background of each bin is

    b₀ + σδ + cδ²,    δ = θ − θ₀ = M L z

L is the root of the correlation matrix of the `LocalExpansion`, and z are unit normals. θ₀ follows from the condition that
this is the fit. The unknowns are b₀, c and M, each held near that expansion by a weak Gaussian
prior. They are found by Gauss-Newton steps on the relative errors of the limits.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from hepsl.converters.sl.effective import LocalExpansion
from hepsl.converters.training import LimitFits
from hepsl.models.arrays import Array, poisson_deviance
from hepsl.models.simplified.sl_coefficients import Coefficients
from hepsl.progress import progress

MOST_BINS = 200
"""With more, this fit is too slow, and the SL keeps the coefficients of the local expansion."""
_MOST_CORRELATED_BINS = 70
"""M has bins² unknowns, so beyond this only its diagonal is fitted."""
_PRIORS = {"background": 0.3, "c": 0.15, "width": 0.2, "correlation": 0.03}
"""Their widths: of b₀ and c in units of σ, and of M on and off its diagonal."""
_RESIDUAL_UNIT = 0.004
"""A limit that is off by this share costs as much as an unknown that moves by its prior."""
_LARGE_ERROR = 0.015
"""Beyond it an error costs more than its square, since the verdict looks at the worst."""
_EXACT = 0.002
"""An expansion that is this close to every training signal's limit is kept as it is."""
_PENALTY = 500.0
"""The weight of a violated bound on m1 or on |c|/b, large enough that no gain in the limits outweighs it."""
_LEAST_MEAN = 0.05
"""As a share of b₀. Other programs take m1 for a number of events, so it must stay positive."""
_MOST_ROUNDS = 20
"""Of Gauss-Newton steps."""
_NEWTON_TOLERANCE = 1e-6
"""Of the squared residual of a Newton step, relative to its start."""
_EMPTY = 1e-5
"""The count given to an empty bin, which keeps its yield positive."""


@dataclass(frozen=True, eq=False)
class _Unknowns:
    background: Array
    c: Array
    mixing: Array


def _weighted(errors: Array) -> Array:
    """The residuals of these errors. One beyond _LARGE_ERROR weighs more, up to about five times."""
    large = (errors / _LARGE_ERROR) ** 2
    return errors * np.sqrt(1 + large / (1 + large / 25)) / _RESIDUAL_UNIT


def _with_unit_prior(matrix: Array, target: Array) -> Array:
    """The u that minimises |matrix · u − target|² + |u|², solved among the rows or the columns, whichever are fewer."""
    rows, columns = matrix.shape
    if rows < columns:
        return matrix.T @ cho_solve(cho_factor(matrix @ matrix.T + np.eye(rows)), target)
    return cho_solve(cho_factor(matrix.T @ matrix + np.eye(columns)), matrix.T @ target)


def _solved(root: Array, curvature: Array, right: Array) -> Array:
    """(1 + Lᵀ diag(curvature) L)⁻¹ right, for each row, by conjugate gradients.

    The rows' matrices are alike, so their median serves as the preconditioner, and none of them is formed.
    """
    inverse = np.linalg.inv((root.T * np.median(curvature, axis=0)) @ root + np.eye(root.shape[1]))
    solution, rows, direction = np.zeros(right.shape), np.arange(len(right)), right @ inverse
    size = (right * direction).sum(axis=1)
    goal = _NEWTON_TOLERANCE * size
    for _ in range(2 * root.shape[1]):
        going = size > goal[rows]
        rows, right, direction, size = rows[going], right[going], direction[going], size[going]
        if not len(rows):
            break
        product = direction + (curvature[rows] * (direction @ root.T)) @ root
        length = (size / (direction * product).sum(axis=1))[:, None]
        solution[rows] += length * direction
        right = right - length * product
        preconditioned, before = right @ inverse, size
        size = (right * preconditioned).sum(axis=1)
        direction = preconditioned + (size / before)[:, None] * direction
    return solution


class ProfileMatch:
    def __init__(
        self,
        expansion: LocalExpansion,
        counts: Array,
        rows: Array,
        signals: Sequence[LimitFits],
        earlier: "ProfileMatch | None" = None,
    ) -> None:
        """The fit of one SL.

        Args:
            expansion: Where the fit starts, and where its priors are centred.
            counts: The observed counts of the SL's bins.
            rows: The places of those bins among the full model's.
            signals: The full model's fits at its limits, for each training signal.
            earlier: The same fit to fewer signals. Starting from its solutions saves most of the steps.
        """
        self._solutions: dict[float, Array] = dict(earlier._solutions) if earlier else {}
        self._expansion, self._counts, self._size = expansion, counts, len(counts)
        self._sigma, self._b0 = expansion.sigma, np.maximum(expansion.background, _EMPTY)
        self._signals = np.vstack(
            [np.outer(one.mu, one.yields[rows]) for one in signals if one.yields is not None]
        )
        self._on_asimov = np.concatenate([one.on_asimov for one in signals])[:, None]
        self._full = np.concatenate([one.nll for one in signals])
        self._weights = np.array([one.weights for one in signals])
        size = self._size
        self._mixed = (
            np.ones((size, size), bool) if size <= _MOST_CORRELATED_BINS else np.eye(size, dtype=bool)
        )

    def fitted(self, max_c_over_b: float) -> tuple[Array, Coefficients]:
        """m1 and the coefficients, with |c|/b up to `max_c_over_b`. With 0, the SL is symmetric."""
        self._max_c_over_b = max_c_over_b
        mixing_prior = np.where(np.eye(self._size), _PRIORS["width"], _PRIORS["correlation"])[self._mixed]
        self._priors = np.concatenate(
            [
                _PRIORS["background"] * np.minimum(self._sigma / self._b0, 1),
                _PRIORS["c"] * self._sigma * (max_c_over_b > 0),
                mixing_prior,
            ]
        )
        self._start_c = self._expansion.bounded_c(max_c_over_b)
        u, z = self._allowed_start(), np.zeros((len(self._full), self._expansion.root.shape[1]))
        residuals, z, errors = self._residuals(u := self._solutions.get(max_c_over_b, u), z)
        cost = residuals @ residuals + u @ u * (max_c_over_b in self._solutions)
        for count in range(_MOST_ROUNDS if np.abs(residuals).max() > _EXACT / _RESIDUAL_UNIT else 0):
            progress("Matching the SL to the full model", count, _MOST_ROUNDS)
            slopes = self._jacobian(u, z, residuals, errors) * self._priors
            step = _with_unit_prior(slopes, slopes @ u - residuals) - u
            for length in (1.0, 0.4, 0.1, 0.03):
                tried, moved, remaining = self._residuals(u + length * step, z)
                lower = tried @ tried + np.sum((u + length * step) ** 2)
                if lower < cost:
                    break
            else:
                break
            u, z, residuals, errors = u + length * step, moved, tried, remaining
            gain, cost = cost - lower, lower
            if gain < (0.03 if length == 1 else 0.001) * cost:
                break
        progress("Matching the SL to the full model", _MOST_ROUNDS, _MOST_ROUNDS)
        unknowns, self._solutions[max_c_over_b] = self._unknowns(u), u
        m1, b, c, _ = self._coefficients(unknowns)
        root = unknowns.mixing @ self._expansion.root
        return m1, Coefficients(b, c, root / np.linalg.norm(root, axis=1)[:, None])

    def _allowed_start(self) -> Array:
        """The expansion, with a higher background where a mean would be too low, and a smaller c where |c|/b is too large."""
        u, size = np.zeros(len(self._priors)), self._size
        for _ in range(60):
            low, skewed = np.split(self._violations(self._unknowns(u)) > 0, 2)
            low &= self._priors[:size] > 0
            if not (low.any() or skewed.any()):
                break
            u[:size][low] += 0.1 / self._priors[:size][low]
            self._start_c[skewed] *= 0.8
        return u

    def _unknowns(self, u: Array) -> _Unknowns:
        logs, c, entries = np.split(u * self._priors, [self._size, 2 * self._size])
        mixing = np.eye(self._size)
        mixing[self._mixed] += entries
        return _Unknowns(self._b0 * np.exp(logs), self._start_c + c, mixing)

    def _constraint_slope(self, unknowns: _Unknowns) -> Array:
        """The slope of the constraint in δ, which the counts balance at the background-only fit."""
        return self._sigma * (self._counts / unknowns.background - 1)

    def _coefficients(self, unknowns: _Unknowns) -> tuple[Array, Array, Array, Array]:
        """m1, b, c and θ₀, from expanding b₀ + σδ + cδ² in θ."""
        root, c = unknowns.mixing @ self._expansion.root, unknowns.c
        pull, variance = root @ (self._constraint_slope(unknowns) @ root), (root**2).sum(axis=1)
        m1 = unknowns.background - self._sigma * pull + c * (pull**2 + variance)
        return m1, (self._sigma - 2 * c * pull) * np.sqrt(variance), c * variance, pull

    def _violations(self, unknowns: _Unknowns) -> Array:
        """By how much each mean is too low, and each |c|/b too large."""
        m1, b, c, _ = self._coefficients(unknowns)
        excess = (np.abs(c) - self._max_c_over_b * b) / np.where(self._sigma > 0, self._sigma, 1)
        return _PENALTY * np.maximum(np.concatenate([2 * _LEAST_MEAN - m1 / self._b0, excess]), 0)

    def _residuals(self, u: Array, z: Array) -> tuple[Array, Array, Array]:
        """The residuals at the unknowns `u`, the profiled z, and the relative errors of the limits."""
        unknowns = self._unknowns(u)
        nll, z = self._profiled(unknowns, z)
        change = (nll - self._full).reshape(len(self._weights), -1)
        errors = np.einsum("saf,sf->sa", self._weights, change).ravel()
        return np.concatenate([_weighted(errors), self._violations(unknowns)]), z, errors

    def _jacobian(self, u: Array, z: Array, residuals: Array, errors: Array) -> Array:
        """The Jacobian of the residuals. At a minimum, −ln L changes only through its direct dependence on the unknowns."""
        unknowns, sigma = self._unknowns(u), self._sigma
        b0, counts, constraint_slope = unknowns.background, *self._data(unknowns)
        unmixed = z @ self._expansion.root.T
        delta = unmixed @ unknowns.mixing.T
        yields = self._signals + b0 + delta * (sigma + unknowns.c * delta)
        dnll_dyield = 1 - counts / yields
        by_b0 = dnll_dyield + np.where(
            self._on_asimov, np.log(counts / yields), -sigma * delta * self._counts / b0**2
        )
        by_delta = dnll_dyield * (sigma + 2 * unknowns.c * delta) + constraint_slope
        rows, columns = np.nonzero(self._mixed)
        by_fit = np.hstack([by_b0 * b0, dnll_dyield * delta**2, by_delta[:, rows] * unmixed[:, columns]])
        by_error = (self._weights @ by_fit.reshape(len(self._weights), -1, len(u))).reshape(-1, len(u))
        by_error *= ((_weighted(errors + 1e-7) - _weighted(errors)) / 1e-7)[:, None]
        return np.vstack(
            [by_error, self._violation_jacobian(unknowns) * (residuals[len(by_error) :, None] > 0)]
        )

    def _violation_jacobian(self, unknowns: _Unknowns) -> Array:
        sigma, c, b0, size = self._sigma, unknowns.c, unknowns.background, self._size
        root, constraint_slope, pull = (
            unknowns.mixing @ self._expansion.root,
            self._constraint_slope(unknowns),
            self._coefficients(unknowns)[3],
        )
        half, variance, unit = root @ self._expansion.root.T, (root**2).sum(axis=1), np.eye(size)
        rows, columns = np.nonzero(self._mixed)
        none, nothing = np.zeros((size, size)), np.zeros((size, len(rows)))
        d_b0, d_c = np.hstack([np.diag(b0), none, nothing]), np.hstack([none, unit, nothing])
        by_mixing = (
            unit[:, rows] * (constraint_slope @ half)[columns] + half[:, columns] * constraint_slope[rows]
        )
        d_pull = np.hstack([-(root @ root.T) * sigma * self._counts / b0, none, by_mixing])
        d_variance = np.hstack([none, none, 2 * unit[:, rows] * half[:, columns]])
        slope, width = (sigma - 2 * c * pull)[:, None], np.sqrt(variance)[:, None]
        c, pull, variance = c[:, None], pull[:, None], variance[:, None]
        d_m1 = d_b0 - slope * d_pull + (pull**2 + variance) * d_c + c * d_variance
        d_b = -2 * width * (pull * d_c + c * d_pull) + slope * d_variance / (2 * width)
        d_excess = np.sign(c) * (variance * d_c + c * d_variance) - self._max_c_over_b * d_b
        return _PENALTY * np.vstack(
            [-d_m1 / self._b0[:, None], d_excess / np.where(sigma > 0, sigma, 1)[:, None]]
        )

    def _data(self, unknowns: _Unknowns) -> tuple[Array, Array]:
        """Each fit's counts, and the slope of its constraint at δ = 0."""
        counts = np.where(self._on_asimov, unknowns.background, np.maximum(self._counts, _EMPTY))
        return counts, ~self._on_asimov * self._constraint_slope(unknowns)

    def _profiled(self, unknowns: _Unknowns, z: Array) -> tuple[Array, Array]:
        """−ln L of every fit, by Newton's method from `z`."""
        root, c, sigma = unknowns.mixing @ self._expansion.root, unknowns.c, self._sigma
        counts, constraint_slope = self._data(unknowns)
        start = self._signals + unknowns.background

        def evaluated(at: Array, z: Array) -> tuple[Array, Array, Array]:
            delta = z @ root.T
            yields = start[at] + delta * (sigma + c * delta)
            nll = (poisson_deviance(counts[at], yields) + constraint_slope[at] * delta).sum(axis=1) + (
                z * z
            ).sum(axis=1) / 2
            return np.where(np.isfinite(nll), nll, np.inf), delta, yields

        active = np.arange(len(z))
        z = np.where(np.isfinite(evaluated(active, z)[0])[:, None], z, 0.0)
        nll = evaluated(active, z)[0]
        least_curvature = -0.7 / np.linalg.norm(root, 2) ** 2
        for _ in range(60):
            _, delta, yields = evaluated(active, z[active])
            dnll_dyield, slope = 1 - counts[active] / yields, sigma + 2 * c * delta
            gradient = (dnll_dyield * slope + constraint_slope[active]) @ root + z[active]
            curvature = np.maximum(
                counts[active] * (slope / yields) ** 2 + 2 * dnll_dyield * c, least_curvature
            )
            step = -_solved(root, curvature, gradient)
            pending, before = np.arange(len(active)), nll[active]
            for length in 0.5 ** np.arange(25):
                at = active[pending]
                found = evaluated(at, z[at] + length * step[pending])[0]
                better = found <= nll[at] + 1e-12
                z[at[better]] += length * step[pending[better]]
                nll[at[better]] = found[better]
                pending = pending[~better]
                if not len(pending):
                    break
            active = active[before - nll[active] > 1e-4]
            if not len(active):
                break
        return nll, z

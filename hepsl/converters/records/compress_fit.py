"""Fits a compressed background to a record's limits, for many shapes of signal.

About the background-only fit, the background of each bin is

    yields + S·δ + c·(exp(r·t) − 1 − r·t) / r²,    t = U·δ

The unknowns S, U, the curvature c and the rate r are each held near the record's own by a weak Gaussian prior.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from hepsl.converters.probes import TRAINING, Background, Probes
from hepsl.converters.records.compress import CompressedBackground, constraints_of
from hepsl.converters.records.flatten import FlatRecord
from hepsl.converters.training import LimitFits
from hepsl.models.arrays import Array, poisson_deviance

MOST_BINS = 100
"""Beyond it the background stays linear: pyhf's work grows with the cube of the bins that have exponentials."""
_PRIORS = {"slopes": 0.04, "directions": 0.3, "curvature": 0.15, "rate": 0.3}
_RATES = (0.1, 1.2)
"""A smaller rate needs a huge sample that another cancels, and for a larger one a normsys is no exponential."""
_NOISE = 0.002
"""A limit that is off by this share costs as much as an unknown that moves by its prior."""
_LEAST_CURVATURE = 1e-4
"""Of a bin's uncertainty."""
_EXACT = 3e-4
_MOST_ROUNDS = 12
_SHAPES, _LEAKING = 48, 8


def fitted_background(background: Background, flat: FlatRecord, probes: Probes) -> CompressedBackground:
    """`flat` is the background about its own fit."""
    linear = CompressedBackground.linear(flat)
    if not linear.slopes.size or len(linear.yields) > MOST_BINS or background.limits is None:
        return linear
    signals = [*probes.single_bins().values(), *probes.shapes(_SHAPES, TRAINING).values()]
    if not probes.in_signal_region.all():
        signals += probes.uncertain(_LEAKING, TRAINING).values()
    fits = [one for one in LimitFits.of_yields(background.limits, background.rows(signals)) if one]
    return _Match(linear, *_bends(background, flat, linear), fits).fitted() if fits else linear


def _bends(background: Background, flat: FlatRecord, linear: CompressedBackground) -> tuple[Array, Array]:
    """c and r, from each bin's background 1σ to either side along its own slopes."""
    model, (constrained, widths, _) = background.model, constraints_of(flat)
    rows = np.array([model.parameters.index(p.name) for p in flat.nuisances])[constrained]
    sigma = np.linalg.norm(linear.slopes, axis=1)
    steps = np.zeros((len(model.parameters), len(sigma)))
    steps[rows] = widths[:, None] * (linear.rotation @ _unit(linear.slopes).T)
    with np.errstate(all="ignore"):
        up, down = (
            np.diag(model.yields(background.point[:, None] + side * steps)) - linear.yields
            for side in (1, -1)
        )
        rate = np.nan_to_num(3 * (up - down - 2 * sigma) / (up + down))
    return np.nan_to_num(up + down, posinf=0, neginf=0), np.clip(rate, -0.6, 0.6)


def _unit(rows: Array) -> Array:
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / np.where(lengths > 0, lengths, 1)


@dataclass(frozen=True, eq=False)
class _Shape:
    slopes: Array
    directions: Array
    curvature: Array
    rate: Array


class _Match:
    """Arrays have a row for each fit. A point is δ, followed by the steps of the free parameters."""

    def __init__(
        self, linear: CompressedBackground, curvature: Array, rate: Array, fits: Sequence[LimitFits]
    ) -> None:
        self._linear, self._rank = linear, linear.slopes.shape[1]
        self._signals = np.vstack([np.outer(one.mu, one.yields) for one in fits if one.yields is not None])
        self._on_data = ~np.concatenate([one.on_asimov for one in fits])[:, None]
        self._target = np.concatenate([one.nll for one in fits])
        self._weights = np.array([one.weights for one in fits]) / _NOISE
        observed, yields = (
            np.concatenate([c.observed for c in linear.channels]),
            np.maximum(linear.yields, 1e-9),
        )
        self._counts = np.where(self._on_data, observed, yields)
        self._force = observed / yields - 1
        """The counts' pull on each bin at the background-only fit, which the constraints balance."""
        self._sigma = sigma = np.linalg.norm(linear.slopes, axis=1)
        # A bin that its counts fix better than its constraints notices a change as small as their error.
        noticed = sigma / np.sqrt(1 + sigma**2 / (yields + 1))
        self._first = _Shape(linear.slopes, _unit(linear.slopes), curvature, rate)
        self._priors = _Shape(
            _PRIORS["slopes"] * noticed[:, None],
            np.full((len(sigma), 1), _PRIORS["directions"]),
            _PRIORS["curvature"] * noticed,
            np.full(len(sigma), _PRIORS["rate"]),
        )

    def fitted(self) -> CompressedBackground:
        u = np.zeros(2 * (self._linear.slopes.size + len(self._sigma)))
        points = np.zeros((len(self._target), self._rank + len(self._linear.free)))
        for steps in (1, 2, 3):
            self._metric = self._inverse_information(self._shape(u), points)
            residuals, points = self._residuals(u, points, steps)
        residuals, points = self._residuals(u, points)
        cost = residuals @ residuals
        for _ in range(_MOST_ROUNDS if _EXACT < np.abs(residuals).max() * _NOISE < np.inf else 0):
            slopes = self._slopes(self._shape(u), points)
            # Gauss-Newton with the unit prior, solved among the residuals, which are fewer than the unknowns.
            gram = cho_factor(slopes @ slopes.T + np.eye(len(slopes)))
            step = slopes.T @ cho_solve(gram, slopes @ u - residuals) - u
            for length in (1.0, 0.4, 0.1, 0.03):
                tried, moved = self._residuals(u + length * step, points)
                lower = tried @ tried + np.sum((u + length * step) ** 2)
                if lower < cost:
                    break
            else:
                break
            u, points, residuals, gain, cost = u + length * step, moved, tried, cost - lower, lower
            if gain < 0.05 * length * cost:
                break
        shape = self._shape(u)
        curved = np.abs(shape.curvature) > _LEAST_CURVATURE * self._sigma
        return replace(
            self._linear,
            start=self._force @ shape.slopes,
            slopes=shape.slopes,
            sizes=curved * shape.curvature / shape.rate**2,
            exponents=(curved * shape.rate)[:, None] * shape.directions,
        )

    def _shape(self, u: Array) -> _Shape:
        first, priors, size = self._first, self._priors, self._linear.slopes.size
        slopes, directions, curvature, rate = np.split(u, [size, 2 * size, 2 * size + len(self._sigma)])
        rate = first.rate + priors.rate * rate
        return _Shape(
            first.slopes + priors.slopes * slopes.reshape(first.slopes.shape),
            first.directions + priors.directions * directions.reshape(first.slopes.shape),
            first.curvature + priors.curvature * curvature,
            np.where(rate < 0, -1, 1) * np.clip(np.abs(rate), *_RATES),
        )

    def _yields(self, shape: _Shape, points: Array) -> tuple[Array, Array, Array, Array]:
        """With the signal; t; and the bend for c = 1, with its slope in t."""
        delta, free = np.split(points, [self._rank], axis=1)
        t = delta @ shape.directions.T
        rise = np.expm1(shape.rate * t) / shape.rate
        bend = (rise - t) / shape.rate
        linear = self._linear.yields + delta @ shape.slopes.T + free @ self._linear.free_slopes.T
        return self._signals + linear + shape.curvature * bend, t, bend, rise

    def _nll(self, shape: _Shape, points: Array) -> tuple[Array, Array]:
        """And its gradient."""
        with np.errstate(all="ignore"):
            yields, _, _, rise = self._yields(shape, points)
            z, pull = (
                points[:, : self._rank] + self._on_data * (self._force @ shape.slopes),
                self._pull(yields),
            )
            nll = poisson_deviance(self._counts, yields).sum(axis=1) + (z**2).sum(axis=1) / 2
            by_z = z + pull @ shape.slopes + (pull * shape.curvature * rise) @ shape.directions
            return np.where(np.isfinite(nll), nll, np.inf), np.hstack([by_z, pull @ self._linear.free_slopes])

    def _pull(self, yields: Array) -> Array:
        return 1 - self._counts / np.where(self._counts > 0, yields, 1)

    def _inverse_information(self, shape: _Shape, points: Array) -> Array:
        yields, _, _, rise = self._yields(shape, points)
        jacobian = np.tile(np.hstack([shape.slopes, self._linear.free_slopes]), (len(points), 1, 1))
        jacobian[:, :, : self._rank] += (shape.curvature * rise)[:, :, None] * shape.directions
        jacobian *= (np.sqrt(self._counts) / np.maximum(yields, 1e-9))[:, :, None]
        prior = np.diag(np.where(np.arange(points.shape[1]) < self._rank, 1.0, 1e-3))
        return np.linalg.inv(jacobian.transpose(0, 2, 1) @ jacobian + prior)

    def _residuals(self, u: Array, points: Array, steps: int = 20) -> tuple[Array, Array]:
        """Each fit goes on from `points`, in the metric that was found at the start."""
        shape, lengths = self._shape(u), np.ones(len(points))
        nll, gradient = self._nll(shape, points)
        if not np.isfinite(nll).all():
            points = points * np.isfinite(nll)[:, None]
            nll, gradient = self._nll(shape, points)
        for _ in range(steps):
            step = (self._metric @ gradient[:, :, None])[:, :, 0]
            if np.max(lengths * (step * gradient).sum(axis=1)) < 1e-4:
                break
            tried = points - lengths[:, None] * step
            value, slope = self._nll(shape, tried)
            better = value <= nll
            points, gradient = (
                np.where(better[:, None], new, old) for new, old in ((tried, points), (slope, gradient))
            )
            nll, lengths = np.minimum(value, nll), np.where(better, np.minimum(1.5 * lengths, 1), lengths / 3)
        change = (nll - self._target).reshape(len(self._weights), -1)
        return np.einsum("saf,sf->sa", self._weights, change).ravel(), points

    def _slopes(self, shape: _Shape, points: Array) -> Array:
        """Of the residuals. At a minimum, −ln L changes only through its direct dependence on the unknowns."""
        (yields, t, bend, rise), priors = self._yields(shape, points), self._priors
        delta, pull = points[:, : self._rank], self._pull(yields)
        # The start moves with the slopes. What that adds to all fits alike cancels in every answer.
        by_slopes = (pull + self._on_data * self._force) * priors.slopes.T
        by_directions = pull * shape.curvature * rise * priors.directions.T
        by_rate = pull * shape.curvature * (t * rise - 2 * bend) / shape.rate * priors.rate
        by_fit = np.hstack(
            [
                *(
                    (by[:, :, None] * delta[:, None, :]).reshape(len(t), -1)
                    for by in (by_slopes, by_directions)
                ),
                pull * bend * priors.curvature,
                by_rate,
            ]
        )
        size = by_fit.shape[1]
        return (self._weights @ by_fit.reshape(len(self._weights), -1, size)).reshape(-1, size)

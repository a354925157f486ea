"""Fits a sampling density to the toys that passed the threshold, by weighted expectation-maximisation.

It takes the place of myFitter's VEGAS step. Normals are added to the tangent-plane densities, which stay
in the mixture with a least share and so keep the weights bounded.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from hepsl.inference.sampling.tempering import effective_size
from hepsl.models.arrays import Array
from hepsl.theory.densities import Blob, Density, Mixture

_MOST_BLOBS = 8
_TOYS_FOR_A_BLOB = 25
_FEW_AXES = 10
_STEPS = 15
_STANDING_SHARE = 0.12
_WIDE_SHARE = 0.2
_NARROWEST = 0.3


def adapted(standing: Sequence[Density], y: Array, log_weights: Array, rng: np.random.Generator) -> Mixture:
    # A few huge weights would draw everything to themselves, so the first rounds soften them.
    while effective_size(log_weights) < min(100, len(log_weights) / 4):
        log_weights = 0.8 * log_weights
    weights, size = np.exp(log_weights - logsumexp(log_weights)), effective_size(log_weights)
    axes = _telling_axes(y, weights, size)
    seen = axes.T @ y
    count = int(np.clip(len(weights) // _TOYS_FOR_A_BLOB, 1, _MOST_BLOBS))
    blobs = [Blob(axes, centre, np.ones(len(centre))) for centre in _spread_out(seen, weights, count, rng)]
    fixed = np.array([part.log_ratio(y) for part in standing])
    shares = np.full(len(standing) + count, 1 / (len(standing) + count))
    for _ in range(_STEPS):
        logs = np.vstack([fixed, *(blob.log_ratio(y) for blob in blobs)]) + np.log(shares + 1e-300)[:, None]
        claims = np.exp(logs - logs.max(axis=0))
        claims *= weights / claims.sum(axis=0)
        shares = claims.sum(axis=1)
        blobs = [_fitted(axes, seen, claim + 1e-100) for claim in claims[len(standing) :]]
    # A twin that is nowhere narrower than the null covers each blob's tails.
    wide = [Blob(blob.axes, blob.mean, 1.25 * np.maximum(blob.widths, 1)) for blob in blobs]
    kept, new = np.split((1 - _STANDING_SHARE) * shares / shares.sum(), [len(standing)])
    shares = np.r_[kept + _STANDING_SHARE / len(standing), (1 - _WIDE_SHARE) * new, _WIDE_SHARE * new]
    return Mixture([*standing, *blobs, *wide], shares / shares.sum())


def _telling_axes(y: Array, weights: Array, size: float) -> Array:
    """The directions in which the toys differ from a unit normal by more than noise."""
    moments, axes = np.linalg.eigh((y * weights) @ y.T)
    strays = np.abs(np.sqrt(np.maximum(moments, 0)) - 1)
    return axes[:, (strays > 1.3 * np.sqrt(len(y) / size)) | (strays == strays.max()) | (len(y) <= _FEW_AXES)]


def _spread_out(points: Array, weights: Array, count: int, rng: np.random.Generator) -> list[Array]:
    centres, distances = [], np.full(len(weights), 1e6)
    for _ in range(count):
        chances = weights * distances + 1e-300
        centres.append(points[:, rng.choice(len(weights), p=chances / chances.sum())])
        distances = np.minimum(distances, ((points - centres[-1][:, None]) ** 2).sum(axis=0))
    return centres


def _fitted(axes: Array, points: Array, weights: Array) -> Blob:
    weights = weights / weights.sum()
    mean, size = points @ weights, 1 / (weights @ weights)
    offsets, doubt = points - mean[:, None], len(mean) + 2
    variances, turn = np.linalg.eigh((offsets * weights) @ offsets.T)
    widths = np.sqrt((size * np.maximum(variances, 0) + doubt) / (size + doubt))
    return Blob(axes @ turn, turn.T @ mean, np.maximum(widths, _NARROWEST))

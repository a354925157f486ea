"""How far two readings of the same tables differ in their limits, estimated without a fit.

With a Gaussian likelihood of covariance V, a signal s has σ = (sᵀV⁻¹s)^(−1/2) and μ̂ = σ²·sᵀV⁻¹(n − m1), and its
95% CLs limit is μ̂ + σ·Φ⁻¹(1 − 0.05·Φ(μ̂/σ)). For counts, V is m2 plus the Poisson variance.
"""

import numpy as np

from hepsl.models.arrays import Array
from hepsl.models.simplified.sl_record import SLRecord

_LEVEL = 0.05
_FLOOR = 1e-6
"""Of each variance, which keeps a singular covariance invertible."""
_LARGEST_PULL = 30
"""In σ. Not far beyond it, the Gaussian's tail underflows."""


def record_change(one: SLRecord, other: SLRecord, are_events: bool) -> float:
    """The largest change of a limit: for the records' signal, for one like the background, and for each bin alone."""
    if one.bins != other.bins or (one.signal is None) != (other.signal is None):
        return np.inf
    probes = np.vstack([np.eye(len(one.bins)), np.abs(one.m1)])
    first, second = (_limits(record, probes, are_events) for record in (one, other))
    change = _relative(first, second)
    # Without data, no limit here shows a change of m1, and a user's would.
    return change if one.observed is not None else max(change, _relative(one.m1, other.m1))


def signal_change(one: Array, spread: float, other: Array, other_spread: float) -> float:
    """For signals alone, with the relative uncertainty of their sums."""
    return _relative(one * _weakening(other_spread), other * _weakening(spread))


def _weakening(spread: float) -> float:
    """The factor by which a relative uncertainty of the signal raises a limit at 1.96σ, to second order."""
    return 1 + (1.96 * spread) ** 2 / 2


def _limits(record: SLRecord, probes: Array, are_events: bool) -> Array:
    from scipy.special import ndtr, ndtri

    covariance = record.m2
    if record.statistical_covariance is not None:
        covariance = covariance + record.statistical_covariance
    elif are_events:
        covariance = covariance + np.diag(np.maximum(record.m1, 1))
    scale = np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), 1.0))
    signals = (probes if record.signal is None else np.vstack([probes, record.signal])) / scale
    weights = np.linalg.solve(covariance / np.outer(scale, scale) + _FLOOR * np.eye(len(scale)), signals.T).T
    sigma = np.maximum((weights * signals).sum(axis=1), 1e-300) ** -0.5
    is_counted = record.observed is not None and record.statistical_covariance is None
    excess = record.observed - record.m1 if is_counted else np.zeros(len(scale))
    pull = np.clip(sigma * (weights @ (excess / scale)), -_LARGEST_PULL, _LARGEST_PULL)
    limits = np.array([sigma * (z - ndtri(_LEVEL * ndtr(z))) for z in (pull, np.zeros(len(pull)))])
    if record.signal is not None and record.signal.any():
        shifts = [one.signal for one in record.nuisances if one.signal is not None]
        limits[:, -1] *= _weakening(
            sigma[-1] ** 2 * np.hypot.reduce([0, *(weights[-1] @ (s / scale) for s in shifts)])
        )
    return limits


def _relative(one: Array, other: Array) -> float:
    smaller = np.maximum(np.minimum(np.abs(one), np.abs(other)), 1e-100)
    return float((np.abs(one - other) / smaller).max())

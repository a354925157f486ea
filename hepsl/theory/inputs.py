"""Measurements, and the input function D that they make: section 2 of arXiv:1207.1446.

A `systematic` is treated as in RFit: the true value may be offset by up to that much at no cost. It is one
number, or (down, up).
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag
from scipy.special import ndtr, ndtri

from hepsl.errors import InputError, listing
from hepsl.models.arrays import Array

Systematic = float | tuple[float, float]


@dataclass(frozen=True)
class GaussianInput:
    name: str
    value: float
    error: float
    systematic: Systematic = 0.0


@dataclass(frozen=True)
class AsymmetricGaussian:
    """A prediction above `value` is judged by `plus`, and one below by `minus`. Both are positive."""

    name: str
    value: float
    minus: float
    plus: float
    systematic: Systematic = 0.0


@dataclass(frozen=True, eq=False)
class CorrelatedGaussian:
    names: Sequence[str]
    values: ArrayLike
    errors: ArrayLike
    correlation: ArrayLike
    systematics: Sequence[Systematic] | None = None


Input = GaussianInput | AsymmetricGaussian | CorrelatedGaussian


class Measurements:
    """All inputs as arrays. Data and predictions have the shape (observables, toys)."""

    def __init__(self, inputs: Sequence[Input]) -> None:
        parts = [_unpacked(one) for one in inputs]
        singles = [single for group, _ in parts for single in group]
        if not singles:
            raise InputError("there are no inputs to fit")
        self.names = tuple(single.name for single in singles)
        repeated = [name for name, count in Counter(self.names).items() if count > 1]
        if repeated:
            raise InputError(f"each observable takes one input, but these have several: {listing(repeated)}")
        table = np.array([_checked(single) for single in singles])
        self.values, self._minus, self._plus = (table[:, [column]] for column in range(3))
        self.offset_rows = np.flatnonzero(table[:, 3:].any(axis=1))
        """The observables with a systematic."""
        # A true value above the measured one needs a negative offset of the prediction.
        self.offset_bounds = -table[self.offset_rows, 4], table[self.offset_rows, 3]
        self._root = block_diag(*(root for _, root in parts))
        self._whitening = np.linalg.inv(self._root)
        self._skewed = np.flatnonzero(self._minus != self._plus)
        self._correlated = bool((self._root != np.eye(len(table))).any())

    def residuals(self, predicted: Array, data: Array) -> Array:
        """Their squares add up to D, less its constant."""
        return self.slopes(predicted - data, predicted - data)

    def slopes(self, changes: Array, excess: Array) -> Array:
        """What `changes` of the predictions do to the residuals, where predictions exceed the data by `excess`."""
        scaled = changes / (
            np.where(excess > 0, self._plus, self._minus) if len(self._skewed) else self._plus
        )
        return self._whitening @ scaled if self._correlated else scaled

    def from_normal(self, predicted: Array, normal: Array) -> Array:
        """Data that scatter about the predictions exactly as D says, from unit normal numbers."""
        noise = self._plus * (self._root @ normal)
        y, minus, plus = (part[self._skewed] for part in (normal, self._minus, self._plus))
        below = plus / (plus + minus)
        lower, upper = ndtri(ndtr(y) / (2 * below)), -ndtri(ndtr(-y) / (2 - 2 * below))
        noise[self._skewed] = np.where(ndtr(y) < below, plus * lower, minus * upper)
        return predicted + noise


def _unpacked(one: Input) -> tuple[list[AsymmetricGaussian], Array]:
    """Its single measurements, and a root of their correlation."""
    if isinstance(one, GaussianInput):
        one = AsymmetricGaussian(one.name, one.value, one.error, one.error, one.systematic)
    if isinstance(one, AsymmetricGaussian):
        return [one], np.eye(1)
    if not isinstance(one, CorrelatedGaussian):
        raise InputError(f"an input is a Gaussian, AsymmetricGaussian or CorrelatedGaussian, not {one!r}")
    size, place = len(one.names), f"the correlated input of {listing(one.names)}"
    values, errors, correlation = (
        np.asarray(part, dtype=float) for part in (one.values, one.errors, one.correlation)
    )
    systematics = [0.0] * size if one.systematics is None else one.systematics
    if (values.shape, errors.shape, correlation.shape, len(systematics)) != (
        (size,),
        (size,),
        (size, size),
        size,
    ):
        raise InputError(
            f"{place} needs {size} values, errors and systematics, and a {size}×{size} correlation"
        )
    if not (np.allclose(correlation, correlation.T, atol=1e-6) and np.allclose(np.diag(correlation), 1)):
        raise InputError(f"{place} needs a symmetric correlation matrix with 1 on the diagonal")
    if np.linalg.eigvalsh(correlation).min() < 1e-12:
        raise InputError(f"{place} has a correlation matrix that is not positive definite")
    rows = zip(one.names, values, errors, errors, systematics, strict=True)
    return [AsymmetricGaussian(*row) for row in rows], np.linalg.cholesky(correlation)


def _checked(single: AsymmetricGaussian) -> list[float]:
    try:
        row = [
            float(part)
            for part in (single.value, single.minus, single.plus, *np.broadcast_to(single.systematic, 2))
        ]
    except (TypeError, ValueError):
        raise InputError(f"input '{single.name}' takes numbers, and one or two for its systematic") from None
    if not np.isfinite(row).all() or min(row[1:3]) <= 0 or min(row[3:]) < 0:
        raise InputError(
            f"input '{single.name}' needs a finite value, errors above 0 and a systematic of 0 or more; "
            "give downward errors without their sign"
        )
    return row

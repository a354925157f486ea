"""Sampling densities in the coordinates y where the null hypothesis is a unit normal.

Points have the shape (observables, toys), and every density is given as its ratio to that unit normal.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import gammaincc, gammainccinv, logsumexp

from hepsl.models.arrays import Array

_LARGEST_SQUARE = 1200.0


class Density(Protocol):
    def draw(self, normal: Array, rng: np.random.Generator) -> Array:
        """Points, made from unit normal ones."""

    def log_ratio(self, y: Array) -> Array: ...


@dataclass(frozen=True)
class Outside:
    """The unit normal beyond a cylinder: the outer part of Eqs. 24 and 28 of arXiv:1207.1446.

    The radius, in the directions `across`, has the square share · (threshold + |centre − alongᵀy|²).
    """

    across: Array
    along: Array
    centre: Array
    threshold: float
    share: float

    def draw(self, normal: Array, rng: np.random.Generator) -> Array:
        half, part = self.across.shape[1] / 2, self.across.T @ normal
        tail = gammaincc(half, self._square(normal) / 2) * (1 - rng.random(normal.shape[1]))
        radius = np.sqrt(2 * gammainccinv(half, tail))
        return normal + self.across @ (part * (radius / np.linalg.norm(part, axis=0) - 1))

    def log_ratio(self, y: Array) -> Array:
        square = self._square(y)
        beyond = ((self.across.T @ y) ** 2).sum(axis=0) >= square * (1 - 1e-12)
        return np.where(beyond, -np.log(gammaincc(self.across.shape[1] / 2, square / 2)), -np.inf)

    def _square(self, y: Array) -> Array:
        distance = ((self.centre[:, None] - self.along.T @ y) ** 2).sum(axis=0) if len(self.centre) else 0.0
        return np.minimum(self.share * (self.threshold + distance), _LARGEST_SQUARE)


@dataclass(frozen=True)
class Blob:
    """A normal with its own mean and widths along some orthonormal `axes`, and the unit normal in the rest."""

    axes: Array
    mean: Array
    widths: Array

    def draw(self, normal: Array, rng: np.random.Generator) -> Array:
        return normal + self.axes @ (self.mean[:, None] + (self.widths[:, None] - 1) * (self.axes.T @ normal))

    def log_ratio(self, y: Array) -> Array:
        part = self.axes.T @ y
        pulls = (part - self.mean[:, None]) / self.widths[:, None]
        return (part**2 - pulls**2).sum(axis=0) / 2 - np.log(self.widths).sum()


@dataclass(frozen=True)
class Mixture:
    parts: Sequence[Density]
    shares: Array

    def draw(self, normal: Array, rng: np.random.Generator) -> Array:
        pieces = np.split(normal, np.cumsum(rng.multinomial(normal.shape[1], self.shares))[:-1], axis=1)
        return np.hstack([part.draw(piece, rng) for part, piece in zip(self.parts, pieces, strict=True)])

    def log_ratio(self, y: Array) -> Array:
        return logsumexp([part.log_ratio(y) for part in self.parts], axis=0, b=self.shares[:, None])


def orthonormal(vectors: Array, outside: Array | None = None) -> Array:
    """A basis of the span of the columns, without its part along the orthonormal columns of `outside`."""
    vectors = vectors / np.maximum(np.linalg.norm(vectors, axis=0), 1e-300)
    if outside is not None:
        vectors = vectors - outside @ (outside.T @ vectors)
    basis, sizes, _ = np.linalg.svd(vectors, full_matrices=False)
    return basis[:, sizes > 1e-5]

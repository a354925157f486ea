"""The main measurement: what was seen in each bin, and how it scatters about the expected yield."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from hepsl.errors import InputError
from hepsl.models.arrays import Array, along, poisson_constant, poisson_deviance


class Observations:
    """Counts are Poisson, except in two cases.

    `gaussian` lists (bins, covariance) blocks of measured values. `densities` marks rows that are
    unbinned events: their "yield" is a density, their count a weight, and their term −count·ln(density).
    """

    def __init__(
        self, counts: Array, gaussian: Sequence[tuple[Array, Array]] = (), densities: Array | None = None
    ) -> None:
        self.counts = np.asarray(counts, dtype=float)
        size = len(self.counts)
        self.gaussian = tuple(gaussian)
        self.is_density = np.zeros(size, dtype=bool) if densities is None else densities
        self.is_gaussian = np.zeros(size, dtype=bool)
        self._roots = []
        for bins, covariance in self.gaussian:
            self.is_gaussian[bins] = True
            try:
                self._roots.append(np.linalg.cholesky(covariance))
            except np.linalg.LinAlgError:
                raise InputError("the covariance of the measured values is not positive definite") from None
        self.is_poisson = ~self.is_gaussian & ~self.is_density
        self._all_poisson = bool(self.is_poisson.all())
        self.whitening: Any = self._whitening() if self.gaussian else None
        """Makes Gaussian rows independent with unit variance, and leaves the others. None if there are none."""

    def errors(self, yields: Array) -> Array:
        """Each bin's statistical error about these yields. One more event keeps an empty bin's from vanishing."""
        variance = yields + 1
        for rows, covariance in self.gaussian:
            variance[rows] = np.diag(covariance)
        return np.sqrt(variance)

    def with_counts(self, counts: Array) -> "Observations":
        """The same measurement with other counts, which may have a batch axis."""
        other = copy.copy(self)
        other.counts = counts
        return other

    def whitened(self, values: Array) -> Array:
        """With rows of Gaussian measurements made independent, so that any of them can be left out."""
        return values if self.whitening is None else self.whitening @ values

    def deviances(self, yields: Array) -> Array:
        """Each row's part of −ln L, without constants."""
        counts = self._counts_like(yields)
        terms = poisson_deviance(counts, yields)
        if self._all_poisson:
            return terms
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.where(counts != 0, -counts * np.log(yields), 0.0)
        terms = np.where(along(self.is_density, yields), logs, terms)
        if self.gaussian:
            terms = np.where(along(self.is_gaussian, yields), 0.5 * self._pulls(yields) ** 2, terms)
        return terms

    def derivatives(self, yields: Array) -> tuple[Array, Array]:
        """The slope of −ln L in each yield, and its curvature in each whitened row."""
        counts = self._counts_like(yields)
        safe = np.where((counts > 0) & along(~self.is_gaussian, yields), yields, 1.0)
        ratio = counts / safe
        slope, weight = along(self.is_poisson, yields) - ratio, ratio / safe
        if self.gaussian:
            gaussian = along(self.is_gaussian, yields)
            slope = np.where(gaussian, self.whitening.T @ self._pulls(yields), slope)
            weight = np.where(gaussian, 1.0, weight)
        return slope, weight

    def constant(self) -> float:
        gaussian = sum(np.log(np.sqrt(2 * np.pi) * np.diag(root)).sum() for root in self._roots)
        return float(poisson_constant(self.counts[self.is_poisson]).sum() + gaussian)

    def draw(self, yields: Array, rng: np.random.Generator) -> Array:
        """Toy counts for yields of shape (bins, toys). A negative Poisson mean counts as 0."""
        counts = rng.poisson(np.where(self.is_poisson[:, None], np.maximum(yields, 0), 0)).astype(float)
        for (bins, _), root in zip(self.gaussian, self._roots, strict=True):
            counts[bins] = yields[bins] + root @ rng.standard_normal(yields[bins].shape)
        return counts

    def _counts_like(self, yields: Array) -> Array:
        return self.counts if self.counts.ndim == yields.ndim else self.counts[:, None]

    def _pulls(self, yields: Array) -> Array:
        return self.whitening @ (yields - self._counts_like(yields))

    def _whitening(self) -> Any:
        from scipy import sparse

        plain = np.flatnonzero(~self.is_gaussian)
        rows, columns, values = [plain], [plain], [np.ones(len(plain))]
        for (bins, _), root in zip(self.gaussian, self._roots, strict=True):
            inverse = np.tril(np.linalg.inv(root))
            row, column = np.nonzero(inverse)
            rows.append(bins[row])
            columns.append(bins[column])
            values.append(inverse[row, column])
        size = len(self.counts)
        entries = (np.concatenate(values), (np.concatenate(rows), np.concatenate(columns)))
        return sparse.csr_matrix(entries, shape=(size, size))

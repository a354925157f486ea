"""Between moments and the coefficients of a + bθ + cθ²: Eqs. 2.6–2.12 of arXiv:1809.05548."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hepsl.diagnostics import note, warn
from hepsl.errors import InputError, listing
from hepsl.models.arrays import Array

SKEWNESS_BOUND = np.sqrt(8)
"""8·m2³ ≥ m3² says that |m3| / m2^1.5 is at most this."""
REPAIRED_SKEWNESS = 0.99 * SKEWNESS_BOUND
"""At the bound itself b = 0, and θ = 0 is a stationary point that no fit leaves."""
_ROUNDING_EIGENVALUE = 1e-8
"""A negative eigenvalue of a correlation matrix that floating point explains, and that needs no repair."""
_WORST_EIGENVALUE = 0.05
"""One beyond this is no rounding of a printed table, and is refused."""
_SERIOUS_REPAIR = 0.01
"""The change of a correlation that is more than two printed digits can explain."""
_ASYMMETRY = 1e-3
"""Two entries that should be equal and differ by more, as correlations, are a mistake."""


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The fluctuation bθ + c(θ² − 1) about m1, so that a = m1 − c. θ = root · z, with z unit normal."""

    b: Array
    c: Array
    root: Array

    @cached_property
    def rho(self) -> Array:
        return self.root @ self.root.T

    def moments(self) -> tuple[Array, Array]:
        """m2 and m3: Eqs. 2.7 and 2.8."""
        b, c, rho = self.b, self.c, self.rho
        return np.outer(b, b) * rho + 2 * np.outer(c, c) * rho**2, 6 * b * b * c + 8 * c**3


def coefficients_from_moments(m2: Array, m3: Array | None, bins: Sequence[str]) -> Coefficients:
    """Solve for b, c and ρ. Each repair is noted, with its bins and size."""
    variance = np.diag(m2)
    sigma = np.sqrt(variance)
    scale = np.where(sigma > 0, sigma, 1.0)
    # In units of σ, which keeps cubes of tiny or huge yields in range.
    c = np.sqrt(2) * np.sin(np.arcsin(bounded_skewness(sigma, m3, bins) / SKEWNESS_BOUND) / 3)
    b = np.sqrt(1 - 2 * c * c)
    found = Coefficients(b * sigma, c * sigma, correlation_root(_rho(m2 / np.outer(scale, scale), b, c)))
    _note_repair(np.abs(found.moments()[0] - m2) / np.outer(scale, scale), bins)
    return found


def _rho(correlation: Array, b: Array, c: Array) -> Array:
    """Eq. 2.12, in units of each bin's σ."""
    bb = np.outer(b, b)
    rho = 2 * correlation / (bb + np.sqrt(np.maximum(bb * bb + 8 * np.outer(c, c) * correlation, 0)))
    np.fill_diagonal(rho, 1.0)
    return np.clip(rho, -1, 1, out=rho)


def bounded_skewness(sigma: Array, m3: Array | None, bins: Sequence[str]) -> Array:
    if m3 is None:
        return np.zeros(len(sigma))
    with np.errstate(divide="ignore", invalid="ignore"):
        skewness = np.where(m3 == 0, 0.0, m3 / sigma**3)
    beyond = np.abs(skewness) > SKEWNESS_BOUND * (1 + 1e-9)
    if beyond.any():
        places = listing(
            (f"{bins[at]} ({skewness[at]:.3g})" for at in np.flatnonzero(beyond).tolist()), most=20
        )
        warn(
            "skewness_cut",
            f"m3 breaks the bound 8·m2³ ≥ m3² (|skewness| ≤ {SKEWNESS_BOUND:.3f}) in these bins, where "
            f"the skewness was cut to ±{REPAIRED_SKEWNESS:.3f}: {places}",
        )
    at_bound = np.abs(skewness) > SKEWNESS_BOUND * (1 - 1e-9)
    return np.where(at_bound, np.sign(skewness) * REPAIRED_SKEWNESS, skewness)


def correlation_root(rho: Array) -> Array:
    """L with unit rows and LLᵀ = ρ, after any negative eigenvalues of ρ are set to zero."""
    try:
        root = np.linalg.cholesky(rho)
        if np.diag(root).min() > 1e-4:
            return root
    except np.linalg.LinAlgError:
        pass
    values, vectors = np.linalg.eigh(rho)
    kept = values > 1e-12 * values.max()
    root = vectors[:, kept] * np.sqrt(values[kept])
    return root / np.linalg.norm(root, axis=1)[:, None]


def checked_covariance(matrix: Array, bins: Sequence[str], what: str = "m2") -> Array:
    """A symmetric, positive semi-definite covariance: slips of rounding are repaired, worse is refused."""
    variance = np.diag(matrix)
    if (variance < 0).any():
        raise InputError(f"{what} has a negative variance in {listing(np.array(bins)[variance < 0])}")
    sigma = np.sqrt(variance)
    stray = (sigma == 0) & (matrix != 0).any(axis=1)
    if stray.any():
        raise InputError(f"{what}: bin {listing(np.array(bins)[stray])} has covariances but no variance")
    scale = np.outer(*[np.where(sigma > 0, sigma, 1.0)] * 2)
    asymmetry = np.abs(matrix - matrix.T) / scale
    if asymmetry.max() > _ASYMMETRY:
        row, column = divmod(int(np.argmax(asymmetry)), len(bins))
        raise InputError(
            f"{what} is not symmetric: ({bins[row]}, {bins[column]}) is {matrix[row, column]:g}, "
            f"but ({bins[column]}, {bins[row]}) is {matrix[column, row]:g}"
        )
    matrix = (matrix + matrix.T) / 2
    correlation = matrix / scale
    del scale, asymmetry
    np.fill_diagonal(correlation, 1.0 + _ROUNDING_EIGENVALUE)
    try:
        np.linalg.cholesky(correlation)
        return matrix
    except np.linalg.LinAlgError:
        np.fill_diagonal(correlation, 1.0)
        values, vectors = np.linalg.eigh(correlation)
    worst = listing(bins[at] for at in np.argsort(-np.abs(vectors[:, 0]))[:4])
    if values[0] < -_WORST_EIGENVALUE:
        raise InputError(
            f"{what} is not positive definite, by more than rounding explains: its correlation matrix has "
            f"the eigenvalue {values[0]:.3g}, mostly in bins {worst}; check those entries"
        )
    root = correlation_root(correlation)
    repaired = root @ root.T
    moved = np.abs(repaired - correlation).max()
    text = (
        f"{what} was slightly indefinite (correlation eigenvalue {values[0]:.2g}, mostly in {worst}) and was "
        f"repaired: variances are kept, and correlations moved by at most {moved:.2g}"
    )
    if moved > _SERIOUS_REPAIR:
        warn("covariance_repaired", text)
    else:
        note("covariance_repaired", text)
    return repaired * np.outer(sigma, sigma)


def _note_repair(change: Array, bins: Sequence[str]) -> None:
    by_bin = change.max(axis=1)
    if by_bin.max() > 1e-6:
        places = listing(f"{bins[at]} ({by_bin[at]:.2g})" for at in np.argsort(-by_bin) if by_bin[at] > 1e-6)
        text = (
            "no positive semi-definite ρ gives this m2 with this m3, so the nearest one is used; "
            f"the largest change of a correlation, by bin: {places}"
        )
        if by_bin.max() > _SERIOUS_REPAIR:
            warn("rho_repaired", text)
        else:
            note("rho_repaired", text)

"""The covariance of the Gaussian term of measured values."""

import numpy as np

from hepsl.diagnostics import note
from hepsl.errors import listing
from hepsl.models.arrays import Array
from hepsl.readers.tables.table import UnsettledError

_SINGULAR = 1e-9
"""A correlation matrix with a smaller eigenvalue counts as singular."""


def is_definite(covariance: Array) -> bool:
    sigma = np.sqrt(np.diag(covariance))
    if not sigma.all():
        return False
    try:
        np.linalg.cholesky(covariance / np.outer(sigma, sigma) - _SINGULAR * np.eye(len(sigma)))
    except np.linalg.LinAlgError:
        return False
    return True


def independent_rows(covariance: Array, place: str) -> list[int]:
    """All but the rows that have no error, or that follow from those before them."""
    if is_definite(covariance):
        return list(range(len(covariance)))
    sigma = np.sqrt(np.diag(covariance))
    left = covariance / np.outer(*[np.where(sigma > 0, sigma, 1.0)] * 2)
    root, kept = np.zeros(left.shape), []
    for row in range(len(left)):
        column = left[row] - root @ root[row]
        if column[row] > 1e3 * _SINGULAR:
            root[:, row] = column / np.sqrt(column[row])
            kept.append(row)
    if not kept:
        raise UnsettledError(
            f"{place}: measured values need errors",
            advice="give their covariance with --covariance",
            options=["covariance"],
        )
    return kept


def invertible(covariance: Array, rounding: float, bins: list[str], place: str) -> Array:
    """The covariance of a Gaussian term. The repair of a rounded matrix leaves it singular, by accident."""
    variance = np.diag(covariance)
    if not variance.all():
        raise UnsettledError(
            f"{place}: measured values need a statistical error, and there is none in "
            f"{listing(np.array(bins)[variance == 0])}; give --covariance, or --error-label LABEL=statistical, "
            "or leave the rows out with --skip-bin"
        )
    if is_definite(covariance):
        return covariance
    if rounding > 10 * _SINGULAR:
        note(
            "matrix_repaired",
            f"{place}: the repaired matrix is singular, so each variance is raised by its rounding, {rounding:.2g} of itself",
        )
        return covariance + rounding * np.diag(variance)
    raise UnsettledError(
        f"{place}: the covariance of the measured values is singular, as that of a normalised distribution is; "
        "leave out one bin for each such constraint with --skip-bin, or mark an uncorrelated error with "
        "--error-label LABEL=statistical"
    )

"""The covariance of the Gaussian term of measured values."""

import numpy as np

from hepsl.diagnostics import note
from hepsl.errors import listing
from hepsl.models.arrays import Array
from hepsl.readers.tables.rows.match import MatchedColumns
from hepsl.readers.tables.table import UnsettledError

_SINGULAR = 1e-9
"""A correlation matrix with a smaller eigenvalue counts as singular."""
_ROUNDING_SIGMAS = 4
"""An eigenvalue within so many standard deviations of its rounding may be 0."""
_ROUNDED_ERRORS = 2e-3
"""The share of the variance that errors with two digits can put in a direction that has none."""


def is_definite(covariance: Array) -> bool:
    sigma = np.sqrt(np.diag(covariance))
    if not sigma.all():
        return False
    try:
        np.linalg.cholesky(covariance / np.outer(sigma, sigma) - _SINGULAR * np.eye(len(sigma)))
    except np.linalg.LinAlgError:
        return False
    return True


def rows_lost_in_rounding(covariance: Array, statistical: Array | None, columns: MatchedColumns) -> list[int]:
    """A row for each direction whose variance the rounding of the tables cannot tell from 0."""
    if not (np.any(columns.steps) or columns.rounding > _SINGULAR or columns.has_constraint):
        return []
    # `invertible` may have raised the statistical variances.
    slack = columns.rounding * np.diag(0 * covariance if statistical is None else statistical)
    slack = slack + columns.has_constraint * _ROUNDED_ERRORS * np.diag(covariance)
    return _lost(covariance, np.asarray(columns.steps)[np.ix_(columns.usable, columns.usable)], slack)


def has_constraint(covariance: Array, steps: Array) -> bool:
    """Whether a matrix is singular in a few directions. One of a few sources is so in most."""
    size = int(np.count_nonzero(np.diag(covariance)))
    return size > 2 and 0 < len(_lost(covariance, steps, np.zeros(len(steps)))) <= max(size / 4, 1)


def _lost(covariance: Array, steps: Array, slack: Array) -> list[int]:
    """`steps` are those of the cells' rounding, and each variance may also be too large by its `slack`."""
    rows = np.flatnonzero(np.diag(covariance) > 0)
    sigma, cells = np.sqrt(np.diag(covariance))[rows], np.ix_(rows, rows)
    steps = steps[cells] / np.outer(sigma, sigma)
    values, vectors = np.linalg.eigh(covariance[cells] / np.outer(sigma, sigma))
    worst = (np.abs(vectors) * (steps @ np.abs(vectors))).sum(axis=0) / 2
    spread = np.sqrt((vectors**2 * (steps**2 @ vectors**2)).sum(axis=0) / 6)
    noise = np.minimum(worst, _ROUNDING_SIGMAS * spread) + slack[rows] / sigma**2 @ vectors**2 + _SINGULAR
    null, lost = vectors[:, :-1][:, (values <= noise)[:-1]], []
    for _ in range(null.shape[1]):
        # The last row, as papers choose; but without one that hardly takes part, the rest is still singular.
        weights = np.linalg.norm(null, axis=1)
        at = np.flatnonzero(weights > weights.max() / 4)[-1]
        null = null - np.outer(null @ null[at], null[at]) / weights[at] ** 2
        lost.append(int(rows[at]))
    return sorted(lost)


def independent_rows(covariance: Array, place: str, lost: list[int]) -> list[int]:
    """All but the rows that are `lost`, that have no error, or that follow from those before them."""
    if not lost and is_definite(covariance):
        return list(range(len(covariance)))
    sigma = np.sqrt(np.diag(covariance))
    left = covariance / np.outer(*[np.where(sigma > 0, sigma, 1.0)] * 2)
    root, kept = np.zeros(left.shape), []
    for row in range(len(left)):
        column = left[row] - root @ root[row]
        if row not in lost and column[row] > 1e3 * _SINGULAR:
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

"""Whether the data are counts or measured values, and the Gaussian term of measured ones."""

import numpy as np

from hepsl.errors import listing
from hepsl.formats import table_labels
from hepsl.messages import note
from hepsl.models.arrays import Array
from hepsl.readers.tables import headers
from hepsl.readers.tables.series import Series
from hepsl.readers.tables.table import UnsettledError

_SINGULAR = 1e-9


def is_measured(observed: Series, chosen: str | None, has_background: bool, has_matrix: bool) -> bool:
    column = observed.pieces[0].column
    stated = chosen or (column.qualifier(table_labels.STATISTICS) or "").lower()
    values = observed.values[~np.isnan(observed.values)]
    are_whole = bool((values >= 0).all() and (values % 1 == 0).all())
    if stated in ("poisson", "gaussian"):
        measured = stated == "gaussian"
    elif headers.speaks_of_cross_sections(column.name):
        measured = True
    elif not has_background:
        measured = observed.has_errors or (has_matrix and not are_whole)
    elif are_whole:
        measured = False
    elif observed.has_errors:
        measured = not _has_poisson_errors(observed)
    elif "/" in column.name or (values < 0).any():
        raise UnsettledError(
            f"{observed.place} holds no whole counts, and may be events per unit, which are not Poisson; "
            "give counts, or --statistics poisson, or errors and --statistics gaussian"
        )
    else:
        note(f"{observed.place} is not in whole numbers, but has no errors, so it is taken for counts")
        measured = False
    if not measured and not has_background:
        raise UnsettledError(
            f"{observed.place} holds counts, and no background is found for them; name it with --background, "
            "or give --statistics gaussian if they are measured values"
        )
    return measured


def is_definite(covariance: Array) -> bool:
    sigma = np.sqrt(np.diag(covariance))
    if not sigma.all():
        return False
    try:
        np.linalg.cholesky(covariance / np.outer(sigma, sigma) - _SINGULAR * np.eye(len(sigma)))
    except np.linalg.LinAlgError:
        return False
    return True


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
            f"{place}: the repaired matrix is singular, so each variance is raised by its rounding, {rounding:.2g} of itself"
        )
        return covariance + rounding * np.diag(variance)
    raise UnsettledError(
        f"{place}: the covariance of the measured values is singular, as that of a normalised distribution is; "
        "leave out one bin for each such constraint with --skip-bin, or mark an uncorrelated error with "
        "--error-label LABEL=statistical"
    )


def _has_poisson_errors(observed: Series) -> bool:
    return all(
        len(listed) == 1 and value >= 0 and np.isclose(abs(listed[0].up), np.sqrt(value), rtol=0.02)
        for value, listed in zip(observed.values, observed.errors, strict=True)
        if not np.isnan(value) and value != 0
    )

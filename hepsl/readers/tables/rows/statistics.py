"""Whether the data are counts or measured values."""

import numpy as np

from hepsl.diagnostics import note
from hepsl.formats import table_labels
from hepsl.models.arrays import Array
from hepsl.readers.tables import headers
from hepsl.readers.tables.series import Series
from hepsl.readers.tables.table import UnsettledError


def is_measured(observed: Series, chosen: str | None, has_background: bool, has_matrix: bool) -> bool:
    column = observed.pieces[0].column
    stated = chosen or (column.qualifier(table_labels.STATISTICS) or "").lower()
    values = observed.values[~np.isnan(observed.values) & ~observed.skipped]
    if stated in ("poisson", "gaussian") or observed.scale is not None:
        measured = stated == "gaussian"
    elif headers.speaks_of_cross_sections(column.name):
        measured = True
    elif not has_background:
        measured = observed.has_errors or (has_matrix and not are_whole(values))
    elif are_whole(values):
        measured = False
    elif observed.has_errors:
        measured = not has_poisson_errors(observed)
    elif "/" in column.name or (values < 0).any():
        raise UnsettledError(
            f"{observed.place} holds no whole counts, and may be events per unit, which are not Poisson; "
            "give counts, or --yield-unit per-width, or --statistics poisson, or errors and --statistics gaussian"
        )
    else:
        note(
            "fractional_counts",
            f"{observed.place} is not in whole numbers, but has no errors, so it is taken for counts",
        )
        measured = False
    if not measured and not has_background:
        raise UnsettledError(
            f"{observed.place} holds counts, and no background is found for them",
            advice="name it, or each of its parts, with --background, "
            "or give --statistics gaussian if they are measured values",
            options=["background", "statistics"],
        )
    return measured


def are_whole(values: Array) -> bool:
    return bool((values >= 0).all() and (values % 1 == 0).all())


def has_poisson_errors(observed: Series, roughly: bool = False) -> bool:
    """√n; or `roughly` that, as the upper side of an exact interval is, which lies up to 2 above."""
    return all(
        len(listed) == 1
        and value >= 0
        and np.isclose(abs(listed[0].up), np.sqrt(value), rtol=0.1 if roughly else 0.02, atol=2 * roughly)
        for value, listed in zip(observed.values, observed.errors, strict=True)
        if not np.isnan(value) and value != 0
    )

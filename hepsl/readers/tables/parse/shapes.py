"""Tells from its content whether a table has the shape of a matrix."""

import re
from collections.abc import Sequence
from typing import Any

from hepsl.readers.tables import headers
from hepsl.readers.tables.cells import is_missing, number_in, without_percent
from hepsl.readers.tables.coordinates import Key, from_value, place_of
from hepsl.readers.tables.table import Axis, Table
from hepsl.vocabulary import Term, says


def paired_axes(axes: Sequence[Axis]) -> tuple[list[Key], list[Key]] | None:
    """In long form, each row's two bins: the axes fall into two halves that run over the same bins."""
    half, odd = divmod(len(axes), 2)
    if odd or not half:
        return None
    for first, second in ((axes[:half], axes[half:]), (axes[::2], axes[1::2])):
        one, other = (
            list(zip(*(axis.coordinates for axis in side), strict=True)) for side in (first, second)
        )
        ones, others = ({place_of(key) for key in set(side)} for side in (one, other))
        size = len(ones | others)
        is_strict_triangle = len(one) == size * (size - 1) // 2 and len(ones) == len(others) == size - 1
        if ones == others and (
            len(one) > size or all(place_of(a) == place_of(b) for a, b in zip(one, other, strict=True))
        ):
            return one, other
        if is_strict_triangle and (size > 2 or _have_one_name(first, second)):
            return one, other
    return None


def is_wide(table: Table) -> bool:
    """Whether it has a column for each row, and either their names or their content say that it is a matrix."""
    columns = table.columns
    if len(columns) != len(table) or len(table) < 2 or any(column.errors for column in columns):
        return False
    if column_order(table) is not None:
        return True
    # Two rows of a value and its error can be symmetric by chance.
    is_telling = any(
        headers.role(c.name) or says(c.name, Term.ERROR, Term.STATISTICAL, Term.SYSTEMATIC) for c in columns
    )
    if is_telling and len({re.sub(r"\d", "", column.name) for column in columns}) > 1:
        return False
    pairs = [(columns[a].cells[b], columns[b].cells[a]) for a in range(len(columns)) for b in range(a)]
    mirrored = sum(is_missing(one) or is_missing(other) or _are_close(one, other) for one, other in pairs)
    is_zero_filled = len(columns) > 2 and any(
        all(number_in(pair[side]) == 0 for pair in pairs) for side in (0, 1)
    )
    return 2 * mirrored > len(pairs) or is_zero_filled


def column_order(table: Table) -> list[int] | None:
    """For each row, the column that bears its label, in its name or in a qualifier."""
    if len(table.axes) != 1:
        return None
    rows = [coordinate.loose_key() for coordinate in table.axes[0].coordinates]
    depth = min(len(column.qualifiers) for column in table.columns)
    labellings = [[column.name for column in table.columns]]
    labellings += [[column.qualifiers[at][1] for column in table.columns] for at in range(depth)]
    for labels in labellings:
        position = {from_value(label).loose_key(): at for at, label in enumerate(labels)}
        if len(position) == len(rows) and set(position) == set(rows):
            return [position[row] for row in rows]
    return None


def is_matrix_shaped(table: Table) -> bool:
    has_errors = any(column.errors for column in table.columns)
    return len(table) > 0 and not has_errors and (paired_axes(table.axes) is not None or is_wide(table))


def _have_one_name(first: Sequence[Axis], second: Sequence[Axis]) -> bool:
    return [axis.name for axis in first] == [axis.name for axis in second]


def _are_close(one: Any, other: Any) -> bool:
    a, b = (number_in(without_percent(cell)) for cell in (one, other))
    return a is not None and b is not None and abs(a - b) <= 0.01 * max(abs(a), abs(b))

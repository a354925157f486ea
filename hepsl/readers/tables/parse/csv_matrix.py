"""A large symmetric matrix in plain CSV, read by NumPy. Anything less plain is left to the reader of any table."""

import math
from dataclasses import replace

import numpy as np

from hepsl import caps
from hepsl.errors import InputError
from hepsl.models.arrays import Array
from hepsl.readers.tables.coordinates import from_value
from hepsl.readers.tables.parse.csv_grid import cells_of, read_grid
from hepsl.readers.tables.parse.csv_tables import tables_from_grid
from hepsl.readers.tables.parse.shapes import paired_axes
from hepsl.readers.tables.table import Axis, Column, Table

_FEWEST_BINS = 50
_MOST_HEAD_LINES = 40


def large_matrix(
    text: str, name: str, place: str, decimal: str | None
) -> tuple[list[Table], list[str]] | None:
    """What `tables_from_csv` gives, or None if the text is not such a matrix."""
    if decimal == "comma" or len(text) < 2 * _FEWEST_BINS**2:
        return None
    lines = text.split("\n")
    while lines and not lines[-1].strip():
        lines.pop()
    # With semicolons, a point may part thousands.
    delimiter = next((mark for mark in "\t," if lines and mark in lines[-1]), " ")
    width = len(cells_of(lines[-1], delimiter)) if lines else 0
    try:
        if width >= _FEWEST_BINS:
            return _wide(lines, delimiter, width, name, place)
        return _long(lines, delimiter, width, name, place) if width > 2 else None
    except ValueError:
        return None


def _wide(
    lines: list[str], delimiter: str, width: int, name: str, place: str
) -> tuple[list[Table], list[str]] | None:
    start = next((at for at, line in enumerate(lines) if line[:1] != "#" or line[:2] == "#:"), 0)
    lines = lines[start:]
    labels = [(cells_of(line[:200], delimiter) or [""])[0] for line in lines]
    header = cells_of(lines[0], delimiter)
    has_corner = len(header) == width - 1 or (len(header) == width and from_value(header[0]).is_text)
    if len(lines) == width and has_corner and header[-(width - 1) :] == labels[1:]:
        # A first row and column of the same labels.
        bins, size = labels[1:], width - 1
    elif len(header) == width and len(lines) == width + has_corner:
        bins, size = header if len(lines) > width else [], width
    else:
        return None
    if size > caps.SL_BINS or len(set(bins)) < len(bins):
        return None
    rows = lines[-size:]
    values = _loaded(rows, delimiter, float, range(1, width) if size < width else None)
    if (
        values.shape != (size, size)
        or not _is_symmetric(values)
        or (size < width and not _are_as_wide(rows, delimiter, width))
    ):
        return None
    axes = [Axis(header[0] if size < width else "", [from_value(label) for label in bins])] if bins else []
    return [_table(Table(name, place, [], []), axes, Column("", []), values)], []


def _long(
    lines: list[str], delimiter: str, width: int, name: str, place: str
) -> tuple[list[Table], list[str]] | None:
    """With every cell, row by row."""
    size = math.isqrt(len(lines))
    head, rows = lines[: len(lines) - size**2], lines[len(lines) - size**2 :]
    if not _FEWEST_BINS <= size <= caps.SL_BINS or len(head) > _MOST_HEAD_LINES or not width % 2:
        return None
    diagonal = rows[:: size + 1]
    longest = max(len(cell) for line in diagonal for cell in cells_of(line, delimiter)[:-1]) + 2
    if longest * width > 400:
        return None
    cells = _loaded(rows, delimiter, [("bins", f"S{longest}", (2, width // 2)), ("value", float)], None)
    if len(cells) != size**2:
        return None
    bins, values = cells["bins"].reshape(size, size, 2, -1), cells["value"].reshape(size, size)
    own = bins[np.arange(size), np.arange(size), 0]
    first, second = (np.ascontiguousarray(bins[:, :, side]).view(np.uint8) for side in (0, 1))
    across, down = own.view(np.uint8)[None], own.view(np.uint8)[:, None]
    is_ordered = any((first == a).all() and (second == b).all() for a, b in ((down, across), (across, down)))
    if not is_ordered or not _is_symmetric(values):
        return None
    # The head and the diagonal say all about the bins, so those go the usual way.
    try:
        tables, aliases = tables_from_grid(read_grid("\n".join(head + diagonal), "point"), name, place)
    except InputError:
        return None
    table = tables[0]
    if len(tables) > 1 or len(table) != size or len(table.columns) != 1 or not paired_axes(table.axes):
        return None
    if len(set(table.keys)) < size:
        return None
    return [_table(table, table.axes[: len(table.axes) // 2], table.columns[0], values)], aliases


def _loaded(rows: list[str], delimiter: str, dtype: object, columns: range | None) -> Array:
    mark = None if delimiter == " " else delimiter
    return np.loadtxt(rows, dtype, comments=None, delimiter=mark, usecols=columns, quotechar='"', ndmin=1)  # type: ignore[call-overload]


def _are_as_wide(rows: list[str], delimiter: str, width: int) -> bool:
    """NumPy passes over the cells beyond those that it is asked for."""
    counts = (line.rpartition('"')[2].count(delimiter) for line in rows)
    return all(count == width - 1 for count in counts)


def _is_symmetric(values: Array) -> bool:
    return bool(
        np.abs(values).max() < 1e100
        and (np.abs(values - values.T) <= 1e-3 * np.abs(values) + 1e-12 * values.max()).all()
    )


def _table(like: Table, axes: list[Axis], column: Column, values: Array) -> Table:
    columns = [replace(column, cells=cells) for cells in values.T.tolist()]
    return replace(like, axes=axes, columns=columns, lines=None, is_array=True, array=values)

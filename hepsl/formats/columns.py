"""A plain table by its columns: a CSV file with one header line, or a dict or data frame."""

import csv
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hepsl.errors import InputError, listing
from hepsl.formats.files import File
from hepsl.models.arrays import Array
from hepsl.numerals import to_number

Columns = dict[str, Sequence[Any]]
_DECIMAL_COMMA = re.compile(r"[-+−]?\d+,\d+(?:[eE][-+]?\d+)?")
"""Between semicolons, as a spreadsheet writes numbers where the comma is the decimal mark."""


def read_columns(file: File, without_header: Sequence[str] = ()) -> Columns:
    """The cells as text.

    Args:
        file: Its cells are separated by commas, semicolons, tabs or spaces. Lines that start with # are comments.
        without_header: The names of the columns of a file that holds only numbers, if that is allowed.
    """
    lines = [
        line.strip("\r")
        for line in file.text.split("\n")
        if line.strip(" \t\r,;") and not line.startswith("sep=")
    ]
    head = next((at for at, line in enumerate(lines) if not line.startswith("#")), len(lines))
    comments, lines = lines[:head], [line for line in lines[head:] if not line.startswith("#")]
    if not lines:
        raise InputError("it holds no table")
    delimiter = next((one for one in "\t;," if one in lines[0]), " ")
    header, *rows = _cells(lines, delimiter)
    if all(to_number(cell) is not None for cell in header) and (without_header or len(header) > 1):
        # numpy writes the header as a comment.
        named = _cells([comments[-1].lstrip("# ") or "#"], delimiter)[0] if comments else []
        rows.insert(0, header)
        header = named if len(named) == len(header) else list(without_header)
        if not header:
            raise InputError("its first line must name the columns")
    for number, row in enumerate(rows, start=1):
        if len(row) != len(header):
            raise InputError(f"row {number} has {len(row)} cells, for the columns {listing(header)}")
    if delimiter == ";":
        rows = [
            [cell.replace(",", ".") if _DECIMAL_COMMA.fullmatch(cell) else cell for cell in row]
            for row in rows
        ]
    columns = [(name, cells) for name, *cells in zip(header, *rows, strict=True) if name or any(cells)]
    if [name for name, _ in columns].count("") > 1:
        raise InputError("its first line must name the columns; put a # before a title")
    _require_distinct([name for name, _ in columns])
    return dict(columns)


def given_columns(table: Mapping[Any, Any]) -> Columns:
    """Of a dict of lists or arrays, or a data frame. A single value is a column of one row."""
    names = list(table.keys())
    _require_distinct([str(name) for name in names])
    columns = {str(name): np.atleast_1d(np.asarray(table[name], dtype=object)) for name in names}
    if len({column.shape for column in columns.values()}) != 1 or any(
        one.ndim != 1 for one in columns.values()
    ):
        raise InputError("the table's columns must be lists of the same length")
    return {name: column.tolist() for name, column in columns.items()}


def column_numbers(cells: Sequence[Any]) -> Array:
    """NaN where a cell is no finite number."""
    return np.array([to_number(str(cell)) for cell in cells], dtype=float)


def _cells(lines: Sequence[str], delimiter: str) -> list[list[str]]:
    lines = [line.strip() for line in lines] if delimiter == " " else lines
    try:
        rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
        return [[cell.strip() for cell in row] for row in rows]
    except csv.Error as error:
        raise InputError(f"{error}; check its quotes") from None


def _require_distinct(names: Sequence[str]) -> None:
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"there is more than one column for {listing(twice)}; keep one")

"""Lists of events, from CSV or NumPy's npy."""

import io
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from hepsl.diagnostics import note
from hepsl.errors import InputError, listing, suggestion
from hepsl.formats.fields import brief, naming
from hepsl.formats.files import File, as_file
from hepsl.models.arrays import Array
from hepsl.numerals import to_number
from hepsl.readers.tables.parse.csv_grid import CsvLine, read_grid

Key = str | int
"""A column's name, or its position from 0."""
_VALUE = re.compile(r"[-+−]?(?:\.?\d[^ ]*|nan|inf(?:inity)?)|n/a", re.I)
"""What is meant as a value, even a bad one, and so is no title."""
_DECIMAL = re.compile(r"\d[.,]\d")
_FAILED_CELL = re.compile(r"#(?:N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?)")


class _Table(Protocol):
    names: list[str]
    """Empty for a column without one."""
    size: int

    def numbers(self, column: int, rows: Array) -> Array: ...

    def equals(self, column: int, value: str | float) -> Array: ...


class EventFiles:
    """Opens each file that a model names once."""

    def __init__(self, model: File, decimal: str | None) -> None:
        self._model, self._decimal = model, decimal
        self._tables: dict[str, _Table] = {}

    def events(self, path: str, column: Key | None, where: Mapping[str, str | float]) -> Array:
        with naming(path):
            if path not in self._tables:
                file = as_file(self._model.beside(path))
                is_npy = file.data.startswith(b"\x93NUMPY")
                self._tables[path] = _Npy(file.data) if is_npy else _Csv(file.text, self._decimal)
            table = self._tables[path]
            if not table.size:
                note("no_events", f"{path} holds no events")
                return np.zeros(0)
            selectors = {_position(table, key): value for key, value in where.items()}
            others = [at for at in range(len(table.names)) if at not in selectors]
            if column is None and len(others) != 1:
                columns = listing(table.names[at] or at for at in others)
                raise InputError(f"say which column holds the events, with `column`: {columns}")
            chosen = np.ones(table.size, dtype=bool)
            for at, value in selectors.items():
                chosen &= table.equals(at, value)
            if not chosen.any():
                note(
                    "no_events",
                    f"{path} holds no events"
                    + "".join(f" with {key} = {value}" for key, value in where.items()),
                )
            for name in table.names:
                if "weight" in name.lower():
                    note(
                        "weights_ignored",
                        f"the column '{name}' of {path} is not used as a weight: each event counts once",
                    )
            return table.numbers(
                others[0] if column is None else _position(table, column), np.flatnonzero(chosen)
            )


def _position(table: _Table, key: Key) -> int:
    if not isinstance(key, str):
        if not 0 <= key < len(table.names):
            raise InputError(f"there is no column {key}; its {len(table.names)} are counted from 0")
        return int(key)
    found = [at for at, name in enumerate(table.names) if name == key] or [
        at for at, name in enumerate(table.names) if name.lower() == key.lower()
    ]
    if len(found) > 1:
        raise InputError(f"two columns are named '{key}'")
    if not found:
        raise InputError(f"there is no column '{key}'; {suggestion(key, filter(None, table.names))}")
    return found[0]


class _Csv:
    def __init__(self, text: str, decimal: str | None) -> None:
        if failed := _FAILED_CELL.search(text):
            number = text.count("\n", 0, failed.start()) + 1
            raise InputError(f"line {number}: '{failed[0]}' is not a finite number")
        lines = [line for line in read_grid(text, decimal) if line.cells]
        has_value = (at for at, line in enumerate(lines) if line.comment is None and _holds_value(line.cells))
        first = next(has_value, len(lines))
        self._lines = [line for line in lines[first:] if line.comment is None]
        self.size = len(self._lines)
        if not self.size and sum(line.comment is None for line in lines) > 2:
            raise InputError("none of its lines holds a number")
        self.names = _names(lines[:first], max((len(line.cells) for line in self._lines), default=1))
        self._labels: dict[int, tuple[Array, Array]] = {}

    def numbers(self, column: int, rows: Array) -> Array:
        values = []
        for row in rows.tolist():
            cell = self._cell(row, column)
            if (value := to_number(cell)) is None:
                raise InputError(f"line {self._lines[row].number}: {brief(cell)} is not a finite number")
            values.append(value)
        return np.array(values)

    def equals(self, column: int, value: str | float) -> Array:
        if column not in self._labels:
            cells = [self._cell(row, column) for row in range(self.size)]
            self._labels[column] = np.unique(np.array(cells, dtype=object), return_inverse=True)
        labels, which = self._labels[column]
        if isinstance(value, str):
            same = labels == value
            if not same.any():
                same = np.array([label.lower() == value.lower() for label in labels], dtype=bool)
        else:
            same = np.array([to_number(label) == value for label in labels], dtype=bool)
        return same[which]

    def _cell(self, row: int, column: int) -> str:
        line = self._lines[row]
        if column >= len(line.cells) or not line.cells[column]:
            raise InputError(f"line {line.number} has nothing in column {self.names[column] or column}")
        return line.cells[column]


def _names(leading: list[CsvLine], width: int) -> list[str]:
    """From the lines above the first event: titles, a header, perhaps units."""
    # numpy.savetxt writes its header as a comment.
    plain = [line for line in leading if line.comment is None] or leading[-1:]
    wide = [line for line in plain if len(line.cells) >= width]
    for line in wide[1:]:
        for cell in filter(_DECIMAL.search, line.cells):
            raise InputError(f"line {line.number}: {brief(cell)} is not a finite number")
    if not wide:
        return [""] * width
    header = wide[0] if width > 1 else wide[-1]
    for line in plain[plain.index(header) + 1 :]:
        note("entry_ignored", f"line {line.number} of a file of events holds no number, and is passed over")
    return header.cells


def _holds_value(cells: Sequence[str]) -> bool:
    return any(_VALUE.fullmatch(cell) for cell in cells)


class _Npy:
    def __init__(self, data: bytes) -> None:
        array = _array(data)
        if array.dtype.names and array.ndim == 1:
            self.names, self._columns = list(array.dtype.names), [array[name] for name in array.dtype.names]
        elif array.ndim == 1 or (array.ndim == 2 and 0 < array.shape[1] <= 10_000):
            self._columns = [array] if array.ndim == 1 else list(array.T)
            self.names = [""] * len(self._columns)
        else:
            raise InputError(
                f"it holds an array of shape {array.shape}, but one row for each event is needed"
            )
        self.size = len(array)

    def numbers(self, column: int, rows: Array) -> Array:
        values = self._column(column)
        if values.dtype.kind not in "fiu":
            raise InputError(f"it holds values of the type {values.dtype}, but real numbers are needed")
        return values[rows].astype(float)

    def equals(self, column: int, value: str | float) -> Array:
        values = self._column(column)
        if values.dtype.kind in "SU":
            return values == (str(value) if values.dtype.kind == "U" else str(value).encode())
        if isinstance(value, str):
            raise InputError(f"column '{self.names[column]}' holds numbers, and so never '{value}'")
        return self.numbers(column, np.arange(self.size)) == value

    def _column(self, column: int) -> Array:
        if self._columns[column].ndim != 1:
            raise InputError(f"column '{self.names[column]}' holds several numbers for each event")
        return self._columns[column]


def _array(data: bytes) -> Array:
    """Read in place, so that a false header cannot claim memory, and nothing is ever unpickled."""
    stream, formats = io.BytesIO(data), np.lib.format
    try:
        read_header: Any = (
            formats.read_array_header_1_0
            if formats.read_magic(stream) == (1, 0)
            else formats.read_array_header_2_0
        )
        shape, is_fortran, dtype = read_header(stream)
        if dtype.hasobject:
            raise InputError("it holds Python objects; save plain numbers")
        values = np.frombuffer(data, dtype, math.prod(shape), stream.tell())
        return values.reshape(shape, order="F" if is_fortran else "C")
    except InputError:
        raise
    except Exception as error:  # The header is a Python literal, and fails in as many ways.
        raise InputError(f"not a valid npy file: {error}") from None

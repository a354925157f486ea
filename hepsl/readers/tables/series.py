"""One or more columns as a single run of bins, with numbers and absolute errors."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np

from hepsl import caps
from hepsl.errors import InputError
from hepsl.models.arrays import Array
from hepsl.readers.tables.cells import Error, is_missing, number_in, shift_of, value_of
from hepsl.readers.tables.coordinates import Coordinate, from_qualifier, name_of
from hepsl.readers.tables.error_units import error_units
from hepsl.readers.tables.matching import Rows
from hepsl.readers.tables.table import Piece
from hepsl.vocabulary import Term, says_only


class Shift(NamedTuple):
    """The changes of a value for +1σ and −1σ."""

    label: str
    up: float
    down: float


@dataclass(frozen=True, eq=False)
class Series:
    pieces: tuple[Piece, ...]
    rows: Rows
    values: Array
    """NaN where the table has none."""
    errors: list[list[Shift]]
    skipped: Array
    """Marks the rows that the user leaves out."""
    scale: Array | None = None
    """What the table's numbers were multiplied by, if they are densities."""

    @property
    def place(self) -> str:
        return self.rows.place

    @property
    def has_errors(self) -> bool:
        return any(shift.up or shift.down for listed in self.errors for shift in listed)

    def take(self, positions: Array, rows: Rows | None = None) -> "Series":
        """With new `rows`, a position of −1 is a row that has no value."""
        found = positions >= 0
        return Series(
            self.pieces,
            self.rows.take(positions) if rows is None else replace(rows, place=self.place),
            np.where(found, self.values[positions], np.nan),
            [self.errors[at] if at >= 0 else [] for at in positions.tolist()],
            found & self.skipped[positions],
        )

    def scaled(self, factors: Array) -> "Series":
        def times(shift: Shift, factor: float) -> Shift:
            factor **= 3 if says_only(shift.label.partition(",")[0], Term.M3, Term.THIRD_MOMENT) else 1
            return shift._replace(up=shift.up * factor, down=shift.down * factor)

        errors = [
            [times(s, by) for s in listed] for listed, by in zip(self.errors, factors.tolist(), strict=True)
        ]
        return replace(self, values=self.values * factors, errors=errors, scale=factors)

    def no_bins(self) -> Array:
        return np.isnan(self.values) | self.sums() | self.skipped

    def sums(self) -> Array:
        """Marks a row called 'Total' that is the sum of the others, and so no bin."""
        is_named = np.array([says_only(name, Term.TOTAL) for name in self.rows.names], dtype=bool)
        if not is_named.any():
            return is_named
        is_sum = np.isclose(self.values, np.nansum(self.values[~is_named]), rtol=0.01, atol=0)
        return is_named & is_sum & (len(self.values) > 2)


def series_of(pieces: Sequence[Piece], skip: Sequence[str] = (), error_unit: str | None = None) -> Series:
    """The columns one after the other."""
    caps.require_at_most(
        sum(len(piece.table) for piece in pieces), caps.BINS, f"{pieces[0]}: the number of rows"
    )
    values: list[float] = []
    errors: list[list[Shift]] = []
    rows = rows_of(pieces)
    skipped = is_skipped(rows.names, skip)
    for piece in pieces:
        own = skipped[len(values) :][: len(piece.table)]
        numbers, shifts = _numbers(piece, own, error_units(piece, error_unit))
        values += numbers
        errors += shifts
    return Series(tuple(pieces), rows, np.array(values, dtype=float), errors, skipped)


def is_skipped(names: Sequence[str], patterns: Sequence[str]) -> Array:
    return np.array([any(n == p or fnmatchcase(n, p) for p in patterns) for n in names], dtype=bool)


def rows_of(pieces: Sequence[Piece]) -> Rows:
    keys = [key for piece in pieces for key in piece.table.keys]
    shared = set.intersection(*(set(piece.column.qualifiers) for piece in pieces))
    extras: list[tuple[Coordinate, ...]] = []
    for piece in pieces:
        own = tuple(from_qualifier(pair[1]) for pair in piece.column.qualifiers if pair not in shared)
        extras += [own] * len(piece.table)
    numbering = [number for piece in pieces for number in piece.table.numbering or ()]
    more = f" and {len(pieces) - 1} more column{'s' * (len(pieces) > 2)}" if len(pieces) > 1 else ""
    return Rows(
        f"{pieces[0]}{more}", _names(pieces), keys, extras, numbering if len(numbering) == len(keys) else None
    )


def _names(pieces: Sequence[Piece]) -> list[str]:
    labels = [
        [name_of(key) or str(row) for row, key in enumerate(piece.table.keys, start=1)] for piece in pieces
    ]
    names = [name for listed in labels for name in listed]
    are_names = all(key and key[0].is_text for piece in pieces for key in piece.table.keys)
    is_continued = len({tuple(axis.name for axis in piece.table.axes) for piece in pieces}) == 1
    if len(pieces) > 1 and (len(set(names)) < len(names) or not (are_names or is_continued)):
        tables = Counter(piece.table for piece in pieces)
        tags = [
            ":".join(
                [piece.table.name] * (len(tables) > 1) + [piece.column_label()] * (tables[piece.table] > 1)
            )
            for piece in pieces
        ]
        names = [f"{tag}: {name}" for tag, listed in zip(tags, labels, strict=True) for name in listed]
    seen: Counter[str] = Counter()
    for at, name in enumerate(names):
        seen[name] += 1
        names[at] = name if seen[name] == 1 else f"{name} #{seen[name]}"
    return names


def _numbers(piece: Piece, skipped: Array, units: dict[str, float]) -> tuple[list[float], list[list[Shift]]]:
    values, shifts = [], []
    for row, cell in enumerate(piece.column.cells):
        try:
            value = number_in(cell) if skipped[row] else value_of(cell)
            listed = []
            for error in piece.column.errors.get(row, ()) if value is not None else ():
                if not (is_missing(error.plus) and is_missing(error.minus)):
                    listed.append(_shift(error, value or 0.0, units.get(error.label)))
                elif error.label:
                    # It keeps the place of a repeated label.
                    listed.append(Shift(error.label, 0.0, 0.0))
        except InputError as problem:
            label = name_of(piece.table.keys[row])
            where = piece.table.row_place(row) + (f" ({label})" if label else "")
            raise InputError(f"{piece}, {where}: {problem}") from None
        values.append(np.nan if value is None else value)
        shifts.append(listed)
    return values, shifts


def _shift(error: Error, value: float, unit: float | None) -> Shift:
    """A symmetric percentage scales the value, sign and all; an asymmetric one says how far up and down it goes."""
    for base in (value, abs(value)):
        up = shift_of(error.plus, base, unit)
        down = -up if error.symmetric else shift_of(error.minus, base, unit)
        if up == -down or value >= 0:
            break
    return Shift(error.label, up, down)

"""A covariance or correlation matrix from a table: long or wide, whole, triangular or sparse."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, TypeVar

import numpy as np

from hepsl import caps
from hepsl.errors import InputError, listing
from hepsl.models.arrays import Array
from hepsl.readers.tables import headers
from hepsl.readers.tables.cells import value_of, without_percent
from hepsl.readers.tables.coordinates import Key, from_value, name_of, place_of
from hepsl.readers.tables.matching import Rows
from hepsl.readers.tables.parse.shapes import column_order, is_matrix_shaped, paired_axes
from hepsl.readers.tables.table import Column, Piece, Table, UnsettledError, ambiguous, numeric_pieces
from hepsl.vocabulary import Term, phrases, says

COVARIANCE = "covariance"
CORRELATION = "correlation"
_UNIT_DIAGONAL = 0.011
"""How far a correlation's diagonal may be from 1: rounding to two digits can give 0.99."""
_MOST_DIGITS = 10

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Matrix:
    rows: Rows
    values: Array
    """A correlation has a unit diagonal."""
    kind: str
    words: str
    """All that the table says about it, a line for each part."""
    table: Table
    remarks: list[str] = field(default_factory=list)
    """Notes to make if it is used."""
    has_gaps: bool = False
    """Whether cells that it does not list were taken to be 0."""
    header: str = ""
    """That of its column."""

    @property
    def place(self) -> str:
        return self.rows.place

    @property
    def units(self) -> str:
        return headers.units_of(self.header)

    @property
    def is_a_covariance(self) -> bool:
        """Or a correlation. One that is far from symmetric, and not called either, is a response or a map."""
        return self.table.is_array or self.is_mostly_symmetric or _calls_it_a_matrix(self.words)

    @cached_property
    def steps(self) -> Array:
        """To which each cell is rounded, by decimals or by significant digits. 0 if it has all of its digits."""
        sizes = np.abs(self.values)
        given = np.unique(sizes[sizes > 0])
        leading, digits = 10.0 ** np.floor(np.log10(given) + 1e-12), np.zeros(len(given))
        for count in range(_MOST_DIGITS):
            scaled = given / leading * 10.0**count
            digits += np.abs(scaled - np.round(scaled)) > 1e-5
        if not len(given) or digits.max() == _MOST_DIGITS:
            return np.zeros(sizes.shape)
        # Numbers with only one digit are round by choice.
        finest = min((leading / 10.0**digits).min(), leading[-1] / 10)
        own = leading[np.searchsorted(given, sizes)] * (sizes > 0) / 10.0 ** max(digits.max(), 1)
        steps = np.maximum(own, finest)
        return steps if self.kind == COVARIANCE else np.minimum(steps, 0.01) * (1 - np.eye(len(steps)))

    @cached_property
    def is_mostly_symmetric(self) -> bool:
        upper, lower = (side[np.triu_indices(len(side), 1)] for side in (self.values, self.values.T))
        mirrored = np.isclose(upper, lower, rtol=0.01, atol=0)[(upper != 0) | (lower != 0)]
        return 3 * int(mirrored.sum()) >= 2 * len(mirrored)

    @cached_property
    def is_between_spectra(self) -> bool:
        """A block of a larger matrix, with rows of one spectrum and columns of another, need not be symmetric."""
        if self.kind == CORRELATION or self.table.is_array:
            return False
        diagonal = np.diag(self.values)
        # No correlation of a spectrum with itself lacks its unit diagonal.
        lacks_unit = says(self.words, Term.CORRELATION) and not says(self.words, Term.COVARIANCE)
        signs = [
            speaks_of_two_spectra(self.table),
            not self.is_mostly_symmetric,
            (lacks_unit and np.abs(self.values).max() <= 100) or bool((diagonal < 0).any()),
        ]
        return sum(signs) > 1


def _once(function: Callable[..., Result]) -> Callable[..., Result]:
    """For a function of a table, which is asked for each likelihood that is tried among hundreds of tables."""

    @wraps(function)
    def remembered(table: Table, *arguments: Any) -> Result:
        key = function, *arguments
        if key not in table.known:
            table.known[key] = function(table, *arguments)
        return table.known[key]

    return remembered


def speaks_of_two_spectra(table: Table) -> bool:
    """Whether its axes have different names, or its words say that it is between two things."""
    names = [
        re.sub(r"[\W_]|\d+\W*$|[\W_][ij]\W*$", "", headers.without_units(axis.name)) for axis in table.axes
    ]
    differ = (
        len(names) == 2
        and names[0] != names[1]
        and not all(headers.names_an_axis(a.name) for a in table.axes)
    )
    said = phrases(_words(table, table.columns[:1]))
    between = [at for at, phrase in enumerate(said) if Term.BETWEEN in phrase.terms]
    # 'between the bins of A and of B', and not 'between the bins of A'.
    return (differ and min(map(len, names)) > 1) or any(
        said[at].text != "between" or any(phrase.text == "and" for phrase in said[at : at + 25])
        for at in between
    )


def every_matrix_of(table: Table, kind: str | None) -> list[Matrix]:
    if table.is_array or paired_axes(table.axes) is None:
        return [matrix_of(table, kind)]
    return [long_matrix(piece, kind) for piece in numeric_pieces([table])]


@_once
def is_matrix(table: Table) -> bool:
    """A map of yields over two variables has the same shape, but its headers give it away."""
    has_role = any(headers.role(column.name) not in (None, headers.PREDICTION) for column in table.columns)
    return (table.is_array or is_matrix_shaped(table)) and (not has_role or is_called_a_matrix(table))


def is_called_a_matrix(table: Table) -> bool:
    return table.is_array or _calls_it_a_matrix(_words(table, table.columns))


@_once
def matrices_of(table: Table, kind: str | None) -> list[Matrix]:
    """Its one matrix; or the observed and the expected one, of which only the values can tell the right one."""
    pieces = numeric_pieces([table]) if 1 < len(table.columns) < len(table) else []
    sides = [[p.column for p in pieces if headers.is_expected(p.title()) is side] for side in (False, True)]
    if not all(sides):
        return [matrix_of(table, kind)]
    return [replace(matrix_of(replace(table, columns=columns), kind), table=table) for columns in sides]


def matrix_of(table: Table, kind: str | None) -> Matrix:
    """Of several matrices in one table: the total, or the covariance beside its correlation."""
    if table.is_array or (paired_axes(table.axes) is None and len(table.columns) == len(table) > 0):
        return _wide(table, kind)
    pieces = numeric_pieces([table]) or [Piece(table, column) for column in table.columns]
    pieces = [piece for piece in pieces if headers.is_total(_words(None, [piece.column]))] or pieces
    if len(pieces) == 2:
        covariances = [matrix for piece in pieces if (matrix := long_matrix(piece, None)).kind == COVARIANCE]
        if len(covariances) == 1 and kind != CORRELATION:
            return covariances[0]
    if len(pieces) != 1:
        _require_long(table)
        raise ambiguous("the matrix could be", pieces, "--covariance")
    return long_matrix(pieces[0], kind)


def _require_long(table: Table) -> tuple[list[Key], list[Key]]:
    pairs = paired_axes(table.axes)
    if pairs is not None:
        return pairs
    problem = f"it has {len(table)} rows and {len(table.columns)} columns of values"
    if len(table.axes) == 2:
        first, second = ({c.key(): c.text for c in axis.coordinates} for axis in table.axes)
        lone = [text for key, text in (first | second).items() if key not in first or key not in second]
        problem = f"these bins are on only one of its axes: {listing(lone)}" if lone else problem
    raise InputError(
        f"{table.place} is no matrix: {problem}. One needs a row for each pair of bins, or a column for each bin"
    )


def long_matrix(piece: Piece, kind: str | None) -> Matrix:
    table, place = piece.table, str(piece)
    first, second = _require_long(table)
    keys: dict[Any, Key] = {}
    places = {key: place_of(key) for key in dict.fromkeys(first + second)}
    for key, where in places.items():
        keys.setdefault(where, key)
    caps.require_at_most(len(keys), caps.SL_BINS, f"{place}: the number of bins")
    position = {where: at for at, where in enumerate(keys)}
    index = {key: position[where] for key, where in places.items()}
    rows, columns = (np.array([index[key] for key in side]) for side in (first, second))
    numbers = _numbers(piece)
    given = ~np.isnan(numbers)
    values = np.full((len(keys), len(keys)), np.nan)
    values[rows[given], columns[given]] = numbers[given]
    names = [name_of(key) for key in keys.values()]
    clash = given & ~np.isclose(values[rows, columns], numbers, rtol=1e-9, atol=0)
    if clash.any():
        at = int(np.argmax(clash))
        # If most cells differ, these are several matrices with the same labels, and no slip.
        raise (UnsettledError if 3 * clash.sum() > len(clash) else InputError)(
            f"{place}, {table.row_place(at)}: the cell ({names[rows[at]]}, {names[columns[at]]}) is given "
            f"as {numbers[at]:g}, and again as {values[rows[at], columns[at]]:g}"
        )
    repeats = int(given.sum() - np.isfinite(values).sum())
    remarks = [f"{place}: {repeats} rows repeat a cell, and count once"] if repeats else []
    return _completed(Rows(place, names, list(keys.values())), values, kind, table, [piece.column], remarks)


def _wide(table: Table, kind: str | None) -> Matrix:
    caps.require_at_most(len(table), caps.SL_BINS, f"{table.place}: the number of bins")
    if table.array is None:
        order = column_order(table) or range(len(table))
        values = np.array([_numbers(Piece(table, table.columns[at])) for at in order]).T
    else:
        values = table.array.copy()
    keys = table.keys
    if not table.axes and len({column.name for column in table.columns} - {""}) == len(table):
        keys = [(from_value(column.name),) for column in table.columns]
    names = [name_of(key) or str(row) for row, key in enumerate(keys, start=1)]
    return _completed(Rows(table.place, names, keys), values, kind, table, table.columns[:1], [])


def _numbers(piece: Piece) -> Array:
    numbers = np.empty(len(piece.table))
    for row, cell in enumerate(piece.column.cells):
        try:
            number = value_of(without_percent(cell))
        except InputError as problem:
            raise InputError(f"{piece}, {piece.table.row_place(row)}: {problem}") from None
        numbers[row] = np.nan if number is None else number
    return numbers


def _completed(
    rows: Rows, values: Array, kind: str | None, table: Table, columns: list[Column], remarks: list[str]
) -> Matrix:
    place = rows.place
    has_diagonal = np.isfinite(np.diag(values))
    is_listed = np.isfinite(values).any(axis=0) | np.isfinite(values).any(axis=1)
    if not is_listed.any():
        raise InputError(f"{place} holds no numbers")
    if has_diagonal.any():
        off_diagonal = np.nan_to_num(values) != 0
        lacking = ~has_diagonal & (off_diagonal.any(axis=0) | off_diagonal.any(axis=1))
        if lacking.any():
            raise InputError(f"{place} has no diagonal entry for {listing(np.array(rows.names)[lacking])}")
        kept = np.flatnonzero(has_diagonal)
        rows, values = rows.take(kept), values[np.ix_(kept, kept)]
    else:
        remarks.append(f"{place} has no diagonal, so it is taken for a correlation")
        np.fill_diagonal(values, 1.0 if np.nanmax(np.abs(values)) <= 1 else 100.0)
    has_gaps = bool((np.isnan(values) & np.isnan(values.T)).any())
    values = _symmetric(values, place, remarks)
    unit = next(
        (u for u in (1.0, 100.0) if np.allclose(np.diag(values), u, rtol=_UNIT_DIAGONAL, atol=0)), None
    )
    kind = (
        kind
        or (COVARIANCE if table.is_whole_covariance else None)
        or (CORRELATION if unit and len(values) > 1 else COVARIANCE)
    )
    if kind == CORRELATION:
        if unit is None:
            raise InputError(
                f"{place} is no correlation matrix: its diagonal is neither 1 nor 100 throughout"
            )
        values = values / unit
        np.fill_diagonal(values, 1.0)
        remarks += [f"{place} is in percent"] * (unit == 100)
    return Matrix(rows, values, kind, _words(table, columns), table, remarks, has_gaps, columns[0].name)


def _symmetric(values: Array, place: str, remarks: list[str]) -> Array:
    """With a missing triangle filled in. Two triangles that disagree are left for the check of symmetry."""
    if (values == values.T).all():
        return values
    upper = np.triu_indices(len(values), 1)
    for side, other in ((upper, upper[::-1]), (upper[::-1], upper)):
        if (
            len(values) > 2
            and (values[side] == 0).all()
            and np.count_nonzero(np.nan_to_num(values[other])) > 1
        ):
            remarks.append(f"{place}: one triangle is all zero, and is taken to mirror the other")
            values[side] = np.nan
    values = np.where(np.isnan(values), values.T, values)
    absent = int(np.isnan(values).sum())
    if absent:
        remarks.append(f"{place}: {absent} of its {values.size} cells are not listed, and are taken to be 0")
    return np.nan_to_num(values)


def _words(table: Table | None, columns: list[Column]) -> str:
    own = [text for column in columns for text in (column.name, *(value for _, value in column.qualifiers))]
    texts = own if table is None else [*own, table.name, table.description]
    return "\n".join(dict.fromkeys(" ".join(text.split()) for text in texts))


def _calls_it_a_matrix(words: str) -> bool:
    return says(words, Term.COVARIANCE, Term.CORRELATION)

"""One table, in whatever container it came. Cells stay as the file has them until a column is used."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from hepsl.errors import InputError, listing
from hepsl.readers.tables import headers
from hepsl.readers.tables.cells import Error, is_missing, number_in, without_percent
from hepsl.readers.tables.coordinates import Coordinate


class NotATableError(InputError):
    """The file is something else, as opposed to a table with a fault."""


class UnsettledError(InputError):
    """The tables have no fault, but can be read in more ways than one; an option says which."""

    choices: Sequence[dict[str, Any]] = ()
    """The options for each way, if they are known."""

    def between(self, choices: Iterable[dict[str, Any]]) -> "UnsettledError":
        self.choices = list(choices)
        return self


@dataclass(frozen=True, eq=False)
class Axis:
    name: str
    coordinates: list[Coordinate]


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    """With its units in brackets, as the site shows it."""
    cells: list[Any]
    errors: dict[int, list[Error]] = field(default_factory=dict)
    """By row."""
    qualifiers: tuple[tuple[str, str], ...] = ()

    def qualifier(self, name: str) -> str | None:
        return next((value for key, value in self.qualifiers if key == name), None)

    @cached_property
    def is_numeric(self) -> bool:
        """Whether it is meant to hold numbers: a few bad cells are faults, and not a column of text."""
        filled = [cell for cell in self.cells if not is_missing(cell)]
        numbers = sum(type(cell) is float or number_in(without_percent(cell)) is not None for cell in filled)
        if numbers > 0 and 2 * numbers >= len(filled):
            return True
        # A background that is written in a way hepsl does not know must not be passed over as text.
        is_background = headers.role(self.name) == headers.BACKGROUND
        return (
            is_background and bool(filled) and all(str(cell).lstrip("$( ")[:1].isdigit() for cell in filled)
        )


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    place: str
    """What messages call it."""
    axes: list[Axis]
    columns: list[Column]
    description: str = ""
    numbering: list[Coordinate] | None = None
    """The rows' numbers, if a dependent column gives them."""
    lines: list[int] | None = None
    """Of each row, in a CSV file."""
    widths: list[float | None] | None = None
    """Of the rows' bins, if a column gives them."""
    is_array: bool = False
    """Whether its format says that it is a matrix."""
    array: Any = None
    """The cells of such a matrix, if they were read as one array."""
    is_whole_covariance: bool = False
    """Whether its format says that it is the covariance of all errors."""
    is_breakdown: bool = False
    """Whether it lists the errors of another table by source."""
    unfolded: "Table | None" = None
    """As it was before its columns of errors were given to the values beside them."""

    def __post_init__(self) -> None:
        lengths = [len(axis.coordinates) for axis in self.axes] + [len(c.cells) for c in self.columns]
        if len(set(lengths)) > 1:
            raise InputError(f"{self.place}: its variables differ in length: {sorted(set(lengths))}")

    def __len__(self) -> int:
        return len(self.columns[0].cells) if self.columns else 0

    @cached_property
    def keys(self) -> list[tuple[Coordinate, ...]]:
        """The coordinates of each row."""
        return list(zip(*(axis.coordinates for axis in self.axes), strict=True)) or [()] * len(self)

    @cached_property
    def known(self) -> dict[Any, Any]:
        """What later stages have worked out about it."""
        return {}

    @cached_property
    def shared_qualifiers(self) -> set[tuple[str, str]]:
        return set.intersection(*(set(column.qualifiers) for column in self.columns))

    @cached_property
    def column_labels(self) -> dict[Column, str]:
        """Each one's name, or its number if the name does not tell it from the others."""
        counts = Counter(column.name for column in self.columns)
        return {
            c: c.name if c.name and counts[c.name] == 1 else str(at) for at, c in enumerate(self.columns, 1)
        }

    def row_place(self, row: int) -> str:
        return f"line {self.lines[row]}" if self.lines else f"row {row + 1}"


class Piece(NamedTuple):
    """A column, with its table."""

    table: Table
    column: Column

    def __str__(self) -> str:
        if len(self.table.columns) == 1:
            return self.table.place
        return f"{self.table.place}, column '{self.column_label()}'"

    @property
    def role(self) -> str | None:
        """From its header or its qualifiers, or else from the name of a table that has no other column."""
        role = headers.role(self.column.name)
        if role in (None, headers.PREDICTION):
            role = headers.role(self.title()) or role
        is_vague = role in (None, headers.PREDICTION) and not headers.speaks_of_cross_sections(
            self.column.name
        )
        if is_vague and len(self.table.columns) == 1:
            return headers.role(self.table.name) or role
        return role

    def with_column(self, column: Column) -> "Piece":
        """A changed column, in a copy of its table."""
        columns = [column if other is self.column else other for other in self.table.columns]
        return Piece(replace(self.table, columns=columns), column)

    def own_qualifiers(self) -> list[tuple[str, str]]:
        """Those that tell it from the other columns."""
        return [pair for pair in self.column.qualifiers if pair not in self.table.shared_qualifiers]

    def title(self) -> str:
        """Columns may all be called 'Events', and say in a qualifier whose they are."""
        name = headers.without_units(self.column.name)
        return " ".join([name, *(value for _, value in self.own_qualifiers())])

    def column_label(self) -> str:
        return self.table.column_labels[self.column]

    def reference(self) -> str:
        """How a user would name it."""
        return f"'{self.address()}'"

    def address(self) -> str:
        return self.table.name + (f":{self.column_label()}" if len(self.table.columns) > 1 else "")


@dataclass(frozen=True, eq=False)
class Entry:
    """A table in a source, which is read when it is needed."""

    name: str
    aliases: tuple[str, ...]
    read: Callable[[], Table]

    @cached_property
    def table(self) -> Table:
        return self.read()


def with_units(name: Any, units: Any) -> str:
    name, units = ("" if part is None else str(part).strip() for part in (name, units))
    return f"{name} [{units}]".strip() if units else name


def numeric_pieces(tables: Sequence[Table]) -> list[Piece]:
    return [Piece(table, column) for table in tables for column in table.columns if column.is_numeric]


def ambiguous(what: str, pieces: Sequence[Piece], option: str) -> InputError:
    if not pieces:
        return InputError(f"{option}: the table has no column of numbers")
    name = option.removeprefix("--").replace("-", "_")
    is_one_table = len({piece.table for piece in pieces}) == 1
    where = f" of {pieces[0].table.place}" if is_one_table else ""
    return UnsettledError(
        f"{what} any of {len(pieces)} columns{where}",
        advice=f"pick with {option} TABLE:COLUMN (a name, a number from 1, "
        f"QUALIFIER=VALUE, or * for all in a row): {listing(map(_described, pieces), most=6)}",
        code="several_columns",
        options=[name],
    ).between({name: (piece.address(),)} for piece in pieces)


def _described(piece: Piece) -> str:
    own = ",".join(f"{name}={value}" for name, value in piece.own_qualifiers())
    return piece.reference() + (f" ({own})" if own else "")

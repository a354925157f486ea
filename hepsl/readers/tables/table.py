"""One table, in whatever container it came. Cells stay as the file has them until a column is used."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from hepsl.errors import InputError
from hepsl.readers.tables.cells import Error, is_missing, number_in, without_percent
from hepsl.readers.tables.coordinates import Coordinate
from hepsl.readers.tables.headers import without_units


class NotATableError(InputError):
    """The file is something else, as opposed to a table with a fault."""


class UnsettledError(InputError):
    """The tables have no fault, but can be read in more ways than one; an option says which."""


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
        return numbers > 0 and 2 * numbers >= len(filled)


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
    def shared_qualifiers(self) -> set[tuple[str, str]]:
        return set.intersection(*(set(column.qualifiers) for column in self.columns))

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

    def own_qualifiers(self) -> list[tuple[str, str]]:
        """Those that tell it from the other columns."""
        return [pair for pair in self.column.qualifiers if pair not in self.table.shared_qualifiers]

    def title(self) -> str:
        """Columns may all be called 'Events', and say in a qualifier whose they are."""
        name = without_units(self.column.name)
        return " ".join([name, *(value for _, value in self.own_qualifiers())])

    def column_label(self) -> str:
        """Its name, or its number if the name does not tell it from the others."""
        name = self.column.name
        is_telling = name and sum(column.name == name for column in self.table.columns) == 1
        return name if is_telling else str(self.table.columns.index(self.column) + 1)

    def reference(self) -> str:
        """How a user would name it."""
        column = f":{self.column_label()}" if len(self.table.columns) > 1 else ""
        return f"'{self.table.name}{column}'"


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

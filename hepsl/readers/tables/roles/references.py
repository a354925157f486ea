"""What TABLE[:COLUMN] points to. Names may hold colons themselves, so each way to split is tried."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

from hepsl.diagnostics import note
from hepsl.errors import InputError, listing, suggestion
from hepsl.formats import files
from hepsl.formats.text import squeezed
from hepsl.readers.hepdata.client import open_identifier
from hepsl.readers.hepdata.identifiers import is_identifier
from hepsl.readers.options import ReadOptions
from hepsl.readers.tables import headers
from hepsl.readers.tables.coordinates import from_qualifier
from hepsl.readers.tables.parse.arrays import is_nested_lists, nested_lists, table_from_rows
from hepsl.readers.tables.parse.catalogue import entries_of
from hepsl.readers.tables.table import Column, Entry, Piece, Table
from hepsl.vocabulary import plain


@dataclass(frozen=True)
class Target:
    tables: list[Table]
    pieces: list[Piece] | None = None
    """The columns, if the reference names them."""

    def candidates(self) -> list[Piece]:
        return self.pieces or [Piece(table, column) for table in self.tables for column in table.columns]


class Resolver:
    """Looks in the source first, and then for a file or an identifier. Each file is read once."""

    def __init__(self, entries: Sequence[Entry], options: ReadOptions) -> None:
        self.entries = entries
        self._options = options
        self._outside: dict[str, list[Entry]] = {}

    def resolve(self, reference: str) -> Target:
        if is_nested_lists(reference):
            place = "the matrix given as nested lists"
            return Target([table_from_rows(nested_lists(reference, place), "matrix", place)])
        for outside in (False, True):
            for head, tail in _splits(reference):
                entries = self._open(head) if outside else _tables_named(self.entries, head)
                if entries:
                    return _within(entries, tail)
            if not outside and self.entries and not files.exists(reference):
                found = _columns_among(self.entries, reference.removeprefix(":"), reference[:1] == ":")
                if found:
                    return found
        known = [entry.name for entry in self.entries]
        if not known:
            raise InputError(f"{reference}: no such file")
        raise InputError(
            f"'{reference}' is no file, and no table of the source; {suggestion(reference, known)}"
        )

    def _open(self, name: str) -> list[Entry]:
        if name not in self._outside:
            if name and files.exists(name):
                opened = files.open_path(name)
            elif is_identifier(name) and not (name.isdigit() and self.entries):
                opened = open_identifier(name, self._options, tables_only=True)
            else:
                return []
            self._outside[name] = entries_of(opened, self._options.decimal)
        return self._outside[name]


def _readable(entries: Sequence[Entry]) -> list[Table]:
    """Among several, a table that cannot be read does not stand in the way of the others."""
    tables = []
    for entry in entries:
        try:
            tables.append(entry.table)
        except InputError as error:
            if len(entries) == 1:
                raise
            note("table_unreadable", f"a table that cannot be read is passed over: {error}")
    return tables


def _splits(reference: str) -> list[tuple[str, str | None]]:
    """The longest head first."""
    colons = [at for at, character in enumerate(reference) if character == ":"]
    return [(reference, None), *((reference[:at], reference[at + 1 :]) for at in reversed(colons))]


def _within(entries: Sequence[Entry], rest: str | None) -> Target:
    if not rest:
        return Target(_readable(entries))
    for head, tail in _splits(rest) if len(entries) > 1 else ():
        named = _tables_named(entries, head)
        if named:
            return _within(named, tail)
    found = _columns_among(entries, rest, by_number=True)
    if found:
        return found
    if len(entries) > 1:
        raise InputError(
            f"there is no table or column '{rest}'; {suggestion(rest, [e.name for e in entries])}"
        )
    table = entries[0].table
    for head, tail in _splits(rest):
        if _tables_named(entries, head) and not head.isdigit():
            return _within(entries, tail)
    names = [column.name for column in table.columns]
    raise InputError(
        f"{table.place} has no column '{rest}' (its {len(names)} columns count from 1); {suggestion(rest, names)}"
    )


def _tables_named(entries: Sequence[Entry], name: str) -> list[Entry]:
    wanted = squeezed(name)
    if not wanted:
        return []
    tests: list[Callable[[Entry], bool]] = [
        lambda entry: name in (entry.name, *entry.aliases),
        lambda entry: wanted in map(squeezed, (entry.name, *entry.aliases)),
        # 'Table 1' for 'Table 1 - yields', but not for 'Table 10'.
        lambda entry: not files.exists(name) and _starts_with_words(entry.name, name),
    ]
    for test in tests:
        found = [entry for entry in entries if test(entry)]
        if len(found) > 1:
            raise InputError(f"'{name}' fits {len(found)} tables: {listing(repr(e.name) for e in found)}")
        if found:
            return found
    number = wanted.removeprefix("t")
    is_number = number.isascii() and number.isdigit() and len(number) < 6 and 0 < int(number) <= len(entries)
    return [entries[int(number) - 1]] if is_number and len(entries) > 1 and not files.exists(name) else []


def _starts_with_words(name: str, start: str) -> bool:
    return len(start.split()) > 1 and ":" not in start and f"{plain(name)} ".startswith(f"{plain(start)} ")


def _columns_among(entries: Sequence[Entry], selector: str, by_number: bool) -> Target | None:
    pieces = [Piece(table, column) for table in _readable(entries) for column in table.columns]
    wanted = squeezed(selector)
    tests: list[Callable[[Column], bool]] = [
        lambda column: column.name == selector,
        lambda column: wanted in (squeezed(column.name), squeezed(headers.without_units(column.name))),
        lambda column: bool(plain(selector)) and plain(column.name) == plain(selector),
        lambda column: not wanted.isdigit() and wanted in (squeezed(value) for _, value in column.qualifiers),
    ]
    for test in tests if "*" not in selector else tests[:2]:
        found = [piece for piece in pieces if test(piece.column)]
        if len(found) > 1:
            raise InputError(
                f"{len(found)} columns are called '{selector}'; name one of {listing(p.reference() for p in found)}"
            )
        if found:
            return Target([found[0].table], found)
    if wanted.isascii() and wanted.isdigit():
        is_valid = by_number and len(entries) == 1 and len(wanted) < 9 and 0 < int(wanted) <= len(pieces)
        found = [pieces[int(wanted) - 1]] if is_valid else []
    elif "=" in selector:
        conditions = [part.partition("=")[::2] for part in selector.split(",")]
        found = [p for p in pieces if all(_is_qualified(p.column, *condition) for condition in conditions)]
    else:
        found = [p for p in pieces if p.column.is_numeric and fnmatchcase(squeezed(p.column.name), wanted)]
    return Target(list(dict.fromkeys(piece.table for piece in found)), found) if found else None


def _is_qualified(column: Column, name: str, value: str) -> bool:
    return any(
        plain(key).replace(" ", "") == plain(name).replace(" ", "")
        and from_qualifier(text).loose_key() == from_qualifier(value.strip()).loose_key()
        for key, text in column.qualifiers
    )

"""Picks the column for a role among several, where that is plain."""

from collections.abc import Sequence

from hepsl.errors import InputError, listing
from hepsl.options import flag
from hepsl.readers.tables import headers
from hepsl.readers.tables.errors.labels import Treatment, meaning_of
from hepsl.readers.tables.roles.references import Target
from hepsl.readers.tables.table import Piece, Table, UnsettledError


def role_of(piece: Piece) -> str | None:
    """From its header or its qualifiers, or else from the name of a table that has no other column."""
    role = headers.role(piece.column.name)
    if role in (None, headers.PREDICTION):
        role = headers.role(piece.title()) or role
    is_vague = role in (None, headers.PREDICTION) and not headers.speaks_of_cross_sections(piece.column.name)
    if is_vague and len(piece.table.columns) == 1:
        return headers.role(piece.table.name) or role
    return role


def numeric_pieces(tables: Sequence[Table]) -> list[Piece]:
    return [Piece(table, column) for table in tables for column in table.columns if column.is_numeric]


def with_role(role: str, pieces: Sequence[Piece]) -> list[Piece]:
    """Of several backgrounds, the total."""
    found = [piece for piece in pieces if role_of(piece) == role]
    if role == headers.BACKGROUND:
        found += [
            p
            for p in pieces
            if role_of(p) == headers.PREDICTION and (not found or headers.is_total(p.title()))
        ]
        return [piece for piece in found if headers.is_total(piece.title())] or found
    return found


def main_columns(pieces: Sequence[Piece]) -> list[Piece]:
    """The measurement among its companions, which are theory curves, correction factors, or variants of it."""
    found = list(pieces)
    for test in (lambda piece: role_of(piece) == headers.OBSERVED, _has_statistical_error, _has_errors):
        found = [piece for piece in found if test(piece)] or found
    nominal = [p for p in found if any(value.casefold() == "nominal" for _, value in p.column.qualifiers)]
    if len(nominal) == 1 and all(piece.column.cells == nominal[0].column.cells for piece in found):
        return nominal
    return found


def pieces_for(role: str, target: Target) -> list[Piece]:
    """The columns that an option means, when it may name only their table."""
    if target.pieces:
        return target.pieces
    pieces = numeric_pieces(target.tables)
    found = with_role(role, pieces)
    if not found:
        free = [piece for piece in pieces if role_of(piece) in (None, headers.PREDICTION)]
        found = pieces if len(pieces) == 1 else free if role == headers.SIGNAL else main_columns(free)
    if len(found) != 1:
        raise ambiguous(f"{flag(role)} could mean", found or pieces or target.candidates(), flag(role))
    return found


def ambiguous(what: str, pieces: Sequence[Piece], option: str) -> InputError:
    if not pieces:
        return InputError(f"{option}: the table has no column of numbers")
    is_one_table = len({piece.table for piece in pieces}) == 1
    where = f" of {pieces[0].table.place}" if is_one_table else ""
    return UnsettledError(
        f"{what} any of {len(pieces)} columns{where}; pick with {option} TABLE:COLUMN (a name, a number from 1, "
        f"QUALIFIER=VALUE, or * for all in a row): {listing(map(_described, pieces), most=6)}"
    )


def _described(piece: Piece) -> str:
    own = ",".join(f"{name}={value}" for name, value in piece.own_qualifiers())
    return piece.reference() + (f" ({own})" if own else "")


def _has_errors(piece: Piece) -> bool:
    return bool(piece.column.errors)


def _has_statistical_error(piece: Piece) -> bool:
    labels = {error.label for listed in piece.column.errors.values() for error in listed}
    return any(meaning_of(label).treatment is Treatment.STATISTICAL for label in labels)

"""Picks the column for a role among several, where that is plain."""

from collections.abc import Iterable, Sequence

import numpy as np

from hepsl.diagnostics import note, warn
from hepsl.errors import InputError, listing
from hepsl.models.arrays import Array
from hepsl.options import flag
from hepsl.readers.tables import headers
from hepsl.readers.tables.cells import Error, is_missing, number_in
from hepsl.readers.tables.coordinates import name_of
from hepsl.readers.tables.errors.labels import Treatment, meaning_of
from hepsl.readers.tables.matrix import Matrix, is_matrix
from hepsl.readers.tables.roles.backgrounds import backgrounds_among, question
from hepsl.readers.tables.roles.references import Target
from hepsl.readers.tables.table import Piece, Table, UnsettledError, ambiguous, numeric_pieces
from hepsl.vocabulary import Term, says, says_only

_FEW_TABLES = 5


def by_table(pieces: Iterable[Piece]) -> dict[Table, list[Piece]]:
    found: dict[Table, list[Piece]] = {}
    for piece in pieces:
        found.setdefault(piece.table, []).append(piece)
    return found


def with_role(role: str, pieces: Sequence[Piece]) -> list[Piece]:
    """Of a table's several backgrounds, the total."""
    if role == headers.BACKGROUND:
        return [piece for listed in by_table(pieces).values() for piece in backgrounds_among(listed)]
    return [piece for piece in pieces if piece.role == role]


def main_columns(pieces: Sequence[Piece]) -> list[Piece]:
    """The measurement among its companions, which are theory curves, correction factors, or variants of it."""
    found = list(pieces)
    for test in (lambda piece: piece.role == headers.OBSERVED, _has_statistical_error, _has_errors):
        found = [piece for piece in found if test(piece)] or found
    found = [piece for piece in found if not headers.is_expected(piece.title())] or found
    with_units = [piece for piece in found if headers.units_of(piece.column.name)]
    values = with_units or [piece for piece in found if not says(piece.title(), Term.DERIVED)]
    if len(values) == 1 and all(_is_ratio_of(piece, values[0]) for piece in found if piece != values[0]):
        return values
    nominal = [p for p in found if any(says_only(value, Term.NOMINAL) for _, value in p.column.qualifiers)]
    if len(nominal) == 1 and all(piece.column.cells == nominal[0].column.cells for piece in found):
        return nominal
    return found


def prediction_beside(values: Piece) -> Piece | None:
    """The one column of theory in the table of these measured values, in their units and of about their size."""
    units, measured = headers.units_of(values.column.name), _sizes(values)
    alike = [
        piece
        for piece in numeric_pieces([values.table])
        if piece != values
        and headers.units_of(piece.column.name) == units
        and headers.is_expected(piece.title()) is not False
        and says(piece.title(), Term.DERIVED) == says(values.title(), Term.DERIVED)
        and not says(piece.title(), Term.ERROR)
        and measured.sum() / 3 < _sizes(piece).sum() < 3 * measured.sum()
    ]
    named = [piece for piece in alike if says(piece.title(), Term.PREDICTION, Term.THEORY)]
    found = named or [piece for piece in alike if units and not _has_statistical_error(piece)]
    is_one = found and all(np.allclose(_sizes(piece), _sizes(found[0]), rtol=0.01, atol=0) for piece in found)
    return found[0] if is_one else None


def matching_results(matrices: Sequence[Matrix], values: Sequence[Piece]) -> list[Matrix]:
    """Of observed and expected matrices, those that go with the values."""
    wanted = bool(values) and bool(headers.is_expected(values[0].title()))
    sides = [headers.is_expected(matrix.words.partition("\n")[0]) for matrix in matrices]
    sides = [
        headers.is_expected(m.table.name) if side is None else side
        for m, side in zip(matrices, sides, strict=True)
    ]
    return [
        m for m, side in zip(matrices, sides, strict=True) if side in (None, wanted) or wanted not in sides
    ]


def pieces_for(role: str, target: Target) -> list[Piece]:
    """The columns that an option means, when it may name only their table."""
    if target.pieces:
        return target.pieces
    pieces = numeric_pieces(target.tables)
    found = with_role(role, pieces)
    if len(found) == 1 and role == headers.BACKGROUND:
        question(found[0], may_reread=False)
    if not found:
        free = [piece for piece in pieces if piece.role in (None, headers.PREDICTION)]
        found = pieces if len(pieces) == 1 else free if role == headers.SIGNAL else main_columns(free)
    if len(found) != 1:
        raise ambiguous(f"{flag(role)} could mean", found or pieces or target.candidates(), flag(role))
    return found


def note_unused(used: Sequence[Piece]) -> None:
    """Names every other column of their tables."""
    for table, listed in by_table(used).items():
        taken = {piece.column for piece in listed}
        left = [c for c in table.columns if c not in taken and (c.name or not all(map(is_missing, c.cells)))]
        if left:
            names = (repr(table.column_labels[c]) + " with its errors" * bool(c.errors) for c in left)
            note("table_unused", f"{table.place}: not used: {listing(names, most=8)}")


def holds_results(table: Table) -> bool:
    """Exclusion contours, limits and efficiencies are called 'observed' and 'expected' too."""
    # In such a table, 'm1' is a mass.
    if any(
        headers.role(column.name) == headers.BACKGROUND and len(column.name) > 2 for column in table.columns
    ):
        return False
    for text in (table.name, table.description[:300]):
        if says(text, Term.DERIVED, Term.COUNTS):
            return not says(text, Term.COUNTS)
    return False


def likeliest_first(tables: Iterable[Table]) -> list[Table]:
    """By how much each looks like the yields of a search, or else a measurement."""

    def likeness(table: Table) -> tuple[bool, int, bool, bool]:
        roles = {piece.role for piece in numeric_pieces([table])}
        expects = bool(roles & {headers.BACKGROUND, headers.PREDICTION})
        words = " ".join(
            [
                table.name,
                table.description[:300],
                *(axis.name for axis in table.axes),
                *map(name_of, table.keys[:10]),
            ]
        )
        return (
            not holds_results(table),
            (headers.OBSERVED in roles) + expects + any(column.errors for column in table.columns),
            not says(words, Term.CONTROL_REGION) or says(words, Term.SIGNAL_REGION),
            says(words, Term.SIGNAL_REGION) + says(words, Term.COUNTS) > 0,
        )

    return sorted(tables, key=likeness, reverse=True)


def which_table(place: str, tables: Iterable[Table], what: str) -> InputError:
    names = [repr(table.name) for table in likeliest_first(tables)]
    return UnsettledError(
        f"{place} has {len(names)} tables of {what}",
        advice="pick with --table TABLE[:COLUMN], which may be repeated, or with --observed and --background. "
        f"`hepsl inspect` lists them all. The likeliest first: {listing(names, most=12)}",
        options=["table"],
    )


def question_choice(place: str, chosen: Sequence[Piece], unused: Sequence[Table]) -> None:
    """For columns that the reader, and not the user, has picked from among other tables."""
    others = [table for table in unused if not (is_matrix(table) or table.is_breakdown)]
    rivals = [t for t in others if any(column.errors for column in t.columns) and not holds_results(t)]
    if len(rivals) > _FEW_TABLES and not any(piece.role == headers.BACKGROUND for piece in chosen):
        raise which_table(place, [*by_table(chosen), *rivals], "values")
    if rivals or len(others) > _FEW_TABLES:
        warn(
            "table_chosen",
            f"{place}: {listing(repr(t.name) for t in by_table(chosen))} is read, and not {len(others)} other tables "
            "of values; name it with --table if it is the one, and see `hepsl inspect` for the others",
        )


def _sizes(piece: Piece) -> Array:
    return np.array([abs(number_in(cell) or 0.0) for cell in piece.column.cells])


def _is_ratio_of(ratio: Piece, values: Piece) -> bool:
    """A ratio to a prediction has the relative errors of the values."""
    if ratio.table is not values.table:
        return False
    shares = []
    for piece in (ratio, values):
        firsts = ((piece.column.errors.get(row) or [Error("", 0)])[0] for row in range(len(piece.table)))
        shares.append(np.array([abs(number_in(error.plus) or 0.0) for error in firsts]))
    one, other = shares[0] * _sizes(values), shares[1] * _sizes(ratio)
    return bool(one.any()) and 2 * np.isclose(one, other, rtol=0.15, atol=0).sum() > len(one)


def _has_errors(piece: Piece) -> bool:
    return bool(piece.column.errors)


def _has_statistical_error(piece: Piece) -> bool:
    labels = {error.label for listed in piece.column.errors.values() for error in listed}
    return any(meaning_of(label).treatment is Treatment.STATISTICAL for label in labels)

"""Recognises the tables that hepsl writes, by their qualifiers."""

from collections.abc import Sequence

import numpy as np

from hepsl.errors import InputError, listing
from hepsl.formats import table_labels
from hepsl.models.simplified.sl_record import ControlRegions
from hepsl.readers.tables.series import series_of
from hepsl.readers.tables.table import Entry, Piece, Table


def is_own(piece: Piece, form: str) -> bool:
    return piece.column.qualifier(table_labels.LIKELIHOOD) == form


def has_form(table: Table, form: str) -> bool:
    return any(is_own(Piece(table, column), form) for column in table.columns)


def own_error_source_tables(entries: Sequence[Entry], named: Sequence[Table]) -> list[Table]:
    """All parts of the one SL in error-source form, in order, if the source has one or the user names one."""
    # Names spare reading every table, but a submitter may have changed them.
    likely = [
        entry for entry in entries if table_labels.ERROR_SOURCES in entry.name.replace("_", " ").lower()
    ]
    tables = [table for table in _readable(likely or entries) if has_form(table, table_labels.ERROR_SOURCES)]
    if named:
        if not all(has_form(table, table_labels.ERROR_SOURCES) for table in named):
            return []
        sets = {_qualifier(table, table_labels.SET) for table in named}
        is_split = any(_qualifier(table, table_labels.PART) for table in named)
        tables = list(
            dict.fromkeys(
                [*named, *(t for t in tables if is_split and _qualifier(t, table_labels.SET) in sets)]
            )
        )
    if len({_qualifier(table, table_labels.SET) for table in tables}) > 1 or (
        len(tables) > 1 and not _qualifier(tables[0], table_labels.PART)
    ):
        raise InputError(
            "there are several simplified likelihoods",
            advice=f"pick one with --table: {listing(repr(t.name) for t in tables)}",
            options=["table"],
        )
    parts = {_qualifier(table, table_labels.PART): table for table in tables}
    if not tables or None in parts:
        return tables
    expected = [f"{number} of {len(tables)}" for number in range(1, len(tables) + 1)]
    if set(parts) != set(expected):
        raise InputError(
            f"{tables[0].place} is one of several tables of a likelihood, and the source has only the parts "
            f"{listing(parts)}; give them all, or the whole submission"
        )
    return [parts[part] for part in expected]


def completed_by(piece: Piece) -> list[str]:
    """What the likelihood has beyond this table of ours."""
    return (piece.column.qualifier(table_labels.COMPLETED_BY) or "").split(table_labels.AND)


def companions(entries: Sequence[Entry], piece: Piece, form: str) -> list[Table]:
    """The tables of that form that belong to the same likelihood."""
    word = {table_labels.CONTROL_REGIONS: "control", table_labels.SYMMETRIC: "symmetric"}[form]
    likely = [entry for entry in entries if word in entry.name.lower()]
    is_expected = form in completed_by(piece)
    tables = [entry.table for entry in likely if "sl" in entry.name.lower()] or _readable(
        entries if is_expected else ()
    )
    name = piece.column.qualifier(table_labels.SET)
    return [
        table for table in tables if has_form(table, form) and _qualifier(table, table_labels.SET) == name
    ]


def is_foreign_matrix(matrix: Table, values: Sequence[Piece]) -> bool:
    """Whether both are ours, and of different likelihoods, which may have the same bins."""
    marks = [
        (_qualifier(table, table_labels.LIKELIHOOD), _qualifier(table, table_labels.SET))
        for table in (matrix, *(piece.table for piece in values[:1]))
    ]
    return (
        all(form for form, _ in marks)
        and len({(form == table_labels.SYMMETRIC, name) for form, name in marks}) > 1
    )


def control_regions(background: Sequence[Piece]) -> ControlRegions | None:
    by_bin: dict[str, list[Piece]] = {}
    for table in (piece.table for piece in background if is_own(piece, table_labels.ERROR_SOURCES)):
        for column in table.columns:
            name = column.qualifier(table_labels.CONTROL_BIN)
            if name is not None:
                by_bin.setdefault(name, []).append(Piece(table, column))
    if not by_bin:
        return None
    transfer = [series_of(pieces).values for pieces in by_bin.values()]
    if any(len(column) != sum(len(piece.table) for piece in background) for column in transfer):
        raise InputError(f"{background[0]}: its transfer factors do not cover every bin of the background")
    return ControlRegions(tuple(by_bin), np.array(transfer).T)


def _qualifier(table: Table, name: str) -> str | None:
    return table.columns[0].qualifier(name)


def _readable(entries: Sequence[Entry]) -> list[Table]:
    tables = []
    for entry in entries:
        try:
            tables.append(entry.table)
        except InputError:
            # Whoever needs this table will meet the error again.
            if table_labels.ERROR_SOURCES in entry.name.lower():
                raise
    return tables

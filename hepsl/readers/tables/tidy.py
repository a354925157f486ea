"""Brings a table of values to one layout: a row for each bin, and errors in the column that they belong to."""

import re
from dataclasses import replace

from hepsl.readers.tables import headers
from hepsl.readers.tables.cells import Error, attached_errors, is_missing, number_in
from hepsl.readers.tables.coordinates import from_value
from hepsl.readers.tables.matrices.shapes import is_matrix_shaped
from hepsl.readers.tables.table import Axis, Column, Table

_KIND_WORDS = {"stat", "statistical", "sys", "syst", "systematic", "uncor", "uncorr", "lumi"}
_RELATIVE_WORDS = {"rel", "relative", "fractional"}
_PERCENT = re.compile(r"[\[(]?\s*(?:in )?(?:%|percent)\s*[\])]?", re.I)


def tidied(table: Table) -> Table:
    table = _with_label_axes(table)
    if not len(table) or is_matrix_shaped(table):
        return table
    is_csv = table.lines is not None and not any(column.qualifiers for column in table.columns)
    table = _with_numbering(table)
    if _has_roles_in_rows(table):
        table = _transposed(table)
    return replace(table, columns=_with_error_columns_folded(table.columns, is_csv))


def error_label_in(name: str, owner: Column | None) -> str | None:
    """If the header is that of an error column, the label of its error, which may be empty."""
    bare = headers.without_units(_PERCENT.sub("", name)).strip()
    words = headers.words(bare).split()
    own = set(headers.words(headers.without_units(owner.name)).split()) if owner else set()
    rest = [word for word in words if word not in own and (word == "total" or not headers.role(word))]
    if not rest:
        return "" if bare in ("±", "+-", "+/-") else None
    if not (
        {*rest} & headers.ERROR_WORDS or {rest[0], rest[-1]} & _KIND_WORDS or (rest == ["sigma"] and own)
    ):
        return None
    kept = [
        word
        for word in rest
        if word not in headers.ERROR_WORDS | _RELATIVE_WORDS | {"sigma", "on", "of", "the"}
    ]
    return bare if kept == words else " ".join(kept)


def _with_label_axes(table: Table) -> Table:
    """A table without independent variables may have its labels in the first dependent one."""
    first = table.columns[0] if len(table.columns) > 1 and not table.axes else None
    if first is None or first.is_numeric or any(map(is_missing, first.cells)):
        return table
    axis = Axis(first.name, [from_value(cell) for cell in first.cells])
    return replace(table, axes=[axis], columns=table.columns[1:])


def _with_numbering(table: Table) -> Table:
    for column in table.columns if len(table.columns) > 1 else ():
        numbers = [number_in(cell) for cell in column.cells]
        is_whole = all(number is not None and number.is_integer() for number in numbers)
        if headers.names_a_numbering(column.name) and is_whole and not column.errors:
            others = [other for other in table.columns if other is not column]
            return replace(table, columns=others, numbering=[from_value(number) for number in numbers])
    return table


def _has_roles_in_rows(table: Table) -> bool:
    """As in the yields tables of papers: a row for each process, and a column for each region."""
    if len(table.axes) > 1 or any(headers.role(column.name) for column in table.columns):
        return False
    roles = {headers.role(key[0].text) for key in table.keys if key}
    if len(table) == 1:
        is_unlabelled = not table.axes and bool(table.lines)
        are_bins = all(error_label_in(column.name, table.columns[0]) is None for column in table.columns)
        return len(table.columns) > 1 and are_bins and (is_unlabelled or roles - {None} != set())
    return headers.OBSERVED in roles and bool(roles & {headers.BACKGROUND, headers.PREDICTION})


def _transposed(table: Table) -> Table:
    columns = []
    for row, key in enumerate(table.keys):
        errors = {at: column.errors[row] for at, column in enumerate(table.columns) if row in column.errors}
        columns.append(
            Column(key[0].text if key else "", [column.cells[row] for column in table.columns], errors)
        )
    labels = [column.name for column in table.columns]
    if len(set(labels)) < len(labels):
        labels = [
            ", ".join(pair[1] for pair in column.qualifiers if pair not in table.shared_qualifiers) or str(at)
            for at, column in enumerate(table.columns, start=1)
        ]
    axes = [Axis("Bin", [from_value(label) for label in labels])]
    return replace(table, axes=axes, columns=columns, numbering=None, lines=None)


def _with_error_columns_folded(columns: list[Column], is_csv: bool) -> list[Column]:
    kept: list[Column] = []
    had_errors: set[Column] = set()
    for column in _with_sides_joined(columns):
        role = headers.role(column.name)
        owners = [
            other
            for other in kept
            if role and role != headers.PREDICTION and headers.role(other.name) == role
        ]
        owner = next(reversed(owners or [other for other in kept if other.is_numeric]), None)
        errors = _errors_in(column, owner) if owner and owner not in had_errors else None
        if owner and errors:
            for row, listed in errors.items():
                owner.errors.setdefault(row, []).extend(listed)
            continue
        attached = {row: found for row, cell in enumerate(column.cells) if (found := attached_errors(cell))}
        rows = sorted({*attached, *column.errors})
        kept.append(replace(column, errors={r: attached.get(r, []) + column.errors.get(r, []) for r in rows}))
        # On HEPData, a column of errors beside a column's own repeats them in another form.
        if column.errors and not is_csv:
            had_errors.add(kept[-1])
    return kept


def _with_sides_joined(columns: list[Column]) -> list[Column]:
    """Columns 'sys up' and 'sys down', in any order, are one error, held in a column without values."""
    sides = {headers.side_of(headers.without_units(c.name)): c for c in columns if not c.errors}
    joined: dict[Column, Column | None] = {}
    for side, up in sides.items():
        down = sides.get((side[0], False)) if side and side[1] else None
        label = error_label_in(side[0], None) if side and down else None
        if side and down and label is not None:
            pairs = enumerate(zip(up.cells, down.cells, strict=True))
            errors = {row: [Error(label, plus, minus, symmetric=False)] for row, (plus, minus) in pairs}
            units = up.name[len(headers.without_units(up.name)) :]
            joined |= {up: Column(side[0] + units, [""] * len(up.cells), errors), down: None}
    return [new for column in columns if (new := joined.get(column, column))]


def _errors_in(column: Column, owner: Column) -> dict[int, list[Error]] | None:
    """The errors that a column holds for another: as its values, or beside values left blank."""
    label = error_label_in(column.name, owner)
    if label is None:
        return None
    is_blank = all(map(is_missing, column.cells))
    if column.errors and not is_blank:
        return None
    errors = (
        column.errors if is_blank else {row: [Error(label, cell)] for row, cell in enumerate(column.cells)}
    )
    if _PERCENT.search(column.name):
        factor = 1.0
    elif _RELATIVE_WORDS & set(headers.words(column.name).split()):
        factor = 100.0
    else:
        return errors
    return {
        row: [e._replace(plus=_percent(e.plus, factor), minus=_percent(e.minus, factor)) for e in listed]
        for row, listed in errors.items()
    }


def _percent(raw: object, factor: float) -> object:
    number = number_in(raw)
    return raw if number is None else f"{number * factor!r}%"

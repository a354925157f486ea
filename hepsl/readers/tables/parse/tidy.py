"""Brings a table of values to one layout: a row for each bin, and errors in the column that they belong to."""

from dataclasses import replace
from typing import Any

from hepsl.formats import summary_labels
from hepsl.readers.tables import headers
from hepsl.readers.tables.cells import attached_errors, is_missing, number_in
from hepsl.readers.tables.coordinates import from_value
from hepsl.readers.tables.parse.error_columns import error_label_in, with_error_columns_folded
from hepsl.readers.tables.parse.own_layout import with_own_labels
from hepsl.readers.tables.parse.own_matrix import with_named_bins
from hepsl.readers.tables.parse.shapes import is_matrix_shaped
from hepsl.readers.tables.table import Axis, Column, Table
from hepsl.vocabulary import Term, phrases, says, says_only


def tidied(table: Table) -> Table:
    if table.columns and table.columns[0].qualifier(summary_labels.CONTENT):
        return table
    table = _with_label_axes(with_own_labels(with_named_bins(table)))
    if not len(table) or (is_matrix_shaped(table) and not _rows_name_data_and_background(table)):
        return table
    is_typed = table.lines is not None and not any(column.qualifiers for column in table.columns)
    table = _with_widths(_pivoted(_with_numbering(table)))
    if _is_breakdown(table):
        return replace(table, is_breakdown=True)
    unfolded = table
    if _has_roles_in_rows(table):
        table = transposed(_folded(table, is_typed) if len(table) > 1 else table)
    return replace(_folded(table, is_typed), unfolded=unfolded)


def _is_breakdown(table: Table) -> bool:
    """Its title is about uncertainties, or all is in percent; and it has no values, only sources in like units."""
    columns = [column for column in table.columns if not says(column.name, Term.PERCENT)]
    if any(number_in(c.cells[row]) for c in table.columns for row in c.errors):
        return False
    if len({headers.units_of(column.name) for column in columns}) > 1 or 0 < len(columns) < len(
        table.columns
    ):
        return False
    first, *others = (headers.without_units(column.name) for column in table.columns)
    if not says(first, Term.ERROR, Term.STATISTICAL, Term.SYSTEMATIC, Term.CALIBRATION, Term.LUMINOSITY):
        kinds = (Term.ERROR, Term.STATISTICAL, Term.SYSTEMATIC, Term.TOTAL, Term.PERCENT, Term.LUMINOSITY)
        are_lumps = others and all(
            says_only(name, *kinds, Term.UP, Term.DOWN, Term.FILLER) for name in others
        )
        if are_lumps or says(first, Term.CROSS_SECTION, Term.COUNTS, Term.OBSERVED):
            return False
    elif not columns and len(others) > 1:
        return True
    return any(map(_is_about_errors, (table.name, table.description[:200])))


def _is_about_errors(title: str) -> bool:
    """'Relative uncertainties of the spectrum' is, and 'The spectrum with its uncertainties' is not."""
    for phrase in phrases(title)[:8]:
        if phrase.terms & {Term.ERROR, Term.BREAKDOWN}:
            return True
        if phrase.terms & {Term.CROSS_SECTION, Term.COUNTS, Term.OBSERVED, Term.BESIDE}:
            break
    return False


def _folded(table: Table, is_typed: bool) -> Table:
    return replace(table, columns=with_error_columns_folded(table.columns, is_typed, table.place))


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


def _with_widths(table: Table) -> Table:
    found = next((column for column in table.columns if headers.names_a_width(column.name)), None)
    if found is None or not any(headers.role(column.name) for column in table.columns):
        return table
    others = [column for column in table.columns if column is not found]
    return replace(table, columns=others, widths=[number_in(cell) for cell in found.cells])


def _has_roles_in_rows(table: Table) -> bool:
    """As in the yields tables of papers: a row for each process, and a column for each region."""
    if len(table.axes) > 1:
        return False
    # Beside a row called Data, a column B is a region and not the background.
    labels = [key[0].text for key in table.keys if key and len(key[0].text) > 2]
    has_data = any(
        says(text, Term.OBSERVED) and says_only(text, Term.OBSERVED, Term.COUNTS) for text in labels
    )
    of_columns = {headers.role(c.name) for c in table.columns if len(c.name) > 2 or not has_data} - {None}
    if _rows_name_data_and_background(table):
        return of_columns <= {headers.PREDICTION}
    roles = {headers.role(key[0].text) for key in table.keys if key} - {None}
    if of_columns:
        return False
    if len(table) == 1:
        is_unlabelled = not table.axes and bool(table.lines)
        are_bins = all(error_label_in(column.name, table.columns[0]) is None for column in table.columns)
        return len(table.columns) > 1 and are_bins and (is_unlabelled or bool(roles))
    is_called_so = bool(table.axes) and says_only(table.axes[0].name, Term.PROCESS)
    return bool(roles) and (is_called_so or has_data or {headers.BACKGROUND, headers.SIGNAL} <= roles)


def _rows_name_data_and_background(table: Table) -> bool:
    return len(table.axes) == 1 and _names_data_and_background(table.axes[0])


def _names_data_and_background(axis: Axis) -> bool:
    roles = {
        headers.role(text)
        for text in {coordinate.text for coordinate in axis.coordinates if coordinate.is_text}
    }
    return headers.OBSERVED in roles and bool(roles & {headers.BACKGROUND, headers.PREDICTION})


def _pivoted(table: Table) -> Table:
    """A row for each pair of a region and a process becomes a column for each process."""
    found = [axis for axis in table.axes if _names_data_and_background(axis)] if len(table.axes) > 1 else []
    folded = _folded(table, is_typed=True) if len(found) == 1 else table
    if len(found) != 1 or len(folded.columns) != 1:
        return table
    others = [axis for axis in table.axes if axis is not found[0]]
    keys = list(zip(*(axis.coordinates for axis in others), strict=True))
    position = {key: at for at, key in enumerate(dict.fromkeys(keys))}
    names = [coordinate.text for coordinate in found[0].coordinates]
    if len(set(zip(names, keys, strict=True))) < len(table):
        return table
    (values,) = folded.columns
    units = values.name[len(headers.without_units(values.name)) :]
    columns = {name: Column(name + units, ["-"] * len(position)) for name in names}
    for row, (name, key) in enumerate(zip(names, keys, strict=True)):
        columns[name].cells[position[key]] = _bare(values.cells[row])
        if row in values.errors:
            columns[name].errors[position[key]] = values.errors[row]
    axes = [Axis(axis.name, [key[at] for key in position]) for at, axis in enumerate(others)]
    return replace(table, axes=axes, columns=list(columns.values()), numbering=None, lines=None, widths=None)


def _bare(cell: Any) -> Any:
    """Without the errors written in it, which its column holds by now."""
    return number_in(cell) if attached_errors(cell) else cell


def transposed(table: Table) -> Table:
    """With a column for each row."""
    columns = []
    for row, key in enumerate(table.keys):
        errors = {at: column.errors[row] for at, column in enumerate(table.columns) if row in column.errors}
        cells = [
            _bare(column.cells[row]) if at in errors else column.cells[row]
            for at, column in enumerate(table.columns)
        ]
        columns.append(Column(key[0].text if key else "", cells, errors))
    labels = [column.name for column in table.columns]
    if len(set(labels)) < len(labels):
        labels = [
            ", ".join(pair[1] for pair in column.qualifiers if pair not in table.shared_qualifiers) or str(at)
            for at, column in enumerate(table.columns, start=1)
        ]
    axes = [Axis("Bin", [from_value(label) for label in labels])]
    return replace(table, axes=axes, columns=columns, numbering=None, lines=None, widths=None)

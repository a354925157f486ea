"""Our error-source table says in its headers what the later stages take from labels and qualifiers."""

from dataclasses import replace

from hepsl.errors import InputError
from hepsl.formats import table_labels as labels
from hepsl.readers.tables import headers
from hepsl.readers.tables.cells import Error, is_missing
from hepsl.readers.tables.table import Column, Table


def is_current(column: Column) -> bool:
    """Whether it is of an error-source table whose signal is the true one. That of version 1.0 is net of the transfer."""
    is_error_sources = column.qualifier(labels.LIKELIHOOD) == labels.ERROR_SOURCES
    return is_error_sources and column.qualifier(labels.COMPLETED_BY) is not None


def with_own_labels(table: Table) -> Table:
    """With the third moments as the paper's m3 labels of the background."""
    if not table.columns or not is_current(table.columns[0]):
        return table
    columns, thirds = [], {}
    for column in table.columns:
        name = headers.without_units(column.name)
        if column.name.startswith(labels.TRANSFER_COLUMN):
            control = (labels.CONTROL_BIN, column.name.removeprefix(labels.TRANSFER_COLUMN))
            columns.append(replace(column, name="Transfer factor", qualifiers=(*column.qualifiers, control)))
        elif column.name.startswith(labels.PARTITION_COLUMN):
            group = _without_cubed_units(column.name).removeprefix(labels.PARTITION_COLUMN)
            thirds[labels.THIRD_MOMENT + labels.GROUP + group] = column
        else:
            columns.append(column)
            thirds |= {labels.THIRD_MOMENT: column} if name == labels.THIRD_MOMENT_COLUMN else {}
    for column in thirds.values():
        if any(map(is_missing, column.cells)):
            raise InputError(f"{table.place}: '{column.name}' lacks a value; write 0 where there is no skew")
    return replace(table, columns=[_labelled(column, thirds) for column in columns])


def _without_cubed_units(name: str) -> str:
    """A partition's name may end in brackets too."""
    return name.rpartition(" [")[0] if name.endswith("$^{3}$]") else name


def _labelled(column: Column, thirds: dict[str, Column]) -> Column:
    if not thirds or headers.without_units(column.name) != "Background":
        return column
    errors = {
        row: [
            *column.errors.get(row, ()),
            *(Error(label, one.cells[row], one.cells[row], True) for label, one in thirds.items()),
        ]
        for row in range(len(column.cells))
    }
    return replace(column, errors=errors)

"""Our tables have numbers on their axes, for the site's plots and ROOT download, and their bins' names in a column."""

from dataclasses import replace

from hepsl.errors import InputError
from hepsl.formats import summary_labels, table_labels
from hepsl.readers.tables.coordinates import from_value
from hepsl.readers.tables.table import Axis, Table


def with_named_bins(table: Table) -> Table:
    """With the names on the axes. Any other table stays as it is."""
    own = {one.name: one for one in table.columns if one.qualifier(table_labels.LIKELIHOOD)}
    if table_labels.BIN_NAME in own:
        named_axis = Axis("Bin", list(map(from_value, own[table_labels.BIN_NAME].cells)))
        table = replace(table, axes=[named_axis])
    if beside := [own[name] for name in (table_labels.BIN_NAME, table_labels.BIN_RANGE) if name in own]:
        return replace(table, columns=[one for one in table.columns if one not in beside])
    names = next((one for one in table.columns if one.name == summary_labels.FIRST_BIN_NAME), None)
    if names is None or len(table.axes) != 2:
        return table
    named = {
        place.key(): from_value(cell)
        for place, cell in zip(table.axes[0].coordinates, names.cells, strict=True)
    }
    if any(place.key() not in named for place in table.axes[1].coordinates):
        raise InputError(f"{table.place} has a bin on its second axis only; give the whole table")
    axes = [Axis(axis.name, [named[place.key()] for place in axis.coordinates]) for axis in table.axes]
    return replace(table, axes=axes, columns=[one for one in table.columns if one is not names])

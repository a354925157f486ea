"""The covariance of our SL has numbers on its axes, for the site's ROOT download, and its bins' names in a column."""

from dataclasses import replace

from hepsl.errors import InputError
from hepsl.formats import summary_labels
from hepsl.readers.tables.coordinates import from_value
from hepsl.readers.tables.table import Axis, Table


def with_named_bins(table: Table) -> Table:
    """With the names on the axes. Any other table stays as it is."""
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

"""The pieces of a HEPData data file, in the forms that hepdata-validator accepts."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hepsl.errors import InputError, NumericalError
from hepsl.formats import table_labels as labels
from hepsl.models.arrays import Array
from hepsl.models.bin_axes import BinPlace
from hepsl.models.simplified.sl_record import SLRecord

Variable = dict[str, Any]
NAME_LENGTH = 64
"""The most characters that HEPData allows in a table's name."""
FEWEST_DIGITS = 5
MOST_DIGITS = 12
"""They keep the smallest eigenvalues of a covariance, and hide the noise of the last bits."""

_UNSIGNED = r"\d+(?:\.\d*)?(?:[eE][+-]?\d+)?"
_RANGE = re.compile(rf"([+-]?{_UNSIGNED})\s*-\s*([+-]?{_UNSIGNED})")


@dataclass(frozen=True)
class SimpleTable:
    """Columns of equal length, by name. None is a missing value."""

    name: str
    description: str
    independent: Mapping[str, Sequence[Any]]
    dependent: Mapping[str, Sequence[Any]]
    figure: str | None = None


@dataclass(frozen=True)
class DataTable:
    name: str
    description: str
    independent: list[Variable]
    dependent: list[Variable]
    figure: str | None = None
    """The name of the picture that shows it."""


@dataclass(frozen=True)
class Layout:
    """What the tables of one likelihood have in common."""

    name: str | None
    unit: str | None
    size_limit: int
    m3_label: bool
    places: Mapping[str, BinPlace] = field(default_factory=dict)
    """Of the bins that have edges, by name."""

    def units(self, power: int = 1) -> str | None:
        if self.unit is None or power == 1:
            return self.unit
        return (self.unit if self.unit.isalpha() else f"({self.unit})") + f"$^{{{power}}}$"

    def qualifiers(
        self, form: str, record: SLRecord | None = None, beyond: Sequence[str] | None = None
    ) -> dict[str, str]:
        """For every column of a table: the site puts one that only some columns have over the wrong ones."""
        found = {labels.LIKELIHOOD: form} | ({labels.SET: self.name} if self.name else {})
        if record is not None and record.effective:
            found[labels.MOMENT_KIND] = labels.EFFECTIVE
        if record is not None and beyond is not None:
            found[labels.STATISTICS] = "Poisson" if record.statistical_covariance is None else "Gaussian"
            found[labels.COMPLETED_BY] = labels.AND.join(beyond) or labels.NOTHING
        return found


def rounded(value: float, digits: int = MOST_DIGITS) -> float | int:
    if not math.isfinite(value):
        raise NumericalError("a result is not a finite number, so it was not written")
    short = float(f"{value:.{digits}g}")
    return int(short) if short.is_integer() and abs(short) < 1e12 else short


def axis(name: str, values: Iterable[Any]) -> Variable:
    listed = list(values)
    known = {value: _coordinate(value) for value in dict.fromkeys(listed)}
    return {"header": {"name": name}, "values": [known[value] for value in listed]}


def edges_axis(name: str, edges: Iterable[tuple[float, float]], units: str | None = None) -> Variable:
    listed = list(edges)
    known = {
        pair: {
            key: end if math.isinf(end) else rounded(end)
            for key, end in zip(("low", "high"), pair, strict=True)
        }
        for pair in dict.fromkeys(listed)
    }
    return {
        "header": {"name": name} | ({"units": units} if units else {}),
        "values": [known[pair] for pair in listed],
    }


def numbered_axis(name: str, rows: Array, with_values: bool = True) -> Variable:
    """From 1, with edges: with names on both axes, the site's ROOT download spreads a matrix along a diagonal."""
    known = [
        ({"value": row + 1} if with_values else {}) | {"low": row + 0.5, "high": row + 1.5}
        for row in range(rows.max() + 1)
    ]
    return {"header": {"name": name}, "values": [known[row] for row in rows.tolist()]}


def matrix_cells(size: int, cell_bytes: float, limit: int) -> tuple[Array, Array] | None:
    """The rows and columns of a whole matrix, or else of its lower triangle, or None if not even that fits."""
    if size * size * cell_bytes <= limit:
        return np.divmod(np.arange(size * size), size)
    return np.tril_indices(size) if size * (size + 1) / 2 * cell_bytes <= limit else None


def column(
    name: str,
    values: Iterable[Any],
    qualifiers: Mapping[str, str],
    errors: Sequence[list[dict[str, Any]]] | None = None,
    units: str | None = None,
    digits: int = MOST_DIGITS,
) -> Variable:
    cells = [{"value": _plain(value, digits)} for value in values]
    for cell, listed in zip(cells, errors or (), strict=False):
        if listed:
            cell["errors"] = listed
    return {
        "header": {"name": name} | ({"units": units} if units else {}),
        "qualifiers": [{"name": key, "value": value} for key, value in qualifiers.items()],
        "values": cells,
    }


def from_simple(table: SimpleTable) -> DataTable:
    lengths = {len(values) for values in (*table.independent.values(), *table.dependent.values())}
    if len(lengths) > 1 or not table.dependent:
        raise InputError(f"table '{table.name}' needs a dependent column, and columns of equal length")
    return DataTable(
        table.name,
        table.description,
        [axis(name, values) for name, values in table.independent.items()],
        [column(name, values, {}) for name, values in table.dependent.items()],
        table.figure,
    )


def _plain(value: Any, digits: int = MOST_DIGITS) -> Any:
    value = value.item() if hasattr(value, "item") else value
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return value if isinstance(value, str) else rounded(value, digits)


def _coordinate(value: Any) -> dict[str, Any]:
    # The validator refuses text that reads as a range.
    edges = _RANGE.fullmatch(value.rstrip("\n")) if isinstance(value, str) else None
    if edges:
        return {"low": rounded(float(edges[1])), "high": rounded(float(edges[2]))}
    return {"value": _plain(value)}

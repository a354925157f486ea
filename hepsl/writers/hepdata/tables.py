"""The pieces of a HEPData data file, in the forms that hepdata-validator accepts."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hepsl.errors import InputError, NumericalError

Variable = dict[str, Any]

_UNSIGNED = r"\d+(?:\.\d*)?(?:[eE][+-]?\d+)?"
_RANGE = re.compile(rf"([+-]?{_UNSIGNED})\s*-\s*([+-]?{_UNSIGNED})")


@dataclass(frozen=True)
class SimpleTable:
    """Columns of equal length, by name. None is a missing value."""

    name: str
    description: str
    independent: Mapping[str, Sequence[Any]]
    dependent: Mapping[str, Sequence[Any]]


@dataclass(frozen=True)
class DataTable:
    name: str
    description: str
    independent: list[Variable]
    dependent: list[Variable]


def rounded(value: float) -> float | int:
    """Twelve digits keep the smallest eigenvalues of a covariance, and hide the noise of the last bits."""
    if not math.isfinite(value):
        raise NumericalError("a result is not a finite number, so it was not written")
    short = float(f"{value:.12g}")
    return int(short) if short.is_integer() and abs(short) < 1e12 else short


def axis(name: str, values: Iterable[Any]) -> Variable:
    listed = list(values)
    known = {value: _coordinate(value) for value in dict.fromkeys(listed)}
    return {"header": {"name": name}, "values": [known[value] for value in listed]}


def column(
    name: str,
    values: Iterable[Any],
    qualifiers: Mapping[str, str],
    errors: Sequence[list[dict[str, Any]]] | None = None,
) -> Variable:
    cells = [{"value": _plain(value)} for value in values]
    for cell, listed in zip(cells, errors or (), strict=False):
        if listed:
            cell["errors"] = listed
    return {
        "header": {"name": name},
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
    )


def _plain(value: Any) -> Any:
    value = value.item() if hasattr(value, "item") else value
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return value if isinstance(value, str) else rounded(value)


def _coordinate(value: Any) -> dict[str, Any]:
    # The validator refuses text that reads as a range.
    edges = _RANGE.fullmatch(value.rstrip("\n")) if isinstance(value, str) else None
    if edges:
        return {"low": rounded(float(edges[1])), "high": rounded(float(edges[2]))}
    return {"value": _plain(value)}

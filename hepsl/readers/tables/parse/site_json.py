"""The JSON that the HEPData site serves for a table: a display format, by row, with every number as text."""

import html
import re
from collections import Counter
from typing import Any

from hepsl.errors import InputError
from hepsl.formats.fields import brief, naming, sequence
from hepsl.formats.submission_files import is_whole_site_table
from hepsl.readers.tables.cells import Error
from hepsl.readers.tables.parse.yaml_tables import coordinates_of, errors_of, with_any_keys
from hepsl.readers.tables.table import Axis, Column, Table

_MOST_COLUMNS = 100_000


def is_site_table(document: Any) -> bool:
    """Also one that the site defers, which has its size in place of its numbers."""
    keys = document.keys() if isinstance(document, dict) else set()
    return {"headers", "values"} <= keys or {"name", "size_check"} <= keys or _has_bare_rows(document)


def _has_bare_rows(document: Any) -> bool:
    """CheckMATE's cov.json may have the values alone."""
    rows = document.get("values") if isinstance(document, dict) else None
    return (
        isinstance(rows, list) and bool(rows) and isinstance(rows[0], dict) and {"x", "y"} <= rows[0].keys()
    )


def table_from_site(document: dict[str, Any], fallback_name: str, place: str) -> Table:
    with naming(place):
        if not (is_whole_site_table(document) or _has_bare_rows(document)):
            raise InputError(
                "the table has no rows; the site leaves them out of a large one, "
                f"so give {document.get('doi') or 'its DOI or URL'} as the source"
            )
        rows = [with_any_keys(row, "a row") for row in sequence(document["values"], "values")]
        xs = [sequence(row.get("x"), "'x' of a row") for row in rows]
        nameless = [{"colspan": len(xs[0]) + len(sequence(rows[0].get("y"), "'y' of a row"))}]
        names = [
            str(header.get("name") or "")
            for header in (
                with_any_keys(item, "a header")
                for item in sequence(document.get("headers", nameless), "headers")
            )
            for _ in range(_count(header.get("colspan", 1), "colspan"))
        ]
        x_count = len(xs[0])
        if any(len(x) != x_count for x in xs) or x_count > len(names):
            raise InputError("its rows differ in their number of independent variables")
        axes = [
            Axis(re.sub(r"__\d+$", "", names[at]), coordinates_of([x[at] for x in xs]))
            for at in range(x_count)
        ]
        # A table without independent variables gets a blank one.
        axes = [axis for axis in axes if any(coordinate.text for coordinate in axis.coordinates)]
        columns = _columns(rows, names[x_count:], document.get("qualifiers") or {})
        description = html.unescape(str(document.get("description") or ""))
        return Table(str(document.get("name") or fallback_name), place, axes, columns, description)


def _columns(rows: list[dict[str, Any]], names: list[str], qualifiers: Any) -> list[Column]:
    by_column = _qualifiers(qualifiers, len(names))
    if len(rows) * len(names) > 100 * sum(len(sequence(row.get("y"), "'y' of a row")) + 1 for row in rows):
        raise InputError(f"its headers name {len(names)} columns, which its rows do not have")
    columns = [Column(name, ["-"] * len(rows), {}, tuple(by_column[at])) for at, name in enumerate(names)]
    for row, entry in enumerate(rows):
        for position, cell in enumerate(entry["y"]):
            group = _count(with_any_keys(cell, "a cell").get("group", position), "group")
            if group >= len(columns) or "value" not in cell:
                raise InputError(f"row {row + 1} has a cell without a value or without a header")
            columns[group].cells[row] = cell["value"]
            listed = sequence(cell.get("errors") or [], "errors")
            real = [error for error in listed if not (isinstance(error, dict) and error.get("hide"))]
            if real:
                columns[group].errors[row] = _as_submitted(errors_of(real, row))
    return columns


def _as_submitted(errors: list[Error]) -> list[Error]:
    """The site numbers a repeated label, as in stat_1 and stat_2, which hides what kind of error it is."""
    stems = [re.sub(r"_\d+$", "", error.label) for error in errors]
    counts = Counter(stems)
    labels = [error.label for error in errors]
    numbered = {
        stem
        for stem, count in counts.items()
        if count > 1
        and stem.lower() in ("", "error", "stat", "sys", "syst", "uncor", "total")
        and all(f"{stem}_{at}" in labels for at in range(1, count + 1))
    }
    return [e._replace(label=stem) if stem in numbered else e for e, stem in zip(errors, stems, strict=True)]


def _qualifiers(qualifiers: Any, width: int) -> list[list[tuple[str, str]]]:
    by_column: list[list[tuple[str, str]]] = [[] for _ in range(width)]
    for name, entries in with_any_keys(qualifiers, "qualifiers").items():
        for entry in sequence(entries, f"qualifier '{name}'"):
            first = _count(with_any_keys(entry, "a qualifier").get("group", 0), "group")
            for listed in by_column[first : first + _count(entry.get("colspan", 1), "colspan")]:
                listed.append((str(entry.get("type", name)), str(entry.get("value", ""))))
    return by_column


def _count(value: Any, what: str) -> int:
    if type(value) is not int or not 0 <= value <= _MOST_COLUMNS:
        raise InputError(f"{what} must be a whole number of columns, not {brief(value)}")
    return value

"""A HEPData data file: independent and dependent variables, as submitted."""

from typing import Any

from hepsl.errors import InputError
from hepsl.formats.fields import brief, mapping, naming, sequence
from hepsl.readers.tables.cells import Error
from hepsl.readers.tables.coordinates import Coordinate, from_edges, from_value
from hepsl.readers.tables.table import Axis, Column, Table, with_units

_VALUE_KEYS = {"value", "errors"}
_EDGE_KEYS = {"value", "low", "high"}
_ERROR_KEYS = {"symerror", "asymerror", "label"}


def is_data_document(document: Any) -> bool:
    return isinstance(document, dict) and (
        "dependent_variables" in document or "independent_variables" in document
    )


def table_from_document(document: Any, name: str, place: str, description: str = "") -> Table:
    with naming(place):
        if not isinstance(document, dict) or "dependent_variables" not in document:
            raise InputError("a HEPData table needs the key 'dependent_variables'")
        if "independent_variables" not in document:
            mapping(
                document, "the table", ["independent_variables", "dependent_variables"], _table_keys(document)
            )
        axes = [_axis(v, at) for at, v in enumerate(_variables(document, "independent_variables"), start=1)]
        columns = [
            _column(v, at) for at, v in enumerate(_variables(document, "dependent_variables"), start=1)
        ]
        return Table(name, place, axes, columns, description)


def coordinates_of(entries: list[Any]) -> list[Coordinate]:
    """A long matrix repeats each of its few coordinates many times, and they are made once."""
    known: dict[Any, Coordinate] = {}
    found = []
    for row, entry in enumerate(entries, start=1):
        try:
            key = tuple(entry.items())
            coordinate = known.get(key)
        except (AttributeError, TypeError):
            raise InputError(f"row {row} needs a plain value, or low and high, not {brief(entry)}") from None
        if coordinate is None:
            with naming(f"row {row}"):
                mapping(entry, "the entry", (), _EDGE_KEYS)
                has_edges = "low" in entry or "high" in entry
                coordinate = known[key] = (
                    from_edges(entry.get("low"), entry.get("high"), entry.get("value"))
                    if has_edges
                    else from_value(entry.get("value"))
                )
        found.append(coordinate)
    return found


def errors_of(entries: Any, row: int) -> list[Error]:
    errors = []
    for entry in sequence(entries, f"the errors of row {row + 1}"):
        if type(entry) is not dict or not entry.keys() <= _ERROR_KEYS:
            mapping(entry, f"an error of row {row + 1}", (), _ERROR_KEYS)
        label = "" if entry.get("label") is None else str(entry["label"]).strip()
        if ("symerror" in entry) == ("asymerror" in entry):
            raise InputError(f"the error '{label}' of row {row + 1} needs one of symerror and asymerror")
        if "symerror" in entry:
            errors.append(Error(label, entry["symerror"]))
        else:
            sides = mapping(entry["asymerror"], f"asymerror '{label}' of row {row + 1}", ("plus", "minus"))
            errors.append(Error(label, sides["plus"], sides["minus"], symmetric=False))
    return errors


def _table_keys(document: dict[str, Any]) -> list[str]:
    """Any key but a misspelt 'independent_variables'."""
    return [key for key in document if "depend" not in key.lower()]


def _variables(document: dict[str, Any], key: str) -> list[Any]:
    return sequence(document[key] or [], key)


def with_any_keys(value: Any, what: str) -> dict[str, Any]:
    """An object whose unknown keys change no number. Old records have some that today's schema lacks."""
    return mapping(value, what, (), value if isinstance(value, dict) else ())


def _name(variable: dict[str, Any]) -> str:
    header = with_any_keys(variable["header"], "the header")
    return with_units(header.get("name"), header.get("units"))


def _axis(variable: Any, position: int) -> Axis:
    with naming(f"independent variable {position}"):
        mapping(variable, "it", ("header", "values"), ("qualifiers",))
        return Axis(_name(variable), coordinates_of(sequence(variable["values"] or [], "values")))


def _column(variable: Any, position: int) -> Column:
    with naming(f"dependent variable {position}"):
        mapping(variable, "it", ("header", "values"), ("qualifiers",))
        cells, errors = [], {}
        for row, entry in enumerate(sequence(variable["values"] or [], "values")):
            if type(entry) is not dict or "value" not in entry or not entry.keys() <= _VALUE_KEYS:
                mapping(entry, f"row {row + 1}", ("value",), ("errors",))
            cells.append(entry["value"])
            if entry.get("errors"):
                errors[row] = errors_of(entry["errors"], row)
        qualifiers = tuple(map(_qualifier, sequence(variable.get("qualifiers") or [], "qualifiers")))
        return Column(_name(variable), cells, errors, qualifiers)


def _qualifier(entry: Any) -> tuple[str, str]:
    with_any_keys(entry, "a qualifier")
    value = " ".join(
        str(entry[key]).strip() for key in ("value", "units") if entry.get(key) not in (None, "")
    )
    return str(entry.get("name") or "").strip(), value

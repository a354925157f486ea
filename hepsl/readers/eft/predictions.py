"""Tells a prediction's format from its content, and reads those with a column for each term."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hepsl.errors import InputError
from hepsl.formats import files
from hepsl.formats.columns import Columns, column_numbers, given_columns, read_columns
from hepsl.formats.documents import parse_document
from hepsl.formats.fields import naming
from hepsl.formats.inline import InlineDocument
from hepsl.models.arrays import Array
from hepsl.models.prediction import Prediction
from hepsl.readers.eft.popxf import read_popxf
from hepsl.readers.eft.scalings import by_monomial, read_common, read_legacy, read_scalings
from hepsl.readers.protocol import Source

_LABELS = ("", "bin", "bins", "label", "labels", "name", "poi", "observable")
_CONSTANTS = ("sm", "1", "const", "constant")
_EDGE = re.compile(r"(.*?)[ _]?\b(low|high)|(.*)_(low|high)", re.I)
_OPEN_ENDS = {
    sign + word: float(f"{sign}inf") for sign in ("", "+", "-") for word in ("inf", ".inf", "infinity", "∞")
}
_POWER = re.compile(r"([^\W\d]\w*?)(?:\^([1-9])|(²))?")
_NO_COEFFICIENT = re.compile(
    r"(?:lin|linear|quad|quadratic|int|interference|bsm|err|error|unc)(?:_.*)?", re.I
)
_UNITS = re.compile(r"(.*?)\s*\[(.*)\]")


def read_prediction(given: str | InlineDocument) -> Prediction:
    """From a file, or from what the Python API was given in place of one."""
    file = given.opened() if isinstance(given, InlineDocument) else files.open_file(given)
    source = Source([file])
    with naming(file.name):
        document = source.mapping("terms", "bins", "metadata")
        if not document and file.basename.lower().removesuffix(".gz").endswith(".json"):
            # A fault in the JSON has a better message than one about its columns.
            parse_document(file)
        if not document:
            return _from_columns(read_columns(file), file.basename)
        found = _from_document(document, file.basename)
    return replace(found, is_in_order=isinstance(given, InlineDocument) and not found.labels + found.edges)


def _from_document(document: Mapping[str, Any], name: str) -> Prediction:
    if "terms" in document:
        return read_scalings(document, name)
    if "bins" in document and {"areas", "edges"} & document.keys():
        return read_legacy(document, name)
    if isinstance(document.get("metadata"), dict) and isinstance(document.get("data"), dict):
        return (read_common if "central" in document["data"] else read_popxf)(document, name)
    if "bf" in document or "format" in document:
        raise InputError("this is a measurement or a model, and no prediction; give it as the source")
    return _from_columns(given_columns(document), name)


def _from_columns(columns: Columns, name: str) -> Prediction:
    """Labels, edges such as `low` and `high`, the constant `SM`, and terms such as `c`, `c^2` and `c*d`."""
    labels: tuple[str, ...] = ()
    ends: dict[str, dict[str, Array]] = {}
    terms, units = [], None
    for position, (header, cells) in enumerate(columns.items()):
        numbers = column_numbers(cells)
        if not labels and (header.lower() in _LABELS or (not position and np.isnan(numbers).all())):
            labels = tuple(map(str, cells))
            continue
        if edge := _EDGE.fullmatch(header):
            numbers = np.array(
                [_OPEN_ENDS.get(str(cell).lower(), x) for cell, x in zip(cells, numbers, strict=True)]
            )
        if np.isnan(numbers).any():
            row = int(np.argmax(np.isnan(numbers)))
            raise InputError(
                f"'{cells[row]}' in row {row + 1} of '{header}' is no finite number; write 0 for none"
            )
        if edge:
            axis, end = (part for part in edge.groups() if part is not None)
            ends.setdefault(axis, {})[end.lower()] = numbers
            continue
        if with_units := _UNITS.fullmatch(header):
            if units not in (None, with_units[2]):
                raise InputError(
                    f"'{header}' is in other units than the columns before it, {units}; convert it"
                )
            header, units = with_units.groups()
        terms.append((_monomial(header), numbers))
    if not terms or not len(terms[0][1]):
        raise InputError(
            "it needs a row for each bin, and a column for each term, like: bin, SM, c, c^2, c*d"
        )
    if any(len(pair) != 2 for pair in ends.values()):
        raise InputError("each axis needs a column 'low' and a column 'high'")
    axes = [zip(pair["low"].tolist(), pair["high"].tolist(), strict=True) for pair in ends.values()]
    return Prediction(name, by_monomial(terms), labels, tuple(zip(*axes, strict=True)), units=units)


def _monomial(header: str) -> list[str]:
    if header.lower() in _CONSTANTS:
        return []
    names: list[str] = []
    for factor in re.sub(r"\s*(\^|\*\*)\s*", "^", header).split("*"):
        power = _POWER.fullmatch(factor.strip())
        if not power or _NO_COEFFICIENT.fullmatch(power[1]):
            raise InputError(f"name the column '{header}' by what it multiplies: SM, c, c^2 or c*d")
        names += [power[1]] * int(power[2] or (2 if power[3] else 1))
    return names

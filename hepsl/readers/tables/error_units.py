"""Whether a column's bare errors are absolute, or relative to its values."""

import re
from collections.abc import Iterator
from statistics import median

from hepsl.diagnostics import note
from hepsl.formats import table_labels
from hepsl.readers.tables import headers
from hepsl.readers.tables.cells import PERCENT, number_in
from hepsl.readers.tables.readings import Reading, doubt
from hepsl.readers.tables.table import Piece, UnsettledError
from hepsl.vocabulary import Term, says

_UNITS = {"percent": PERCENT, "fraction": 1.0}
_AS_ABSOLUTE = Reading("absolute", {"error_unit": "absolute"})
_AS_PERCENT = Reading("percentages of the values", {"error_unit": "percent"})
_PLAINLY_PERCENT = 100
_PERHAPS_PERCENT = 5
"""Ratios of error to value, in a column of positive values."""
_STATED_SIZE = re.compile(r"(\d+\.?\d*)\s*%")
_SENTENCE_END = re.compile(r"[.;]\s+(?=[A-Z])")


def error_units(piece: Piece, chosen: str | None) -> dict[str, float]:
    """For each label whose errors are relative, the share of the value that an error of 1 is."""
    labels = {error.label for listed in piece.column.errors.values() for error in listed}
    labels = {label for label in labels if not label.startswith(table_labels.THIRD_MOMENT)}
    if chosen:
        return dict.fromkeys(labels, _UNITS[chosen]) if chosen in _UNITS else {}
    if not labels or piece.column.qualifier(table_labels.LIKELIHOOD) is not None:
        return {}
    units = {label: unit for label in sorted(labels) if (unit := _unit_of_label(piece, label))}
    if units and says(piece.column.name, Term.PERCENT):
        # Beside an efficiency in percent, an error in percent is usually in percentage points.
        doubt(f"the errors of {piece}, whose values are in percent too,", _AS_ABSOLUTE, _AS_PERCENT)
        return {}
    if units:
        return units
    return dict.fromkeys(labels, PERCENT) if _are_unmarked_percentages(piece, labels) else {}


def _bare_sizes(piece: Piece, labels: set[str]) -> Iterator[tuple[int, float]]:
    """Each row's largest error with one of these labels, of those without a % sign."""
    for row, listed in piece.column.errors.items():
        sides = [
            number_in(side) for error in listed if error.label in labels for side in (error.plus, error.minus)
        ]
        if any(sides):
            yield row, max(abs(side) for side in sides if side)


def _unit_of_label(piece: Piece, label: str) -> float | None:
    said, stated = headers.unit_in(label), _STATED_SIZE.search(label[:200])
    sizes = [size for _, size in _bare_sizes(piece, {label})] if said or stated else []
    if not sizes:
        return None
    if said is None:
        # 'lumi 2.5%' is in percent if every row says 2.5, and else gives the shifts that 2.5% makes.
        if not stated or set(sizes) != {float(stated[1])}:
            return None
    elif said is Term.RELATIVE and max(sizes) <= 1:
        note(
            "error_units",
            f"{piece}: '{label}' is taken for a fraction of the value; --error-unit changes that",
        )
        return 1.0
    note(
        "error_units", f"{piece}: '{label}' is taken for a percentage of the value; --error-unit changes that"
    )
    return PERCENT


def _are_unmarked_percentages(piece: Piece, labels: set[str]) -> bool:
    pairs = [(number_in(piece.column.cells[row]), size) for row, size in _bare_sizes(piece, labels)]
    sizes = [(value, size) for value, size in pairs if value is not None]
    if not sizes or any(size > 100 for _, size in sizes):
        return False
    ratios = [size / value for value, size in sizes if value > 0]
    if len(ratios) == len(sizes) > 2 and min(ratios) > _PLAINLY_PERCENT:
        note(
            "error_units",
            f"{piece}: every error is over {_PLAINLY_PERCENT} times its value, so they are taken for "
            "percentages that lack the % sign; --error-unit absolute takes them as they stand",
        )
        return True
    if len(ratios) == len(sizes) > 2 and median(ratios) > _PERHAPS_PERCENT:
        raise UnsettledError(
            f"{piece}: the errors are typically {median(ratios):.3g} times the values, and may be percentages "
            "that lack the % sign; give --error-unit percent or --error-unit absolute"
        )
    if _is_described_as_percent(piece):
        doubt(
            f"the errors of {piece}, which lack the % sign that its description speaks of,",
            _AS_ABSOLUTE,
            _AS_PERCENT,
        )
    return False


def _is_described_as_percent(piece: Piece) -> bool:
    sides = (side for listed in piece.column.errors.values() for e in listed for side in (e.plus, e.minus))
    sentences = _SENTENCE_END.split(piece.table.description[:5000])
    return (
        any(says(text, Term.PERCENT) and says(text, Term.ERROR) for text in sentences)
        and not says(piece.column.name, Term.PERCENT)
        and not any(type(side) is str and "%" in side for side in sides)
    )

"""An SL in error-source form: section 4.2 of arXiv:1809.05548, with the labels of docs/error-sources.md."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hepsl.formats import table_labels as labels
from hepsl.models.arrays import Array
from hepsl.models.simplified.sl_groups import combined_groups
from hepsl.models.simplified.sl_record import Nuisance, SLRecord
from hepsl.writers.hepdata.bin_columns import BYTES_PER_PLACE, by_bin
from hepsl.writers.hepdata.precision import Digits, decomposed
from hepsl.writers.hepdata.tables import MOST_DIGITS, DataTable, Layout, column, rounded

_BYTES_PER_ENTRY = 64
"""A line of YAML without its label, at the most."""
_MOST_PRECISION_BINS = 400
_PRECISION_DIGITS = 8
"""The precision is singular along what the normalisations absorb, and rounding must not undo that."""
_DESCRIPTION = (
    "Errors of the background with the same label are fully correlated between bins, and different labels are "
    "independent, so that the covariance is the sum over labels of the products of errors (Eq. 4.5)."
)


class _ErrorSource(NamedTuple):
    """For ±1σ they are even ± odd."""

    label: str
    odd: Array
    even: Array | None = None


@dataclass(frozen=True, eq=False)
class _Quantity:
    header: str
    values: Array
    units: str | None
    digits: int
    errors: list[_ErrorSource] = field(default_factory=list)


def error_source_tables(record: SLRecord, layout: Layout, digits: Digits, scope: str) -> list[DataTable]:
    """One table, or as many runs of rows as the limit on a data file asks for."""
    quantities = _quantities(record, layout, digits)
    weights = sum(_BYTES_PER_ENTRY + sum(map(_error_bytes, one.errors)) for one in quantities) + np.array(
        [_entry_bytes(name) + BYTES_PER_PLACE * (name in layout.places) for name in record.bins]
    )
    runs = list(runs_of_rows(weights, int(0.95 * layout.size_limit)))
    description = f"Simplified likelihood (arXiv:1809.05548) in error-source form. {scope} "
    description += _description(record, len(runs), layout.m3_label)
    qualifiers = layout.qualifiers(labels.ERROR_SOURCES, record, _beyond(record))
    tables = []
    for number, rows in enumerate(runs, start=1):
        part = {labels.PART: f"{number} of {len(runs)}"} if len(runs) > 1 else {}
        tables.append(
            DataTable(
                "SL error sources" + f" {number}" * bool(part),
                description,
                *by_bin(
                    record.bins[rows],
                    layout,
                    [_column(one, rows, qualifiers | part, digits) for one in quantities],
                ),
                "yields",
            )
        )
    return tables


def control_table(record: SLRecord, layout: Layout, digits: Digits, scope: str) -> DataTable | None:
    control = record.control
    if control is None or not _has_control_table(record):
        return None
    errors = [
        _ErrorSource(_of_signal(one), one.control) for one in record.nuisances if one.control is not None
    ]
    candidates = [
        (labels.FITTED_COLUMN, control.expected, layout.units(), []),
        (labels.SIGNAL_COLUMN, control.signal, layout.units(), errors),
        (labels.PULL_COLUMN, control.pull, layout.units(-1), []),
    ]
    if control.precision is not None and len(control.bins) <= _MOST_PRECISION_BINS:
        candidates += [
            (labels.PRECISION_COLUMN + name, values, layout.units(-2), [])
            for name, values in zip(control.bins, control.precision, strict=True)
        ]
    qualifiers, rows = layout.qualifiers(labels.CONTROL_REGIONS), slice(0, len(control.bins))
    quantities = [
        _Quantity(
            name,
            values,
            units,
            max(digits.spread, _PRECISION_DIGITS * name.startswith(labels.PRECISION_COLUMN)),
            listed,
        )
        for name, values, units, listed in candidates
        if values is not None
    ]
    return DataTable(
        "SL control regions",
        f"The control bins that the simplified likelihood has absorbed. {scope} A signal s in them adds its transfer "
        "factors (in the error-source table) times s to the signal regions, and pull · s + s · precision · s / 2 "
        "to -ln L. That holds while s is well below the fitted background.",
        *by_bin(
            control.bins,
            layout,
            [_column(one, rows, qualifiers, digits) for one in quantities],
            "Control bin",
        ),
    )


def _has_control_table(record: SLRecord) -> bool:
    control = record.control
    return control is not None and (control.signal is not None or control.expected is not None)


def _beyond(record: SLRecord) -> list[str]:
    control = record.control
    is_cut = (
        control is not None and control.precision is not None and len(control.bins) > _MOST_PRECISION_BINS
    )
    parts = {
        labels.CONTROL_REGIONS: _has_control_table(record),
        labels.CONTROL_SIGNAL: control is not None and control.signal is not None,
        labels.ATTACHED_RECORD: record.response is not None or is_cut,
    }
    return [name for name, exists in parts.items() if exists]


def _quantities(record: SLRecord, layout: Layout, digits: Digits) -> list[_Quantity]:
    found, units = [], layout.units()
    if record.statistical_covariance is not None:
        name, data = ("Asimov data", record.m1) if record.observed is None else ("Observed", record.observed)
        errors = _statistical_sources(record.statistical_covariance)
        found.append(
            _Quantity(name, data, units, digits.m1 if record.observed is None else MOST_DIGITS, errors)
        )
    elif record.observed is not None:
        found.append(_Quantity("Observed", record.observed, units, MOST_DIGITS))
    thirds = [(p.name, p.m3) for p in record.partitions if p.m3 is not None]
    errors = _background_sources(record)
    if layout.m3_label:
        errors += [_ErrorSource(labels.THIRD_MOMENT + labels.GROUP + name, m3) for name, m3 in thirds]
        errors += [] if record.m3 is None else [_ErrorSource(labels.THIRD_MOMENT, record.m3)]
    found.append(_Quantity("Background", record.m1, units, digits.m1, errors))
    if record.m3 is not None and not layout.m3_label:
        named = [(labels.THIRD_MOMENT_COLUMN, record.m3)]
        named += [(labels.PARTITION_COLUMN + name, m3) for name, m3 in thirds]
        found += [_Quantity(name, m3, layout.units(3), digits.spread) for name, m3 in named]
    if record.signal is not None:
        errors = [
            _ErrorSource(_of_signal(one), one.signal, one.asymmetry)
            for one in record.nuisances
            if one.signal is not None
        ]
        found.append(_Quantity(labels.SIGNAL_COLUMN, record.signal, units, digits.spread, errors))
    if record.control is not None:
        found += [
            _Quantity(labels.TRANSFER_COLUMN + name, transfer, None, digits.spread)
            for name, transfer in zip(record.control.bins, record.control.transfer.T, strict=True)
        ]
    return found


def _statistical_sources(covariance: Array) -> list[_ErrorSource]:
    if np.count_nonzero(covariance) == len(covariance):
        return [_ErrorSource(labels.STATISTICAL, np.sqrt(np.diag(covariance)))]
    return _numbered(labels.CORRELATED_STATISTICAL, covariance, "")


def _background_sources(record: SLRecord) -> list[_ErrorSource]:
    named = {partition.name for partition in record.partitions}
    sources = [
        source
        for group in combined_groups(record)
        for source in _numbered(
            labels.SYSTEMATIC, group.m2, (labels.GROUP + group.name) * (group.name in named)
        )
    ]
    return sources + [
        _ErrorSource(labels.SYSTEMATIC + labels.NUISANCE + one.name, one.background)
        for one in record.nuisances
        if one.background is not None
    ]


def _numbered(kind: str, covariance: Array, suffix: str) -> list[_ErrorSource]:
    return [
        _ErrorSource(f"{kind},NP{at}{suffix}", row) for at, row in enumerate(decomposed(covariance), start=1)
    ]


def _of_signal(one: Nuisance) -> str:
    kind = "" if one.interpolation == "exponential" else f",{one.interpolation}"
    return labels.SYSTEMATIC + kind + labels.NUISANCE + one.name


def _column(quantity: _Quantity, rows: slice, qualifiers: dict[str, str], digits: Digits) -> dict[str, Any]:
    """Errors of zero are left out: the validator refuses a cell whose errors are all zero."""
    errors: list[list[dict[str, Any]]] = [[] for _ in range(rows.stop - rows.start)]
    for label, odd, even in quantity.errors:
        evens = [0.0] * len(errors) if even is None else even[rows].tolist()
        for listed, shift, offset in zip(errors, odd[rows].tolist(), evens, strict=True):
            if offset:
                plus, minus = (rounded(offset + sign * shift, digits.spread) for sign in (1, -1))
                listed.append({"asymerror": {"plus": plus, "minus": minus}, "label": label})
            elif shift:
                listed.append({"symerror": rounded(shift, digits.spread), "label": label})
    return column(quantity.header, quantity.values[rows], qualifiers, errors, quantity.units, quantity.digits)


def _entry_bytes(text: str) -> int:
    return _BYTES_PER_ENTRY + len(ascii(text))


def _error_bytes(shifts: _ErrorSource) -> Array:
    size = (shifts.odd != 0) * _entry_bytes(shifts.label)
    return (
        size
        if shifts.even is None
        else np.where(shifts.even, _entry_bytes(shifts.label) + _BYTES_PER_ENTRY, size)
    )


def runs_of_rows(weights: Array, limit: int) -> Iterator[slice]:
    """Each within `limit` bytes, if each row takes its weight."""
    start = total = 0
    for row, weight in enumerate(weights.tolist()):
        if total + weight > limit and row > start:
            yield slice(start, row)
            start, total = row, 0
        total += weight
    yield slice(start, len(weights))


def _description(record: SLRecord, parts: int, m3_label: bool) -> str:
    additions = (
        (
            m3_label and record.m3 is not None,
            "The label 'm3' is not an error, though plots add it to them: it holds the third central moment.",
        ),
        (record.partitions, "Labels that end in the same 'group=' are combined on their own (Eq. 4.2)."),
        (
            record.nuisances,
            "A label with 'nuisance=' is one Gaussian, kept out of the combination (Eq. 4.1).",
        ),
        (record.statistical_covariance is not None, "The data are Gaussian, with the errors given."),
        (record.effective, "The moments are effective: they are matched to the profile likelihood."),
        (
            record.control,
            "To a signal's yields, add its yield in each control bin times that bin's transfer factor.",
        ),
        (
            record.control and record.control.signal is not None,
            "The signal given here is its true yield, before that transfer.",
        ),
        (
            record.response,
            "How a signal's uncertainties correlate with the background is in the attached record only.",
        ),
        (parts > 1, f"The rows are spread over {parts} tables, and labels are correlated across them."),
    )
    return " ".join([_DESCRIPTION, *(text for applies, text in additions if applies)])

"""An SL in error-source form: section 4.2 of arXiv:1809.05548, with the labels of docs/error-sources.md."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hepsl.formats import table_labels
from hepsl.models.arrays import Array
from hepsl.models.simplified.sl import combined_groups
from hepsl.models.simplified.sl_record import SLRecord
from hepsl.writers.hepdata.tables import DataTable, axis, column, rounded

Sources = list[tuple[str, Array]]

_BYTES_PER_ENTRY = 64
"""A line of YAML without its label, at the most."""
_DESCRIPTION = (
    "Simplified likelihood (arXiv:1809.05548) in error-source form. The background is the first moment. "
    "Errors with the same label are fully correlated between bins, and different labels are independent, so "
    "that the covariance is the sum over labels of the products of errors (Eq. 4.5). The label 'm3' is not an "
    "error: it holds the third central moment."
)


def error_source_tables(record: SLRecord, set_name: str | None, size_limit: int) -> list[DataTable]:
    """One table, or as many runs of rows as the limit on a data file asks for."""
    columns = _columns(record)
    weights = sum(
        _BYTES_PER_ENTRY + sum((shifts != 0) * _entry_bytes(label) for label, shifts in sources)
        for _, _, _, sources in columns
    ) + np.array([_entry_bytes(name) for name in record.bins])
    runs = list(_runs(weights, int(0.95 * size_limit)))
    tables = []
    for number, rows in enumerate(runs, start=1):
        shared = {table_labels.LIKELIHOOD: table_labels.ERROR_SOURCES}
        name = "SL error sources"
        if set_name:
            shared[table_labels.SET] = set_name
        if len(runs) > 1:
            shared[table_labels.PART] = f"{number} of {len(runs)}"
            name += f" {number}"
        dependent = [
            column(header, values[rows], shared | qualifiers, _errors(sources, rows))
            for header, values, qualifiers, sources in columns
        ]
        tables.append(
            DataTable(name, _description(record, len(runs)), [axis("Bin", record.bins[rows])], dependent)
        )
    return tables


def decomposed(covariance: Array) -> list[Array]:
    """Vectors whose outer products add up to the matrix. Pivoted Cholesky leaves half of their entries zero."""
    from scipy.linalg.lapack import dpstrf

    sigma = np.sqrt(np.maximum(np.diag(covariance), 0))
    if not sigma.any():
        return []
    scale = np.where(sigma > 0, sigma, 1.0)
    factor, pivots, rank, _ = dpstrf(covariance / np.outer(scale, scale), lower=1, tol=1e-12)
    root = np.zeros((len(sigma), rank))
    root[pivots - 1] = np.tril(factor)[:, :rank]
    root[np.abs(root) < 1e-14] = 0
    return list(root.T * sigma)


def _columns(record: SLRecord) -> list[tuple[str, Array, dict[str, str], Sources]]:
    columns: list[tuple[str, Array, dict[str, str], Sources]] = []
    if record.statistical_covariance is not None:
        name, observed = (
            ("Asimov data", record.m1) if record.observed is None else ("Observed", record.observed)
        )
        sources = _statistical_sources(record.statistical_covariance)
        columns.append((name, observed, {table_labels.STATISTICS: "Gaussian"}, sources))
    elif record.observed is not None:
        columns.append(("Observed", record.observed, {table_labels.STATISTICS: "Poisson"}, []))
    kind = {table_labels.MOMENT_KIND: table_labels.EFFECTIVE} if record.effective else {}
    columns.append(("Background", record.m1, kind, _background_sources(record)))
    if record.signal is not None:
        sources = [(_nuisance(one.name), one.signal) for one in record.nuisances if one.signal is not None]
        columns.append(("Signal", record.signal, {}, sources))
    if record.control is not None:
        for name, transfer in zip(record.control.bins, record.control.transfer.T, strict=True):
            columns.append(("Transfer factor", transfer, {table_labels.CONTROL_BIN: name}, []))
    return columns


def _statistical_sources(covariance: Array) -> Sources:
    if np.count_nonzero(covariance) == len(covariance):
        return [(table_labels.STATISTICAL, np.sqrt(np.diag(covariance)))]
    return _numbered(table_labels.CORRELATED_STATISTICAL, covariance, "")


def _background_sources(record: SLRecord) -> Sources:
    sources: Sources = []
    named = {partition.name for partition in record.partitions}
    for group in combined_groups(record):
        suffix = table_labels.GROUP + group.name if group.name in named else ""
        sources += _numbered(table_labels.SYSTEMATIC, group.m2, suffix)
        if suffix and group.m3 is not None:
            sources.append((table_labels.THIRD_MOMENT + suffix, group.m3))
    sources += [
        (_nuisance(one.name), one.background) for one in record.nuisances if one.background is not None
    ]
    if record.m3 is not None:
        sources.append((table_labels.THIRD_MOMENT, record.m3))
    return sources


def _numbered(kind: str, covariance: Array, suffix: str) -> Sources:
    return [(f"{kind},NP{at}{suffix}", shifts) for at, shifts in enumerate(decomposed(covariance), start=1)]


def _nuisance(name: str) -> str:
    return table_labels.SYSTEMATIC + table_labels.NUISANCE + name


def _errors(sources: Sources, rows: slice) -> list[list[dict[str, Any]]]:
    """Zeros are left out: the validator refuses a cell whose errors are all zero."""
    errors: list[list[dict[str, Any]]] = [[] for _ in range(rows.stop - rows.start)]
    for label, shifts in sources:
        for listed, shift in zip(errors, shifts[rows].tolist(), strict=True):
            if shift:
                listed.append({"symerror": rounded(shift), "label": label})
    return errors


def _entry_bytes(text: str) -> int:
    return _BYTES_PER_ENTRY + len(ascii(text))


def _runs(weights: Array, limit: int) -> Iterator[slice]:
    start = total = 0
    for row, weight in enumerate(weights.tolist()):
        if total + weight > limit and row > start:
            yield slice(start, row)
            start, total = row, 0
        total += weight
    yield slice(start, len(weights))


def _description(record: SLRecord, parts: int) -> str:
    additions = (
        (record.partitions, "Labels that end in the same 'group=' are combined on their own (Eq. 4.2)."),
        (
            record.nuisances,
            "A label with 'nuisance=' is one Gaussian, kept out of the combination (Eq. 4.1).",
        ),
        (
            record.statistical_covariance is not None,
            "The data are Gaussian, with the errors given.",
        ),
        (record.effective, "The moments are effective: they are matched to the profile likelihood."),
        (
            record.control,
            "For a new signal, add its yield in each control bin times that bin's transfer factor.",
        ),
        (parts > 1, f"The rows are spread over {parts} tables, and labels are correlated across them."),
    )
    return " ".join([_DESCRIPTION, *(text for applies, text in additions if applies)])

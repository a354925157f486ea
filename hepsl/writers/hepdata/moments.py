"""An SL as tables of its moments, and the yields of an SLLS."""

import csv
import io

import numpy as np

from hepsl.formats import table_labels
from hepsl.models.blinded import blinded
from hepsl.models.simplified.sl_record import SLRecord
from hepsl.models.simplified.slls import SLLSModel
from hepsl.writers.hepdata.tables import DataTable, axis, column, rounded

_MARK = {table_labels.LIKELIHOOD: table_labels.MOMENTS}
_PAPER = "of the simplified likelihood (arXiv:1809.05548)"


def first_moment_table(record: SLRecord) -> DataTable:
    columns = [column("Background $m_1$", record.m1, _MARK | _kind(record))]
    if record.observed is not None and record.statistical_covariance is None:
        columns.insert(0, column("Observed", record.observed, _MARK | {table_labels.STATISTICS: "Poisson"}))
    if record.signal is not None:
        columns.append(column("Signal", record.signal, _MARK))
    description = f"Yields, and the first moments of the background, {_PAPER}."
    if record.partitions or record.nuisances or record.statistical_covariance is not None:
        description += " The moments are totals; the error-source table has the whole likelihood."
    return DataTable("SL first moments", description, [axis("Bin", record.bins)], columns)


def second_moment_table(record: SLRecord, size_limit: int) -> DataTable | None:
    """The whole matrix, or else its lower triangle, or None if not even that fits in a data file."""
    size = len(record.bins)
    cell_bytes = 64 + 2 * np.mean([len(ascii(name)) for name in record.bins])
    description = f"Second central moments (the covariance) of the background {_PAPER}."
    if size * size * cell_bytes <= size_limit:
        rows, columns = np.divmod(np.arange(size * size), size)
    elif size * (size + 1) / 2 * cell_bytes <= size_limit:
        rows, columns = np.tril_indices(size)
        description += " The matrix is symmetric, and its lower triangle is given."
    else:
        return None
    axes = [
        axis(name, (record.bins[at] for at in indices.tolist()))
        for name, indices in (("First bin", rows), ("Second bin", columns))
    ]
    values = column("Covariance $m_2$", record.m2[rows, columns].tolist(), _MARK | _kind(record))
    return DataTable("SL second moments", description, axes, [values])


def second_moment_csv(record: SLRecord) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["Bin", *record.bins])
    writer.writerows(
        [name, *map(rounded, row)] for name, row in zip(record.bins, record.m2.tolist(), strict=True)
    )
    return text.getvalue().encode()


def third_moment_table(record: SLRecord) -> DataTable | None:
    if record.m3 is None:
        return None
    return DataTable(
        "SL third moments",
        f"Third central moments of the background {_PAPER}.",
        [axis("Bin", record.bins)],
        [column("Third moment $m_3$", record.m3, _MARK | _kind(record))],
    )


def linearised_yields_table(model: SLLSModel) -> DataTable:
    point = model.parameters.init.copy()
    point[list(model.parameters.pois)] = 1.0
    background, signal = np.zeros((2, len(model.bins)))
    for (channel, sample), yields in zip(model.spec.samples(), model.sample_yields(point), strict=True):
        (signal if model.spec.is_signal(sample) else background)[model.rows[channel.name]] += yields
    mark = {table_labels.LIKELIHOOD: table_labels.LINEARISED}
    columns = [] if blinded(model) else [column("Observed", model.observations.counts, mark)]
    columns.append(column("Background", background, mark))
    if model.parameters.pois:
        columns.append(column("Signal", signal, mark))
    return DataTable(
        "SLLS yields",
        "Yields of the simplified likelihood with linearised systematics (arXiv:2301.05676), at its expansion "
        "point and for a signal strength of 1. The impacts of its nuisance parameters are in the attached record.",
        [axis("Bin", model.bins)],
        columns,
    )


def _kind(record: SLRecord) -> dict[str, str]:
    return {table_labels.MOMENT_KIND: table_labels.EFFECTIVE} if record.effective else {}

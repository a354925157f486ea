"""An SL as tables of its moments, and the yields of an SLLS."""

import csv
import io
from dataclasses import dataclass

import numpy as np

from hepsl.formats import table_labels as labels
from hepsl.formats.summary_labels import FIRST_BIN_NAME
from hepsl.models.arrays import Array
from hepsl.models.blinded import blinded
from hepsl.models.simplified.sl_record import SLRecord
from hepsl.models.simplified.slls import SLLSModel
from hepsl.writers.hepdata.bin_columns import by_bin, matrix_edges
from hepsl.writers.hepdata.precision import Digits
from hepsl.writers.hepdata.tables import (
    FEWEST_DIGITS,
    DataTable,
    Layout,
    column,
    matrix_cells,
    numbered_axis,
    rounded,
)

_BYTES_PER_NAMED_CELL, _BYTES_PER_BARE_CELL = 140, 96
_PAPER = "simplified likelihood (arXiv:1809.05548)"


@dataclass(frozen=True, eq=False)
class MomentTables:
    """Those of the SL with its third moments, or of the symmetric one."""

    record: SLRecord
    layout: Layout
    digits: Digits
    scope: str
    is_symmetric: bool = False
    advice: str = ""

    def first(self) -> DataTable:
        record, units = self.record, self.layout.units()
        beyond = {
            labels.COVARIANCE: True,
            labels.THIRD_MOMENTS: record.m3 is not None,
            labels.SIGNAL_ERRORS: any(one.signal is not None for one in record.nuisances),
            labels.CONTROL_SIGNAL: record.control is not None and record.control.signal is not None,
            labels.ERROR_SOURCES: record.partitions
            or record.statistical_covariance is not None
            or any(one.background is not None for one in record.nuisances),
        }
        marks = self._marks([name for name, exists in beyond.items() if exists])
        columns = [column("Background $m_1$", record.m1, marks, units=units, digits=self.digits.m1)]
        if record.observed is not None and record.statistical_covariance is None:
            columns.insert(0, column("Observed", record.observed, marks, units=units))
        if record.signal is not None:
            columns.append(column("Signal", record.signal, marks, units=units, digits=self.digits.spread))
        description = self._described("Yields, and the first moments of the background,")
        if beyond[labels.SIGNAL_ERRORS] or beyond[labels.CONTROL_SIGNAL]:
            description += " The signal is its true yield in the signal regions, without its uncertainties."
        if beyond[labels.ERROR_SOURCES]:
            description += " The moments are totals; the error-source table has their parts."
        name = "SL symmetric yields" if self.is_symmetric else "SL first moments"
        figure = None if self.is_symmetric else "yields"
        return DataTable(name, description, *by_bin(record.bins, self.layout, columns), figure)

    def second(self) -> DataTable | None:
        """The whole matrix, or else its lower triangle, or None if not even that fits in a data file."""
        record, size = self.record, len(self.record.bins)
        name_bytes = np.mean([len(ascii(name)) for name in record.bins])
        named = matrix_cells(size, _BYTES_PER_NAMED_CELL + name_bytes, self.layout.size_limit)
        cells = named or matrix_cells(size, _BYTES_PER_BARE_CELL, self.layout.size_limit)
        if cells is None:
            return None
        description = self._described("Second central moments (the covariance) of the background")
        if len(cells[0]) < size * size:
            description += " The matrix is symmetric, and its lower triangle is given."
        m2, units = record.m2[cells].tolist(), self.layout.units(2)
        values = [column("Covariance $m_2$", m2, self._marks(), units=units, digits=self.digits.spread)]
        axes = None
        if named:
            values.append(
                column(FIRST_BIN_NAME, (record.bins[at] for at in cells[0].tolist()), self._marks())
            )
            axes = matrix_edges(record.bins, self.layout, cells)
        if axes is None:
            description += " Bins are numbered from 1, in the order of the yields."
            axes = [
                numbered_axis(f"{which} bin", side, bool(named))
                for which, side in zip(("First", "Second"), cells, strict=True)
            ]
        if self.is_symmetric:
            return DataTable("SL symmetric covariance", description, axes, values)
        return DataTable("SL second moments", description, axes, values, "correlation")

    def second_as_csv(self) -> bytes:
        text, record = io.StringIO(), self.record
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(["Bin", *record.bins])
        writer.writerows(
            [name, *(rounded(value, self.digits.spread) for value in row)]
            for name, row in zip(record.bins, record.m2.tolist(), strict=True)
        )
        return text.getvalue().encode()

    def third(self) -> DataTable | None:
        m3, units = self.record.m3, self.layout.units(3)
        if m3 is None:
            return None
        values = column(labels.THIRD_MOMENT_COLUMN, m3, self._marks(), units=units, digits=self.digits.spread)
        return DataTable(
            "SL third moments",
            self._described("Third central moments of the background"),
            *by_bin(self.record.bins, self.layout, [values]),
            "skewness",
        )

    def _marks(self, beyond: list[str] | None = None) -> dict[str, str]:
        form = labels.SYMMETRIC if self.is_symmetric else labels.MOMENTS
        return self.layout.qualifiers(form, self.record, beyond)

    def _described(self, what: str) -> str:
        which = (
            f"symmetric {_PAPER}, for programs that take no third moments" if self.is_symmetric else _PAPER
        )
        return " ".join(filter(None, [f"{what} of the {which}.", self.scope, self.advice]))


def _nominal_signal(model: SLLSModel) -> Array:
    """With each constrained parameter at its centre, and not where a fit has pulled it."""
    parameters = model.parameters
    point = np.where(parameters.constrained & ~parameters.fixed, parameters.centres, parameters.init)
    point[list(parameters.pois)] = 1.0
    return _summed(model, point, of_signal=True)


def _summed(model: SLLSModel, point: Array, of_signal: bool) -> Array:
    total = np.zeros(len(model.bins))
    for (channel, sample), yields in zip(model.spec.samples(), model.sample_yields(point), strict=True):
        if model.spec.is_signal(sample) == of_signal:
            total[model.rows[channel.name]] += yields
    return total


def linearised_yields_table(model: SLLSModel, layout: Layout, scope: str) -> DataTable:
    point = model.parameters.init.copy()
    point[list(model.parameters.pois)] = 1.0
    background = _summed(model, point, of_signal=False)
    marks, units = layout.qualifiers(labels.LINEARISED), layout.units()
    columns = [] if blinded(model) else [column("Observed", model.observations.counts, marks, units=units)]
    digits = max(FEWEST_DIGITS, len(f"{np.abs(background).max():.0f}"))
    columns.append(column("Background", background, marks, units=units, digits=digits))
    if model.parameters.pois:
        columns.append(column("Signal", _nominal_signal(model), marks, units=units, digits=FEWEST_DIGITS))
    return DataTable(
        "SLLS yields",
        f"Yields of the simplified likelihood with linearised systematics (arXiv:2301.05676). {scope} The "
        "background is that at its expansion point"
        + ", and the signal is the nominal one" * bool(model.parameters.pois)
        + " at a strength of 1" * (len(model.parameters.pois) == 1)
        + ", summed over all parameters of interest, each at 1" * (len(model.parameters.pois) > 1)
        + ". Its nuisance parameters are in the attached record.",
        *by_bin(model.bins, layout, columns),
        "slls yields",
    )

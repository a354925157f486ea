"""A measurement's summary as tables: values, error sources, correlations, and what completes the likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hepsl.diagnostics import note
from hepsl.formats import summary_labels as words
from hepsl.formats import table_labels as labels
from hepsl.models.arrays import Array
from hepsl.models.simplified.summary_record import Summary
from hepsl.writers.hepdata.tables import (
    FEWEST_DIGITS,
    MOST_DIGITS,
    DataTable,
    Layout,
    Variable,
    axis,
    column,
    edges_axis,
    matrix_cells,
    numbered_axis,
    rounded,
)

_BYTES_PER_CELL = 120
_SHIFT = 1e-4
"""By how many standard deviations, in any direction, rounding may move the likelihood."""


@dataclass(frozen=True, eq=False)
class MeasurementTables:
    """All numbers are cross sections: the parameters times their references, where they have those."""

    summary: Summary
    layout: Layout
    scope: str
    is_blinded: bool
    is_fitted: bool
    """Only then is all that the sources leave of the covariance statistical."""

    def tables(self) -> list[DataTable]:
        summary, tables = self.summary, [self._values(), self._sources()]
        if len(summary.names) > 1:
            covariance = summary.covariance * np.outer(summary.references, summary.references)
            tables += [
                self._matrix(words.CORRELATIONS, "Correlation", summary.correlation, None),
                self._matrix(words.COVARIANCE, "Covariance", covariance, self._layout.units(2)),
            ]
        return [table for table in [*tables, self._parameters()] if table]

    def _values(self) -> DataTable:
        summary, scale = self.summary, self.summary.references
        columns = [self._measured(words.VALUES, self._total_errors(scale))]
        if any(one.reference for one in summary.quantities):
            errors, marks = self._total_errors(np.ones(len(scale))), self._marks(words.VALUES)
            columns.append(
                column("Ratio to the reference", summary.values, marks, errors, None, self._digits)
            )
        text = "The measured values"
        if summary.minus is None or summary.plus is None:
            text += ", with Gaussian errors."
        else:
            text += (
                ". The total error is the 68% interval" + " of the profile likelihood" * self.is_fitted + "."
            )
            ends = zip(
                summary.quantities, summary.values - summary.minus, summary.values + summary.plus, strict=True
            )
            if any(low < one.lower or high > one.upper for one, low, high in ends):
                text += " Values and intervals are not cut at the bounds of the parameters."
        if summary.sources and self.is_fitted:
            text += (
                " Its statistical and systematic parts are their shares of the variance (arXiv:2307.04007)."
            )
        return DataTable("Measured values", f"{text} {self.scope}", self._axes, columns, "values")

    def _total_errors(self, scale: Array) -> list[list[dict[str, Any]]]:
        summary = self.summary
        systematic = np.minimum((summary.shifts**2).sum(axis=0) / summary.errors**2, 1)
        shares = {words.TOTAL: np.ones(len(scale))}
        if summary.sources and self.is_fitted:
            shares |= {words.STATISTICAL: 1 - systematic, words.SYSTEMATIC: systematic}

        def error(at: int, factor: float) -> dict[str, Any]:
            if summary.minus is None or summary.plus is None:
                return {"symerror": rounded(factor * summary.errors[at], self._digits)}
            sides = {"plus": summary.plus[at], "minus": -summary.minus[at]}
            return {"asymerror": {side: rounded(factor * size, self._digits) for side, size in sides.items()}}

        return [
            [{**error(at, factor * np.sqrt(share[at])), "label": label} for label, share in shares.items()]
            for at, factor in enumerate(scale)
        ]

    def _sources(self) -> DataTable | None:
        summary, scale = self.summary, self.summary.references
        rest = words.STATISTICAL if self.is_fitted else words.REST
        shifts = {rest: np.sqrt(np.maximum(np.diag(summary.statistical), 0))}
        for one in summary.sources:
            groups = "".join(labels.GROUP + group for group in one.groups)
            shifts[labels.SYSTEMATIC + groups + labels.NUISANCE + one.name] = one.shifts
        size = len(scale) * sum(_BYTES_PER_CELL + len(ascii(label)) for label in shifts)
        if not summary.sources or not self._fits(size, "the error sources are"):
            return None
        errors = [
            [
                {"symerror": rounded(factor * shift[at], FEWEST_DIGITS), "label": label}
                for label, shift in shifts.items()
                if shift[at] or label == rest
            ]
            for at, factor in enumerate(scale)
        ]
        columns = [self._measured(words.SOURCES, errors)]
        for name, covariance in summary.groups.items():
            sizes, marks = scale * np.sqrt(np.diag(covariance)), self._marks(words.SOURCES)
            columns.append(column(words.GROUP + name, sizes, marks, None, self._layout.unit, FEWEST_DIGITS))
        text = (
            "The signed shift of each value when one uncertainty rises by a standard deviation (arXiv:2307.04007). "
            f"Errors with the same label are fully correlated between rows, except for '{rest}', "
            "whose covariance is what the others leave of the total."
        )
        text += " The column of a group is the error from its members, in quadrature." * bool(summary.groups)
        return DataTable("Measurement error sources", text, self._axes, columns)

    def _matrix(self, content: str, header: str, values: Array, units: str | None) -> DataTable | None:
        """The site's ROOT download makes a matrix only of axes with numeric edges."""
        size = len(values)
        cells = matrix_cells(size, _BYTES_PER_CELL, self.layout.size_limit)
        if cells is None:
            self._fits(np.inf, f"the {header.lower()} matrix is")
            return None
        text = f"The {header.lower()} matrix of the measured values, with all uncertainties."
        edges = [one.edges[0] for one in self.summary.quantities if len(one.edges) == 1]
        flat = np.ravel(edges)
        if len(edges) == size and np.isfinite(flat).all() and (np.diff(flat) >= 0).all():
            axes = [edges_axis(self._axes[0]["header"]["name"], (edges[at] for at in side)) for side in cells]
        else:
            axes = [numbered_axis("First bin", cells[0]), numbered_axis("Second bin", cells[1])]
            text += " Bins are numbered from 1, in the order of the table of values."
        text += " Its lower triangle is given." * (len(cells[0]) < size * size)
        matrix = column(header, values[cells].tolist(), self._marks(content), None, units, self._digits)
        figure = "poi correlation" if content == words.CORRELATIONS else None
        return DataTable(f"Measurement {content}", f"{text} {self.scope}", axes, [matrix], figure)

    def _parameters(self) -> DataTable:
        summary, scale = self.summary, self.summary.references
        quantities, marks = summary.quantities, self._marks(words.PARAMETERS)
        numbers: dict[str, Any] = {
            words.ERROR: summary.errors,
            words.MINUS_99: summary.minus_99,
            words.PLUS_99: summary.plus_99,
            words.PREDICTION: [one.predicted for one in quantities],
            words.REFERENCE: [one.reference and 1.0 for one in quantities],
            words.LOWER: [one.lower for one in quantities],
            words.UPPER: [one.upper for one in quantities],
        }
        columns = []
        for name, values in numbers.items():
            scaled = np.array(values, dtype=float) * scale
            if np.isfinite(scaled).any():
                cells = [value if np.isfinite(value) else None for value in scaled]
                digits = self._digits if isinstance(values, np.ndarray) else MOST_DIGITS
                columns.append(column(name, cells, marks, None, self._layout.unit, digits))
        texts: dict[str, Sequence[str | None]] = {
            words.NAME: summary.names,
            words.LABEL: [one.label for one in quantities],
            words.UNITS: [one.units for one in quantities],
        }
        columns += [column(name, cells, marks) for name, cells in texts.items() if any(cells)]
        text = (
            "What completes the likelihood of the measured values. Each is its parameter of the fit, times the "
            "reference if there is one."
        )
        if summary.minus is not None:
            text += (
                " The skewed likelihood is -2 ln L = θ · C⁻¹ · θ, with the correlation matrix C. Each θ is a "
                "monotone spline in its value: 0 at the measured one, ±1 at the ends of the 68% interval, and "
                "±2.576 at those of the 99% interval, which reaches from the value less the fall to it plus the rise."
            )
        return DataTable("Measurement parameters", text, self._axes, columns)

    def _measured(self, content: str, errors: list[list[dict[str, Any]]]) -> Variable:
        summary = self.summary
        values, header = summary.values * summary.references, summary.observable or words.OBSERVABLE
        far = int(np.log10(max((np.abs(summary.values) / summary.errors).max(), 1)))
        digits = min(self._digits + far, MOST_DIGITS)
        return column(header, values, self._marks(content), errors, self._layout.unit, digits)

    def _marks(self, content: str) -> dict[str, str]:
        marks = {
            words.CONTENT: content,
            labels.SET: self.layout.name,
            words.DATA: words.ASIMOV * self.is_blinded,
        }
        return {name: value for name, value in marks.items() if value}

    def _fits(self, size: float, subject: str) -> bool:
        if size > self.layout.size_limit:
            note(
                "table_too_large", f"{subject} too large for a HEPData table, and only in the attached record"
            )
        return size <= self.layout.size_limit

    @cached_property
    def _layout(self) -> Layout:
        """With the units of the values, if all have the same."""
        units = {one.units for one in self.summary.quantities}
        return Layout(
            self.layout.name, units.pop() if len(units) == 1 else None, self.layout.size_limit, False
        )

    @cached_property
    def _digits(self) -> int:
        """Strong correlations make the likelihood narrow in some direction, which takes more digits."""
        smallest = max(np.linalg.eigvalsh(self.summary.correlation)[0], 1e-12)
        return int(np.clip(np.ceil(-np.log10(_SHIFT * smallest)), FEWEST_DIGITS, MOST_DIGITS))

    @cached_property
    def _axes(self) -> list[Variable]:
        quantities, names = self.summary.quantities, self.summary.axes
        counts = {len(one.edges) for one in quantities}
        if len(counts) > 1 or counts == {0}:
            return [
                axis(names[0] if len(names) == 1 else "Bin", [one.label or one.name for one in quantities])
            ]
        names += tuple(f"Axis {number}" for number in range(len(names) + 1, max(counts) + 1))
        return [edges_axis(names[at], [one.edges[at] for one in quantities]) for at in range(max(counts))]

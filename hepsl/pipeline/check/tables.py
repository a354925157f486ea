"""Checks of HEPData tables: each on its own, each matrix against its values, and all as one likelihood."""

from collections.abc import Iterator

import numpy as np

from hepsl.errors import InputError, listing
from hepsl.formats.files import File, Folder
from hepsl.messages import collecting_notes, track
from hepsl.models.arrays import Array
from hepsl.models.simplified.sl import SLModel
from hepsl.pipeline.check.consistency import consistency_findings
from hepsl.readers.options import ReadOptions
from hepsl.readers.tables import headers
from hepsl.readers.tables.assembly import RecordBuilder
from hepsl.readers.tables.catalogue import entries_of
from hepsl.readers.tables.errors.labels import Overrides, Treatment
from hepsl.readers.tables.errors.sources import Source, size_of, sources_of
from hepsl.readers.tables.errors.totals import resolve_totals
from hepsl.readers.tables.interpretation import Interpretation
from hepsl.readers.tables.matching import MismatchError, mismatch
from hepsl.readers.tables.matrices.coverage import best_cover, placed
from hepsl.readers.tables.matrices.matrix import (
    COVARIANCE,
    Matrix,
    every_matrix_of,
    is_called_a_matrix,
    is_matrix,
)
from hepsl.readers.tables.matrices.pairing import Pairing
from hepsl.readers.tables.roles.choice import numeric_pieces, with_role
from hepsl.readers.tables.roles.finder import RoleFinder, Roles
from hepsl.readers.tables.series import Series, rows_of, series_of
from hepsl.readers.tables.table import Piece, Table, UnsettledError
from hepsl.validation.check_numbers import covariance_findings, rounding_steps, skewness_findings
from hepsl.validation.check_result import Finding, Level

_DISAGREEMENTS: tuple[tuple[Level, float, float], ...] = (("error", 0.25, np.inf), ("warning", 0.05, 0.25))
"""By how much, beyond their rounding, a table's error may differ from the matrix's."""


def table_findings(opened: File | Folder, options: ReadOptions) -> Iterator[Finding]:
    yield from _TableCheck(opened, options).findings()


class _TableCheck:
    def __init__(self, opened: File | Folder, options: ReadOptions) -> None:
        self._opened, self._options = opened, options
        self._entries = entries_of(opened, options.decimal)
        self._pairing = Pairing(options)

    def findings(self) -> Iterator[Finding]:
        found: list[Finding] = []
        tables = []
        for entry in track(self._entries, "Reading tables"):
            try:
                tables.append(entry.table)
            except InputError as error:
                found.append(
                    Finding("error", "reading", f"{self._opened.name}, table '{entry.name}'", str(error))
                )
        values = [table for table in tables if not is_matrix(table)]
        for piece in numeric_pieces(values):
            found += self._of_column(piece)
        # A yields table's matrix is about its background.
        columns = [numeric_pieces([table]) for table in values]
        pieces = [piece for listed in columns for piece in with_role(headers.BACKGROUND, listed) or listed]
        for table in track([table for table in tables if table not in values], "Checking matrices"):
            found += self._of_square_table(table, pieces)
        yield from found
        yield from self._of_likelihood(tables, pieces, any(finding.level == "error" for finding in found))

    def _of_column(self, piece: Piece) -> Iterator[Finding]:
        place = str(piece)
        try:
            with collecting_notes() as notes:
                series = series_of([piece], self._options)
                sources = sources_of(series, Overrides(self._options.error_label))
                resolve_totals(sources, place)
        except InputError as error:
            # HEPData allows any text as a value, so only a column that a likelihood would use must be numbers.
            is_needed = piece.column.errors or headers.role(piece.column.name) not in (
                None,
                headers.PREDICTION,
            )
            is_grave = is_needed and not isinstance(error, UnsettledError)
            yield Finding("error" if is_grave else "warning", "values", place, _without(place, str(error)))
            return
        yield from (Finding("warning", "errors", place, _without(place, text)) for text in notes)
        errors = [source for source in sources if source.is_error]
        thirds = [s for s in sources if s.meaning[:2] == (Treatment.THIRD_MOMENT, None)]
        if thirds and errors:
            yield from skewness_findings(size_of(errors) ** 2, thirds[0].slope, series.rows.names, place)
        if errors:
            yield from _lost_digits(series, errors)

    def _of_square_table(self, table: Table, pieces: list[Piece]) -> Iterator[Finding]:
        is_meant = is_called_a_matrix(table)
        try:
            matrices = every_matrix_of(table, self._options.matrix_kind)
        except InputError as error:
            yield Finding(
                "error" if is_meant else "info", "matrix", table.place, _without(table.place, str(error))
            )
            return
        for matrix in matrices:
            if matrix.is_a_covariance:
                yield from self._of_matrix(matrix, pieces, is_meant)
            else:
                yield Finding(
                    "info", "matrix", matrix.place, "square but not symmetric, so not taken for a covariance"
                )

    def _of_matrix(self, matrix: Matrix, pieces: list[Piece], is_meant: bool) -> Iterator[Finding]:
        yield from (
            Finding("info", "matrix", matrix.place, _without(matrix.place, r)) for r in matrix.remarks
        )
        yield from covariance_findings(matrix.values, matrix.rows.names, matrix.place)
        if pieces:
            yield from self._against_values(matrix, pieces, is_meant)

    def _against_values(self, matrix: Matrix, pieces: list[Piece], is_meant: bool) -> Iterator[Finding]:
        selections = self._pairing.values_for(matrix, pieces)
        if not selections:
            nearest = min(pieces, key=lambda piece: abs(len(piece.table) - len(matrix.rows)))
            problem = (
                f"its bins match no table of values; the nearest: {mismatch(rows_of([nearest]), matrix.rows)}"
            )
            # Among many tables its values may be laid out in a way that hepsl cannot follow.
            is_certain = is_meant and len({piece.table for piece in pieces}) <= 4
            yield Finding("error" if is_certain else "warning", "bins", matrix.place, problem)
            return
        with_errors = self._pairing.values_for(matrix, [piece for piece in pieces if piece.column.errors])
        for selection in with_errors[:1]:
            series, sources = self._pairing.read(selection) or (None, [])
            placement = series and placed(matrix, series, sources, self._options.match_by_position)
            if not series or not placement or (placement.by_position and selection not in selections):
                continue
            names = np.array(series.rows.names)
            outside = ~placement.inside & ~np.isnan(series.values)
            if outside.any():
                yield Finding(
                    "warning",
                    "bins",
                    matrix.place,
                    f"lacks these bins of {series.place}: {listing(names[outside])}",
                )
            errors = [source for source in sources if source.is_error]
            if matrix.kind == COVARIANCE and errors:
                sigma = np.sqrt(np.abs(np.diag(placement.block())))
                what, covered, _ = best_cover(placement, sources)
                size, steps = (array[placement.inside] for array in _size_with_rounding(covered or errors))
                yield from _disagreements(
                    sigma, size, steps, names[placement.inside], f"{what} of {series.place}", matrix
                )

    def _of_likelihood(self, tables: list[Table], pieces: list[Piece], has_errors: bool) -> Iterator[Finding]:
        """With `has_errors`, what stops the reading has been reported already."""
        place = self._opened.name
        roles = Roles()
        try:
            roles = RoleFinder(self._entries, self._options, place, len(self._entries) == 1).find()
            for matrix in (matrix for matrix in roles.matrices if matrix.table not in tables):
                yield from self._of_matrix(matrix, pieces, is_meant=True)
            record = RecordBuilder(roles, self._options, Interpretation()).record()
            model = SLModel(record)
        except InputError as error:
            is_open = isinstance(error, UnsettledError) or not (
                roles.pieces() or self._options.names_tables()
            )
            if is_open:
                yield Finding("info", "likelihood", place, f"not read as one likelihood: {error}")
            elif not has_errors or isinstance(error, MismatchError):
                yield Finding(
                    "error", "bins" if isinstance(error, MismatchError) else "likelihood", place, str(error)
                )
            yield from self._skewness_beside_matrix(roles)
            return
        if roles.third_moment and record.m3 is not None:
            yield from skewness_findings(
                np.diag(record.m2), record.m3, record.bins, str(roles.third_moment[0])
            )
        yield from (Finding("warning", "likelihood", place, text) for text in model.notes if "ρ" in text)
        yield from consistency_findings(model.record, roles, tables, self._opened)

    def _skewness_beside_matrix(self, roles: Roles) -> Iterator[Finding]:
        read = self._pairing.read(tuple(roles.third_moment)) if roles.third_moment else None
        placement = read and len(roles.matrices) == 1 and placed(roles.matrices[0], *read)
        if read and placement and placement.matrix.kind == COVARIANCE:
            m3 = read[0].take(np.flatnonzero(placement.inside))
            yield from skewness_findings(np.diag(placement.block()), m3.values, m3.rows.names, m3.place)


def _without(place: str, message: str) -> str:
    return message.removeprefix(place).lstrip(":, ")


def _size_with_rounding(errors: list[Source]) -> tuple[Array, Array]:
    size = size_of(errors)
    moved = sum((np.abs(source.slope) + rounding_steps(source.up) / 2) ** 2 for source in errors)
    return size, np.sqrt(moved) - np.sqrt(sum(source.slope**2 for source in errors))


def _disagreements(
    sigma: Array, size: Array, steps: Array, names: Array, what: str, matrix: Matrix
) -> Iterator[Finding]:
    excess = (np.abs(sigma - size) - steps) / np.maximum(np.minimum(sigma, size), 1e-300)
    for level, least, most in _DISAGREEMENTS:
        found = np.flatnonzero((excess > least) & (excess <= most)).tolist()
        if found:
            places = listing(f"{names[at]} ({sigma[at]:.3g} against {size[at]:.3g})" for at in found)
            yield Finding(
                level, "errors", matrix.place, f"the root of its diagonal disagrees with {what} in {places}"
            )


def _lost_digits(series: Series, errors: list[Source]) -> Iterator[Finding]:
    names, size = np.array(series.rows.names), size_of(errors)
    present = ~np.isnan(series.values)
    is_count = (series.values[present] % 1 == 0).all()
    coarse = (
        present
        & (size > 0)
        & (rounding_steps(np.nan_to_num(series.values)) > 2 * size)
        & (series.values != 0)
    )
    zero = present & (size == 0) & np.array([bool(listed) for listed in series.errors])
    for rows, problem in (
        (coarse & (not is_count) & (len(names) > 2), "the value is rounded by more than its error"),
        (zero, "the errors are given, but rounded to zero"),
    ):
        if rows.any():
            yield Finding(
                "warning", "rounding", series.place, f"digits are lost: {problem} in {listing(names[rows])}"
            )

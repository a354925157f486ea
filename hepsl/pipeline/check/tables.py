"""Checks of HEPData tables: each column on its own, the matrices, and all as one likelihood."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hepsl.diagnostics import collecting
from hepsl.errors import InputError, listing
from hepsl.formats.digits import rounding_steps
from hepsl.formats.files import File, Folder
from hepsl.formats.table_labels import BY_PROCESS, ERROR_SOURCES
from hepsl.models.simplified.sl import SLModel
from hepsl.pipeline.check.consistency import (
    consistency_findings,
    findings_of_each,
    measurement_findings,
    several_own,
)
from hepsl.pipeline.check.findings import code_of, of_diagnostics
from hepsl.pipeline.check.matrices import MatrixCheck
from hepsl.progress import track
from hepsl.readers.options import ReadOptions
from hepsl.readers.own_formats.summary_tables import content_of
from hepsl.readers.tables import headers
from hepsl.readers.tables.cells import is_missing, number_in
from hepsl.readers.tables.columns import ColumnReader
from hepsl.readers.tables.errors.labels import Treatment
from hepsl.readers.tables.errors.sources import ErrorSource, size_of
from hepsl.readers.tables.likelihood import TableSource
from hepsl.readers.tables.matching import MismatchError
from hepsl.readers.tables.matrix import COVARIANCE, is_matrix
from hepsl.readers.tables.roles.finder import Roles
from hepsl.readers.tables.roles.own_tables import has_form
from hepsl.readers.tables.roles.pairing import Pairing
from hepsl.readers.tables.series import Series
from hepsl.readers.tables.table import Piece, Table, UnsettledError, numeric_pieces
from hepsl.validation.check_numbers import skewness_findings
from hepsl.validation.check_result import Finding, Level

_BOUND = re.compile(r"[\s$]*(?:[<>≤≥~]|\\(?:le|ge|lt|gt|sim|approx))")
_NOT_FINITE = re.compile(r"[-+]?\.?(?:nan|inf)", re.I)


def table_findings(opened: File | Folder, options: ReadOptions) -> Iterator[Finding]:
    yield from _TableCheck(opened, options).findings()


class _TableCheck:
    def __init__(self, opened: File | Folder, options: ReadOptions) -> None:
        self._opened, self._options = opened, options
        self._source = TableSource([opened], options)
        self._reader = ColumnReader.of(options)
        self._pairing = Pairing(self._reader)

    def findings(self) -> Iterator[Finding]:
        found: list[Finding] = []
        tables = []
        for entry in track(self._source.entries, "Reading tables"):
            try:
                tables.append(entry.table)
            except InputError as error:
                found.append(
                    Finding(
                        "error",
                        "reading",
                        f"{self._opened.name}, table '{entry.name}'",
                        str(error),
                        code_of(error),
                    )
                )
        found += measurement_findings(tables, self._opened)
        has_summary = any(map(content_of, tables))
        tables = [table for table in tables if not content_of(table)]
        matrices = MatrixCheck(tables, self._pairing, self._options.matrix_kind)
        for piece in numeric_pieces(
            [table for table in tables if not (is_matrix(table) or table.is_breakdown)]
        ):
            found += self._of_column(piece, matrices.is_one_likelihood)
        for table in track(matrices.square, "Checking matrices"):
            found += matrices.of_table(table)
        yield from found
        if not self._options.names_tables() and (several := several_own(tables)):
            yield from findings_of_each(several, tables, self._opened)
        elif not has_summary or any(has_form(table, ERROR_SOURCES) for table in tables):
            yield from self._of_likelihood(tables, matrices, found)

    def _of_column(self, piece: Piece, is_one_likelihood: bool) -> Iterator[Finding]:
        place = str(piece)
        try:
            with collecting() as reported:
                series = self._reader.series([piece])
                sources = self._reader.sources(series)
        except InputError as error:
            is_grave = not isinstance(error, UnsettledError) and _is_surely_faulty(piece, is_one_likelihood)
            yield Finding.without_place("error" if is_grave else "warning", "values", place, str(error))
            return
        yield from (
            replace(Finding.without_place("warning", "errors", place, one.text), code=one.code)
            for one in reported
        )
        errors = [source for source in sources if source.is_error]
        thirds = [s for s in sources if s.meaning[:2] == (Treatment.THIRD_MOMENT, None)]
        if thirds and errors:
            yield from skewness_findings(size_of(errors) ** 2, thirds[0].slope, series.rows.names, place)
        # A model's nominal yields may be round numbers.
        if errors and not has_form(piece.table, BY_PROCESS):
            yield from _lost_digits(series, errors)

    def _of_likelihood(
        self, tables: list[Table], matrices: MatrixCheck, so_far: list[Finding]
    ) -> Iterator[Finding]:
        place = self._opened.name
        try:
            record = self._source.read().record
            model = SLModel(record)
        except InputError as error:
            roles = self._source.roles or Roles()
            given = list(self._of_given_matrices(roles, tables, matrices))
            yield from given
            level = self._level_of(error, roles, matrices, [*so_far, *given])
            if level == "error":
                yield Finding(
                    level,
                    "bins" if isinstance(error, MismatchError) else "likelihood",
                    place,
                    str(error),
                    code_of(error),
                )
            elif level:
                yield Finding(
                    level, "likelihood", place, f"not read as one likelihood: {error}", code_of(error)
                )
            yield from self._skewness_beside_matrix(roles)
            return
        roles = self._source.roles or Roles()
        yield from self._of_given_matrices(roles, tables, matrices)
        if roles.third_moment and record.m3 is not None:
            yield from skewness_findings(
                np.diag(record.m2), record.m3, record.bins, str(roles.third_moment[0])
            )
        for repair in (one for one in model.diagnostics if one.code == "rho_repaired"):
            yield from of_diagnostics(
                "warning" if repair.is_warning else "info", "likelihood", place, [repair]
            )
        yield from consistency_findings(model.record, roles, tables, self._opened)

    def _of_given_matrices(
        self, roles: Roles, tables: list[Table], matrices: MatrixCheck
    ) -> Iterator[Finding]:
        for matrix in (matrix for matrix in roles.matrices if matrix.table not in tables):
            yield from matrices.of_matrix(matrix, is_meant=True)

    def _level_of(
        self, error: InputError, roles: Roles, matrices: MatrixCheck, so_far: list[Finding]
    ) -> Level | None:
        """Of what stops the reading; None if it has been reported already."""
        is_chosen = self._options.names_tables() or roles.are_own()
        if isinstance(error, UnsettledError) or not (roles.pieces() or is_chosen):
            return "info"
        if any(finding.level == "error" for finding in so_far) and not isinstance(error, MismatchError):
            return None
        # The checks above have judged these places, with more care than the reader takes.
        places = {str(piece) for piece in roles.pieces()} | {matrix.place for matrix in roles.matrices}
        is_judged = any(
            one.level == "warning" and one.place in places and one.check != "rounding" for one in so_far
        )
        return "error" if is_chosen or (matrices.is_one_likelihood and not is_judged) else "warning"

    def _skewness_beside_matrix(self, roles: Roles) -> Iterator[Finding]:
        thirds = tuple(roles.third_moment)
        read = self._pairing.read(thirds) if thirds and len(roles.matrices) == 1 else None
        placement = read and self._pairing.placement(thirds, roles.matrices[0])
        if read and placement and placement.matrix.kind == COVARIANCE:
            m3 = read[0].take(np.flatnonzero(placement.inside))
            yield from skewness_findings(np.diag(placement.block()), m3.values, m3.rows.names, m3.place)


def _is_surely_faulty(piece: Piece, is_one_likelihood: bool) -> bool:
    """HEPData allows any text as a value, such as '< 0.1'. So text is a fault only where a likelihood needs a number."""
    if not piece.column.errors and piece.role in (None, headers.PREDICTION):
        return False
    texts = [str(cell) for cell in piece.column.cells if number_in(cell) is None and not is_missing(cell)]
    if not texts or any(map(_NOT_FINITE.fullmatch, texts)):
        return True
    return is_one_likelihood and not all(map(_BOUND.match, texts))


def _lost_digits(series: Series, errors: list[ErrorSource]) -> Iterator[Finding]:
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

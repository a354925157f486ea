"""Checks of a record's matrices: each on its own, and against the values that it belongs to.

Which values those are is often a guess. A disagreement is an error only where it is not.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hepsl.errors import InputError, listing
from hepsl.formats.digits import rounding_steps
from hepsl.models.arrays import Array
from hepsl.readers.tables import headers
from hepsl.readers.tables.coverage import Placement, best_cover, named_errors
from hepsl.readers.tables.errors.sources import ErrorSource, size_of
from hepsl.readers.tables.matching import mismatch
from hepsl.readers.tables.matrix import (
    COVARIANCE,
    Matrix,
    every_matrix_of,
    is_called_a_matrix,
    is_matrix,
    speaks_of_two_spectra,
)
from hepsl.readers.tables.roles.choice import by_table, with_role
from hepsl.readers.tables.roles.own_tables import is_foreign_matrix
from hepsl.readers.tables.roles.pairing import Pairing, Selection
from hepsl.readers.tables.roles.values_index import ValuesIndex
from hepsl.readers.tables.series import rows_of
from hepsl.readers.tables.table import Piece, Table, UnsettledError, numeric_pieces
from hepsl.validation.check_numbers import covariance_findings
from hepsl.validation.check_result import Finding, Level
from hepsl.vocabulary import Term, says

_DISAGREEMENTS: tuple[tuple[Level, float, float], ...] = (("error", 0.25, np.inf), ("warning", 0.05, 0.25))
"""By how much, beyond their rounding, a table's error may differ from the matrix's."""
_ONE_LIKELIHOOD = 4
"""Tables: of data, background, signal and third moments."""
_NO_VERDICT = (
    "taken for a block between two spectra, which need not be symmetric or definite, and not checked"
)


class MatrixCheck:
    def __init__(self, tables: Sequence[Table], pairing: Pairing, kind: str | None) -> None:
        self._pairing, self._kind = pairing, kind
        self.square = [table for table in tables if is_matrix(table)]
        pieces = [piece for table in tables if not is_matrix(table) for piece in _values_in(table)]
        self._index = ValuesIndex(pairing, pieces, len(self.square), tables) if pieces else None
        with_errors = by_table(piece for piece in pieces if piece.column.errors)
        self._is_alone = len(self.square) <= 1
        self.is_one_likelihood = len(with_errors) <= 1 and len(by_table(pieces)) <= _ONE_LIKELIHOOD
        """Whether there is one set of values, so that a matrix can belong to nothing else."""

    def of_table(self, table: Table) -> Iterator[Finding]:
        is_meant = is_called_a_matrix(table)
        try:
            matrices = every_matrix_of(table, self._kind)
        except InputError as error:
            is_certain = not isinstance(error, UnsettledError) and (
                self._is_alone or not speaks_of_two_spectra(table)
            )
            level: Level = "info" if not is_meant else "error" if is_certain else "warning"
            yield Finding.without_place(level, "matrix", table.place, str(error))
            return
        for matrix in matrices:
            if matrix.is_between_spectra:
                yield Finding("info", "matrix", matrix.place, _NO_VERDICT)
            elif matrix.is_a_covariance:
                yield from self.of_matrix(matrix, is_meant, is_one_of_several=len(matrices) > 1)
            else:
                yield Finding(
                    "info", "matrix", matrix.place, "square but not symmetric, so not taken for a covariance"
                )

    def of_matrix(self, matrix: Matrix, is_meant: bool, is_one_of_several: bool = False) -> Iterator[Finding]:
        yield from (
            Finding.without_place("info", "matrix", matrix.place, remark) for remark in matrix.remarks
        )
        scores = self._index.scores(matrix) if self._index else {}
        scores = {one: score for one, score in scores.items() if not is_foreign_matrix(matrix.table, one)}
        agrees = any(score[0] and selection[0].column.errors for selection, score in scores.items())
        own = covariance_findings(matrix.values, matrix.rows.names, matrix.place)
        yield from _softened(own, self._why_unsure(matrix, is_meant, agrees))
        if self._index is None:
            return
        is_only = is_meant and self._is_alone and self.is_one_likelihood and not is_one_of_several
        longer = None if agrees else self._index.normalised_values_for(matrix)
        if longer and not any(score[2] for score in scores.values()):
            guess = f"taken to be about all but the last bin of {longer[0]}, as for a normalised spectrum"
            yield Finding("warning", "bins", matrix.place, guess)
            return
        if not scores:
            nearest = rows_of(self._index.nearest(matrix))
            problem = f"its bins match no table of values; the nearest: {mismatch(nearest, matrix.rows)}"
            # Among many tables its values may be laid out in a way that hepsl cannot follow.
            yield Finding("error" if is_only else "warning", "bins", matrix.place, problem)
            return
        fitting = [selection for selection in scores if selection[0].column.errors]
        if fitting:
            best = max(fitting, key=scores.__getitem__)
            is_named = len(fitting) == 1 and all(scores[best]) and self._is_alone
            found = (
                self._against(matrix, best) if scores[best][2] or scores[best] == max(scores.values()) else ()
            )
            is_certain = len(fitting) == 1 and (is_only or is_named)
            yield from _softened(found, None if is_certain else "that these two belong together is a guess")

    def _why_unsure(self, matrix: Matrix, is_meant: bool, agrees: bool) -> str | None:
        """Why the rules of a covariance may not apply to it."""
        if matrix.kind == COVARIANCE and not (is_meant or agrees):
            return "nothing says that it is a covariance"
        if matrix.has_gaps:
            return "the cells that it does not list may not be 0"
        is_unlike = not matrix.is_mostly_symmetric or speaks_of_two_spectra(matrix.table)
        if matrix.kind == COVARIANCE and is_unlike and not (agrees or self._is_alone):
            return "it may be a block between two spectra"
        return None

    def _against(self, matrix: Matrix, selection: Selection) -> Iterator[Finding]:
        read, placement = self._pairing.read(selection), self._pairing.placement(selection, matrix)
        if not read or not placement:
            return
        series, sources = read
        names = np.array(series.rows.names)
        outside = ~placement.inside & ~series.no_bins()
        if outside.any():
            yield Finding(
                "warning",
                "bins",
                matrix.place,
                f"lacks these bins of {series.place}: {listing(names[outside])}",
            )
        errors = [source for source in sources if source.is_error]
        if matrix.kind == COVARIANCE and errors:
            what, covered, _ = best_cover(placement, sources)
            found = _disagreements(placement, covered or errors, names, f"{what} of {series.place}")
            yield from _softened(found, None if covered else _why_other_errors(placement, errors))


def _values_in(table: Table) -> list[Piece]:
    """A yields table's matrix is about its background. An oblong block of a matrix holds no values."""
    pieces = [] if table.is_breakdown else numeric_pieces([table])
    if len(table.axes) > 1 and is_called_a_matrix(table) and not any(piece.column.errors for piece in pieces):
        return []
    backgrounds = with_role(headers.BACKGROUND, pieces)
    return (
        backgrounds if any(p.column.errors or p.role == headers.BACKGROUND for p in backgrounds) else pieces
    )


def _softened(findings: Iterator[Finding] | tuple[()], why: str | None) -> Iterator[Finding]:
    for finding in findings:
        is_softened = why and finding.level == "error"
        yield (
            replace(finding, level="warning", message=f"{finding.message}; but {why}")
            if is_softened
            else finding
        )


def _why_other_errors(placement: Placement, errors: list[ErrorSource]) -> str | None:
    """For a diagonal that fits none of the table's errors: why it need not."""
    words = placement.matrix.words
    ratios = np.sqrt(np.abs(np.diag(placement.block()))) / np.maximum(
        size_of(errors)[placement.inside], 1e-100
    )
    included, excluded = named_errors(words)
    has_each_kind = len({source.is_statistical for source in errors}) > 1
    names_a_part = excluded or len(included & {Term.STATISTICAL, Term.SYSTEMATIC}) == 1
    if names_a_part and not has_each_kind and (ratios < 1).all():
        return "it says that it holds only some of the errors"
    if says(words, Term.RELATIVE, Term.PERCENT) or not 0.11 < np.median(ratios) < 9:
        return "it may be in other units, or relative"
    return None


def _disagreements(
    placement: Placement, errors: list[ErrorSource], names: Array, what: str
) -> Iterator[Finding]:
    variance = np.abs(np.diag(placement.block()))
    sigma, size, names = np.sqrt(variance), size_of(errors)[placement.inside], names[placement.inside]
    moved = sum((np.abs(source.slope) + rounding_steps(source.up) / 2) ** 2 for source in errors)
    # Which side of an asymmetric error a covariance uses is the experiment's choice.
    sides = np.sqrt(sum(np.maximum(source.up**2, source.down**2) for source in errors)) - size_of(errors)
    slack = (np.sqrt(moved) - np.sqrt(sum(source.slope**2 for source in errors)) + np.abs(sides))[
        placement.inside
    ]
    slack += np.sqrt(variance + rounding_steps(variance) / 2) - sigma
    excess = (np.abs(sigma - size) - slack) / np.maximum(np.minimum(sigma, size), 1e-100)
    for level, least, most in _DISAGREEMENTS:
        found = np.flatnonzero((excess > least) & (excess <= most)).tolist()
        if found:
            places = listing(f"{names[at]} ({sigma[at]:.3g} against {size[at]:.3g})" for at in found)
            problem = f"the root of its diagonal disagrees with {what} in {places}"
            yield Finding(level, "errors", placement.matrix.place, problem)

"""How well a matrix fits some columns, and which of several fits them best."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hepsl.errors import InputError, listing
from hepsl.readers.tables.columns import ColumnReader
from hepsl.readers.tables.coverage import Placement, best_cover, placed
from hepsl.readers.tables.errors.sources import ErrorSource
from hepsl.readers.tables.matrix import COVARIANCE, Matrix
from hepsl.readers.tables.options import NONE
from hepsl.readers.tables.readings import on_trial
from hepsl.readers.tables.series import Series
from hepsl.readers.tables.table import Piece, UnsettledError

Selection = tuple[Piece, ...]
Score = tuple[bool, bool, bool]
"""Whether the errors agree, whether the bins are exactly the same, and whether labels show it."""


class Pairing:
    def __init__(self, reader: ColumnReader) -> None:
        self._reader = reader
        self._scores: dict[tuple[Selection, Matrix], Score | None] = {}
        self._read: dict[Selection, tuple[Series, list[ErrorSource]] | None] = {}

    def placement(self, selection: Selection, matrix: Matrix) -> Placement | None:
        read = self.read(selection)
        return read and placed(matrix, *read, self._reader.by_position)

    def score(self, selection: Selection, matrix: Matrix) -> Score | None:
        """None if their bins do not match."""
        if (selection, matrix) not in self._scores:
            self._scores[selection, matrix] = self._score(selection, matrix)
        return self._scores[selection, matrix]

    def _score(self, selection: Selection, matrix: Matrix) -> Score | None:
        read, placement = self.read(selection), self.placement(selection, matrix)
        if not read or not placement:
            return None
        has_errors = any(source.is_error for source in read[1])
        if matrix.kind == COVARIANCE:
            agrees = not has_errors or bool(np.isfinite(best_cover(placement, read[1])[2]))
        else:
            agrees = has_errors
        return agrees, placement.is_exact, not placement.by_position

    def fits_without_last_bin(self, selection: Selection, matrix: Matrix) -> bool:
        """As the matrix of a normalised spectrum does, whose last bin follows from the others."""
        read = self.read(selection)
        if not read or len(read[0].values) != len(matrix.rows) + 1:
            return False
        series = replace(read[0], skipped=np.arange(len(matrix.rows) + 1) == len(matrix.rows))
        placement = placed(matrix, series, read[1], self._reader.by_position)
        return bool(
            placement and (matrix.kind != COVARIANCE or np.isfinite(best_cover(placement, read[1])[2]))
        )

    def read(self, selection: Selection) -> tuple[Series, list[ErrorSource]] | None:
        """Without notes or errors: most of what is tried is not used."""
        if selection not in self._read:
            try:
                with on_trial():
                    series = self._reader.series(selection)
                    sources = self._reader.sources(series)
                self._read[selection] = series, sources
            except InputError:
                self._read[selection] = None
        return self._read[selection]

    def matrix_for(self, selection: Selection, matrices: Sequence[Matrix]) -> Matrix | None:
        scores = {matrix: score[:2] for matrix in matrices if (score := self.score(selection, matrix))}
        best = max(scores.values(), default=None)
        found = [matrix for matrix, score in scores.items() if score == best]
        covariances = [matrix for matrix in found if matrix.kind == COVARIANCE]
        if len(found) == 2 and len(covariances) == 1 and _are_one_matrix(*found):
            return covariances[0]
        if len(found) > 1:
            fit = "fit" if best and best[0] else "have the bins, though not the errors, of"
            names = [matrix.table.name for matrix in found] if best and best[0] else [NONE]
            raise UnsettledError(
                f"{len(found)} matrices {fit} {selection[0]}: {listing(repr(m.table.name) for m in found)}",
                advice="pick with --covariance, which may be repeated for matrices that add up, "
                "or give --covariance none",
                options=["covariance"],
            ).between({"covariance": (name,)} for name in names)
        return found[0] if found else None


def _are_one_matrix(one: Matrix, other: Matrix) -> bool:
    if one.values.shape != other.values.shape or one.rows.names != other.rows.names:
        return False
    with np.errstate(divide="ignore", invalid="ignore"):
        first, second = (
            m.values / np.sqrt(np.outer(np.diag(m.values), np.diag(m.values))) for m in (one, other)
        )
    return bool(np.allclose(first, second, atol=0.02))

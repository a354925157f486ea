"""Finds the values that a matrix belongs to, and the matrix that belongs to given values."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hepsl.errors import InputError, listing
from hepsl.messages import collecting_notes
from hepsl.readers.options import ReadOptions
from hepsl.readers.tables.errors.labels import Overrides
from hepsl.readers.tables.errors.sources import Source, sources_of
from hepsl.readers.tables.errors.totals import resolve_totals
from hepsl.readers.tables.matrices.coverage import best_cover, placed
from hepsl.readers.tables.matrices.matrix import COVARIANCE, Matrix
from hepsl.readers.tables.roles.choice import main_columns
from hepsl.readers.tables.series import Series, rows_of, series_of
from hepsl.readers.tables.table import Piece, Table

Selection = tuple[Piece, ...]
Score = tuple[bool, bool, bool]
"""Whether the errors agree, whether the bins are exactly the same, and whether labels show it."""


class Pairing:
    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._read: dict[Selection, tuple[Series, list[Source]] | None] = {}

    def score(self, selection: Selection, matrix: Matrix) -> Score | None:
        """None if their bins do not match."""
        read = self.read(selection)
        placement = read and placed(matrix, *read, self._options.match_by_position)
        if not read or not placement:
            return None
        has_errors = any(source.is_error for source in read[1])
        if matrix.kind == COVARIANCE:
            agrees = not has_errors or bool(np.isfinite(best_cover(placement, read[1])[2]))
        else:
            agrees = has_errors
        return agrees, placement.is_exact, not placement.by_position

    def read(self, selection: Selection) -> tuple[Series, list[Source]] | None:
        """Without notes or errors: most of what is tried is not used."""
        if selection not in self._read:
            try:
                with collecting_notes():
                    series = series_of(selection, self._options)
                    sources = sources_of(series, Overrides(self._options.error_label))
                    resolve_totals(sources, series.place)
                self._read[selection] = series, sources
            except InputError:
                self._read[selection] = None
        return self._read[selection]

    def values_for(self, matrix: Matrix, pieces: Sequence[Piece]) -> list[Selection]:
        """The selections that fit the matrix best."""
        scores = {s: score for s in _selections(pieces, len(matrix.rows)) if (score := self.score(s, matrix))}
        best = max(scores.values(), default=None)
        return [selection for selection, score in scores.items() if score == best]

    def block_for(self, selection: Selection, matrix: Matrix, pieces: Sequence[Piece]) -> Matrix:
        """If the matrix spans the selection and more of the source's `pieces`, the selection's part of it."""
        if self.score(selection, matrix):
            return matrix
        spans = self.values_for(matrix, pieces)
        read = self.read(spans[0]) if len(spans) == 1 and set(selection) < set(spans[0]) else None
        placement = read and placed(matrix, *read, self._options.match_by_position)
        if not placement:
            return matrix
        stops = np.cumsum([len(piece.table) for piece in spans[0]])
        by_piece = dict(zip(spans[0], np.split(placement.positions, stops[:-1]), strict=True))
        positions = np.concatenate([by_piece[piece] for piece in selection])
        inside = positions[positions >= 0]
        how = "by position" if placement.by_position else "by label"
        remark = (
            f"{matrix.place} spans {rows_of(spans[0]).place}, {how}, and the block of the chosen ones is used"
        )
        return replace(
            matrix,
            rows=replace(rows_of(selection).take(np.flatnonzero(positions >= 0)), place=matrix.place),
            values=matrix.values[np.ix_(inside, inside)],
            remarks=[*matrix.remarks, remark],
        )

    def matrix_for(self, selection: Selection, matrices: Sequence[Matrix]) -> Matrix | None:
        scores = {matrix: score[:2] for matrix in matrices if (score := self.score(selection, matrix))}
        found = [matrix for matrix, score in scores.items() if score == max(scores.values())]
        covariances = [matrix for matrix in found if matrix.kind == COVARIANCE]
        if len(found) == 2 and len(covariances) == 1 and _are_one_matrix(*found):
            return covariances[0]
        if len(found) > 1:
            raise InputError(
                f"{len(found)} matrices fit {selection[0]}: {listing(repr(m.table.name) for m in found)}; pick with "
                "--covariance, which may be repeated for matrices that add up, or give --covariance none"
            )
        return found[0] if found else None


def _selections(pieces: Sequence[Piece], size: int) -> Iterator[Selection]:
    """Each table's main columns, alone and together; and runs of tables that have as many rows as the matrix."""
    by_table: dict[Table, list[Piece]] = {}
    for piece in pieces:
        by_table.setdefault(piece.table, []).append(piece)
    mains = [main_columns(listed) for listed in by_table.values()]
    for listed in mains:
        yield from ((piece,) for piece in listed)
        if len(listed) > 1:
            yield tuple(listed)
    for start in range(len(mains)):
        run: list[Piece] = list(mains[start])
        for listed in mains[start + 1 :]:
            run += listed
            rows = sum(len(piece.table) for piece in run)
            if rows == size:
                yield tuple(run)
            if rows >= size:
                break


def _are_one_matrix(one: Matrix, other: Matrix) -> bool:
    if one.values.shape != other.values.shape or one.rows.names != other.rows.names:
        return False
    with np.errstate(divide="ignore", invalid="ignore"):
        first, second = (
            m.values / np.sqrt(np.outer(np.diag(m.values), np.diag(m.values))) for m in (one, other)
        )
    return bool(np.allclose(first, second, atol=0.02))

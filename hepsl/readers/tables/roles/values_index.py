"""Finds the values that a matrix belongs to, in a time that does not grow with the number of tables.

A record of hundreds of tables has many with the same bins. A matrix is tried against a few: those that stand
nearest to it in the record, and those whose errors are nearest to its diagonal.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Any

import numpy as np

from hepsl.models.arrays import Array
from hepsl.readers.tables.coordinates import Key
from hepsl.readers.tables.errors.sources import size_of
from hepsl.readers.tables.matrix import COVARIANCE, Matrix
from hepsl.readers.tables.roles.choice import by_table, main_columns
from hepsl.readers.tables.roles.pairing import Pairing, Score, Selection
from hepsl.readers.tables.series import rows_of
from hepsl.readers.tables.table import Piece, Table

_FEW_PAIRS = 600
"""So many pairs of a matrix and a selection are all tried."""
_NEIGHBOURS = 2
_LONGEST_RUN = 60


class ValuesIndex:
    def __init__(
        self, pairing: Pairing, pieces: Sequence[Piece], matrices: int = 1, order: Sequence[Table] = ()
    ) -> None:
        """For so many `matrices`. `order` is that of all the tables in the record, matrices too."""
        self._pairing = pairing
        self._mains = [main_columns(listed) for listed in by_table(pieces).values()]
        self._position = {table: at for at, table in enumerate(order or by_table(pieces))}
        self._selections: list[Selection] = []
        for listed in self._mains:
            self._selections += [(piece,) for piece in listed] + [tuple(listed)] * (len(listed) > 1)
        self.is_exhaustive = matrices < 2 or matrices * len(self._selections) <= _FEW_PAIRS
        self._by_size: dict[int, list[Selection]] = defaultdict(list)
        self._by_bins: dict[Hashable, list[Selection]] = defaultdict(list)
        bins = {listed[0].table: _bins(listed[0].table.keys) for listed in self._mains}
        for selection in self._selections:
            self._by_size[len(selection) * len(selection[0].table)].append(selection)
            self._by_bins[bins[selection[0].table]].append(selection)
        self._stops = [0, *accumulate(len(listed) * len(listed[0].table) for listed in self._mains)]
        self._runs: dict[int, list[Selection]] = {}
        self._trees: dict[int, tuple[Any, list[Selection]]] = {}

    def scores(self, matrix: Matrix) -> dict[Selection, Score]:
        """Of the selections that are tried, those whose bins match."""
        return {s: score for s in self._candidates(matrix) if (score := self._pairing.score(s, matrix))}

    def values_for(self, matrix: Matrix) -> list[Selection]:
        """The selections that fit the matrix best."""
        scores = self.scores(matrix)
        best = max(scores.values(), default=None)
        return [selection for selection, score in scores.items() if score == best]

    def normalised_values_for(self, matrix: Matrix) -> Selection | None:
        return next(
            (s for s in self._candidates(matrix) if self._pairing.fits_without_last_bin(s, matrix)), None
        )

    def nearest(self, matrix: Matrix) -> Selection:
        """One to compare its bins with, when none matches."""
        size = min(self._by_size, key=lambda other: abs(other - len(matrix.rows)))
        return self._beside(self._by_size[size], matrix)[0]

    def block_for(self, selection: Selection, matrix: Matrix) -> Matrix:
        """If the matrix spans the selection and more of the columns, the selection's part of it."""
        wider = (s for s in self._candidates(matrix) if len(s) > len(selection) and set(selection) < set(s))
        if self._pairing.score(selection, matrix) or not any(self._pairing.score(s, matrix) for s in wider):
            return matrix
        spans = self.values_for(matrix)
        is_part = len(spans) == 1 and set(selection) < set(spans[0])
        placement = self._pairing.placement(spans[0], matrix) if is_part else None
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

    def _candidates(self, matrix: Matrix) -> list[Selection]:
        size = len(matrix.rows)
        if size not in self._runs:
            self._runs[size] = list(self._runs_of(size))
        if self.is_exhaustive:
            return self._selections + self._runs[size]
        likely = [
            self._by_bins.get(_bins(matrix.rows.keys), []),
            self._by_size.get(size, []),
            self._by_size.get(size + 1, []),
        ]
        found = self._with_errors_like(matrix) + [
            s for listed in likely for s in self._beside(listed, matrix)
        ]
        return list(
            dict.fromkeys(
                found + self._beside(self._runs[size], matrix) + self._beside(self._selections, matrix)
            )
        )

    def _beside(self, selections: list[Selection], matrix: Matrix) -> list[Selection]:
        """Those just before the matrix, the nearest first, and those just after it."""
        place = self._position.get(matrix.table, 0)
        at = bisect_left(selections, place, key=lambda selection: self._position[selection[-1].table])
        return selections[max(at - _NEIGHBOURS, 0) : at][::-1] + selections[at : at + _NEIGHBOURS]

    def _runs_of(self, size: int) -> Iterator[Selection]:
        """Successive tables that have so many rows together."""
        for start, before in enumerate(self._stops):
            stop = bisect_left(self._stops, before + size)
            if (
                stop < len(self._stops)
                and self._stops[stop] == before + size
                and 1 < stop - start <= _LONGEST_RUN
            ):
                yield tuple(piece for listed in self._mains[start:stop] for piece in listed)

    def _with_errors_like(self, matrix: Matrix) -> list[Selection]:
        from scipy.spatial import KDTree

        size = len(matrix.rows)
        if matrix.kind != COVARIANCE:
            return []
        if size not in self._trees:
            # A normalised spectrum's matrix leaves out the last bin.
            listed = [*self._by_size.get(size, []), *self._by_size.get(size + 1, [])]
            points = [
                (selection, _logs(sigma[:size]))
                for selection in listed
                for sigma in self._errors_of(selection)
            ]
            tree = KDTree([point for _, point in points]) if points else None
            self._trees[size] = tree, [selection for selection, _ in points]
        tree, owners = self._trees[size]
        if tree is None:
            return []
        _, found = tree.query(_logs(np.sqrt(np.abs(np.diag(matrix.values)))), k=[1, 2, 3], p=1)
        return [owners[at] for at in found.tolist() if at < len(owners)]

    def _errors_of(self, selection: Selection) -> list[Array]:
        """The sizes of all its errors, of the statistical ones, and of the rest."""
        read = self._pairing.read(selection) if selection[0].column.errors else None
        errors = [source for source in read[1] if source.is_error] if read else []
        statistical = [source for source in errors if source.is_statistical]
        parts = [statistical, [source for source in errors if not source.is_statistical]]
        return [size_of(some) for some in (errors, *(parts if all(parts) else ())) if some]


def _bins(keys: list[Key]) -> Hashable:
    return frozenset(tuple(coordinate.loose_key() for coordinate in key) for key in keys)


def _logs(sigma: Array) -> Array:
    return np.log(np.maximum(sigma, 1e-100))

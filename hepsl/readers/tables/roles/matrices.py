"""Which of a source's matrices go with its values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from hepsl.diagnostics import note
from hepsl.errors import InputError, listing
from hepsl.readers.options import ReadOptions
from hepsl.readers.tables.matrix import (
    COVARIANCE,
    Matrix,
    is_called_a_matrix,
    is_matrix,
    long_matrix,
    matrices_of,
)
from hepsl.readers.tables.options import NONE
from hepsl.readers.tables.readings import Reading, doubt
from hepsl.readers.tables.roles.choice import matching_results
from hepsl.readers.tables.roles.own_tables import is_foreign_matrix
from hepsl.readers.tables.roles.pairing import Pairing
from hepsl.readers.tables.roles.references import Target
from hepsl.readers.tables.roles.values_index import ValuesIndex
from hepsl.readers.tables.table import Piece, Table, numeric_pieces
from hepsl.vocabulary import plain


@dataclass(eq=False)
class MatrixFinder:
    _all_tables: Callable[[], list[Table]]
    """Those of the source, which are read only if they are needed."""
    _targets: Sequence[Target]
    """What --table names."""
    _are_all_wanted: bool
    _pairing: Pairing
    _options: ReadOptions

    @cached_property
    def tables(self) -> list[Table]:
        named = [table for target in self._targets for table in target.tables if is_matrix(table)]
        return named or [table for table in self._all_tables() if is_matrix(table)]

    @cached_property
    def matrices(self) -> list[Matrix]:
        found = []
        for table in self.tables:
            is_called = is_called_a_matrix(table)
            try:
                matrices = matrices_of(table, self._options.matrix_kind)
            except InputError as error:
                if is_called and (len(self.tables) == 1 or not self._targets):
                    raise
                note("table_unreadable", f"a square table is passed over: {error}")
                continue
            for matrix in matrices:
                if matrix.is_between_spectra:
                    note("table_unused", f"{matrix.place} is a block between two spectra, and is passed over")
                elif matrix.is_a_covariance or (self._are_all_wanted and not self._targets):
                    found.append(matrix)
        return found

    def for_values(self, candidates: Sequence[list[Piece]], used: Sequence[Piece]) -> list[Matrix]:
        """For the first of the `candidates` that one fits. `used` are all the columns that have a role."""
        if self._are_all_wanted and not self._targets:
            return self.matrices
        for pieces in filter(None, candidates):
            matrices = [matrix for matrix in self.matrices if not is_foreign_matrix(matrix.table, pieces)]
            matrices = self.blocks(matching_results(matrices, pieces), pieces)
            found = self._pairing.matrix_for(tuple(pieces), matrices)
            if found:
                if found in self.matrices:
                    self._question_owner(found, pieces)
                return [found]
        # The only matrix beside the only values is meant for them, and the user should hear why it does not fit.
        places = {piece.table.place for piece in used}
        is_only = len(self.matrices) == 1 and all(
            t.place in places or t.is_breakdown or t in self.tables for t in self._all_tables()
        )
        return self.matrices if is_only else []

    def _question_owner(self, matrix: Matrix, pieces: list[Piece]) -> None:
        """The numbers of a correlation fit any values in its bins."""
        own = {piece.table.name for piece in pieces}
        is_named = any(f" {plain(name)} " in f" {plain(matrix.words)} " for name in own)
        if (
            matrix.kind == COVARIANCE
            or is_named
            or any(matrix.table in target.tables for target in self._targets)
        ):
            return
        score = self._pairing.score(tuple(pieces), matrix)
        others = numeric_pieces(
            [
                table
                for table in self._all_tables()
                if table.name not in own and not (is_matrix(table) or table.is_breakdown)
            ]
        )
        measured = (p for p in others if p.column.errors and p.role in (None, pieces[0].role))
        rival = next(
            (p for p in measured if score and (self._pairing.score((p,), matrix) or ()) >= score), None
        )
        if rival:
            doubt(
                f"{matrix.place}, which fits {rival.reference()} as well as {pieces[0].reference()},",
                Reading("about the latter", {"covariance": (matrix.table.name,)}),
                Reading("about the former alone", {"covariance": (NONE,)}),
            )

    def blocks(self, matrices: list[Matrix], pieces: list[Piece]) -> list[Matrix]:
        """Of each matrix, the part that is about these columns."""
        if all(self._pairing.score(tuple(pieces), matrix) for matrix in matrices):
            return matrices
        everything = numeric_pieces([table for table in self._all_tables() if not is_matrix(table)])
        index = ValuesIndex(self._pairing, everything)
        return [index.block_for(tuple(pieces), matrix) for matrix in matrices]


def matrices_in(target: Target, kind: str | None) -> list[Matrix]:
    """What one --covariance names."""
    if target.pieces:
        return [long_matrix(piece, kind) for piece in target.pieces]
    tables = (
        target.tables if len(target.tables) == 1 else [table for table in target.tables if is_matrix(table)]
    )
    if len(tables) != 1:
        names = listing(repr(table.name) for table in tables or target.tables)
        raise InputError(f"--covariance needs one matrix, and finds {len(tables)}; name the table: {names}")
    return matrices_of(tables[0], kind)

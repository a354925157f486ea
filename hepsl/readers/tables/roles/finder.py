"""Which columns are the data, the background and the signal."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

from hepsl.diagnostics import note
from hepsl.errors import InputError, listing
from hepsl.formats import table_labels
from hepsl.formats.inline import InlineSignal
from hepsl.options import flag
from hepsl.readers.options import ReadOptions
from hepsl.readers.tables import headers
from hepsl.readers.tables.cells import number_in
from hepsl.readers.tables.columns import ColumnReader
from hepsl.readers.tables.headers import BACKGROUND, OBSERVED, PREDICTION, SIGNAL, THIRD_MOMENT
from hepsl.readers.tables.matching import find_match
from hepsl.readers.tables.matrix import (
    Matrix,
    is_matrix,
)
from hepsl.readers.tables.options import NONE
from hepsl.readers.tables.roles.backgrounds import question, without_fitted_signal
from hepsl.readers.tables.roles.breakdown import with_fitting_breakdowns, with_named_breakdowns
from hepsl.readers.tables.roles.choice import (
    by_table,
    holds_results,
    main_columns,
    matching_results,
    note_unused,
    pieces_for,
    prediction_beside,
    question_choice,
    which_table,
    with_role,
)
from hepsl.readers.tables.roles.matrices import MatrixFinder, matrices_in
from hepsl.readers.tables.roles.own_tables import is_own, own_error_source_tables
from hepsl.readers.tables.roles.pairing import Pairing, Selection
from hepsl.readers.tables.roles.references import Resolver
from hepsl.readers.tables.roles.values_index import ValuesIndex
from hepsl.readers.tables.series import rows_of
from hepsl.readers.tables.table import Piece, Table, ambiguous, numeric_pieces


@dataclass
class Roles:
    observed: list[Piece] = field(default_factory=list)
    background: list[Piece] = field(default_factory=list)
    signal: list[Piece] = field(default_factory=list)
    third_moment: list[Piece] = field(default_factory=list)
    matrices: list[Matrix] = field(default_factory=list)
    breakdowns: list[Table] = field(default_factory=list)
    """The tables whose sources were added to the errors of these columns."""
    held_signal: bool = False
    """Whether a fitted share of the signal was taken off the background."""
    are_measured: bool = False
    """Whether the values may be a measurement with no signal to fit. Without `observed`, they are `background`."""

    def pieces(self) -> list[Piece]:
        return self.observed + self.background + self.signal + self.third_moment

    def are_own(self) -> bool:
        """Whether hepsl wrote the tables, so that they are meant to be one likelihood."""
        return any(piece.column.qualifier(table_labels.LIKELIHOOD) for piece in self.background)


class RoleFinder:
    """Takes what the options name, and infers the rest where only one reading is plain."""

    def __init__(self, resolver: Resolver, options: ReadOptions, place: str, are_all_named: bool) -> None:
        entries = resolver.entries
        self._entries, self._resolver, self._options, self._place = entries, resolver, options, place
        self._pairing = Pairing(ColumnReader.of(options))
        self._targets = [self._resolver.resolve(reference) for reference in options.table]
        self._are_all_named = are_all_named
        self._own = []
        if not (options.background or options.covariance):
            self._own = own_error_source_tables(
                entries, [t for target in self._targets for t in target.tables]
            )
        self._are_all_wanted = are_all_named or bool(self._targets or self._own)
        """Whether the user listed the tables, so that each is meant to be used."""
        self._matrices = MatrixFinder(
            lambda: self._tables, self._targets, self._are_all_wanted, self._pairing, options
        )

    def find(self) -> Roles:
        options = self._options
        given = {role: self._given(role) for role in (OBSERVED, BACKGROUND, SIGNAL, THIRD_MOMENT)}
        observed, background, signal, third_moment = (pieces or [] for pieces in given.values())
        roles = Roles(observed, background, signal, third_moment)
        for reference in options.covariance:
            if reference != NONE:
                roles.matrices += matrices_in(self._resolver.resolve(reference), options.matrix_kind)
        for role in (BACKGROUND, OBSERVED):
            if given[role] is None:
                setattr(roles, role, self._inferred(role, roles))
        if not roles.background and not roles.observed:
            roles.observed = self._values(roles)
        elif given[BACKGROUND] is None and not roles.background and _are_bare_counts(roles.observed):
            roles.background = self._left_over(roles)
        elif given[OBSERVED] is None and not roles.observed and options.background:
            roles.observed = self._left_over(roles)
        is_complete = any(is_own(piece, table_labels.ERROR_SOURCES) for piece in roles.background)
        named = {piece for target in self._targets for piece in target.pieces or ()}
        for at, piece in enumerate(roles.background):
            if piece.column.qualifier(table_labels.LIKELIHOOD) is None:
                if given[BACKGROUND] is None and piece not in named:
                    question(piece, may_reread=len(roles.background) == 1)
                roles.background[at] = without_fitted_signal(piece)
                roles.held_signal |= roles.background[at] is not piece
        for role in (SIGNAL,) if is_complete else (SIGNAL, THIRD_MOMENT):
            if given[role] is None:
                setattr(roles, role, self._inferred(role, roles))
        self._add_breakdowns(roles)
        if not options.covariance and not roles.matrices and not is_complete:
            roles.matrices = self._matrices.for_values([roles.background, roles.observed], roles.pieces())
        elif len(self._entries) > 1:
            roles.matrices = self._matrices.blocks(roles.matrices, roles.background or roles.observed)
        roles.matrices = matching_results(roles.matrices, roles.background or roles.observed)
        if not roles.background:
            self._settle_values(roles, is_named=given[OBSERVED] is not None)
        elif roles.observed and not roles.signal:
            roles.are_measured = bool(options.changed().keys() & {"term", "prediction"})
        self._note_unused(roles)
        return roles

    @cached_property
    def _tables(self) -> list[Table]:
        """Those of the source. One that is faulty does not stand in the way of tables that the user named."""
        tables = []
        for entry in self._entries:
            try:
                tables.append(entry.table)
            except InputError as error:
                if len(self._entries) == 1 or not (
                    self._options.table or self._options.background or self._options.observed
                ):
                    advice = "; --table names the tables to read, and passes over the others" * (
                        len(self._entries) > 1
                    )
                    raise type(error)(f"{error}{advice}") from None
                note("table_unreadable", f"a table that cannot be read is passed over: {error}")
        return tables

    @cached_property
    def _breakdowns(self) -> list[Table]:
        """Those that the user names, with --breakdown or among the other tables."""
        if named := self._options.breakdown:
            return [table for text in named if text != NONE for table in self._resolver.resolve(text).tables]
        listed = [table for target in self._targets if not target.pieces for table in target.tables]
        listed = self._tables if self._are_all_named and not self._targets else listed
        found = [table for table in listed if table.is_breakdown]
        return found if any(not (table.is_breakdown or is_matrix(table)) for table in listed) else []

    @cached_property
    def _pieces(self) -> list[Piece]:
        """The columns of values that roles are inferred from."""
        if self._own:
            found = numeric_pieces(self._own)
            return [piece for piece in found if piece.column.qualifier(table_labels.CONTROL_BIN) is None]
        if not self._targets:
            tables = [
                table for table in self._tables if not is_matrix(table) and table not in self._breakdowns
            ]
            return numeric_pieces([table for table in tables if not table.is_breakdown] or tables)
        return [
            piece
            for target in self._targets
            for piece in target.pieces
            or numeric_pieces([t for t in target.tables if not is_matrix(t) and t not in self._breakdowns])
        ]

    def _given(self, role: str) -> list[Piece] | None:
        references = getattr(self._options, role)
        references = (references,) if isinstance(references, str | InlineSignal) else references
        if not references:
            return None
        tables = [text for text in references if text != NONE and not isinstance(text, InlineSignal)]
        pieces = [p for text in tables for p in pieces_for(role, self._resolver.resolve(text))]
        if len(set(pieces)) < len(pieces):
            raise InputError(f"{flag(role)} names a column twice")
        return pieces

    def _inferred(self, role: str, roles: Roles) -> list[Piece]:
        anchor = roles.background or roles.observed
        taken = roles.pieces()
        tables = list(dict.fromkeys(piece.table for piece in anchor))
        beside = [
            self._with_role(role, [p for p in numeric_pieces([t]) if p not in taken], roles) for t in tables
        ]
        if beside and all(len(found) == 1 for found in beside):
            return [found[0] for found in beside]
        found = [piece for listed in beside for piece in listed]
        found = found or self._with_role(role, [piece for piece in self._pieces if piece not in taken], roles)
        is_one_a_table = len({piece.table for piece in found}) == len(found)
        named = [piece for target in self._targets for piece in target.pieces or ()]
        if self._are_all_wanted and (is_one_a_table or set(found) <= set(named)):
            return found
        # A lone candidate of about the right size is kept, so that its mismatch is an error and no silent omission.
        size = sum(len(piece.table) for piece in anchor)
        if anchor and (
            len(found) > 1 or (found and len(self._pieces) > 4 and abs(len(found[0].table) - size) > 1)
        ):
            rows = rows_of(anchor)
            found = [
                piece
                for piece in found
                if find_match(rows, rows_of([piece]), self._options.match_by_position)
            ]
        if len(found) > 1 and role == SIGNAL:
            note(
                "ambiguous_table", str(ambiguous("no signal is taken, since it could be", found, "--signal"))
            )
            return []
        if len(found) > 1 and role == OBSERVED and not anchor:
            return []
        if len(by_table(found)) > 1 and role == BACKGROUND and not anchor and not self._are_all_wanted:
            raise which_table(self._place, by_table(found), "yields")
        if len(found) > 1:
            raise ambiguous(f"{self._place}: the {role.replace('_', ' ')} could be", found, flag(role))
        return found

    def _with_role(self, role: str, pieces: list[Piece], roles: Roles) -> list[Piece]:
        found = with_role(role, pieces)
        if not self._are_all_wanted and len(self._entries) > 1:
            found = [piece for piece in found if not holds_results(piece.table)]
        if role != BACKGROUND or all(piece.role == BACKGROUND for piece in found):
            return found
        # A prediction is a background beside counts, or beside the backgrounds that it is the total of.
        observed = roles.observed or self._with_role(OBSERVED, self._pieces, roles)
        has_counts = any(_are_counts([piece]) for piece in observed)
        with_parts = {piece.table for piece in pieces if piece.role == BACKGROUND}
        return [piece for piece in found if has_counts or piece.table in with_parts]

    def _free(self, roles: Roles) -> list[Piece]:
        taken = set(roles.pieces())
        return [p for p in self._pieces if p not in taken and p.role not in (SIGNAL, THIRD_MOMENT)]

    def _left_over(self, roles: Roles) -> list[Piece]:
        free = [piece for piece in self._free(roles) if piece.role in (None, PREDICTION)]
        is_alone = len(free) == 1 and (self._are_all_wanted or len(self._tables) == 1)
        return free if is_alone and (roles.observed or len(free[0].table.columns) == 1) else []

    def _values(self, roles: Roles) -> list[Piece]:
        """The one set of values in a source whose headers name no role."""
        free = self._free(roles)
        if not free:
            raise InputError(
                f"{self._place} holds no background and no measured values"
                + (
                    ", only a matrix; give the values as the source, and this with --covariance"
                    * bool(self._matrices.tables)
                )
            )
        tables = by_table(free)
        named = {piece for target in self._targets for piece in target.pieces or ()}
        mains = [[p for p in listed if p in named] or main_columns(listed) for listed in tables.values()]
        chosen = [piece for listed in mains for piece in listed]
        is_plain = all(len(listed) == 1 or listed[0] in named for listed in mains)
        if is_plain and (self._are_all_wanted or len(tables) == 1):
            return chosen
        matrices = roles.matrices or ([] if self._options.covariance else self._matrices.matrices)
        index = ValuesIndex(self._pairing, free, len(matrices), () if self._targets else self._tables)
        selections: list[Selection] = []
        # Only a search of all tables can show that no other fits.
        for matrix in matrices if index.is_exhaustive else ():
            selections += [found for found in index.values_for(matrix) if found not in selections]
            if len(selections) > 1:
                break
        if len(selections) == 1 and not (
            self._are_all_wanted and len({p.table for p in selections[0]}) < len(tables)
        ):
            return list(selections[0])
        if len(tables) > 1 and not self._are_all_wanted:
            raise which_table(self._place, tables, "values")
        raise ambiguous("the values could be", chosen, "--table")

    def _add_breakdowns(self, roles: Roles) -> None:
        """They are of measured values. Those of a background must be named, as a search has the signal's too."""
        is_measured = not roles.background or (bool(roles.observed) and not _are_counts(roles.observed))
        pieces = roles.observed if is_measured else roles.background
        if self._breakdowns:
            pieces[:] = with_named_breakdowns(pieces, self._breakdowns, self._options.match_by_position)
            roles.breakdowns = self._breakdowns
        elif is_measured and not (self._options.breakdown or self._own) and len(self._entries) > 1:
            pieces[:], roles.breakdowns = with_fitting_breakdowns(pieces, self._tables)

    def _settle_values(self, roles: Roles, is_named: bool) -> None:
        """Lone values are a background or a measurement. Either is m1, unless there is a prediction to fit."""
        options, first = self._options, roles.observed[0]
        name, role = first.column.name, first.role
        is_expectation = role == PREDICTION and not headers.speaks_of_cross_sections(name)
        is_background = role != OBSERVED and (is_expectation or headers.speaks_of_counts(name))
        has_prediction = bool(roles.signal) or isinstance(options.signal, InlineSignal)
        if is_named or options.statistics:
            is_m1 = not is_named and options.statistics == "poisson" and role != OBSERVED
            is_background = options.statistics == "poisson"
        elif has_prediction:
            is_m1 = is_background
        else:
            lacks_all = not (roles.matrices or options.covariance) and _are_bare_counts(roles.observed)
            is_m1 = not (lacks_all and role == OBSERVED)
        is_plain = not (
            is_background or has_prediction or roles.third_moment or (is_m1 and options.yield_unit)
        )
        roles.are_measured = is_plain and first.column.qualifier(table_labels.LIKELIHOOD) is None
        if is_m1:
            roles.observed, roles.background = [], roles.observed

    def _note_unused(self, roles: Roles) -> None:
        options, values = self._options, roles.background or roles.observed
        tables = (
            [piece.table for piece in roles.pieces()] + [m.table for m in roles.matrices] + roles.breakdowns
        )
        places = {table.place for table in tables}
        if options.matrix_kind and not roles.matrices:
            note("unused_read_option", "--matrix-kind is not used, since no matrix is")
        if self._own:
            return
        theories = map(prediction_beside, values if roles.are_measured else ())
        note_unused([*roles.pieces(), *filter(None, theories)])
        others = [
            t for t in (self._matrices.tables if self._targets else self._tables) if t.place not in places
        ]
        if not (self._are_all_wanted or options.observed or options.background):
            question_choice(self._place, values, others)
        if others:
            note(
                "table_unused", f"tables that are not used: {listing((repr(t.name) for t in others), most=6)}"
            )


def _are_counts(pieces: Sequence[Piece]) -> bool:
    if any(headers.speaks_of_cross_sections(piece.column.name) for piece in pieces):
        return False
    if all(headers.speaks_of_counts(piece.column.name) for piece in pieces):
        return True
    numbers = (number_in(cell) for piece in pieces for cell in piece.column.cells)
    return all(number is None or number.is_integer() for number in numbers) or not any(
        p.column.errors for p in pieces
    )


def _are_bare_counts(pieces: Sequence[Piece]) -> bool:
    return _are_counts(pieces) and not any(piece.column.errors for piece in pieces)

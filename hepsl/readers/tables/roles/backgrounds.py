"""Which of a table's columns is the whole background: first by the numbers, since a total is the sum of its parts."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import product

import numpy as np

from hepsl.diagnostics import note, warn
from hepsl.errors import listing
from hepsl.formats.digits import rounding_steps
from hepsl.models.arrays import Array
from hepsl.readers.tables import headers
from hepsl.readers.tables.cells import number_in
from hepsl.readers.tables.headers import BACKGROUND, OBSERVED, PREDICTION, SIGNAL
from hepsl.readers.tables.readings import TOLERANCE, Reading, doubt
from hepsl.readers.tables.table import Piece, UnsettledError, ambiguous, numeric_pieces
from hepsl.vocabulary import Term, says

_MOST_PARTS = 40
_COARSE = 0.1
"""The largest share of a total that its difference from a sum may be put down to rounding."""
_SLACK = 0.005
"""Beyond rounding, by which a fit's total may differ from the sum of its parts."""


def backgrounds_among(pieces: Sequence[Piece]) -> list[Piece]:
    """Of the columns of one table: the whole background, or else all that might be."""
    named = [piece for piece in pieces if piece.role in (BACKGROUND, PREDICTION)]
    if not named and not any(piece.role == OBSERVED for piece in pieces):
        return []
    columns = _Columns(pieces)
    named = [piece for piece in named if not columns.holds_signal(piece)] or named
    whole = [piece for piece in named if _is_called_whole(piece)]
    sums = {
        p: parts
        for p in columns.processes
        if (p in named or p.role is None) and (parts := columns.parts_of(p))
    }
    outer = [piece for piece in sums if not any(piece in parts for parts in sums.values())]
    if len(outer) == 1 and (outer[0] in whole or set(whole or named) <= set(sums[outer[0]])):
        return outer
    found = whole or named
    for test in (lambda piece: headers.is_total(piece.title()), lambda piece: piece.role == BACKGROUND):
        found = [piece for piece in found if test(piece)] or found
    return found


def question(chosen: Piece, may_reread: bool) -> None:
    """Whether the table's other columns speak against a background that the user did not name.

    With `may_reread`, --background can name a rival in its place.
    """
    pieces = numeric_pieces([chosen.table])
    columns = _Columns(pieces)
    if columns.holds_signal(chosen):
        raise UnsettledError(
            f"{chosen} is the sum of other columns and the signal, so it is no background; "
            "name the background, or each of its parts, with --background"
        )
    parts = columns.parts_of(chosen)
    if parts:
        note(
            "table_roles",
            f"{chosen} is the sum of {listing((f'{p.column_label()!r}' for p in parts), most=4)}, and so the total",
        )
    others = [piece for piece in columns.processes if piece != chosen and piece not in parts]
    if not parts and not _is_called_whole(chosen):
        _require_whole(chosen, others, columns)
    is_plain = bool(parts) or (headers.is_total(chosen.title()) and chosen.role == BACKGROUND)
    for rival in (p for p in others if p.role and _is_called_whole(p) and not columns.holds_signal(p)):
        if is_plain and not says(rival.title(), Term.PRE_FIT, Term.POST_FIT):
            continue
        if not may_reread:
            raise ambiguous("the background could be", [chosen, rival], "--background")
        taken, other = (Reading(p.reference(), {"background": (p.address(),)}) for p in (chosen, rival))
        doubt(f"{chosen.table.place}: the background", taken, other)


def without_fitted_signal(total: Piece) -> Piece:
    """After a fit with a signal, a total exceeds its parts by some multiple of the signal."""
    found = _Columns(numeric_pieces([total.table])).signal_share(total)
    if found is None:
        return total
    signal, share = found
    warn(
        "signal_in_total",
        f"{total} is the sum of the other backgrounds and {share:.3g} times '{signal.column_label()}', as after a fit "
        "with a signal. That share is taken off, but the errors stay those of the total, and the data "
        "of that fit count twice; the background from before it is better",
    )
    pairs = zip(total.column.cells, signal.column.cells, strict=True)
    cells = [
        cell if (one := number_in(cell)) is None else one - share * (number_in(s) or 0) for cell, s in pairs
    ]
    return total.with_column(replace(total.column, cells=cells))


def _require_whole(chosen: Piece, others: list[Piece], columns: "_Columns") -> None:
    own = np.abs(columns.values(chosen))
    rest = sum((np.abs(columns.values(piece)) for piece in others), np.zeros(len(own)))
    is_called_a_part = says(chosen.title(), Term.PART)
    if (rest > (TOLERANCE if is_called_a_part else 1) * own).any() or any(p.column.errors for p in others):
        flags = Reading("the sum", {"background": tuple(piece.address() for piece in (*others, chosen))})
        raise UnsettledError(
            f"{chosen} may be only a part of the background, and no column is the sum of the others; "
            f"name it alone with --background, or take {flags}"
        )
    if is_called_a_part:
        note("table_roles", f"{chosen} is taken for the whole background, though its name is that of a part")


def _is_called_whole(piece: Piece) -> bool:
    own = [value for _, value in piece.own_qualifiers() if headers.role(value)]
    texts = own or [piece.column.name if headers.role(piece.column.name) else piece.table.name]
    return all(map(headers.names_the_whole_background, texts))


class _Columns:
    """The numbers of one table's columns."""

    def __init__(self, pieces: Sequence[Piece]) -> None:
        self._signals = [piece for piece in pieces if piece.role == SIGNAL][:_MOST_PARTS]
        self.processes = [
            piece
            for piece in pieces
            if piece.role in (None, BACKGROUND, PREDICTION)
            and not says(piece.column.name, Term.DERIVED, Term.ERROR, Term.OBSERVED)
        ]
        self._numbers = lru_cache(maxsize=None)(_values_and_steps)
        self._sizes = lru_cache(maxsize=None)(lambda piece: float(np.abs(self.values(piece)).sum()))
        self._sums = lru_cache(maxsize=None)(lambda piece: float(self.values(piece).sum()))

    def values(self, piece: Piece) -> Array:
        return self._numbers(piece)[0]

    def parts_of(self, total: Piece) -> list[Piece]:
        return next(
            (parts for parts in self._sets(total) if len(parts) > 1 and self._add_up(parts, total)), []
        )

    def holds_signal(self, total: Piece) -> bool:
        if not self._signals:
            return False
        singles = [[piece] for piece in self.processes if piece != total][:_MOST_PARTS]
        sets = [*self._sets(total), *singles]
        with_signal = ([*parts, signal] for parts in sets for signal in self._signals[:3])
        return not any(self._add_up(parts, total) for parts in sets) and any(
            self._add_up(parts, total) for parts in with_signal
        )

    def signal_share(self, total: Piece) -> tuple[Piece, float] | None:
        """The signal, and the multiple of it that makes up what the parts of `total` lack in each bin."""
        if not self._signals or len(total.table) < 2 or self.parts_of(total):
            return None
        whole, step = self._numbers(total)
        for parts, signal in product(filter(None, self._sets(total)), self._signals[:3]):
            values, steps = np.array([self._numbers(piece) for piece in parts]).transpose(1, 0, 2)
            rest, (shape, shape_step) = whole - values.sum(axis=0), self._numbers(signal)
            slack = np.minimum((step + steps.sum(axis=0)) / 2, _COARSE * np.abs(whole)) + 1e-9 * np.abs(whole)
            weights = shape / np.where(slack > 0, slack, np.inf) ** 2
            share = float(weights @ rest / (weights @ shape)) if weights.any() else 0.0
            fits = np.abs(rest - share * shape) <= slack + abs(share) * np.minimum(
                shape_step / 2, _COARSE * np.abs(shape)
            )
            # A rest that is as like the total as the signal may be a background that is not listed.
            is_flat = (np.abs(rest - whole * rest.sum() / (whole.sum() or 1)) <= slack).all()
            is_plain = (np.abs(rest) > slack).sum() > 1 and (np.abs(rest) > 3 * slack).any()
            if fits.all() and is_plain and not is_flat:
                return signal, share
        return None

    def _sets(self, total: Piece) -> Iterator[list[Piece]]:
        """All the others; those that are not totals themselves; and the runs of columns next to it."""
        if total not in self.processes or not 1 < len(self.processes) <= _MOST_PARTS:
            return
        at = self.processes.index(total)
        before, after = self.processes[:at], self.processes[at + 1 :]
        yield before + after
        yield [piece for piece in before + after if not (piece.role and _is_called_whole(piece))]
        for side in (after, before[::-1]):
            yield from (side[:size] for size in range(len(side), 1, -1))

    def _add_up(self, parts: list[Piece], total: Piece) -> bool:
        # Most sets are far off, which their sums over all bins show at little cost.
        misfit = abs(sum(map(self._sums, parts)) - self._sums(total))
        if not parts or misfit > (_COARSE + _SLACK) * self._sizes(total) + _COARSE * len(total.table):
            return False
        whole, step = self._numbers(total)
        values, steps = np.array([self._numbers(piece) for piece in parts]).transpose(1, 0, 2)
        # Whole numbers are rounded so coarsely that small ones would add up to anything.
        rounding = np.minimum((step + steps.sum(axis=0)) / 2, _COARSE * (np.abs(whole) + (step < 1)))
        return bool(
            whole.any() and (np.abs(values.sum(axis=0) - whole) <= rounding + _SLACK * np.abs(whole)).all()
        )


def _values_and_steps(piece: Piece) -> tuple[Array, Array]:
    values = np.array([number_in(cell) or 0.0 for cell in piece.column.cells])
    return values, rounding_steps(values)

"""Gives measured values the errors that a separate table lists by source."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hepsl.diagnostics import note, warn
from hepsl.errors import InputError, listing
from hepsl.models.arrays import Array
from hepsl.readers.tables import headers
from hepsl.readers.tables.cells import Error, attached_errors, is_missing, number_in, shift_of
from hepsl.readers.tables.coverage import AGREEMENT
from hepsl.readers.tables.errors.labels import Treatment, is_luminosity, meaning_of, spelling_key
from hepsl.readers.tables.matching import find_match, mismatch
from hepsl.readers.tables.parse.tidy import transposed
from hepsl.readers.tables.readings import on_trial
from hepsl.readers.tables.series import Series, rows_of, series_of
from hepsl.readers.tables.table import Column, Piece, Table, UnsettledError, with_units
from hepsl.readers.tables.units import unit_factor
from hepsl.vocabulary import Term, says


def with_named_breakdowns(values: Sequence[Piece], tables: Sequence[Table], by_position: bool) -> list[Piece]:
    """The values with the tables' sources, in place of the errors that those add up to."""
    if len(values) > 1 and len(tables) != len(values):
        raise InputError(f"--breakdown needs a table for each of the {len(values)} columns of values")
    found = list(values)
    for at, table in enumerate(tables):
        piece = found[at % len(found)]
        found[at % len(found)], adds_up = _joined(piece, table, by_position)
        note("table_roles", f"{table.place}: the sources of the errors of {piece}")
        if not adds_up:
            warn(
                "error_double_counting",
                f"the sources of {table.place} do not add up to any errors of {piece}, so both are counted; "
                "leave out those that repeat with --error-label LABEL=ignored",
            )
    return found


def with_fitting_breakdowns(
    values: Sequence[Piece], tables: Sequence[Table]
) -> tuple[list[Piece], list[Table]]:
    """Each column with the one of these tables that adds up to its errors, or has the systematic ones that it lacks."""
    found, used = [], []
    for piece in values:
        # Values without any errors have theirs in a matrix, or no numbers to show whose a breakdown is.
        others = [table for table in tables if table.is_breakdown and piece.column.errors]
        fitting = [table for table in others if _fits(piece, table)]
        if len(fitting) > 1:
            raise UnsettledError(
                f"{len(fitting)} tables may list the errors of {piece}: {listing(repr(t.name) for t in fitting)}; "
                "pick with --breakdown, or give --breakdown none"
            ).between({"breakdown": (table.name,)} for table in fitting)
        found += with_named_breakdowns([piece], fitting, by_position=False)
        used += fitting
    if not used and (left := [repr(table.name) for table in tables if table.is_breakdown]):
        note(
            "table_unused",
            f"the numbers do not show that {listing(left, 4)} lists the errors of {values[0]}; --breakdown says so",
        )
    return found, used


def _fits(values: Piece, table: Table) -> bool:
    try:
        with on_trial():
            return _joined(values, table, by_position=False)[1]
    except InputError:
        return False


def _joined(values: Piece, table: Table, by_position: bool) -> tuple[Piece, bool]:
    """Also whether the numbers show that no error counts twice."""
    listed = _errors_by_row(values, *_laid_over(values, table.unfolded or table, by_position))
    had = _variances(series_of([values]))
    offered = _variances(
        series_of([values.with_column(replace(values.column, errors=listed))], error_unit="absolute")
    )
    known, has_statistical = set(map(spelling_key, had)), any(map(_is_statistical, had))
    # Totals, and errors that the values have already, say nothing new.
    new = [
        label
        for label in offered
        if spelling_key(label) not in known
        and not (had and meaning_of(label).says_total)
        and not (has_statistical and _is_statistical(label))
    ]
    zero = np.zeros(len(values.table))
    # The tables may spell the luminosity differently, or one may split it.
    both = set(map(spelling_key, offered))
    ours = [label for label in had if is_luminosity(label) and spelling_key(label) not in both]
    theirs = [label for label in new if is_luminosity(label)]
    if _agree(sum((had[one] for one in ours), zero), sum((offered[one] for one in theirs), zero)):
        new, theirs = [label for label in new if label not in theirs], []
        both |= set(map(spelling_key, ours))
    added = sum((offered[label] for label in new if not _is_grand_total(label)), zero)
    parts = [label for label in had if not _is_grand_total(label)]
    systematic = [label for label in parts if not _is_statistical(label)]
    # An error that both tables list is no part of the lump that the new ones break down.
    lumps = [label for label in systematic if meaning_of(label).sum_of or spelling_key(label) not in both]
    choices = ([label for label in lumps if theirs or not is_luminosity(label)], lumps)
    replaced = next((some for some in choices if _agree(sum((had[one] for one in some), zero), added)), [])
    errors = {
        row: [e for e in values.column.errors.get(row, ()) if e.label not in replaced]
        + [e for e in listed[row] if e.label in new]
        for row in listed
    }
    whole = sum((had[label] for label in parts), added)
    fills_total = all(_agree(had[label], whole) for label in had if _is_grand_total(label))
    adds_up = bool(replaced) or (not choices[0] and fills_total)
    return values.with_column(replace(values.column, errors=errors)), bool(new) and adds_up


def _laid_over(values: Piece, table: Table, by_position: bool) -> tuple[Table, Array]:
    """With a column for each source, and each value's row in it. Papers often have a row for each source."""
    ours = rows_of([values])
    for one in (table, _by_source(table)) if len(table.axes) == 1 else (table,):
        match = find_match(ours, rows_of([Piece(one, one.columns[0])]), by_position or len(ours) == 1)
        if match and (match.positions >= 0).all():
            return one, match.positions
    raise mismatch(ours, rows_of([Piece(table, table.columns[0])]))


def _by_source(table: Table) -> Table:
    """Transposed. The units go from the names of the bins to those of the sources."""
    units = headers.units_of(table.columns[0].name)
    bare = [replace(column, name=headers.without_units(column.name)) for column in table.columns]
    turned = transposed(replace(table, columns=bare))
    return replace(turned, columns=[replace(c, name=with_units(c.name, units)) for c in turned.columns])


def _errors_by_row(values: Piece, table: Table, positions: Array) -> dict[int, list[Error]]:
    units = headers.units_of(values.column.name)
    said = [table.name, table.description[:500], *(axis.name for axis in table.axes)]
    said += [column.name for column in table.columns]
    is_relative = any(says(text, Term.PERCENT) for text in said) or says(
        table.description[:500], Term.RELATIVE
    )
    sides = {headers.side_of(headers.without_units(c.name)): c for c in table.columns}
    errors: dict[int, list[Error]] = {row: [] for row in range(len(positions))}
    for column in table.columns:
        label, own = headers.without_units(Piece(table, column).title()), headers.units_of(column.name)
        side = headers.side_of(headers.without_units(column.name))
        other = sides.get((side[0], not side[1])) if side else None
        if side and other and not side[1]:
            continue
        factor = (
            None if says(column.name, Term.PERCENT) or (is_relative and not own) else unit_factor(own, units)
        )
        for row, at in enumerate(positions.tolist()):
            if side and other:
                found = [Error(side[0], column.cells[at], other.cells[at], symmetric=False)]
            else:
                found = _errors_in(column, at, label.replace("(%)", "").strip())
            value = abs(number_in(values.column.cells[row]) or 0.0)
            errors[row] += [_absolute(error, value, factor, table.place) for error in found]
    return errors


def _errors_in(column: Column, row: int, label: str) -> list[Error]:
    """A cell is the size of its source, or is blank or 0 and has that as its error. '< 0.1' is negligible."""
    cell = column.cells[row]
    attached = [e._replace(label=e.label or label) for e in column.errors.get(row, ())]
    if is_missing(cell) or str(cell).lstrip("$ ").startswith("<") or (attached and not number_in(cell)):
        return attached
    if pair := attached_errors(f"0 {cell}"):
        return [pair[0]._replace(label=label)]
    return [Error(label, cell), *(e for e in attached if e.label != label)]


def _absolute(error: Error, value: float, factor: float | None, place: str) -> Error:
    """`factor` is None for percentages."""
    if factor is not None and np.isnan(factor):
        raise InputError(
            f"{place}: '{error.label}' is in units that hepsl cannot convert to those of the values"
        )
    plus, minus = (
        shift_of(side, value, 0.01) if factor is None or "%" in str(side) else factor * shift_of(side, value)
        for side in (error.plus, error.minus)
    )
    return error._replace(label=error.label or "error", plus=plus, minus=None if error.symmetric else minus)


def _variances(series: Series) -> dict[str, Array]:
    found: dict[str, Array] = {}
    for row, listed in enumerate(series.errors):
        for label, up, down in listed:
            found.setdefault(label, np.zeros(len(series.values)))[row] += ((abs(up) + abs(down)) / 2) ** 2
    return found


def _agree(one: Array, other: Array) -> bool:
    both = (one > 0) & (other > 0)
    misfits = np.abs(np.log(one[both] / other[both])) / 2
    return bool(both.any() and np.median(misfits) <= AGREEMENT and misfits.max() <= 3 * AGREEMENT)


def _is_statistical(label: str) -> bool:
    return meaning_of(label).treatment is Treatment.STATISTICAL and not says(label, Term.SIMULATION)


def _is_grand_total(label: str) -> bool:
    return meaning_of(label).says_total and not says(label, Term.SYSTEMATIC, Term.STATISTICAL)

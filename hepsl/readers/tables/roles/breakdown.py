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
from hepsl.readers.tables.series import Series, rows_of, series_of
from hepsl.readers.tables.table import Column, Piece, Table, UnsettledError, with_units
from hepsl.readers.tables.units import unit_factor
from hepsl.vocabulary import Term, says


def with_named_breakdown(values: Piece, table: Table, by_position: bool) -> Piece:
    """The values with the table's sources, in place of the errors that those add up to."""
    found, adds_up = _joined(values, table, by_position)
    if not adds_up:
        warn(
            "error_double_counting",
            f"the sources of {table.place} do not add up to any errors of {values}, so both are counted; "
            "leave out those that repeat with --error-label LABEL=ignored",
        )
    note("table_roles", f"{table.place}: the sources of the errors of {values}")
    return found


def with_fitting_breakdown(values: Piece, tables: Sequence[Table]) -> tuple[Piece, Table | None]:
    """With the one of these tables whose sources add up to its errors, or give it the systematic ones that it lacks."""
    fitting, others = [], []
    for table in tables:
        try:
            adds_up = _joined(values, table, by_position=False)[1]
        except InputError:
            continue
        (fitting if adds_up else others).append(table)
    if len(fitting) > 1:
        raise UnsettledError(
            f"{len(fitting)} tables may list the errors of {values}: {listing(repr(t.name) for t in fitting)}; "
            "pick with --breakdown, or give --breakdown none"
        )
    if fitting:
        return with_named_breakdown(values, fitting[0], by_position=False), fitting[0]
    if others:
        note(
            "table_unused",
            f"the sources of {listing(repr(t.name) for t in others)} do not add up to the errors of {values}; "
            "--breakdown takes them all the same",
        )
    return values, None


def _joined(values: Piece, table: Table, by_position: bool) -> tuple[Piece, bool]:
    """Also whether the numbers show that no error counts twice."""
    table, positions = _laid_over(values, table.unfolded or table, by_position)
    listed = _errors_by_row(values, table, positions)
    own, sources = (
        series_of([Piece(values.table, replace(values.column, errors=e))])
        for e in (values.column.errors, listed)
    )
    had, new = _variances(own), _variances(sources)
    is_statistical = {label: _is_statistical(label) for label in {*had, *new}}
    # Totals, and errors that the values have already, say nothing new.
    known = {spelling_key(label) for label in had}
    new = {
        label: variance
        for label, variance in new.items()
        if spelling_key(label) not in known
        and not (had and meaning_of(label).says_total)
        and not (is_statistical[label] and any(is_statistical[other] for other in had))
    }
    lumps = [label for label in had if not is_statistical[label] and not is_luminosity(label)]
    lumps = [label for label in lumps if not _is_grand_total(label)]
    everything = [label for label in had if not _is_grand_total(label)]
    whole = sum(variance for label, variance in new.items() if not _is_grand_total(label))
    systematic = [label for label in everything if not is_statistical[label]]
    replaced = next(
        (some for some in (lumps, systematic) if some and _agree(sum(map(had.get, some)), whole)),
        [],
    )
    errors = {
        row: [e for e in values.column.errors.get(row, ()) if e.label not in replaced]
        + [e for e in listed[row] if e.label in new]
        for row in range(len(values.table))
    }
    joined = values.with_column(replace(values.column, errors=errors))
    totals = [had[label] for label in had if _is_grand_total(label)]
    fills_total = not totals or _agree(totals[0], whole + sum(map(had.get, everything)))
    return joined, bool(new) and (bool(replaced) or (not lumps and fills_total))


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

"""Lays the chosen columns and matrices over the rows of the reference column: the background, or else the data."""

from dataclasses import dataclass, field, replace

import numpy as np

from hepsl import caps
from hepsl.diagnostics import note, warn
from hepsl.errors import InputError, listing
from hepsl.formats import table_labels
from hepsl.models.arrays import Array
from hepsl.models.simplified.sl_record import ControlRegions
from hepsl.numerals import to_number
from hepsl.readers.tables import headers
from hepsl.readers.tables.columns import ColumnReader
from hepsl.readers.tables.coverage import Placement, best_cover, placed, require_same_units
from hepsl.readers.tables.errors import combination
from hepsl.readers.tables.errors.labels import Treatment
from hepsl.readers.tables.errors.sources import ErrorSource, size_of
from hepsl.readers.tables.matching import MismatchError, Rows, mismatch
from hepsl.readers.tables.matrix import COVARIANCE, Matrix
from hepsl.readers.tables.roles.finder import Roles
from hepsl.readers.tables.roles.own_tables import control_regions, is_own
from hepsl.readers.tables.rows.alignment import aligned, note_dependent_rows, require_known_skips, usable_rows
from hepsl.readers.tables.rows.densities import bin_widths, in_events, signal_in_events
from hepsl.readers.tables.rows.signal_rows import signal_in_bins
from hepsl.readers.tables.rows.statistics import is_measured
from hepsl.readers.tables.series import Series
from hepsl.readers.tables.units import unit_factor


@dataclass(eq=False)
class MatchedColumns:
    """Each has all the rows of the reference, and the signal those of the control bins after them."""

    backgrounds: list[Series]
    observed: Series | None
    third_moment: Series | None
    usable: Array
    """Marks the rows that are bins."""
    is_measured: bool
    of_background: list[ErrorSource]
    of_data: list[ErrorSource]
    placements: list[Placement] = field(default_factory=list)
    control: ControlRegions | None = None
    signal: Series | None = None
    of_signal: list[ErrorSource] = field(default_factory=list)
    is_published: bool = False
    """Whether these are measured values with no signal to fit. Without `observed`, they are the reference."""
    rounding: float = 0.0
    """By how much rounding had made a matrix indefinite, once the matrices are applied."""
    steps: Array | float = 0.0
    """To which the cells of the covariance of measured values are rounded, once the matrices are applied."""
    has_constraint: bool = False
    """Whether one of those matrices is singular as that of a normalised distribution is."""

    @property
    def reference(self) -> Series:
        return next(filter(None, [*self.backgrounds, self.observed]))

    @property
    def are_events(self) -> bool:
        """Whether m1 is known to be a number of events, and not any value with errors."""
        name = self.reference.pieces[0].column.name
        is_named = headers.role(name) == headers.BACKGROUND or headers.speaks_of_counts(name)
        return not (self.is_measured or self.is_published) and bool(self.observed or self.signal or is_named)


def matched(
    roles: Roles, reader: ColumnReader, statistics: str | None, yield_unit: str | None
) -> MatchedColumns:
    groups = [[piece] for piece in roles.background] if _are_summed(roles) else [roles.background]
    read = [
        reader.series(pieces) if pieces else None
        for pieces in (*groups, roles.observed, roles.third_moment, roles.signal)
    ]
    require_known_skips([series for series in read if series], reader.skip)
    *parts, observed, third_moment, signal = read
    backgrounds = [series for series in parts if series]
    reference = next(series for series in read if series)
    caps.require_at_most(len(reference.values), caps.SL_BINS, f"{reference.place}: the number of bins")
    if observed is not reference:
        observed = observed and aligned(observed, reference, reader.by_position)
    third_moment = third_moment and aligned(third_moment, reference, reader.by_position)
    usable = usable_rows([*backgrounds, *filter(None, [observed, third_moment])])
    if backgrounds and statistics != "gaussian" and (observed or not roles.are_measured):
        backgrounds, observed, third_moment = in_events(
            backgrounds, observed, third_moment, usable, yield_unit
        )
    measured = observed is not None and is_measured(
        observed, statistics, bool(backgrounds), bool(roles.matrices)
    )
    if statistics == "gaussian" and not measured:
        raise InputError(
            "--statistics gaussian is about the data, and there are none; name them with --observed"
        )
    if yield_unit and measured:
        note("unused_read_option", "--yield-unit is not used: measured values stay in their own units")
    columns = MatchedColumns(
        backgrounds,
        observed,
        third_moment,
        usable,
        measured,
        of_background=combination.merged([s for series in backgrounds for s in reader.sources(series)]),
        of_data=reader.sources(observed) if observed and measured else [],
        control=control_regions(roles.background),
    )
    has_m3 = any(source.meaning.treatment is Treatment.THIRD_MOMENT for source in columns.of_background)
    columns.is_published = roles.are_measured and not has_m3 and (measured or observed is None)
    columns.placements = [_placement(matrix, columns, reader) for matrix in roles.matrices]
    if columns.placements:
        _settle_rows_outside(columns)
    if observed and measured:
        for other in filter(None, [*backgrounds, signal]):
            _compare_units(other, observed)
    rows = np.flatnonzero(columns.usable)
    piece_of = np.repeat(np.arange(len(reference.pieces)), [len(p.table) for p in reference.pieces])
    note_dependent_rows(reference.rows.take(rows), piece_of[rows])
    if signal:
        signal = _signal(signal, columns, reader.by_position)
        columns.signal = signal if measured else signal_in_events(signal, columns.reference, yield_unit)
        columns.of_signal = reader.sources(columns.signal)
    reader.overrides.require_all_used()
    return columns


def _placement(matrix: Matrix, columns: MatchedColumns, reader: ColumnReader) -> Placement:
    reference, sources = columns.reference, columns.of_data or columns.of_background
    placement = placed(matrix, reference, sources, reader.by_position)
    if placement is None:
        rows = reference.rows.take(np.flatnonzero(columns.usable))
        advice = (
            ". If the matrix leaves out a bin, as that of a normalised spectrum does, name it with --skip-bin"
        )
        raise MismatchError(f"{mismatch(rows, matrix.rows)}{advice * (len(matrix.rows) == len(rows) - 1)}")
    placement = replace(placement, positions=np.where(columns.usable, placement.positions, -1))
    if placement.inside.any():
        placement.tell(reference.rows)
    values = (columns.is_measured and columns.observed) or reference
    if reader.matrix_scale and matrix.kind == COVARIANCE:
        note("matrix_reading", f"{matrix.place} is scaled as --matrix-scale {reader.matrix_scale} says")
        return replace(placement, scale=_given_scale(reader.matrix_scale, values, placement.inside))
    require_same_units(placement, values, sources)
    if placement.scale is not None:
        note(
            "matrix_reading",
            f"{matrix.place} is in {matrix.units}, and is multiplied by {placement.scale[0] ** 2:g} for the units of the values",
        )
    if reference.scale is None:
        return placement
    # The covariance of densities is in their units, unless its diagonal shows that it is in events.
    return min(
        replace(placement, scale=reference.scale), placement, key=lambda one: best_cover(one, sources)[2]
    )


def _given_scale(text: str, series: Series, inside: Array) -> Array:
    """What --matrix-scale multiplies each row's errors by."""
    if text == "relative":
        return series.values
    if text == "widths":
        widths = bin_widths(series)
        if np.isnan(widths[inside]).any():
            raise InputError(f"--matrix-scale widths: not every bin of {series.place} has a finite width")
        return 1 / widths * (1 if series.scale is None else series.scale)
    factor = to_number(text)
    if factor is None or factor <= 0:
        raise InputError(f"--matrix-scale takes a positive number, 'relative' or 'widths', not '{text[:40]}'")
    return np.full(len(inside), factor**0.5) * (1 if series.scale is None else series.scale)


def _compare_units(prediction: Series, observed: Series) -> None:
    ours, theirs = (headers.units_of(series.pieces[0].column.name) for series in (observed, prediction))
    if (factor := unit_factor(theirs, ours)) != 1 and not np.isnan(factor):
        warn(
            "units_differ",
            f"{prediction.place} is in {theirs} and the measured values are in {ours}, and neither is converted; "
            f"multiply the former by {factor:g}",
        )


def _settle_rows_outside(columns: MatchedColumns) -> None:
    outside = columns.usable & ~np.any([placement.inside for placement in columns.placements], axis=0)
    names = np.array(columns.reference.rows.names)
    errors = [source for source in columns.of_background + columns.of_data if source.is_error]
    bare = outside & (size_of(errors) == 0)
    if bare.any():
        warn(
            "bins_left_out",
            f"{bare.sum()} rows are not in the matrix and have no errors, so they are left out: {listing(names[bare], 4)}",
        )
    own = names[outside & ~bare]
    if len(own):
        note(
            "matrix_coverage",
            f"{len(own)} rows are not in the matrix, and keep their own errors: {listing(own, 4)}",
        )
    columns.usable &= ~bare
    if not columns.usable.any():
        raise InputError(f"{columns.reference.place}: no bin is left to use")


def _signal(signal: Series, columns: MatchedColumns, by_position: bool) -> Series:
    bins = columns.reference.rows
    # The signal that we write already has the control regions' share taken off.
    is_net = is_own(signal.pieces[0], table_labels.ERROR_SOURCES)
    control = columns.control.bins if columns.control and not is_net else ()
    if control:
        bins = Rows.named(bins.place, [*bins.names, *control])
    unused = {name for name, usable in zip(bins.names, columns.usable, strict=False) if not usable}
    return signal_in_bins(signal, bins, by_position, control, unused)


def _are_summed(roles: Roles) -> bool:
    """Whether the background's columns are processes in the same bins, and not further bins."""
    if len(roles.background) < 2 or (roles.are_measured and not roles.observed):
        return False
    first, *others = roles.background
    if any(piece.table.keys != first.table.keys for piece in others):
        return False
    if roles.observed:
        return sum(len(piece.table) for piece in roles.observed) == len(first.table)
    is_of_events = all(
        headers.role(piece.column.name) == headers.BACKGROUND or headers.speaks_of_counts(piece.column.name)
        for piece in roles.background
    )
    return is_of_events and len({piece.column.name for piece in roles.background}) == len(roles.background)

"""Measured values, with nothing to compare them with, as the summary of a measurement."""

from collections.abc import Sequence

import numpy as np

from hepsl.diagnostics import note, warn
from hepsl.errors import listing
from hepsl.models.arrays import Array
from hepsl.models.simplified.sl_record import SLRecord
from hepsl.models.simplified.summary_record import Quantity, SourceShifts, Summary
from hepsl.readers.tables import headers
from hepsl.readers.tables.assemble.gaussian import independent_rows, rows_lost_in_rounding
from hepsl.readers.tables.cells import number_in
from hepsl.readers.tables.errors.combination import as_noise, restricted
from hepsl.readers.tables.errors.sources import ErrorSource, covariance_of
from hepsl.readers.tables.matrix import COVARIANCE
from hepsl.readers.tables.roles.choice import prediction_beside
from hepsl.readers.tables.rows.match import MatchedColumns

_AT_ZERO = 0.01
"""Of the upper error: an interval that ends so near to zero was cut there."""


def summary_from(columns: MatchedColumns, record: SLRecord, is_symmetric: bool) -> Summary:
    """`record` is what the same columns were assembled to. With `is_symmetric`, it is the plain Gaussian."""
    series, rows = columns.observed or columns.reference, np.flatnonzero(columns.usable)
    place, values, names = series.place, series.values[rows], np.array(record.bins)
    # An error of the prediction moves the comparison as one of the values does, the other way.
    of_first = [as_noise(s) for s in columns.of_background] if columns.observed else columns.of_background
    errors = [restricted(s, rows) for s in of_first + columns.of_data if s.is_error]
    covariance = record.m2 + (0 if record.statistical_covariance is None else record.statistical_covariance)
    lost = rows_lost_in_rounding(covariance, record.statistical_covariance, columns)
    kept = independent_rows(covariance, place, lost)
    minus, plus = _sides(errors, np.diag(covariance))
    shared = [s for s in errors if not (s.is_diagonal or s.is_statistical or s.covered.all())]
    is_from_sides = not shared and all(one.matrix.kind != COVARIANCE for one in columns.placements)
    if is_from_sides:
        minus, plus = _stated_total(columns.of_background + columns.of_data, rows, np.array([minus, plus]))
    if len(kept) < len(rows):
        warn(
            "bins_left_out",
            f"{place}: {listing(np.delete(names, kept))} cannot vary apart from the other values, as far as the "
            "digits of the errors show. That is so in a normalised distribution. Fits leave that out; --skip-bin picks "
            "another, and the moments keep them all",
        )
    is_cut = (
        (np.abs(values - minus) <= _AT_ZERO * plus) & (minus < (1 - _AT_ZERO) * plus) & (not is_symmetric)
    )
    is_cut &= ~_is_signed(columns)[rows]
    if is_cut.any():
        warn(
            "interval_at_zero",
            f"{place}: the interval of {listing(names[is_cut])} stops at zero, which is taken for a bound; "
            "the upper error stands for both sides. If the value may be negative, give --poi-range NAME=LOW:HIGH",
        )
    if not is_symmetric and (is_one_sided := ((minus == 0) != (plus == 0)) & ~is_cut).any():
        note(
            "asymmetry_dropped",
            f"{place}: {listing(names[is_one_sided])} has an error on one side only, which stands for both",
        )
    is_replaced = (is_cut | (minus == 0) | (plus == 0)) & (not is_symmetric)
    if not is_symmetric:
        minus, plus = np.where(is_cut | (minus == 0), plus, minus), np.where(plus == 0, minus, plus)
    # Fitters take the mean of the two sides for the error of a Gaussian.
    sigma = np.sqrt(np.diag(covariance))
    scale = np.where(is_from_sides | is_replaced, (minus + plus) / 2 / np.where(sigma > 0, sigma, 1), 1)
    covariance = covariance * np.outer(scale, scale)
    is_skewed = not is_symmetric and any(source.kink.any() for source in errors)
    first = series.pieces[0]
    quantities = _quantities(columns, is_cut)
    axes = tuple(axis.name for axis in first.table.axes if axis.coordinates[0].low is not None)
    return Summary(
        tuple(quantities[at] for at in kept),
        values[kept],
        covariance[np.ix_(kept, kept)],
        minus[kept] if is_skewed else None,
        plus[kept] if is_skewed else None,
        tuple(
            SourceShifts(
                s.label, (scale * s.slope * ~s.covered)[kept], tuple(filter(None, [s.meaning.group]))
            )
            for s in shared
        ),
        axes=axes if all(len(one.edges) == len(axes) for one in quantities) else (),
        observable=headers.without_units(first.column.name) or None,
    )


def _is_signed(columns: MatchedColumns) -> Array:
    """Marks the rows of each column that has a negative value, and so no bound at zero."""
    series = columns.observed or columns.reference
    sizes = [len(piece.table) for piece in series.pieces]
    # Beside a prediction the values are in the order of its rows.
    sizes = sizes if series is columns.reference else [len(series.values)]
    return np.repeat([(part < 0).any() for part in np.split(series.values, np.cumsum(sizes)[:-1])], sizes)


def _stated_total(sources: Sequence[ErrorSource], rows: Array, sides: Array) -> Array:
    """The table's own total where it is the same sum, since its components are rounded; and else `sides`."""
    for stated in (source.stated[:, rows] for source in sources if source.stated is not None):
        if stated.any(axis=0).all() and abs(np.median(sides.sum(axis=0) / stated.sum(axis=0)) - 1) < 0.01:
            return stated
    return sides


def _sides(errors: Sequence[ErrorSource], variance: Array) -> tuple[Array, Array]:
    """The errors down and up, each side added in quadrature. A matrix is as lopsided as those that it stands for."""
    zero = np.zeros(len(variance))
    replaced = sum((s.variance * s.covered for s in errors), zero)
    of_matrix = np.maximum(variance - np.diag(covariance_of(list(errors), len(variance))), 0)
    growth = np.divide(of_matrix, replaced, out=zero.copy(), where=replaced > 0)
    minus, plus = (
        np.sqrt(
            sum(
                (
                    np.maximum.reduce([sign * s.up, sign * s.down, zero]) ** 2
                    * np.where(s.covered, growth, 1)
                    for s in errors
                ),
                np.where(replaced > 0, 0, of_matrix),
            )
        )
        for sign in (-1, 1)
    )
    return minus, plus


def _quantities(columns: MatchedColumns, is_cut: Array) -> list[Quantity]:
    series = columns.observed or columns.reference
    is_given = bool(columns.observed and columns.backgrounds)
    units: list[str | None] = []
    predicted: list[float | None] = []
    for piece in series.pieces:
        units += [headers.units_of(piece.column.name) or None] * len(piece.table)
        theory = None if is_given else prediction_beside(piece)
        predicted += map(number_in, theory.column.cells if theory else [None] * len(piece.table))
        if theory:
            note("table_roles", f"{theory}: the prediction that a relative --prediction scales")
    if is_given:
        # The values are in the order of its rows.
        units, predicted = (
            units[:1] * len(series.values),
            np.sum([b.values for b in columns.backgrounds], axis=0).tolist(),
        )
    return [
        Quantity(
            series.rows.names[row],
            edges=tuple(
                (c.low, c.high) for c in series.rows.keys[row] if c.low is not None and c.high is not None
            ),
            units=units[row],
            predicted=predicted[row],
            lower=0.0 if cut else -np.inf,
        )
        for row, cut in zip(np.flatnonzero(columns.usable).tolist(), is_cut, strict=True)
    ]

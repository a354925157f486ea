"""Signal yields from a table, in the order of a model's bins."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from hepsl.models.arrays import Array
from hepsl.readers.options import ReadOptions
from hepsl.readers.tables import headers
from hepsl.readers.tables.assemble.impact import signal_change
from hepsl.readers.tables.assemble.interpretation import Interpretation
from hepsl.readers.tables.columns import ColumnReader
from hepsl.readers.tables.errors.combination import unit_shifts
from hepsl.readers.tables.matching import Rows
from hepsl.readers.tables.options import TableOptions
from hepsl.readers.tables.readings import settled
from hepsl.readers.tables.roles.choice import note_unused, pieces_for
from hepsl.readers.tables.roles.references import Resolver
from hepsl.readers.tables.rows.densities import signal_in_events
from hepsl.readers.tables.rows.signal_rows import signal_in_bins
from hepsl.readers.tables.table import Entry


@dataclass(frozen=True, eq=False)
class SignalYields:
    yields: Array
    uncertainties: dict[str, Array]
    """The absolute shifts for +1σ of each independent unit Gaussian."""


def read_signal(
    reference: str,
    bins: Sequence[str],
    options: ReadOptions,
    optional: Collection[str] = (),
    are_events: bool = True,
    entries: Sequence[Entry] = (),
) -> SignalYields:
    """The signal that a table gives for a model's bins.

    Args:
        reference: FILE[:TABLE][:COLUMN].
        bins: The model's, in its order.
        options: How tables are read.
        optional: The bins that are 0 if the table lacks them.
        are_events: Whether a table of events per unit is multiplied by the bins' widths.
        entries: The source's own tables, which `reference` may name.
    """
    target = Resolver(entries, options).resolve(reference)
    pieces = pieces_for(headers.SIGNAL, target)
    if not target.pieces:
        note_unused(pieces)

    def read(options: TableOptions) -> SignalYields:
        reader = ColumnReader.of(options)
        series = signal_in_bins(
            reader.series(pieces), Rows.named("the model", bins), reader.by_position, optional
        )
        series = signal_in_events(series, None, options.yield_unit) if are_events else series
        sources = reader.sources(series)
        reader.overrides.require_all_used()
        Interpretation().add_labels(series.place, sources)
        return SignalYields(
            series.values, dict(pair for source in sources for pair in unit_shifts(source, bins))
        )

    return settled(read, options, lambda a, b: signal_change(a.yields, _spread(a), b.yields, _spread(b)))


def _spread(signal: SignalYields) -> float:
    """The relative uncertainty of its sum."""
    size = np.hypot.reduce([0, *(shifts.sum() for shifts in signal.uncertainties.values())])
    return float(size / max(np.abs(signal.yields).sum(), 1e-100))

"""A signal that the user gives as a table or as numbers, in the bins of a model."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from hepsl.converters.records.signals import signal_bins
from hepsl.diagnostics import note
from hepsl.errors import InputError, listing, suggestion
from hepsl.formats.inline import InlineSignal
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood
from hepsl.models.signal import Signal
from hepsl.readers.options import ReadOptions


def signal_for(model: Likelihood, given: str | InlineSignal, options: ReadOptions) -> Signal:
    """`given` is TABLE[:COLUMN], which is read with the `options`, or the yields themselves."""
    bins, optional = signal_bins(model)
    if isinstance(given, InlineSignal):
        return Signal(bins, _in_bins(given, bins, optional, len(model.binned().bins)))
    # The table reader takes long to import, and a scan over arrays does without it.
    from hepsl.readers.tables.signal import read_signal

    is_measured = bool(model.observations.is_gaussian.all())
    table = read_signal(given, bins, options, optional, not is_measured, getattr(model, "source_tables", ()))
    return Signal(bins, table.yields, table.uncertainties)


def _in_bins(signal: InlineSignal, bins: Sequence[str], optional: Collection[str], own: int) -> Array:
    """The bins in `optional` are 0 if they are not given. An array may stop after `own` bins."""
    if isinstance(signal.yields, dict):
        values = _by_name(signal.yields, bins, optional)
    elif signal.yields.shape in ((own,), (len(bins),)):
        values = np.pad(signal.yields, (0, len(bins) - len(signal.yields)))
    else:
        raise InputError(
            f"the signal has the shape {signal.yields.shape}, but needs {own} yields: for {listing(bins[:own])}"
            + ("; cls_batch and limit_batch take many signals" if signal.yields.ndim == 2 else "")
        )
    if (values < 0).any():
        note("negative_signal", f"the signal is negative in {listing(np.array(bins)[values < 0])}")
    return values


def _by_name(yields: Mapping[str, Array], bins: Sequence[str], optional: Collection[str]) -> Array:
    known = set(bins)
    found: dict[str, float] = {}
    for name, values in yields.items():
        places = [name] if name in known else [one for one in bins if one.startswith(f"{name}[")]
        if not places:
            raise InputError(
                f"the signal names '{name}', which is no bin or channel; {suggestion(name, bins)}"
            )
        if values.size != len(places) or values.ndim > 1:
            raise InputError(f"the signal has {values.size} values for '{name}', which takes {len(places)}")
        if twice := [place for place in places if place in found]:
            raise InputError(f"the signal names {listing(twice)} twice")
        found.update(zip(places, values.ravel(), strict=True))
    lacking = [name for name in bins if name not in found]
    if needed := [name for name in lacking if name not in optional]:
        raise InputError(f"the signal has no yield for {listing(needed)}; write 0 where there is none")
    if lacking:
        note(
            "signal_rows_missing",
            f"the signal has no yield for {listing(lacking)}, where it is taken to be 0",
        )
    return np.array([found.get(name, 0.0) for name in bins])

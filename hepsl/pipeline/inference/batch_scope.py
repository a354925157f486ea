"""A record's checks on a new signal, for many signals at once."""

from collections.abc import Callable, Iterable

import numpy as np

from hepsl.converters.records import scope
from hepsl.converters.records.signals import Signal, record_with_signal, signal_bins
from hepsl.converters.roles import signal_region_mask
from hepsl.messages import WARNING, collecting_notes
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.slls import SLLSModel

Problems = dict[int, str]


def scope_of(model: Likelihood, yields: Array) -> tuple[Problems, Problems]:
    """By row of `yields`, why the record refuses that signal; and why it warns of it. The rest goes to notes."""
    if isinstance(model, SLModel):
        return _of_sl(model, yields)
    if not isinstance(model, SLLSModel):
        return {}, {}
    scope.check_use(model, "any")
    if not any(channel.role == "control" for channel in model.spec.channels):
        return {}, {}
    mask = signal_region_mask(model)
    rows = np.flatnonzero(yields[:, ~mask].any(axis=1)).tolist()
    return {}, _warnings(rows, lambda row: scope.check_control_share(model, mask, yields[row]))


def _of_sl(model: SLModel, yields: Array) -> tuple[Problems, Problems]:
    record, (own, leaked) = model.record, np.split(yields, [len(model.bins)], axis=1)
    leaks = leaked.any(axis=1)
    if not leaks.all():
        scope.check_use(model, "covariance" if record.m3 is None else "yields")
    rows = np.flatnonzero(leaks & np.isfinite(yields).all(axis=1))
    if record.control is None or not len(rows):
        return {}, {}
    scope.check_use(model, "patch")
    if record.control.expected is not None:
        refused, doubted = (
            {
                row: text
                for row, text in zip(rows.tolist(), check(record, own[rows], leaked[rows]), strict=True)
                if text
            }
            for check in (scope.control_problems, scope.control_doubts)
        )
        return refused, {row: text for row, text in doubted.items() if row not in refused}
    bins = signal_bins(model)[0]
    return {}, _warnings(
        rows.tolist(),
        lambda row: scope.check_control(record_with_signal(record, Signal(bins, yields[row])), refuse=False),
    )


def _warnings(rows: Iterable[int], check: Callable[[int], None]) -> Problems:
    found = {}
    for row in rows:
        with collecting_notes() as notes:
            check(row)
        for text in notes:
            if text.startswith(WARNING):
                found[row] = text.removeprefix(WARNING)
    return found

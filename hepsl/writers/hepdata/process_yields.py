"""The table that a search publishes: the data, and each process before and after the fit."""

import re
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from hepsl.formats import table_labels as labels
from hepsl.inference.fitted_yields import FittedYields
from hepsl.inference.process_cells import FittedBin, ProcessYield
from hepsl.writers.hepdata.bin_columns import BYTES_PER_PLACE, by_bin
from hepsl.writers.hepdata.error_sources import runs_of_rows
from hepsl.writers.hepdata.tables import (
    FEWEST_DIGITS,
    MOST_DIGITS,
    NAME_LENGTH,
    DataTable,
    Layout,
    Variable,
    column,
    rounded,
)

_NAME = "Yields by process"
_POOLED = "autoMCStats"
"""The sample in which a datacard's model holds Combine's Barlow-Beeston parameters."""
_MOST_TABLES = 30
"""With more channels that have edges, all share a table."""
_PLAIN_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_ .+-]*")
_BYTES_PER_CELL = 90
_ERROR_DIGITS = 4


def process_tables(yields: FittedYields, layout: Layout, hidden: Collection[str]) -> list[DataTable]:
    """One for each channel with edges, which the site can draw, and one for the others.

    Args:
        yields: With or without a fit.
        layout: Its `places` have the edges.
        hidden: The channels whose data are blinded.
    """
    parts = [
        (channel, bins[rows]) for channel, bins in _groups(yields, layout) for rows in _runs(bins, layout)
    ]
    words = [channel or "other regions" for channel, _ in parts]
    room = NAME_LENGTH - len(f"{layout.name or ''} {_NAME}, ")
    are_names = all(_PLAIN_NAME.fullmatch(word) and len(word) <= room for word in words) and len(
        words
    ) == len({re.sub("[^a-z0-9]+", "_", word.lower()).strip("_") for word in words})
    tables = []
    for number, (channel, bins) in enumerate(parts, start=1):
        name = (
            _NAME
            if len(parts) == 1
            else f"{_NAME}, {words[number - 1]}"
            if are_names
            else f"{_NAME} {number}"
        )
        marks = layout.qualifiers(labels.BY_PROCESS) | ({"Region": channel} if channel else {})
        variables = by_bin([one.name for one in bins], layout, _columns(bins, yields, layout, marks, hidden))
        tables.append(DataTable(name, _description(yields, bins, channel, hidden), *variables))
    return tables


def _groups(yields: FittedYields, layout: Layout) -> Iterator[tuple[str | None, list[FittedBin]]]:
    channels: dict[str, list[FittedBin]] = {}
    for one in yields.bins:
        channels.setdefault(one.channel, []).append(one)
    apart = {name: bins for name, bins in channels.items() if len(bins) > 1 and bins[0].name in layout.places}
    apart = apart if len(apart) <= _MOST_TABLES else {}
    yield from apart.items()
    if rest := [one for one in yields.bins if one.channel not in apart]:
        yield None, rest


def _runs(bins: Sequence[FittedBin], layout: Layout) -> Iterator[slice]:
    count = len({entry.name for one in bins for entry in (*one.backgrounds, *one.signals)})
    sizes = [2 * (count + 3) * _BYTES_PER_CELL + BYTES_PER_PLACE + len(ascii(one.name)) for one in bins]
    return runs_of_rows(np.array(sizes), int(0.9 * layout.size_limit))


def _columns(
    bins: Sequence[FittedBin],
    yields: FittedYields,
    layout: Layout,
    marks: dict[str, str],
    hidden: Collection[str],
) -> list[Variable]:
    backgrounds = [("Total background", [one.total_background for one in bins]), *_by_name(bins, False)]
    signals = [
        (name if "signal" in name.lower() else f"Signal {name}", own) for name, own in _by_name(bins, True)
    ]
    total = [("Total prediction", [one.total_prediction for one in bins])]
    # A fit of the background alone has no signal to show.
    with_signal = bool(signals) and any(yields.pois.values())
    stages = {
        "post-fit": [*total, *backgrounds, *signals] if with_signal else backgrounds * bool(yields.fit),
        "pre-fit": [*backgrounds, *signals],
    }
    data = [None if one.channel in hidden else one.observed for one in bins]
    columns = [column("Data", data, marks, units=layout.units())] * any(one is not None for one in data)
    for stage, listed in stages.items():
        for name, entries in listed:
            numbers = [_numbers(entry, stage == "post-fit") for entry in entries]
            values, errors = zip(*numbers, strict=True)
            columns.append(column(f"{name} ({stage})", values, marks, errors, layout.units()))
    return columns


def _by_name(bins: Sequence[FittedBin], of_signal: bool) -> list[tuple[str, Sequence[ProcessYield | None]]]:
    """Each process, with its entry in every bin that has one."""
    named = [{entry.name: entry for entry in (one.signals if of_signal else one.backgrounds)} for one in bins]
    names = dict.fromkeys(name for own in named for name in own)
    return [(name, [own.get(name) for own in named]) for name in names]


def _numbers(entry: ProcessYield | None, is_fitted: bool) -> tuple[float | None, list[dict[str, Any]]]:
    """The value has the digits that its error needs. The validator refuses an error of zero."""
    if entry is None:
        return None, []
    value, error = entry.numbers(is_fitted)
    errors = [{"symerror": rounded(error, _ERROR_DIGITS), "label": "total"}] if error else []
    digits = len(f"{abs(value) / min(error or 1, 1):.0f}") + 1
    return rounded(value, int(np.clip(digits, FEWEST_DIGITS, MOST_DIGITS))), errors


def _description(
    yields: FittedYields, bins: Sequence[FittedBin], channel: str | None, hidden: Collection[str]
) -> str:
    has_signal, is_hidden = any(one.signals for one in bins), any(one.channel in hidden for one in bins)
    sentences = [
        f"Expected yields of each process in the full model{f', in {channel}' * bool(channel)}, "
        + (f"before and after {yields.fit}." if yields.fit else "before any fit."),
        "Errors are propagated linearly from all parameters, with their correlations, so those of the processes "
        "do not add in quadrature to that of a total.",
        "Before the fit, free normalisations are at their initial values and have no error.",
        f"'{_POOLED}' is no process, but the shift of a bin's sum within its MC statistical error."
        * any(entry.name == _POOLED for one in bins for entry in one.backgrounds),
        "The pre-fit signal is the nominal one." * has_signal,
        "The post-fit yields have used the data, and are not a background for a likelihood."
        * bool(yields.fit),
        "The data of blinded regions are not given." * is_hidden,
    ]
    return " ".join(filter(None, sentences))

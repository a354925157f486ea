"""Finds a model's bins among the rows of a signal table."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from hepsl.diagnostics import note
from hepsl.errors import InputError, listing
from hepsl.models.arrays import Array
from hepsl.readers.tables.coordinates import Key
from hepsl.readers.tables.matching import Match, Rows, find_match, mismatch
from hepsl.readers.tables.series import Series

_CHANNEL_BIN = re.compile(r"(.*)\[(\d+)\]", re.S)


def signal_in_bins(
    series: Series, bins: Rows, by_position: bool, optional: Collection[str], unused: Collection[str] = ()
) -> Series:
    """A row for each of the bins. The `unused` ones may be there or not, and are not spoken of."""
    optional = {*optional, *unused}
    is_needed = np.array([name not in optional for name in bins.names], dtype=bool)
    found = _match(bins, is_needed, series, by_position)
    if found is None:
        # Footers, and a row of sums, are no bins.
        trimmed = series.take(np.flatnonzero(~series.no_bins()))
        found = _match(bins, is_needed, trimmed, by_position)
        if found is None:
            needed = [name for name in bins.names if name not in optional]
            raise mismatch(bins, _with_channel_names(series.rows, bins)[0], needed)
        series = trimmed
    values = np.where(found >= 0, series.values[found], np.nan)
    blank = [
        name for name, value in zip(bins.names, values, strict=True) if np.isnan(value) and name not in unused
    ]
    if any(name not in optional for name in blank):
        lacking = listing(name for name in blank if name not in optional)
        raise InputError(f"{series.place} has no signal yield for {lacking}; write 0 where there is none")
    if blank:
        note(
            "signal_rows_missing",
            f"{series.place} has no signal for {listing(blank)}, where it is taken to be 0",
        )
    if (values < 0).any():
        note(
            "negative_yield",
            f"{series.place}: the signal is negative in {listing(np.array(bins.names)[values < 0])}",
        )
    own, series = series.rows, series.take(found, bins)
    return replace(
        series, values=np.nan_to_num(values), rows=replace(series.rows, keys=_with_edges(bins, own, found))
    )


def _with_edges(bins: Rows, own: Rows, found: Array) -> list[Key]:
    """A model's bins may have only names, where the table has edges too."""
    has_edges = any(coordinate.low is not None for key in own.keys for coordinate in key)
    return [
        own.keys[at] if has_edges and at >= 0 else key
        for key, at in zip(bins.keys, found.tolist(), strict=True)
    ]


def _match(bins: Rows, is_needed: Array, series: Series, by_position: bool) -> Array | None:
    """For each bin its row, or −1. Every row must be used, and every needed bin found."""
    rows, remark = _with_channel_names(series.rows, bins)
    for chosen in (np.arange(len(bins)), np.flatnonzero(is_needed)):
        target = bins.take(chosen)
        match = find_match(target, rows, by_position)
        if (
            match is None
            or (match.positions >= 0).sum() < len(rows)
            or (match.positions[is_needed[chosen]] < 0).any()
        ):
            continue
        _require_plain_order(match, target, rows, by_position)
        match.tell(target, rows)
        if remark:
            note("matched_by_position", remark)
        positions = np.full(len(bins), -1)
        positions[chosen] = match.positions
        return positions
    return None


def _require_plain_order(match: Match, bins: Rows, rows: Rows, by_position: bool) -> None:
    """Tools differ in how they order channels, so a bare list over several of them is ambiguous."""
    parts = [_CHANNEL_BIN.fullmatch(name) for name in bins.names]
    channels = {part[1] if part else name for part, name in zip(parts, bins.names, strict=True)}
    if match.by_position and not by_position and any(parts) and len(channels) > 1:
        raise InputError(
            f"{rows.place} does not name its bins, and the model has {len(channels)} channels; name them "
            f"({listing(bins.names)}), or give --match-by-position if that is their order"
        )


def _with_channel_names(rows: Rows, bins: Rows) -> tuple[Rows, str | None]:
    """Rows given as a channel and a bin in it, under the model's names for them; and what was assumed."""
    known = set(bins.names)
    channels = {(part[1] if (part := _CHANNEL_BIN.fullmatch(name)) else name).casefold() for name in known}
    widths = {len(key) for key in rows.keys}
    if widths not in ({1}, {2}) or set(rows.names) <= known:
        return rows, None
    keys = rows.keys
    if (
        widths == {2}
        and keys[0][1].text.casefold() in channels
        and keys[0][0].text.casefold() not in channels
    ):
        keys = [key[::-1] for key in keys]
    if widths == {1}:
        short = [key[0].text.removesuffix("[0]") for key in keys]
        if len(set(short)) == len(short):
            names = [name if name in known else key[0].text for name, key in zip(short, keys, strict=True)]
            return (rows if names == rows.names else Rows.named(rows.place, names)), None
    if not any(key[0].text.casefold() in channels for key in keys):
        return rows, None
    numbers = [key[-1].number for key in keys] if widths == {2} else [None]
    remark = None
    if all(number is not None and number.is_integer() for number in numbers) and keys[0][-1].low is None:
        indices = [int(number or 0) for number in numbers]
        if min(indices) == 1 and not all(
            f"{k[0].text}[{i}]" in known for k, i in zip(keys, indices, strict=True)
        ):
            indices, remark = (
                [index - 1 for index in indices],
                f"{rows.place} counts each channel's bins from 1",
            )
    elif any(_CHANNEL_BIN.fullmatch(name) for name in known) and not any(
        _CHANNEL_BIN.fullmatch(k[0].text) for k in keys
    ):
        seen: Counter[str] = Counter()
        indices = []
        for key in keys:
            indices.append(seen[key[0].text])
            seen[key[0].text] += 1
        remark = f"within each channel, the rows of {rows.place} are matched to its bins by position"
    else:
        return rows, None
    single = {name.casefold() for name in known}
    names = [
        key[0].text if index == 0 and key[0].text.casefold() in single else f"{key[0].text}[{index}]"
        for key, index in zip(keys, indices, strict=True)
    ]
    return Rows.named(rows.place, names), remark

"""Brings the columns of all roles to one list of bins."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from hepsl.diagnostics import note, warn
from hepsl.errors import InputError, listing, suggestion
from hepsl.models.arrays import Array
from hepsl.readers.tables.matching import MismatchError, Rows, find_match, mismatch
from hepsl.readers.tables.series import Series, is_skipped


def aligned(series: Series, reference: Series, by_position: bool) -> Series:
    """With a row for each of the reference's. The two may differ only in rows that are no bins."""
    spare = [one.no_bins() for one in (reference, series)]
    for ours, theirs in ([np.arange(len(mask)) for mask in spare], [np.flatnonzero(~mask) for mask in spare]):
        target, other = reference.rows.take(ours), series.rows.take(theirs)
        match = find_match(target, other, by_position)
        if match is None:
            continue
        positions = np.full(len(spare[0]), -1)
        positions[ours] = np.where(match.positions >= 0, theirs[match.positions], -1)
        if spare[0][positions < 0].all() and np.delete(spare[1], positions[positions >= 0]).all():
            match.tell(target, other)
            return series.take(positions, reference.rows)
    raise MismatchError(f"{mismatch(target, other)}. --skip-bin leaves rows out")


def usable_rows(columns: Sequence[Series]) -> Array:
    """Marks the rows that have a value in every column, and that the user wants. The first column is the reference."""
    reference = columns[0]
    names = np.array(reference.rows.names)
    usable = ~reference.skipped
    for series in columns:
        missing = usable & np.isnan(series.values)
        if missing.any():
            warn(
                "bins_left_out",
                f"{series.place} has no value for {listing(names[missing])}, so these rows are left out; "
                "if that is meant, name them with --skip-bin",
            )
        usable &= ~missing
    if (usable & reference.sums()).any():
        note(
            "bins_left_out",
            f"{reference.place}: the row {listing(names[reference.sums()])} is the sum of the others, and is left out",
        )
    usable &= ~reference.sums()
    if not usable.any():
        raise InputError(f"{reference.place}: no bin is left to use")
    return usable


def require_known_skips(columns: Sequence[Series], patterns: Sequence[str]) -> None:
    names = [name for series in columns for name in series.rows.names]
    for pattern in patterns:
        if not is_skipped(names, [pattern]).any():
            raise InputError(f"--skip-bin: no row is called '{pattern}'; {suggestion(pattern, names)}")


def note_dependent_rows(rows: Rows, piece_of: Array) -> None:
    """Rows of one column that repeat or overlap hold the same events, which their errors do not say."""
    keys = list(zip(piece_of.tolist(), rows.keys, strict=True))
    counts = Counter(keys)
    repeated = [name for name, key in zip(rows.names, keys, strict=True) if counts[key] > 1 and key[1]]
    if repeated:
        note(
            "overlapping_bins",
            f"{rows.place}: rows with the same label are separate bins ({listing(repeated, most=4)}); --skip-bin leaves rows out",
        )
    ranges = sorted(
        (piece, key[0].low, -key[0].high, name)
        for (piece, key), name in zip(keys, rows.names, strict=True)
        if len(key) == 1 and key[0].low is not None and key[0].high is not None
    )
    wide = [
        one[3]
        for one, inner in pairwise(ranges)
        if one[0] == inner[0] and one[2] <= inner[2] and one[1:3] != inner[1:3]
    ]
    if wide:
        note(
            "overlapping_bins",
            f"{rows.place}: {listing(wide)} spans other rows, whose events then count twice; --skip-bin leaves rows out",
        )

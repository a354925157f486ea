"""Pairs the rows of two tables: by label or edges if possible, and by position only where that is plain."""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from hepsl.diagnostics import note
from hepsl.errors import InputError, listing
from hepsl.models.arrays import Array
from hepsl.readers.tables.coordinates import Coordinate, Key, edges_in_labels, from_value, to_digits
from hepsl.vocabulary import Term, plain, says_only

Labels = Sequence[Hashable]

_MOST_PERMUTED_AXES = 4
_DIGITS = re.compile(r"([0-9]{1,9})")


class MismatchError(InputError):
    """Two tables are not about the same bins."""


@dataclass(frozen=True, eq=False)
class Rows:
    place: str
    names: list[str]
    """All different."""
    keys: list[Key]
    extras: list[Key] | None = None
    """The qualifiers that tell a row's column from the others."""
    numbering: list[Coordinate] | None = None

    @classmethod
    def named(cls, place: str, names: Sequence[str]) -> "Rows":
        return cls(place, list(names), [(from_value(name),) for name in names])

    def __len__(self) -> int:
        return len(self.names)

    def take(self, positions: Array) -> "Rows":
        def some(items: list | None) -> list | None:
            return items and [items[at] for at in positions.tolist()]

        return Rows(
            self.place, some(self.names) or [], some(self.keys) or [], some(self.extras), some(self.numbering)
        )


@dataclass(frozen=True, eq=False)
class Match:
    positions: Array
    """For each row of the target, its row in the other table, or −1."""
    by_position: bool = False

    def tell(self, target: Rows, other: Rows) -> None:
        if self.by_position:
            pairs = [
                (other.names[at], name)
                for name, at in zip(target.names, self.positions.tolist(), strict=True)
            ]
            shown = listing((f"{theirs} → {ours}" for theirs, ours in pairs), most=3)
            note(
                "matched_by_position",
                f"the rows of {other.place} are matched to those of {target.place} by position: {shown}",
            )


def find_match(target: Rows, other: Rows, force_position: bool = False) -> Match | None:
    """By label, one table may have rows that the other lacks, but not both."""
    if not len(target) or not len(other):
        return None
    same_size = len(target) == len(other)
    for ours, theirs in _labellings(target, other):
        positions = _paired(ours, theirs)
        if positions is not None:
            return Match(positions)
    orders = _orders(target, other) if same_size else None
    if orders is None:
        return Match(np.arange(len(target)), by_position=True) if same_size and force_position else None
    positions = np.empty(len(target), dtype=int)
    positions[orders[0]] = orders[1]
    return Match(positions, by_position=True)


def mismatch(target: Rows, other: Rows, needed: Sequence[str] | None = None) -> InputError:
    """The error for rows that do not pair up, with the bins at fault."""
    ours, theirs = ([tuple(c.loose_key() for c in key) for key in rows.keys] for rows in (target, other))
    repeated = [
        key for key, count in Counter(theirs).items() if count > 1 and key and ours.count(key) < count
    ]
    present, known, wanted = set(theirs), set(ours), set(target.names if needed is None else needed)
    faults = {
        "it lacks": [
            n for n, key in zip(target.names, ours, strict=True) if key not in present and n in wanted
        ],
        "it has the unknown": [
            n for n, key in zip(other.names, theirs, strict=True) if key and key not in known
        ],
        "it repeats": [other.names[theirs.index(key)] for key in repeated[:20]],
    }
    found = "; ".join(f"{what} {listing(names)}" for what, names in faults.items() if names)
    advice = ". If they are the same bins in the same order, give --match-by-position"
    return MismatchError(
        f"the {len(other)} rows of {other.place} do not match the {len(target)} bins of {target.place}: {found}"
        + (advice if len(other) in (len(target), len(wanted)) else "")
    )


def _paired(ours: Labels, theirs: Labels) -> Array | None:
    if ours == theirs:
        return np.arange(len(ours))
    position = {label: at for at, label in enumerate(theirs)}
    mine = set(ours)
    if (
        len(position) < len(theirs)
        or len(mine) < len(ours)
        or not (mine <= position.keys() or position.keys() <= mine)
    ):
        return None
    return np.array([position.get(label, -1) for label in ours])


def _labellings(target: Rows, other: Rows) -> Iterator[tuple[Labels, Labels]]:
    """Ways to label both sides alike, the strictest first."""
    if not all(target.keys) or not all(other.keys):
        return
    if _are_distinct(target) and _are_distinct(other):
        yield target.names, other.names
        # Combine's label for the bin CHANNEL[3] is CHANNEL_3.
        yield _as_in_combine(target.names), _as_in_combine(other.names)
    for ours in _key_variants(target, other):
        for theirs in _key_variants(other, target):
            widths = {len(key) for key in ours + theirs}
            orders = (
                permutations(range(min(widths)))
                if len(widths) == 1 and min(widths) <= _MOST_PERMUTED_AXES
                else ()
            )
            for order in orders:
                for label in (Coordinate.key, Coordinate.loose_key, _centre):
                    if label is not _centre or _has_points(ours) != _has_points(theirs):
                        yield _labelled(ours, label, sorted(order)), _labelled(theirs, label, order)
    numbers = [_numbers_in(rows) for rows in (target, other)]
    if (
        numbers[0]
        and numbers[1]
        and set(numbers[0]) == set(numbers[1])
        and (_is_bare(target) or _is_bare(other))
    ):
        yield numbers[0], numbers[1]


def _as_in_combine(names: Sequence[str]) -> Labels:
    return [name[:-1].replace("[", "_") if name.endswith("]") else name for name in names]


def _are_distinct(rows: Rows) -> bool:
    return len(set(rows.keys)) == len(rows) or len(
        set(zip(rows.keys, rows.extras or (), strict=False))
    ) == len(rows)


def _key_variants(rows: Rows, opposite: Rows) -> Iterator[list[Key]]:
    yield rows.keys
    if spelled := edges_in_labels(rows.keys, opposite.keys):
        yield spelled
    if rows.extras and all(rows.extras):
        yield [key + extra for key, extra in zip(rows.keys, rows.extras, strict=True)]
    if rows.numbering:
        yield [(number,) for number in rows.numbering]
    # Beside its edges, a row may have a number or a name of its own, which the other table uses alone.
    for axis in range(min(map(len, rows.keys))) if len(rows.keys[0]) > 1 else ():
        if len({key[axis] for key in rows.keys}) == len(rows):
            yield [(key[axis],) for key in rows.keys]


def _labelled(keys: list[Key], label: Callable[[Coordinate], Hashable], order: Sequence[int]) -> Labels:
    return [tuple(label(key[axis]) for axis in order) for key in keys]


def _has_points(keys: list[Key]) -> bool:
    return all(coordinate.low is None for key in keys for coordinate in key)


def _centre(coordinate: Coordinate) -> Hashable:
    centre = coordinate.centre()
    return coordinate.loose_key() if centre is None else to_digits(centre, 6)


def _numbers_in(rows: Rows) -> list[float] | None:
    """The rows' numbers, or the one number in which their labels differ, as in 'Bin 7'."""
    if rows.numbering:
        return [number.number or 0.0 for number in rows.numbering]
    if any(len(key) != 1 for key in rows.keys):
        return None
    coordinates = [key[0] for key in rows.keys]
    if not any(coordinate.is_text for coordinate in coordinates):
        is_unit_wide = all(c.low is None or c.high is None or c.high - c.low == 1 for c in coordinates)
        return [coordinate.centre() or 0.0 for coordinate in coordinates] if is_unit_wide else None
    parts = [_DIGITS.split(coordinate.text) for coordinate in coordinates]
    if len({len(part) for part in parts}) > 1:
        return None
    varying = [at for at, column in enumerate(zip(*parts, strict=True)) if len(set(column)) > 1]
    varying = varying or [1] * (len(parts) == 1 and len(parts[0]) == 3)
    return [float(part[varying[0]]) for part in parts] if len(varying) == 1 and varying[0] % 2 else None


def _is_bare(rows: Rows) -> bool:
    """Whether the labels are numbers with no more than a word like 'bin' about them."""
    words = {plain(_DIGITS.sub("", c.text)[:40]) for key in rows.keys for c in key if c.is_text}
    return bool(rows.numbering) or all(word in ("", "b") or says_only(word, Term.BIN) for word in words)


def _orders(target: Rows, other: Rows) -> tuple[Array, Array] | None:
    """The order of the rows on each side, if one side only counts them and so cannot contradict the other."""
    sides = (target, other)
    numbers = [_numbers_in(rows) for rows in sides]
    is_run = [found is not None and bool((np.diff(sorted(found)) == 1).all()) for found in numbers]
    counts = [run and min(found or [2]) in (0, 0.5, 1) for run, found in zip(is_run, numbers, strict=True)]
    # Against 0, 1, 2, the rows SR2, SR3, SR1 could go by their order as well as by their numbers.
    is_shuffled = any(
        counts[at] and not _is_bare(sides[at]) and numbers[at] != sorted(numbers[at] or []) for at in (0, 1)
    )
    for side, opposite in ((0, 1), (1, 0)):
        has_names = any(coordinate.is_text for key in sides[opposite].keys for coordinate in key)
        is_shifted_run = (
            is_run[opposite] and not counts[opposite] and _is_bare(sides[opposite]) and len(target) > 1
        )
        is_index = counts[side] and (_is_bare(sides[side]) or not has_names) and not is_shifted_run
        if (is_index and not is_shuffled) or not any(sides[side].keys):
            first, second = (
                np.argsort(numbers[at] or []) if counts[at] and all(rows.keys[0] for rows in sides) else np.arange(len(target))
                for at in (0, 1)
            )  # fmt: skip
            return first, second
    return None

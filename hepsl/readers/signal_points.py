"""Many signals, a row for each point: an array, a table in memory, or a CSV file.

They come in blocks, so that a file of any length needs no more memory than a short one. A row that cannot be
read is kept, with its fault, so that the results line up with the input.
"""

import csv
import os
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any

import numpy as np

from hepsl.diagnostics import note
from hepsl.errors import InputError, listing
from hepsl.formats.files import lines_of
from hepsl.models.arrays import Array
from hepsl.numerals import to_number
from hepsl.readers.options import ReadOptions

_DELIMITERS = ",;\t| "
_LINES_ABOVE_HEADER = 200
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_MAYBE_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}\.\d{3}")


@dataclass(frozen=True, eq=False)
class Points:
    yields: Array
    """(points, bins)."""
    labels: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    faults: Mapping[int, str] = field(default_factory=dict)
    """By row. Such a row's yields are NaN."""


class PointReader:
    """Reads yields for `bins`. Those in `optional` are 0 if the input lacks them."""

    def __init__(
        self, bins: Sequence[str], optional: Collection[str], options: ReadOptions, block: int
    ) -> None:
        self._bins, self._optional, self._options, self._block = list(bins), optional, options, block
        self._known = {_key(name): at for at, name in enumerate(bins)}
        self._exact = {name: at for at, name in enumerate(bins)}

    def read(self, signals: Any, own_bins: int) -> tuple[int, Iterator[Points]]:
        """About how many points there are, and their blocks. An array may stop after `own_bins` bins."""
        if isinstance(signals, str | os.PathLike):
            path = os.fspath(signals)
            return sum(1 for _ in lines_of(path)) - 1, self._from_file(path, own_bins)
        if isinstance(signals, Sequence) and len(signals) and isinstance(signals[0], Mapping):
            names = dict.fromkeys(name for row in signals for name in row)
            signals = {name: [row.get(name) for row in signals] for name in names}
        if isinstance(signals, np.ndarray) and signals.dtype.names:
            signals = {name: signals[name] for name in signals.dtype.names}
        if hasattr(signals, "keys"):
            return self._from_columns(signals)
        array = self._array(signals, own_bins)
        padding = ((0, 0), (0, len(self._bins) - array.shape[1]))
        return len(array), (
            Points(np.pad(array[rows].astype(float), padding)) for rows in self._blocks(len(array))
        )

    def _array(self, signals: Any, own_bins: int) -> Array:
        try:
            array = np.asarray(signals)
            array = (
                array
                if array.dtype.kind in "fiu"
                else array.astype(float, casting="unsafe" if array.dtype == object else "safe")
            )
        except (TypeError, ValueError):
            raise InputError(
                "the signals must be numbers, with a row of the same length for each point"
            ) from None
        if array.shape == (0,):
            return np.zeros((0, own_bins))
        if array.ndim != 2 or array.shape[1] not in (own_bins, len(self._bins)):
            raise InputError(
                f"the signals have the shape {array.shape}, but (points, {own_bins}) is needed: a row for each "
                f"point, with the yields in {listing(self._bins[:own_bins])}"
            )
        return np.ma.filled(signals.astype(float), np.nan) if np.ma.is_masked(signals) else array

    def _blocks(self, size: int) -> Iterator[slice]:
        return (slice(start, start + self._block) for start in range(0, size, self._block))

    def _from_columns(self, table: Any) -> tuple[int, Iterator[Points]]:
        names = list(table.keys())
        places, labels = self._matched([str(name) for name in names], "the table of signals")
        columns = [np.asarray(table[name]) for name in names]
        shapes = {column.shape for column in columns}
        if len(shapes) > 1 or columns[0].ndim != 1:
            raise InputError(
                "each column of the table of signals must be a list with one value for each point"
            )

        def block(rows: slice) -> Points:
            yields = np.zeros((len(columns[0][rows]), len(self._bins)))
            for at, place in places.items():
                cells = columns[at][rows]
                yields[:, place] = (
                    cells if cells.dtype.kind in "fiu" else [self._number(str(c)) for c in cells]
                )
            return Points(yields, {name: columns[at][rows].tolist() for at, name in labels.items()})

        return len(columns[0]), map(block, self._blocks(len(columns[0])))

    def _from_file(self, path: str, own_bins: int) -> Iterator[Points]:
        lines = lines_of(path)
        head = list(islice(lines, _LINES_ABOVE_HEADER))
        skipped, delimiter, header = self._header(head, path, own_bins)
        places, labels = self._matched(header, path)
        rest: Iterator[str] = chain(head[skipped:], lines)
        if delimiter == " ":
            rest = (line.replace("\t", " ").strip() for line in rest)
        reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True, strict=True)
        rows = (
            (skipped + reader.line_num, cells)
            for cells in reader
            if "".join(cells).strip() and not (cells[0].startswith("#") and len(cells) != len(header))
        )
        try:
            while block := list(islice(rows, self._block)):
                yield self._parsed(block, header, places, labels)
        except csv.Error as error:
            raise InputError(f"{path}, line {skipped + reader.line_num}: {error}; check its quotes") from None

    def _header(self, head: list[str], path: str, own_bins: int) -> tuple[int, str, list[str]]:
        """How many lines come before the points, the delimiter, and the names of the columns."""
        splits = [
            (number + 1, delimiter, _cells(line, delimiter))
            for number, line in enumerate(head)
            for delimiter in _DELIMITERS
        ]
        best = max(splits, key=lambda split: len({*map(self._place, split[2])} - {None}), default=None)
        if best and any(self._place(name) is not None for name in best[2]):
            return best
        for number, delimiter, cells in splits:
            numbers = not np.isnan([self._number(cell) for cell in cells]).any()
            if self._options.match_by_position and numbers and len(cells) in (own_bins, len(self._bins)):
                return number - 1, delimiter, self._bins[: len(cells)]
        raise InputError(
            f"{path}: no line names the model's bins; it needs a header with a column for each of "
            f"{listing(self._bins[:own_bins])}, or --match-by-position if it holds just those numbers in that order"
        )

    def _matched(self, header: Sequence[str], place: str) -> tuple[dict[int, int], dict[int, str]]:
        """By column: the bin of those that are bins, and the name of the others."""
        found = [self._place(name) for name in header]
        places = {at: bin_at for at, bin_at in enumerate(found) if bin_at is not None}
        labels = {at: header[at] or f"column {at + 1}" for at, bin_at in enumerate(found) if bin_at is None}
        names = [*(self._bins[at] for at in places.values()), *labels.values()]
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            raise InputError(f"{place} has more than one column for {listing(twice)}; keep one")
        lacking = [name for name in self._bins if name not in names]
        if needed := [name for name in lacking if name not in self._optional]:
            others = f" (its other columns are {listing(labels.values())})" if labels else ""
            raise InputError(
                f"{place} has no column for {listing(needed)}{others}; write 0 where there is no signal"
            )
        if lacking:
            note(
                "signal_rows_missing",
                f"{place} has no signal for {listing(lacking)}, where it is taken to be 0",
            )
        if labels:
            note(
                "table_layout",
                f"{place}: the columns {listing(labels.values())} are no bins, and are kept as labels",
            )
        return places, labels

    def _place(self, name: str) -> int | None:
        return self._exact.get(
            name, self._known.get(_key(name)) if len(self._known) == len(self._bins) else None
        )

    def _parsed(
        self,
        block: list[tuple[int, list[str]]],
        header: list[str],
        places: dict[int, int],
        labels: dict[int, str],
    ) -> Points:
        numbers, faults, width = np.full((len(block), len(places)), np.nan), {}, len(header)
        points_only, has_commas = self._options.decimal != "comma", False
        for row, (line, cells) in enumerate(block):
            if len(cells) < width or "".join(cells[width:]).strip():
                faults[row] = f"line {line} has {len(cells)} cells, and the header has {width}"
                cells += [""] * (width - len(cells))
                continue
            texts = [cells[at] for at in places]
            plain = points_only and _plain_numbers(texts)
            numbers[row] = plain or [self._number(text) for text in texts]
            has_commas = has_commas or (
                not plain and "," in "".join(texts) and np.isfinite(numbers[row]).all()
            )
        if has_commas and self._options.decimal is None:
            # Beside decimal commas, 1.200 may be twelve hundred.
            for row, (_, cells) in enumerate(block):
                numbers[row, [bool(_MAYBE_GROUPED.fullmatch(cells[at].strip())) for at in places]] = np.nan
        for row in np.flatnonzero(~np.isfinite(numbers).all(axis=1)).tolist():
            (line, cells), at = block[row], list(places)[int(np.argmin(np.isfinite(numbers[row])))]
            advice = (
                "say which it is with --decimal"
                if _MAYBE_THOUSANDS.fullmatch(cells[at].strip().replace(".", ","))
                else "write 0 for no signal"
            )
            faults.setdefault(
                row, f"line {line}: '{cells[at]}' in '{header[at]}' is no plain, finite number; {advice}"
            )
        yields = np.zeros((len(block), len(self._bins)))
        yields[:, list(places.values())] = numbers
        return Points(
            yields, {name: [cells[at].strip() for _, cells in block] for at, name in labels.items()}, faults
        )

    def _number(self, text: str) -> float:
        decimal, text = self._options.decimal, text.strip()
        if decimal == "comma":
            text = "" if "." in text else text.replace(",", ".")
        elif _MAYBE_THOUSANDS.fullmatch(text):
            text = text.replace(",", "") if decimal else ""
        elif decimal is None:
            text = text.replace(",", ".")
        number = to_number(text)
        return np.nan if number is None else number


def _key(name: str) -> str:
    return name.strip().casefold().removesuffix("[0]")


def _cells(line: str, delimiter: str) -> list[str]:
    """Of a line that may be the header, which numpy and many scripts write as a comment."""
    line = line.strip("\r\n").removeprefix("#")
    line = line.replace("\t", " ").strip() if delimiter == " " else line
    try:
        cells = [
            cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        ]
    except csv.Error:
        return []
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _plain_numbers(texts: list[str]) -> list[float] | None:
    try:
        return None if "_" in "".join(texts) else list(map(float, texts))
    except ValueError:
        return None

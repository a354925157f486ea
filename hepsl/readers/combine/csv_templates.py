"""Templates in a CSV table, named as Combine does: `CHANNEL:PROCESS:nominal,sum_w:sum_ww`.

The labels before the comma pick rows by their first columns. Each such row is a bin, whose content and variance
are in the two columns named after the comma, or else in the last two. A last label `nominal` may be left out.
"""

import csv
import io
from collections import defaultdict

import numpy as np

from hepsl import caps
from hepsl.errors import InputError, suggestion
from hepsl.formats.files import File
from hepsl.numerals import to_number
from hepsl.readers.histograms import RootHistogram

_Rows = list[tuple[int, list[str]]]
"""Each with its line number."""


class CsvTemplates:
    def __init__(self, file: File) -> None:
        delimiter = max(",;\t", key=file.text.lstrip().partition("\n")[0].count)
        self._name = file.name
        reader = csv.reader(io.StringIO(file.text), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [
                (reader.line_num, [cell.strip() for cell in row]) for row in reader if "".join(row).strip()
            ]
        except csv.Error as error:
            raise InputError(f"{file.name}, line {reader.line_num}: {error}") from None
        if not rows or len(rows[0][1]) < 3:
            raise InputError(f"{file.name} needs a header like channel,process,systematic,bin,sum_w,sum_ww")
        self._header, self._rows = rows[0][1], rows[1:]
        for number, row in self._rows:
            if len(row) != len(self._header):
                raise InputError(
                    f"{file.name}, line {number} has {len(row)} cells, but the header has {len(self._header)}"
                )
        self._by_depth: dict[int, dict[str, _Rows]] = {}
        self._bins: dict[str, list[str]] = {}

    def has(self, name: str) -> bool:
        labels = name.partition(",")[0]
        return labels in self._grouped(labels)

    def histogram(self, name: str, channel: str) -> RootHistogram:
        labels, _, columns = name.partition(",")
        if self.has(f"{labels}:nominal"):
            labels += ":nominal"
        groups, depth = self._grouped(labels), labels.count(":") + 1
        if labels not in groups:
            raise InputError(f"{self._name} holds no '{labels}'; {suggestion(labels, groups)}")
        rows, label = groups[labels], f"'{labels}' of {self._name}"
        caps.require_at_most(len(rows), caps.BINS, f"{label}: the number of bins")
        bins = [":".join(row[depth:-2]) for _, row in rows]
        first = self._bins.setdefault(channel, bins)
        if any(bins) and len(set(bins)) < len(bins):
            raise InputError(f"{label} lists a bin twice")
        if bins != first and sorted(bins) == sorted(first):
            raise InputError(
                f"{label} lists its bins in another order than the rest of '{channel}'; sort them"
            )
        names = columns.split(":") if columns else self._header[-2:]
        if len(names) != 2:
            raise InputError(
                f"'{name}' must end in the columns of contents and variances, like ,sum_w:sum_ww"
            )
        values, variances = (self._numbers(rows, column) for column in names)
        if (variances < 0).any():
            raise InputError(
                f"{self._name}, line {rows[np.argmax(variances < 0)][0]}: {names[1]} is negative"
            )
        return RootHistogram(label, values, np.sqrt(variances), np.arange(len(rows) + 1.0))

    def _grouped(self, labels: str) -> dict[str, _Rows]:
        depth = labels.count(":") + 1
        if depth not in self._by_depth:
            groups = self._by_depth[depth] = defaultdict(list)
            for number, row in self._rows:
                groups[":".join(row[:depth])].append((number, row))
        return self._by_depth[depth]

    def _numbers(self, rows: _Rows, column: str) -> np.ndarray:
        if column not in self._header:
            raise InputError(f"{self._name} has no column '{column}'; {suggestion(column, self._header)}")
        at = self._header.index(column)
        values = [to_number(row[at]) for _, row in rows]
        if None in values:
            number, row = rows[values.index(None)]
            raise InputError(f"{self._name}, line {number}: {column} must be a number, not '{row[at][:40]}'")
        return np.array(values, dtype=float)

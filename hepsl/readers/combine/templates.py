"""Finds the histograms, pdfs and data that a datacard's `shapes` lines point to."""

import os
import re
from collections.abc import Mapping
from contextlib import AbstractContextManager

import numpy as np

from hepsl.diagnostics import warn
from hepsl.errors import InputError
from hepsl.formats.files import File
from hepsl.models.bin_axes import BinAxis
from hepsl.readers.combine.head import Head, ProcessColumn
from hepsl.readers.combine.options import CombineCardOptions
from hepsl.readers.combine.rows import Row
from hepsl.readers.combine.template_files import TemplateFiles
from hepsl.readers.histograms import RootHistogram, axes_of, title_of
from hepsl.readers.hs3.data import DataSet
from hepsl.readers.hs3.document import Entry
from hepsl.readers.lines import Line
from hepsl.readers.roofit.data import axis
from hepsl.readers.root.datasets import data_hist
from hepsl.readers.root.objects import RootObject
from hepsl.readers.root.variables import is_category
from hepsl.readers.root.workspace import RooWorkspace

DATA = "data_obs"
TH1_OBSERVABLE = "CMS_th1x"
"""In which Combine counts the bins of a TH1, from 0."""


class Templates:
    def __init__(self, file: File, head: Head, options: CombineCardOptions) -> None:
        self._head, self.files = head, TemplateFiles(file, options.template_path)
        self._keywords = {one.name.removeprefix("$"): one.value for one in options.keyword_value}
        if options.mass is not None:
            self._keywords["MASS"] = repr(float(options.mass)).removesuffix(".0")
        if "CMSSW_BASE" in os.environ:
            self._keywords.setdefault("CMSSW_BASE", os.environ["CMSSW_BASE"])
        words = sorted([*self._keywords, "PROCESS", "CHANNEL", "SYSTEMATIC", "MASS"], key=len, reverse=True)
        self._keyword = re.compile(rf"\$({'|'.join(map(re.escape, words))}|\w*)")
        self._first: dict[str, tuple[RootHistogram, list[str] | None]] = {}
        """Each channel's first histogram, with the names of its observables if it is from a workspace."""
        self._uneven: set[str] = set()
        self._nominal: dict[str, list[RootHistogram]] = {}

    def exist(self, channel: str, process: str) -> bool:
        """False for a process that is only counted."""
        line = self._line(channel, process)
        return line is not None and line.words[3] != "FAKE"

    def has_data(self, channel: str) -> bool:
        line = self._line(channel, DATA)
        if line is None or line.words[3] == "FAKE":
            return False
        place = self._place(line, 4, channel, DATA)
        with line.naming():
            return self.files.has(*place)

    def size(self, channel: str) -> int:
        """The bins of the templates read so far."""
        return len(self._first[channel][0].values) if channel in self._first else 1

    def axes(self, channel: str, data: DataSet) -> dict[str, Entry] | None:
        """Those of the templates read so far. A TH1 is matched to the data by the order of its bins."""
        if channel not in self._first:
            return None
        first, names = self._first[channel]
        if names is None or TH1_OBSERVABLE in data.axes:
            if data.events is not None or len(data.weights) != len(first.values):
                raise InputError(f"{first.name} and the data '{data.name}' have different bins")
            return data.axes
        return {name: axis(name, edges) for name, edges in zip(names, first.axes, strict=True)}

    def nominal(self, channel: str, process: str, rate: float = 1.0) -> RootHistogram:
        line = self._required_line(channel, process)
        histogram = self._read(line, channel, self._place(line, 4, channel, process), rate)
        self._nominal.setdefault(channel, []).append(histogram)
        return histogram

    def bin_axes(self, channel: str) -> list[BinAxis]:
        """Those of the templates read so far. There are none to tell if their edges differ."""
        is_known = channel in self._nominal and channel not in self._uneven
        return axes_of(self._nominal[channel]) if is_known else []

    def stored(self, channel: str, process: str) -> RootObject | None:
        """The nominal shape or the data, if a workspace holds them."""
        line = self._required_line(channel, process)
        with line.naming():
            return self.files.stored(*self._place(line, 4, channel, process))

    def norm(self, column: ProcessColumn) -> RootObject | None:
        """The factor that a workspace holds for a pdf."""
        node = self.stored(column.channel, column.process)
        if node is None or node.kind == "RooDataHist":
            return None
        path, name = self._place(
            self._required_line(column.channel, column.process), 4, column.channel, column.process
        )
        return self.files.workspace(path, name.partition(":")[0]).nodes.get(f"{node.name}_norm")

    def naming(self, column: ProcessColumn) -> AbstractContextManager[None]:
        """Puts its `shapes` line in front of an error."""
        return self._required_line(column.channel, column.process).naming()

    def workspace(self, line: Line, path: str, name: str) -> RooWorkspace:
        """One that a `rateParam` or `extArg` line names."""
        path = re.sub(r"\$\{?CMSSW_BASE\}?", lambda _: self._keywords.get("CMSSW_BASE", "CMSSW_BASE"), path)
        return self.files.workspace(self.files.located(self._filled(line, path, {})), name)

    def has_variation(self, column: ProcessColumn, row: Row) -> bool:
        line, name = self._line(column.channel, column.process), row.template_name(column)
        if line is None or line.words[3] == "FAKE" or len(line.words) < 6:
            return False
        places = [
            self._place(line, 5, column.channel, column.process, name + side) for side in ("Down", "Up")
        ]
        with line.naming():
            return any(self.files.has(*place) for place in places)

    def variation(self, column: ProcessColumn, row: Row) -> tuple[RootHistogram, RootHistogram]:
        """Down and up."""
        line, name = self._line(column.channel, column.process), row.template_name(column)
        if line is None or line.words[3] == "FAKE":
            raise row.line.error(f"'{name}' is a shape, but {column} has no template; use lnN")
        if "$SYSTEMATIC" not in "".join(line.words[3:4] + line.words[5:6]):
            raise line.error(f"the shape '{name}' needs a pattern with $SYSTEMATIC at the end of this line")
        line.word(5, "the pattern of the varied histograms")
        down, up = (
            self._place(line, 5, column.channel, column.process, name + side) for side in ("Down", "Up")
        )
        return self._read(row.line, column.channel, down, column.rate), self._read(
            row.line, column.channel, up, column.rate
        )

    def _required_line(self, channel: str, process: str) -> Line:
        line = self._line(channel, process)
        if line is None or line.words[3] == "FAKE":
            raise (line or self._head.rate_line).error(
                f"channel '{channel}' has templates, but no 'shapes' line gives one for '{process}'"
            )
        return line

    def _line(self, channel: str, process: str) -> Line | None:
        keys = ((process, channel), ("*", channel), (process, "*"), ("*", "*"))
        return next((self._head.shapes[key] for key in keys if key in self._head.shapes), None)

    def _place(
        self, line: Line, at: int, channel: str, process: str, systematic: str = ""
    ) -> tuple[str, str]:
        """The file, and the name within it."""
        values = {"PROCESS": process, "CHANNEL": channel, "SYSTEMATIC": systematic}
        return self._filled(line, line.words[3], values), self._filled(line, line.words[at], values)

    def _filled(self, line: Line, pattern: str, values: Mapping[str, str]) -> str:
        def replacement(match: re.Match[str]) -> str:
            found = values.get(match[1], self._keywords.get(match[1]))
            if found is not None:
                return found
            if match[1] == "MASS":
                raise InputError(
                    f"{line.place}: the templates depend on $MASS",
                    advice="give it with --mass",
                    options=["mass"],
                )
            raise line.error(
                f"the keyword {match[0]} has no value; give it with --keyword-value {match[1]}=…"
            )

        return self._keyword.sub(replacement, pattern) if "$" in pattern else pattern

    def _read(self, line: Line, channel: str, place: tuple[str, str], rate: float) -> RootHistogram:
        """A RooHistPdf gives only a shape, and is scaled to `rate`."""
        with line.naming():
            node = self.files.stored(*place)
            if node is None:
                histogram, names = self.files.histogram(*place, channel), None
            else:
                histogram, names = _stored_histogram(node, rate)
            first, observables = self._first.setdefault(channel, (histogram, names))
            is_even = histogram.has_edges_of(first)
            if names and observables and not (is_even and names == observables):
                raise InputError(f"{histogram.name} and {first.name} have different observables or bin edges")
            if not is_even and channel not in self._uneven:
                self._uneven.add(channel)
                warn(
                    "bin_edges_differ",
                    f"{histogram.name} and {first.name} have different bin edges; "
                    "as in Combine, bins are matched by their order",
                )
        return histogram


def _stored_histogram(node: RootObject, rate: float) -> tuple[RootHistogram, list[str]]:
    """With the names of its observables."""
    label = f"'{node.name}' of {node.buffer.label}"
    if node.kind not in ("RooDataHist", "RooHistPdf") or (
        node.kind == "RooHistPdf" and node.get("_intOrder")
    ):
        raise InputError(f"{label} is a {node.kind}, and only a plain histogram is supported here")
    stored = data_hist(node if node.kind == "RooDataHist" else node.child("_dataHist"))
    if any(map(is_category, stored.variables.values())):
        raise InputError(f"{label} is binned in a category, which is not supported")
    values, axes = stored.weights.ravel(), tuple(stored.axes.values())
    errors = np.sqrt(np.abs(values if stored.sumw2 is None else stored.sumw2.ravel()))
    scale = rate / values.sum() if node.kind == "RooHistPdf" and values.sum() > 0 else 1.0
    edges = axes[0] if len(axes) == 1 else np.arange(len(values) + 1.0)
    titles = tuple(one.derived(title_of) or name for name, one in stored.variables.items())
    return RootHistogram(label, scale * values, scale * errors, edges, axes=axes, titles=titles), list(
        stored.axes
    )

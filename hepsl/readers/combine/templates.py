"""Finds the histograms that a datacard's `shapes` lines point to."""

import re

from hepsl.diagnostics import warn
from hepsl.formats.files import File
from hepsl.readers.combine.head import Head, ProcessColumn
from hepsl.readers.combine.options import CombineCardOptions
from hepsl.readers.combine.rows import Row
from hepsl.readers.combine.template_files import TemplateFiles, is_table
from hepsl.readers.histograms import RootHistogram
from hepsl.readers.lines import Line

DATA = "data_obs"


class Templates:
    def __init__(self, file: File, head: Head, options: CombineCardOptions) -> None:
        self._head, self.files = head, TemplateFiles(file, options.template_path)
        self._keywords = {one.name.removeprefix("$"): one.value for one in options.keyword_value}
        if options.mass is not None:
            self._keywords["MASS"] = repr(float(options.mass)).removesuffix(".0")
        self._first: dict[str, RootHistogram] = {}
        self._uneven: set[str] = set()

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
        return len(self._first[channel].values) if channel in self._first else 1

    def nominal(self, channel: str, process: str) -> RootHistogram:
        line = self._line(channel, process)
        if line is None or line.words[3] == "FAKE":
            raise (line or self._head.rate_line).error(
                f"channel '{channel}' has templates, but no 'shapes' line gives one for '{process}'"
            )
        return self._read(line, channel, *self._place(line, 4, channel, process))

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
        return self._read(row.line, column.channel, *down), self._read(row.line, column.channel, *up)

    def _line(self, channel: str, process: str) -> Line | None:
        keys = ((process, channel), ("*", channel), (process, "*"), ("*", "*"))
        return next((self._head.shapes[key] for key in keys if key in self._head.shapes), None)

    def _place(
        self, line: Line, at: int, channel: str, process: str, systematic: str = ""
    ) -> tuple[str, str]:
        """The file, and the name within it."""
        if ":" in line.words[at] and not is_table(line.words[3]):
            raise line.error(
                f"'{line.words[at]}' is in a RooWorkspace, and only TH1 and CSV templates are supported"
            )
        values = {**self._keywords, "PROCESS": process, "CHANNEL": channel, "SYSTEMATIC": systematic}

        def replacement(match: re.Match[str]) -> str:
            if match[1] in values:
                return values[match[1]]
            if match[1] == "MASS":
                raise line.error("the templates depend on $MASS; give it with --mass")
            raise line.error(
                f"the keyword {match[0]} has no value; give it with --keyword-value {match[1]}=…"
            )

        words = "|".join(map(re.escape, sorted([*values, "MASS"], key=len, reverse=True)))
        path, name = (re.sub(rf"\$({words}|\w*)", replacement, line.words[one]) for one in (3, at))
        return path, name

    def _read(self, line: Line, channel: str, path: str, name: str) -> RootHistogram:
        with line.naming():
            histogram = self.files.histogram(path, name, channel)
            first = self._first.setdefault(channel, histogram)
            if not histogram.has_edges_of(first) and channel not in self._uneven:
                self._uneven.add(channel)
                warn(
                    "bin_edges_differ",
                    f"{histogram.name} and {first.name} have different bin edges; "
                    "as in Combine, bins are matched by their order",
                )
        return histogram

"""Finds the histograms that a datacard's `shapes` lines point to."""

import re

from hepsl.formats.files import File
from hepsl.readers.combine.head import Head, ProcessColumn
from hepsl.readers.histograms import RootFiles, RootHistogram
from hepsl.readers.lines import Line

DATA = "data_obs"


class Templates:
    def __init__(self, file: File, head: Head, mass: float | None) -> None:
        self._head, self._root = head, RootFiles(file.beside)
        self._mass = None if mass is None else repr(float(mass)).removesuffix(".0")
        self._first: dict[str, RootHistogram] = {}

    def exist(self, channel: str, process: str) -> bool:
        """False for a process that is only counted."""
        line = self._line(channel, process)
        return line is not None and line.words[3] != "FAKE"

    def nominal(self, channel: str, process: str) -> RootHistogram:
        line = self._line(channel, process)
        if line is None or line.words[3] == "FAKE":
            raise (line or self._head.rate_line).error(
                f"channel '{channel}' has templates, but no 'shapes' line gives one for '{process}'"
            )
        return self._read(line, channel, *self._place(line, 4, channel, process))

    def has_variation(self, column: ProcessColumn, name: str) -> bool:
        line = self._line(column.channel, column.process)
        if line is None or line.words[3] == "FAKE" or len(line.words) < 6:
            return False
        places = [
            self._place(line, 5, column.channel, column.process, name + side) for side in ("Down", "Up")
        ]
        with line.naming():
            return any(self._root.has(*place) for place in places)

    def variation(self, column: ProcessColumn, name: str, row: Line) -> tuple[RootHistogram, RootHistogram]:
        """Down and up."""
        line = self._line(column.channel, column.process)
        if line is None or line.words[3] == "FAKE":
            raise row.error(f"'{name}' is a shape, but {column} has no template; use lnN")
        if "$SYSTEMATIC" not in "".join(line.words[3:4] + line.words[5:6]):
            raise line.error(f"the shape '{name}' needs a pattern with $SYSTEMATIC at the end of this line")
        line.word(5, "the pattern of the varied histograms")
        down, up = (
            self._place(line, 5, column.channel, column.process, name + side) for side in ("Down", "Up")
        )
        return self._read(row, column.channel, *down), self._read(row, column.channel, *up)

    def _line(self, channel: str, process: str) -> Line | None:
        keys = ((process, channel), ("*", channel), (process, "*"), ("*", "*"))
        return next((self._head.shapes[key] for key in keys if key in self._head.shapes), None)

    def _place(
        self, line: Line, at: int, channel: str, process: str, systematic: str = ""
    ) -> tuple[str, str]:
        """The file, and the name within it."""
        if ":" in line.words[at]:
            raise line.error(f"'{line.words[at]}' is in a RooWorkspace, and only TH1 templates are supported")
        values = {"PROCESS": process, "CHANNEL": channel, "SYSTEMATIC": systematic, "MASS": self._mass}

        def replacement(match: re.Match[str]) -> str:
            if match[1] not in values:
                raise line.error(f"the keyword {match[0]} is not supported; these are: ${', $'.join(values)}")
            value = values[match[1]]
            if value is None:
                raise line.error("the templates depend on $MASS; give it with --mass")
            return value

        path, name = (re.sub(rf"\$({'|'.join(values)}|\w*)", replacement, line.words[one]) for one in (3, at))
        return path, name

    def _read(self, line: Line, channel: str, path: str, name: str) -> RootHistogram:
        with line.naming():
            histogram = self._root.histogram(path, name)
            histogram.require_binning_of(self._first.setdefault(channel, histogram))
        return histogram

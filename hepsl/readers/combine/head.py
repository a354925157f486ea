"""The head of a datacard: its channels, processes, rates and where the templates are."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from difflib import get_close_matches

from hepsl.diagnostics import note, warn
from hepsl.errors import InputError, listing, suggestion
from hepsl.formats.files import File
from hepsl.numerals import to_number
from hepsl.readers.lines import Line

_KEYWORDS = ("imax", "jmax", "kmax", "shapes", "bin", "observation", "process", "rate")
FROM_TEMPLATE = -1.0
"""A rate or an observation that stands for the integral of the histogram."""


@dataclass(frozen=True)
class ProcessColumn:
    channel: str
    process: str
    is_signal: bool
    rate: float

    def __str__(self) -> str:
        return f"process '{self.process}' in channel '{self.channel}'"


@dataclass
class Head:
    rate_line: Line
    columns: list[ProcessColumn]
    channels: list[str]
    observation_line: Line | None = None
    observed: dict[str, float] = field(default_factory=dict)
    shapes: dict[tuple[str, str], Line] = field(default_factory=dict)
    """By process and channel, either of which may be '*'."""
    sizes: dict[str, Line] = field(default_factory=dict)

    def require_size(self, keyword: str, count: int, what: str) -> None:
        line = self.sizes.get(keyword)
        if line is not None and line.words[1] != "*" and line.value_at(1, keyword) != count:
            raise line.error(
                f"{keyword} is {line.words[1]}, but the card has {count} {what}; mend it, or write *"
            )


def parse_head(file: File, lines: Iterator[Line], row_types: dict[str, str]) -> Head:
    """Takes lines up to and including `rate`."""
    found: dict[str, list[Line]] = {keyword: [] for keyword in _KEYWORDS}
    passed: list[Line] = []
    for line in lines:
        keyword = line.words[0].lower()
        if keyword in found and not _is_title(line):
            line.word(1, f"the value of {keyword}")
            found[keyword].append(line)
            if keyword == "rate":
                for other in passed:
                    _pass_over(other, found, row_types)
                return _assembled(found, line)
        elif keyword != "combination":
            passed.append(line)
    for other in passed:
        _require_no_misspelling(other, found)
    last = file.text.rstrip().count("\n") + 1
    raise InputError(f"{file.name}, line {last}: the card ends without a 'rate' line")


def _is_title(line: Line) -> bool:
    """Combine's keywords are in lower case. Others are taken too, unless they read as the start of a sentence."""
    word = line.words[0]
    if word.islower() or word.lower() == "observation":
        return False
    if word.lower() == "shapes" and not re.search(r"\.root|\.csv|FAKE", line.text):
        return True
    return bool(re.search(rf"^[ \t]*{word.lower()}[ \t]", line.file.text, re.M))


def _pass_over(line: Line, found: dict[str, list[Line]], row_types: dict[str, str]) -> None:
    _require_no_misspelling(line, found)
    if len(line.words) > 2 and line.words[1].lower() in row_types and re.search(r"\d|-$", line.words[-1]):
        warn(
            "entry_not_applied",
            f"{line.place} stands before the 'rate' line, so as in Combine it gives no nuisance",
        )
    else:
        note("entry_ignored", f"{line.place} starts with no keyword, and is passed over as in Combine")


def _require_no_misspelling(line: Line, found: dict[str, list[Line]]) -> None:
    """A line that is needed, and is there but for a slip, is no title."""
    for keyword in get_close_matches(line.words[0].lower(), _KEYWORDS, n=1, cutoff=0.8):
        if keyword == "shapes":
            is_meant = len(line.words) > 4 and line.words[3].endswith((".root", ".csv"))
        elif keyword in ("bin", "process"):
            is_meant = len(found[keyword]) < (1 if keyword == "bin" else 2)
        else:
            is_meant = not found[keyword] and to_number(line.words[-1]) is not None
        if is_meant:
            raise line.error(f"unknown keyword '{line.words[0]}'; did you mean '{keyword}'?")


def _assembled(found: dict[str, list[Line]], rate: Line) -> Head:
    for keyword, most in {"imax": 1, "jmax": 1, "kmax": 1, "observation": 1, "bin": 2, "process": 2}.items():
        if len(found[keyword]) > most:
            raise found[keyword][most].error(f"one '{keyword}' line too many")
    if not found["bin"] or len(found["process"]) < 2:
        raise rate.error(
            "a 'bin' line and two 'process' lines, of names and of numbers, must come before 'rate'"
        )
    columns = _columns(found["bin"][-1], found["process"], rate)
    head = Head(rate, columns, list(dict.fromkeys(column.channel for column in columns)))
    head.sizes = {keyword: found[keyword][0] for keyword in ("imax", "jmax", "kmax") if found[keyword]}
    if len(found["bin"]) == 2:
        head.channels = _declared_channels(found["bin"][0], found["bin"][1], head.channels)
    head.require_size("imax", len(head.channels), "channels")
    head.require_size("jmax", len({column.process for column in columns}) - 1, "processes besides the first")
    for line in found["observation"]:
        head.observation_line = line
        for channel, word in zip(head.channels, _cells(line, len(head.channels), "channels"), strict=True):
            head.observed[channel] = _count(line, word, f"the observation of '{channel}'")
    for line in found["shapes"]:
        if line.word(3, "the file of the shapes") != "FAKE":
            line.word(4, "the name of the nominal histogram")
        if head.shapes.setdefault((line.words[1], line.words[2]), line) is not line:
            raise line.error(
                f"a second 'shapes' line for process '{line.words[1]}' and channel '{line.words[2]}'"
            )
    return head


def _declared_channels(line: Line, by_column: Line, used: list[str]) -> list[str]:
    declared = list(line.words[1:])
    if len(set(declared)) < len(declared):
        raise line.error("a channel is named twice")
    if unknown := [channel for channel in used if channel not in declared]:
        raise by_column.error(f"unknown channel '{unknown[0]}'; {suggestion(unknown[0], declared)}")
    if idle := [channel for channel in declared if channel not in used]:
        raise line.error(f"no process is listed for {listing(idle)}")
    return declared


def _cells(line: Line, count: int, what: str) -> tuple[str, ...]:
    if len(line.words) - 1 != count:
        raise line.error(f"'{line.words[0]}' has {len(line.words) - 1} entries, but there are {count} {what}")
    return line.words[1:]


def _count(line: Line, word: str, what: str) -> float:
    value = line.value(word, what)
    if value < 0 and value != FROM_TEMPLATE:
        raise line.error(
            f"{what} is {word}; it cannot be negative, except −1 for the integral of a histogram"
        )
    return value


def _columns(bins: Line, processes: list[Line], rate: Line) -> list[ProcessColumn]:
    names, ids = processes
    if all(to_number(word) is not None for word in names.words[1:]):
        names, ids = ids, names
    count = len(bins.words) - 1
    table = [_cells(line, count, f"on the 'bin' line {bins.number}") for line in (bins, names, ids, rate)]
    columns: dict[tuple[str, str], ProcessColumn] = {}
    is_signal: dict[str, bool] = {}
    for channel, process, number, word in zip(*table, strict=True):
        if channel[0].isdigit():
            raise bins.error(f"the channel '{channel}' starts with a digit, which Combine forbids; rename it")
        index = ids.value(number, f"the number of process '{process}'")
        if index % 1:
            raise ids.error(f"the number of process '{process}' must be whole, not {number}")
        if is_signal.setdefault(process, index <= 0) != (index <= 0):
            raise ids.error(f"process '{process}' is numbered both as a signal (≤ 0) and as a background")
        if (channel, process) in columns:
            raise names.error(f"process '{process}' appears twice in channel '{channel}'")
        value = rate.value(word, f"the rate of '{process}' in '{channel}'")
        columns[channel, process] = ProcessColumn(channel, process, index <= 0, value)
    return list(columns.values())

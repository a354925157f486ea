"""The rows of a datacard, after its head."""

import re
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase

import numpy as np

from hepsl.errors import suggestion
from hepsl.formats.files import File
from hepsl.formats.text import to_number
from hepsl.messages import note
from hepsl.readers.combine.head import Head, ProcessColumn, parse_head
from hepsl.readers.lines import Line, lines_of

_TABLE_TYPES = ("lnN", "lnU", "gmN", "shape", "shapeN", "shape?")
_OTHER_TYPES = ("param", "rateParam", "flatParam", "group", "autoMCStats")
_UNSUPPORTED = (
    "gmM",
    "trG",
    "unif",
    "dFD",
    "dFD2",
    "shapeU",
    "shapeN2",
    "shapeL",
    "extArg",
    "discrete",
    "constr",
)
_TYPES = {name.lower(): name for name in (*_TABLE_TYPES, *_OTHER_TYPES, *_UNSUPPORTED)}
_DASHES = re.compile(r"[-−–—]+")

Cell = float | tuple[float, float]
"""One number, or the factors down and up."""
Range = tuple[float, float]
UNBOUNDED = (-np.inf, np.inf)


@dataclass(frozen=True)
class Row:
    line: Line
    name: str
    type: str
    cells: dict[ProcessColumn, Cell]
    """Those that have an effect."""
    count: float = 0.0
    """The events in the sideband of a gmN."""


@dataclass(frozen=True)
class Param:
    line: Line
    mean: float
    sigma: float
    range: Range | None


@dataclass
class RateParam:
    line: Line
    value: float = 0.0
    range: Range | None = None
    formula: tuple[str, tuple[str, ...]] | None = None
    """Its text, and the names that @0, @1 … stand for."""
    columns: set[ProcessColumn] = field(default_factory=set)


@dataclass(frozen=True)
class AutoMCStats:
    line: Line
    threshold: float
    include_signal: bool
    morphs_raw_templates: bool


@dataclass
class Datacard:
    head: Head
    rows: dict[str, Row] = field(default_factory=dict)
    params: dict[str, Param] = field(default_factory=dict)
    rate_params: dict[str, RateParam] = field(default_factory=dict)
    groups: dict[str, list[str]] = field(default_factory=dict)
    auto_mc_stats: dict[str, AutoMCStats] = field(default_factory=dict)


def parse(file: File) -> Datacard:
    lines = (line for line in lines_of(file) if not _is_rule(line))
    card = Datacard(parse_head(file, lines, _TYPES))
    references = []
    for whole in lines:
        line = replace(whole, words=tuple(whole.text.partition("#")[0].split()))
        kind = _type(line)
        if kind in _TABLE_TYPES:
            _add_row(card, line, kind)
        elif kind == "param":
            _add_param(card, line)
        elif kind == "rateParam":
            _add_rate_param(card, line)
        elif kind == "autoMCStats":
            _add_auto_mc_stats(card, line)
        else:
            references.append((kind, line))
    for kind, line in references:
        if kind == "group":
            _add_group(card, line)
        elif _canonical(line.words[0]) not in card.rate_params:
            raise line.error(f"flatParam is supported only on a rateParam, and '{line.words[0]}' is none")
    for name, rate_param in card.rate_params.items():
        if name in card.rows or (name in card.params and rate_param.formula):
            other = (card.rows.get(name) or card.params[name]).line
            raise rate_param.line.error(f"'{name}' is also the nuisance on line {other.number}; rename one")
    card.head.require_size("kmax", len(card.rows) + len(card.params), "nuisances")
    return card


def _is_rule(line: Line) -> bool:
    return line.words[0].startswith("--") or (len(line.words) == 1 and bool(_DASHES.fullmatch(line.words[0])))


def _type(line: Line) -> str:
    word = line.word(1, f"the type of '{line.words[0][:60]}'")
    if line.words[0] == "nuisance" and word == "edit":
        raise line.error("'nuisance edit' is not supported; make the change in the card's own rows")
    kind = _TYPES.get(word.lower())
    if kind is None:
        known = [*_TABLE_TYPES, *_OTHER_TYPES]
        raise line.error(
            f"'{line.words[0][:60]}' has the unknown type '{word[:40]}'; {suggestion(word, known)}"
        )
    if kind in _UNSUPPORTED:
        supported = ", ".join([*_TABLE_TYPES, *_OTHER_TYPES])
        raise line.error(
            f"'{line.words[0]}' has the type {kind}, which is not supported; these are: {supported}"
        )
    return kind


def _canonical(name: str) -> str:
    name = name.removesuffix("[nofloat]") or name
    return f"theta{name}" if name[:1].isdigit() else name


def _new_name(card: Datacard, line: Line) -> str:
    name = _canonical(line.words[0])
    if earlier := card.rows.get(name) or card.params.get(name):
        raise line.error(f"the nuisance '{name}' is already on line {earlier.line.number}; keep one row")
    return name


def _add_row(card: Datacard, line: Line, kind: str) -> None:
    name, columns = _new_name(card, line), card.head.columns
    count = line.value_at(2, f"the sideband count of '{name}'") if kind == "gmN" else 0.0
    if count < 0:
        raise line.error(f"the sideband count of '{name}' is negative")
    words = line.words[3 if kind == "gmN" else 2 :]
    if len(words) < len(columns):
        raise line.error(f"'{name}' has {len(words)} entries, but there are {len(columns)} columns")
    if len(words) > len(columns) and all(_DASHES.fullmatch(w) or to_number(w) for w in words[len(columns) :]):
        note(f"{line.place}: '{name}' has more entries than columns; as in Combine, the last are a comment")
    cells = {
        column: cell
        for column, word in zip(columns, words, strict=False)
        if word != "-"
        and (cell := _cell(line, kind, word, f"the entry of '{name}' for {column}")) is not None
    }
    card.rows[name] = Row(line, name, kind, cells, count)


def _cell(line: Line, kind: str, word: str, what: str) -> Cell | None:
    if _DASHES.fullmatch(word):
        return None
    if "/" in word:
        if kind not in ("lnN", "lnU", "shape?"):
            raise line.error(f"{what} is '{word}', but a {kind} takes one number")
        down, up = (line.value(part, what) for part in word.split("/", 1))
        if min(down, up) <= 0:
            raise line.error(f"{what} is '{word}', but both factors must be positive")
        return None if down == up == 1 else (down, up)
    value = line.value(word, what)
    if value < 0:
        raise line.error(f"{what} is negative")
    return None if value == 0 or (value == 1 and kind in ("lnN", "lnU")) else value


def _range(line: Line, position: int, start: float) -> Range | None:
    text = "".join(line.words[position:])
    if not text:
        return None
    match = re.match(r"\[([^,\]]+),([^,\]]+)\]", text)
    if match is None:
        if re.search(r"[\[\]]", text) or to_number(line.words[position]) is not None:
            raise line.error(f"a range is written [LOW,HIGH], not '{text[:40]}'")
        return None
    low, high = (line.value(part, "an end of the range") for part in match.groups())
    if not low <= start <= high:
        raise line.error(f"the value {start:g} is not within the range {match[0]}")
    return low, high


def _add_param(card: Datacard, line: Line) -> None:
    name = _new_name(card, line)
    if "/" in line.word(3, f"the mean or the width of '{name}'"):
        raise line.error(
            f"'{name}' is a param with two widths (a bifurcated Gaussian), which is not supported"
        )
    mean, sigma = line.value_at(2, f"the mean of '{name}'"), line.value_at(3, f"the width of '{name}'")
    if sigma <= 0:
        raise line.error(f"the width of '{name}' must be positive")
    card.params[name] = Param(line, mean, sigma, _range(line, 4, mean))


def _add_rate_param(card: Datacard, line: Line) -> None:
    name = _canonical(line.words[0])
    word = line.word(4, f"the channel, the process or the value of '{name}'")
    if ".root" in word:
        raise line.error(f"'{name}' is a rateParam taken from a RooWorkspace, which is not supported")
    if "@" in word or (word[0] == "(" and len(line.words) > 5):
        arguments = line.word(5, f"the list of arguments of '{name}'")
        if len(line.words) > 6 and (arguments.endswith(",") or "@" in "".join(line.words[5:])):
            raise line.error(f"the formula of '{name}' and its list of arguments must hold no spaces")
        new = RateParam(
            line, formula=(word, tuple(_canonical(argument) for argument in arguments.split(",")))
        )
    else:
        value = line.value(word, f"the value of '{name}'")
        new = RateParam(line, value, _range(line, 5, value))
    known = card.rate_params.setdefault(name, new)
    if known.formula != new.formula:
        raise line.error(f"'{name}' has another definition on line {known.line.number}")
    if known.value != new.value or new.range not in (None, known.range):
        note(f"{line.place}: '{name}' keeps the value and the range that line {known.line.number} gives it")
    channel, process = line.words[2:4]
    matched = {c for c in card.head.columns if _matches(c.channel, channel) and _matches(c.process, process)}
    if not matched:
        raise line.error(f"'{name}' matches nothing: no channel '{channel}' has a process '{process}'")
    if twice := matched & known.columns:
        raise line.error(f"'{name}' already scales {min(map(str, twice))}")
    known.columns |= matched


def _matches(name: str, pattern: str) -> bool:
    return name == pattern or fnmatchcase(name, pattern)


def _add_auto_mc_stats(card: Datacard, line: Line) -> None:
    channels = [channel for channel in card.head.channels if _matches(channel, line.words[0])]
    if not channels:
        raise line.error(
            f"no channel matches '{line.words[0]}'; {suggestion(line.words[0], card.head.channels)}"
        )
    threshold = line.value_at(2, "the threshold of autoMCStats")
    signal, mode = line.value_at(3, "include-signal", 0.0), line.value_at(4, "hist-mode", 1.0)
    if signal not in (0, 1) or mode not in (1, 2):
        raise line.error("autoMCStats is supported with include-signal 0 or 1, and hist-mode 1 or 2")
    card.auto_mc_stats.update(dict.fromkeys(channels, AutoMCStats(line, threshold, signal == 1, mode == 2)))


def _add_group(card: Datacard, line: Line) -> None:
    name, sign = line.words[0], line.word(2, "'=' or '+='")
    if sign not in ("=", "+="):
        raise line.error(f"write '{name} group = NAME …' or '{name} group += NAME …'")
    if (sign == "=") == (name in card.groups):
        raise line.error(f"the group '{name}' must first be set with '=', and then extended with '+='")
    known = [*card.rows, *card.params, *card.rate_params]
    line.word(3, f"the list of nuisances in '{name}'")
    for word in line.words[3:]:
        member = _canonical(word)
        if member not in known:
            raise line.error(
                f"the group '{name}' lists the unknown nuisance '{word}'; {suggestion(word, known)}"
            )
        card.groups.setdefault(name, []).append(member)

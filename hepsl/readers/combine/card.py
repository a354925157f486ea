"""The rows of a datacard, after its head."""

import re
from dataclasses import replace
from fnmatch import fnmatchcase

from hepsl.diagnostics import note, warn
from hepsl.errors import suggestion
from hepsl.formats.files import File
from hepsl.numerals import to_number
from hepsl.readers.combine.datacard import AutoMCStats, Datacard, Param, Range, RateParam
from hepsl.readers.combine.edits import apply_edit
from hepsl.readers.combine.head import ProcessColumn, parse_head
from hepsl.readers.combine.rows import DASHES, TABLE_TYPES, canonical, parse_row
from hepsl.readers.lines import Line, lines_of

_SUPPORTED = (
    *TABLE_TYPES,
    "param",
    "rateParam",
    "extArg",
    "flatParam",
    "discrete",
    "group",
    "autoMCStats",
    "edit",
)
_UNSUPPORTED = ("gmM", "trG", "unif", "dFD", "dFD2", "shapeL", "constr")
_TYPES = {name.lower(): name for name in (*_SUPPORTED, *_UNSUPPORTED)}


def parse(file: File) -> Datacard:
    lines = (line for line in lines_of(file) if not _is_rule(line))
    card = Datacard(parse_head(file, lines, _TYPES))
    groups, kinds = [], []
    for whole in lines:
        line = replace(whole, words=tuple(whole.text.partition("#")[0].split()))
        if len(line.words) == 1:
            note(
                "entry_ignored",
                f"{line.place} holds only '{line.words[0][:60]}', and is passed over as in Combine",
            )
            continue
        kinds.append(kind := _type(line))
        if kind in TABLE_TYPES:
            card.rows.append(parse_row(line, kind, card.head.columns))
        elif kind == "group":
            groups.append(line)
        elif kind in ("flatParam", "discrete"):
            (card.flat_params if kind == "flatParam" else card.discrete)[canonical(line.words[0])] = line
        else:
            _READERS[kind](card, line)
    for line in groups:
        _add_group(card, line)
    _check_shared_names(card)
    if "edit" not in kinds:
        card.head.require_size("kmax", len(card.rows) + kinds.count("param"), "nuisances")
    return card


def _check_shared_names(card: Datacard) -> None:
    first = {row.name: row for row in reversed(card.rows)}
    seen: set[tuple[str, bool, ProcessColumn]] = set()
    for row in card.rows:
        other = first[row.name]
        if (row.law, row.count) != (other.law, other.count):
            raise row.line.error(
                f"'{row.name}' has another constraint as the {other.type} on line {other.line.number}; rename one"
            )
        own = {(row.name, row.is_shape, column) for column in row.cells}
        if twice := own & seen:
            warn(
                "repeated_effect",
                f"{row.line.place}: '{row.name}' already acts on {min(str(one[2]) for one in twice)}; "
                "as in Combine, both rows count",
            )
        elif row is not other:
            note(
                "repeated_entry",
                f"{row.line.place}: '{row.name}' is also on line {other.line.number}; they are one nuisance",
            )
        seen |= own
    for name, param in card.params.items():
        if name in first and (first[name].law, param.mean, param.widths) != ("gaussian", 0, (1, 1)):
            raise param.line.error(
                f"'{name}' has another constraint on line {first[name].line.number}; keep one"
            )
    for name, free in card.rate_params.items():
        if name in first or (name in card.params and free.formula):
            taken = first[name].line if name in first else card.params[name].line
            raise free.line.error(f"'{name}' is also the nuisance on line {taken.number}; rename one")


def _is_rule(line: Line) -> bool:
    return line.words[0].startswith("--") or (len(line.words) == 1 and bool(DASHES.fullmatch(line.words[0])))


def _type(line: Line) -> str:
    name, word = line.words[:2]
    kind = _TYPES.get(word.lower())
    if kind is None:
        raise line.error(f"'{name[:60]}' has the unknown type '{word[:40]}'; {suggestion(word, _SUPPORTED)}")
    if kind in _UNSUPPORTED:
        raise line.error(
            f"'{name}' has the type {kind}, which is not supported; these are: {', '.join(_SUPPORTED)}"
        )
    return kind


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
    name = canonical(line.words[0])
    word = line.word(3, f"the mean or the width of '{name}'")
    mean, widths = line.value_at(2, f"the mean of '{name}'"), word.split("/", 1)
    below, above = (line.value(part, f"the width of '{name}'") for part in (widths[0], widths[-1]))
    if len(widths) == 2:
        if not below < 0 < above:
            raise line.error(
                f"the two widths of '{name}' are written -BELOW/+ABOVE, like -1/+2, not '{word}'"
            )
        below = -below
    if above <= 0:
        raise line.error(f"the width of '{name}' must be positive")
    new = Param(line, mean, (below, above), _range(line, 4, mean))
    if card.params.setdefault(name, new) != new:
        raise line.error(
            f"the param '{name}' has other values on line {card.params[name].line.number}; keep one"
        )


def _add_ext_arg(card: Datacard, line: Line) -> None:
    name = canonical(line.words[0])
    word = line.word(2, f"the value of '{name}'")
    if ".root" in word:
        _defined(card, name, _from_workspace(line, word))
        return
    value, is_constant = line.value(word, f"the value of '{name}'"), line.words[3:4] == ("[const]",)
    ends = None if is_constant else _range(line, 3, value)
    _defined(card, name, RateParam(line, value, ends, is_constant=is_constant))


def _add_rate_param(card: Datacard, line: Line) -> None:
    name = canonical(line.words[0])
    word = line.word(4, f"the channel, the process or the value of '{name}'")
    has_arguments = len(line.words) > 5 and not line.words[5].startswith("[")
    if ".root" in word:
        new = _from_workspace(line, word)
    elif "@" in word or (has_arguments and to_number(word.replace(",", ".")) is None):
        arguments = line.word(5, f"the list of arguments of '{name}'")
        if len(line.words) > 6 and (
            arguments.endswith(",") or re.search(r"[@*/+()]", "".join(line.words[5:7]))
        ):
            raise line.error(f"the formula of '{name}' and its list of arguments must hold no spaces")
        new = RateParam(line, formula=(word, tuple(map(canonical, arguments.split(",")))))
    else:
        value = line.value(word, f"the value of '{name}'")
        new = RateParam(line, value, _range(line, 5, value))
    known, (channel, process) = _defined(card, name, new), line.words[2:4]
    matched = [c for c in card.head.columns if _matches(c.channel, channel) and _matches(c.process, process)]
    if not matched:
        warn(
            "unmatched_setting",
            f"{line.place}: '{name}' matches nothing: no channel '{channel}' has a process '{process}'",
        )
    if twice := set(matched).intersection(known.columns):
        warn(
            "repeated_effect",
            f"{line.place}: '{name}' already scales {min(map(str, twice))}, and now does so twice",
        )
    known.columns += matched


def _from_workspace(line: Line, word: str) -> RateParam:
    match = re.fullmatch(r"(.*\.root(?:\.gz)?):([^:]+)(?::RecycleConflictNodes)?", word)
    if match is None:
        raise line.error(f"a workspace is named as FILE.root:WORKSPACE, and not as '{word[:80]}'")
    return RateParam(line, stored=(match[1], match[2], line.words[0]))


def _defined(card: Datacard, name: str, new: RateParam) -> RateParam:
    known = card.rate_params.setdefault(name, new)
    if known.formula != new.formula or (known.stored is None) != (new.stored is None):
        raise new.line.error(f"'{name}' has another definition on line {known.line.number}")
    if known.value != new.value or new.range not in (None, known.range):
        note(
            "repeated_entry",
            f"{new.line.place}: '{name}' keeps the value and the range that line {known.line.number} gives it",
        )
    return known


def _matches(name: str, pattern: str) -> bool:
    return name == pattern or fnmatchcase(name, pattern)


def _add_auto_mc_stats(card: Datacard, line: Line) -> None:
    channels = [channel for channel in card.head.channels if _matches(channel, line.words[0])]
    if not channels and "*" in line.words[0]:
        warn(
            "unmatched_setting",
            f"{line.place}: no channel matches '{line.words[0]}', so this autoMCStats has no effect",
        )
    elif not channels:
        raise line.error(
            f"no channel matches '{line.words[0]}'; {suggestion(line.words[0], card.head.channels)}"
        )
    threshold = line.value_at(2, "the threshold of autoMCStats")
    signal, mode = line.value_at(3, "include-signal", 0.0), line.value_at(4, "hist-mode", 1.0)
    if signal % 1 or mode % 1:
        raise line.error("include-signal and hist-mode of autoMCStats must be whole numbers")
    card.auto_mc_stats.update(dict.fromkeys(channels, AutoMCStats(line, threshold, signal != 0, mode)))


def _add_group(card: Datacard, line: Line) -> None:
    name, sign = line.words[0], line.word(2, "'=' or '+='")
    if sign not in ("=", "+="):
        raise line.error(f"write '{name} group = NAME …' or '{name} group += NAME …'")
    if (sign == "=") == (name in card.groups):
        raise line.error(f"the group '{name}' must first be set with '=', and then extended with '+='")
    known = {*card.lines(), *card.flat_params, *card.discrete, *card.renamed}
    line.word(3, f"the list of nuisances in '{name}'")
    for word in line.words[3:]:
        member = canonical(word)
        if member not in known:
            raise line.error(
                f"the group '{name}' lists the unknown nuisance '{word}'; {suggestion(word, sorted(known))}"
            )
        card.groups.setdefault(name, []).extend([member, *card.renamed.get(member, ())])


_READERS = {
    "autoMCStats": _add_auto_mc_stats,
    "edit": apply_edit,
    "extArg": _add_ext_arg,
    "param": _add_param,
    "rateParam": _add_rate_param,
}

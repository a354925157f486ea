"""`nuisance edit` lines. Each acts on what stands above it."""

import math
import re
from collections.abc import Callable, Iterable

from hepsl.diagnostics import note, warn
from hepsl.errors import listing, suggestion
from hepsl.readers.combine.datacard import Datacard
from hepsl.readers.combine.head import ProcessColumn
from hepsl.readers.combine.rows import TABLE_TYPES, Cell, Row, canonical, parse_cell
from hepsl.readers.lines import Line

_FIRST_ARGUMENT = 3
_FLAGS = ("ifexists", "addq", "overwrite")


def apply_edit(card: Datacard, line: Line) -> None:
    action = line.word(2, "the action of 'nuisance edit'")
    if action not in _ACTIONS:
        raise line.error(f"'nuisance edit {action[:40]}' is not supported; {suggestion(action, _ACTIONS)}")
    _ACTIONS[action](card, line)


def _arguments(line: Line, usage: str) -> tuple[str, ...]:
    end = _FIRST_ARGUMENT + len(usage.split())
    if len(line.words) < end:
        raise line.error(f"write 'nuisance edit {line.words[2]} {usage}'")
    if others := [word for word in line.words[end:] if word not in _FLAGS]:
        note(
            "entry_ignored",
            f"{line.place}: '{others[0][:40]}' is none of {listing(_FLAGS)}, and is passed over",
        )
    return line.words[_FIRST_ARGUMENT:end]


def _matching(line: Line, pattern: str, names: Iterable[str]) -> list[str]:
    """A pattern is `*`, or a regular expression for the whole name."""
    names = list(dict.fromkeys(names))
    if pattern == "*":
        return names
    try:
        expression = re.compile(pattern)
    except (re.error, RecursionError, OverflowError) as error:
        raise line.error(
            f"'{pattern[:60]}' is no regular expression ({error}); for any text write .*"
        ) from None
    found = [name for name in names if name == pattern or expression.fullmatch(name)]
    return found or [name for name in names if name == canonical(pattern)]


def _columns(card: Datacard, line: Line, process: str, channel: str) -> list[ProcessColumn]:
    channels = _matching(line, channel.replace("+", r"\+"), card.head.channels)
    processes = _matching(line, process, (column.process for column in card.head.columns))
    return [c for c in card.head.columns if c.channel in channels and c.process in processes]


def _missing(line: Line, problem: str) -> None:
    if "ifexists" not in line.words:
        raise line.error(f"{problem}; mend the line, or end it with 'ifexists'")


def _idle(line: Line, problem: str) -> None:
    """For the edits that Combine lets pass."""
    if "ifexists" not in line.words:
        warn("unmatched_setting", f"{line.place}: {problem}, so as in Combine this edit has no effect")


def _freeze(card: Datacard, line: Line) -> None:
    (pattern,) = _arguments(line, "NAME")
    free = [*card.rate_params, *card.flat_params, *card.discrete]
    known = [*card.lines(), *free]
    names, others = _matching(line, pattern, free), _matching(line, pattern, known)
    if names and (spared := [name for name in others if name not in names]):
        warn(
            "entry_not_applied",
            f"{line.place}: as in Combine, a pattern that freezes '{names[0]}' spares {listing(spared)}",
        )
    names = names or others
    if not names:
        _missing(line, f"no nuisance above matches '{pattern}' ({suggestion(pattern, known)})")
    for name in names:
        if name in card.rate_params and card.rate_params[name].formula:
            note("no_effect", f"{line.place}: '{name}' is a formula, which still follows its arguments")
    card.frozen.update(names)


def _drop(card: Datacard, line: Line) -> None:
    process, channel, pattern = _arguments(line, "PROCESS CHANNEL NAME")
    known = [row.name for row in card.rows]
    names, columns = _matching(line, pattern, known), _columns(card, line, process, channel)
    if not names:
        _idle(line, f"no row above matches '{pattern}' ({suggestion(pattern, known)})")
    elif not columns:
        _idle(line, f"no channel '{channel}' has a process '{process}'")
    if longer := [name for name in known if name.startswith(pattern) and name not in names]:
        note(
            "unmatched_setting",
            f"{line.place}: '{pattern}' is matched against whole names, so {listing(longer)} is not dropped",
        )
    for row in card.rows:
        if row.name in names:
            for column in columns:
                row.cells.pop(column, None)


def _add(card: Datacard, line: Line) -> None:
    process, channel, name, kind, value = _arguments(line, "PROCESS CHANNEL NAME TYPE VALUE")
    _require_plain_type(line, kind)
    columns = _columns(card, line, process, channel)
    if not columns:
        _idle(line, f"no channel '{channel}' has a process '{process}'")
    cell = parse_cell(line, kind, value, f"the value of '{name}'")
    row = _row(card, line, canonical(name), kind)
    if cell is not None:
        for column in columns:
            _put(line, row, column, cell)


def _rename(card: Datacard, line: Line) -> None:
    if len([word for word in line.words[_FIRST_ARGUMENT:] if word not in _FLAGS]) == 2:
        _rename_everywhere(card, line, *map(canonical, _arguments(line, "OLD NEW")))
        return
    process, channel, old, new = _arguments(line, "PROCESS CHANNEL OLD NEW")
    columns, new = _columns(card, line, process, channel), canonical(new)
    names = _matching(line, old, (row.name for row in card.rows))
    if not names and canonical(old) in card.lines():
        raise line.error(f"'{old}' has no columns; write 'nuisance edit rename {old} {new}'")
    if not names:
        _missing(line, f"no row above is named '{old}' ({suggestion(old, card.lines())})")
    elif not columns:
        _missing(line, f"no channel '{channel}' has a process '{process}'")
    for row in [row for row in card.rows if row.name in names and row.name != new]:
        card.renamed.setdefault(row.name, []).append(new)
        target = _row(card, line, new, row.type, row.count)
        for column in columns:
            if column in row.cells:
                if not {"addq", "overwrite"} & set(line.words) and column in target.cells:
                    del target.cells[column]
                    warn(
                        "entry_not_applied",
                        f"{line.place}: as in Combine, '{row.name}' replaces the entry of '{new}' for {column}",
                    )
                _put(line, target, column, row.cells.pop(column))
                target.renamed[column] = row.template_name(column)


def _rename_everywhere(card: Datacard, line: Line, old: str, new: str) -> None:
    if old not in card.lines():
        _missing(line, f"no nuisance above is named '{old}' ({suggestion(old, card.lines())})")
    if old == new:
        return
    card.renamed.setdefault(old, []).append(new)
    for row in card.rows:
        if row.name == old:
            row.renamed = {column: row.template_name(column) for column in row.cells}
            row.name = new
    if (param := card.params.pop(old, None)) and card.params.setdefault(new, param) != param:
        raise line.error(f"'{old}' and '{new}' are params with different constraints, and cannot be one")
    if free := card.rate_params.pop(old, None):
        kept = card.rate_params.setdefault(new, free)
        if kept.formula != free.formula:
            raise line.error(f"'{old}' and '{new}' have different formulas, and cannot be one")
        if kept is not free:
            kept.columns += free.columns
    for other in card.rate_params.values():
        if other.formula and old in other.formula[1]:
            text = re.sub(
                rf"(?<![\w@]){re.escape(old)}\b(?!\()", f"@{other.formula[1].index(old)}", other.formula[0]
            )
            other.formula = text, tuple(new if name == old else name for name in other.formula[1])
    if old in card.frozen:
        card.frozen.add(new)


def _change_type(card: Datacard, line: Line) -> None:
    pattern, kind = _arguments(line, "NAME TYPE")
    _require_plain_type(line, kind)
    names = _matching(line, pattern, (row.name for row in card.rows))
    if not names:
        _missing(line, f"no row above matches '{pattern}'")
    for row in card.rows:
        if row.name in names:
            if row.type == "gmN" or row.is_shape != kind.startswith("shape"):
                raise line.error(f"'{row.name}' is a {row.type}, whose entries mean nothing as a {kind}")
            row.type = kind


def _require_plain_type(line: Line, kind: str) -> None:
    known = [name for name in TABLE_TYPES if name != "gmN"]
    if kind not in known:
        raise line.error(f"an edit cannot give the type '{kind[:40]}'; {suggestion(kind, known)}")


def _row(card: Datacard, line: Line, name: str, kind: str, count: float = 0.0) -> Row:
    """The row of this name and type, made if there is none."""
    for row in card.rows:
        if (row.name, row.type, row.count) == (name, kind, count):
            return row
    card.rows.append(Row(line, name, kind, {}, count))
    return card.rows[-1]


def _put(line: Line, row: Row, column: ProcessColumn, cell: Cell) -> None:
    if column not in row.cells or "overwrite" in line.words:
        row.cells[column] = cell
    elif "addq" in line.words and row.type in ("lnN", "lnU"):
        row.cells[column] = _in_quadrature(line, row.cells[column], cell)
    else:
        raise line.error(
            f"'{row.name}' already acts on {column}; end the line with 'overwrite', or for an lnN with 'addq'"
        )


def _in_quadrature(line: Line, one: Cell, other: Cell) -> Cell:
    def added(first: float, second: float) -> float:
        logs = math.log(first), math.log(second)
        if logs[0] * logs[1] < 0:
            raise line.error(f"{first:g} and {second:g} go opposite ways, and cannot be added in quadrature")
        return math.exp(math.copysign(math.hypot(*logs), sum(logs)))

    if not isinstance(one, tuple) and not isinstance(other, tuple):
        return added(one, other)
    first, second = (cell if isinstance(cell, tuple) else (1 / cell, cell) for cell in (one, other))
    return added(first[0], second[0]), added(first[1], second[1])


_ACTIONS: dict[str, Callable[[Datacard, Line], None]] = {
    "add": _add,
    "changepdf": _change_type,
    "drop": _drop,
    "freeze": _freeze,
    "rename": _rename,
}

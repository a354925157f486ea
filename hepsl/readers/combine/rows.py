"""The rows of a datacard's table: one nuisance, with an entry for each column."""

import re
from dataclasses import dataclass, field

from hepsl.diagnostics import note
from hepsl.numerals import to_number
from hepsl.readers.combine.head import ProcessColumn
from hepsl.readers.lines import Line

_SHAPES = ("shape", "shape2", "shapeN", "shapeN2")
TABLE_TYPES = ("lnN", "lnU", "gmN", *_SHAPES, *(f"{kind}?" for kind in _SHAPES), "shapeU")
DASHES = re.compile(r"[-−–—]+")

Cell = float | tuple[float, float]
"""One number, or the factors down and up."""


@dataclass(eq=False)
class Row:
    """Several rows may have one name, and then share the parameter."""

    line: Line
    name: str
    type: str
    cells: dict[ProcessColumn, Cell]
    """Those that have an effect."""
    count: float = 0.0
    """The events in the sideband of a gmN."""
    renamed: dict[ProcessColumn, str] = field(default_factory=dict)
    """The name that a column's templates still go by."""

    @property
    def is_shape(self) -> bool:
        return self.type.startswith("shape")

    @property
    def law(self) -> str:
        """Of its parameter."""
        return {"gmN": "poisson", "lnU": "flat", "shapeU": "flat"}.get(self.type, "gaussian")

    def template_name(self, column: ProcessColumn) -> str:
        return self.renamed.get(column, self.name)


def canonical(name: str) -> str:
    name = name.removesuffix("[nofloat]") or name
    return f"theta{name}" if name[:1].isdigit() else name


def parse_row(line: Line, kind: str, columns: list[ProcessColumn]) -> Row:
    name = canonical(line.words[0])
    count = line.value_at(2, f"the sideband count of '{name}'") if kind == "gmN" else 0.0
    if count < 0:
        raise line.error(f"the sideband count of '{name}' is negative")
    words = line.words[3 if kind == "gmN" else 2 :]
    if len(words) < len(columns):
        raise line.error(f"'{name}' has {len(words)} entries, but there are {len(columns)} columns")
    if len(words) > len(columns) and all(DASHES.fullmatch(w) or to_number(w) for w in words[len(columns) :]):
        note(
            "entry_ignored",
            f"{line.place}: '{name}' has more entries than columns; as in Combine, the last are a comment",
        )
    cells = {
        column: cell
        for column, word in zip(columns, words, strict=False)
        if word != "-"
        and (cell := parse_cell(line, kind, word, f"the entry of '{name}' for {column}")) is not None
    }
    return Row(line, name, kind, cells, count)


def parse_cell(line: Line, kind: str, word: str, what: str) -> Cell | None:
    """None if it has no effect."""
    if DASHES.fullmatch(word):
        return None
    if "/" in word:
        if kind not in ("lnN", "lnU") and not kind.endswith("?"):
            raise line.error(f"{what} is '{word}', but a {kind} takes one number")
        down, up = (line.value(part, what) for part in word.split("/", 1))
        if min(down, up) <= 0:
            raise line.error(f"{what} is '{word}', but both factors must be positive")
        return None if down == up == 1 else (down, up)
    value = line.value(word, what)
    if value < 0:
        raise line.error(f"{what} is negative")
    return None if value == 0 or (value == 1 and kind in ("lnN", "lnU")) else value

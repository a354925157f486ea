"""CSV files as tables: the site's export, with a block for each column, and what people save themselves."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import lru_cache

from hepsl.diagnostics import note
from hepsl.errors import InputError
from hepsl.formats.fields import naming
from hepsl.formats.files import File
from hepsl.readers.tables import headers
from hepsl.readers.tables.cells import is_missing, number_in
from hepsl.readers.tables.coordinates import from_value
from hepsl.readers.tables.parse.csv_grid import CsvLine, read_grid
from hepsl.readers.tables.parse.csv_layout import laid_out
from hepsl.readers.tables.table import NotATableError, Table

_METADATA = re.compile(r"#: (table_doi|name|description|data_file|data_license|keyword [^:]*):\s*(.*)")
_TITLE_LINES = 8
_UNITS_CELL = re.compile(r"|[\[(].*[\])]")
_NOT_A_NUMBER = re.compile(r"[-+]?\.?(?:nan|inf)|#?n/?a|null|none|#\w+[/0]*[!?]", re.I)


@dataclass
class _Block:
    lines: list[CsvLine] = field(default_factory=list)
    qualifiers: list[tuple[str, str]] = field(default_factory=list)
    comment: CsvLine | None = None
    """The last one above it, which may be its header."""


def tables_from_csv(file: File, decimal: str | None) -> tuple[list[Table], list[str]]:
    """The tables, and the other names that the file gives them."""
    with naming(file.name):
        grid = read_grid(file.text, decimal)
    return tables_from_grid(grid, file.basename, file.name)


def stated_name(text: str) -> str | None:
    """The name that the site's export gives its table."""
    found = (_METADATA.fullmatch(line.strip('" ')) for line in text.split("\n", 20)[:20])
    return next((match[2].strip() for match in found if match and match[1] == "name"), None)


def tables_from_grid(grid: list[CsvLine], default_name: str, place: str) -> tuple[list[Table], list[str]]:
    with naming(place):
        filled = [line for line in grid if line.cells and line.comment is None]
        with_numbers = sum(any(map(_is_number, line.cells)) for line in filled)
        if 2 * with_numbers < len(filled) - _TITLE_LINES or not with_numbers:
            raise NotATableError(f"{place} is not a model or table hepsl knows: it has no rows of numbers")
        found = (_METADATA.fullmatch(line.comment) for line in grid if line.comment)
        metadata = {match[1]: match[2].strip() for match in found if match}
        name = metadata.get("name") or default_name
        tables: list[Table] = []
        for block in _blocks(grid):
            header, rows = _header_and_rows(block, place)
            axes, columns = laid_out(header, rows, is_export="name" in metadata or "data_file" in metadata)
            columns = [replace(column, qualifiers=tuple(block.qualifiers)) for column in columns]
            lines = [row.number for row in rows]
            table = Table(name, place, axes, columns, metadata.get("description", ""), lines=lines)
            same = next((old for old in tables if old.keys == table.keys), None)
            if same:
                same.columns.extend(columns)
            else:
                tables.append(table)
    if not any(column.is_numeric for table in tables for column in table.columns):
        raise NotATableError(f"{place} is not a model or table hepsl knows: it has no column of numbers")
    if len(tables) > 1:
        tables = [
            replace(table, name=f"{name} block {at}", place=f"{place}, block {at}")
            for at, table in enumerate(tables, start=1)
        ]
    return tables, [metadata[key] for key in ("table_doi", "data_file") if key in metadata]


@lru_cache(maxsize=2**12)
def _is_number(cell: str) -> bool:
    return number_in(cell.removesuffix("%")) is not None


def _is_data(line: CsvLine) -> bool:
    """The first cell may be a label."""
    values = line.cells[1:] or line.cells
    if _is_number(line.cells[-1]) or any(map(_is_number, line.cells)):
        return True
    return all(map(is_missing, values)) or any(map(_NOT_A_NUMBER.fullmatch, values))


def _blocks(grid: list[CsvLine]) -> list[_Block]:
    """A block ends where a gap is followed by qualifiers or by a new header."""
    blocks, after_gap = [_Block()], False
    has_rows = False
    for line in grid:
        is_qualifier = bool(
            line.comment and line.comment.startswith("#:") and not _METADATA.fullmatch(line.comment)
        )
        is_header = line.comment is None and after_gap and len(line.cells) > 1 and not _is_data(line)
        if has_rows and (is_qualifier or is_header):
            blocks.append(_Block())
            has_rows = False
        if is_qualifier:
            blocks[-1].qualifiers.append(_qualifier(line.comment or ""))
        elif line.comment is not None:
            blocks[-1].comment = blocks[-1].comment if blocks[-1].lines or line.comment[:2] == "#:" else line
        elif line.cells:
            blocks[-1].lines.append(line)
            has_rows = has_rows or _is_data(line)
        after_gap = not line.cells and line.comment is None
    filled = [block for block in blocks if any(map(_is_data, block.lines))]
    # A line like 'Luminosity,137' above the real table is a title.
    is_title = len(filled) > 1 and all(_is_data(line) or len(line.cells) == 1 for line in filled[0].lines)
    is_title = is_title and len(filled[0].lines) < 4
    return filled[1:] if is_title and _has_known_words(filled[1].lines[0]) else filled


def _qualifier(comment: str) -> tuple[str, str]:
    """The name and the value are parted by commas as padding, and either may hold commas too."""
    text = comment[2:].strip()
    padding = max(re.findall(",+", text), key=len, default=",")
    name, _, value = text.partition(padding)
    return headers.without_units(name).strip(), value.strip()


def _has_known_words(line: CsvLine) -> bool:
    return not _is_data(line) and any(
        headers.role(cell) or headers.names_an_axis(cell) or headers.speaks_of_counts(cell)
        for cell in line.cells
    )


def _header_and_rows(block: _Block, place: str) -> tuple[list[str] | None, list[CsvLine]]:
    lines = block.lines
    widths = Counter(len(line.cells) for line in lines if _is_data(line))
    width = max(widths, key=lambda size: (widths[size], size))
    at = _header_position(lines, width)
    if at is None:
        start = next(row for row, line in enumerate(lines) if _is_data(line))
        above = lines[start - 1] if start else None
        if above and len(above.cells) > 1:
            raise _too_many_cells(lines[start], len(above.cells))
        commented = block.comment and len(block.comment.cells) == width and _has_known_words(block.comment)
        header = block.comment.cells if block.comment and commented else None
    else:
        header, start = lines[at].cells, at + 1
        if any(map(_is_data, lines[:at])):
            note(
                "table_layout",
                f"{place}: the lines above the header in line {lines[at].number} are taken for a title",
            )
        if start < len(lines) and any(lines[start].cells) and _is_units(lines[start]):
            units = lines[start].cells + [""] * len(header)
            header = [
                f"{name} [{unit[1:-1]}]" if unit else name for name, unit in zip(header, units, strict=False)
            ]
            start += 1
    rows = lines[start:]
    size = len(header) if header else width if 2 * widths[width] > len(rows) else max(widths)
    for row in rows:
        if len(row.cells) > size:
            raise _too_many_cells(row, size)
    return header, [row._replace(cells=row.cells + [""] * (size - len(row.cells))) for row in rows]


def _is_units(line: CsvLine) -> bool:
    return all(map(_UNITS_CELL.fullmatch, line.cells))


def _header_position(lines: list[CsvLine], width: int) -> int | None:
    first_row = next(at for at, line in enumerate(lines) if _is_data(line))
    if _numbers_the_columns(lines[first_row:]):
        return first_row
    wide = [
        at
        for at, line in enumerate(lines[: 12 + first_row])
        if len(line.cells) >= width and not _is_data(line)
    ]
    above = [at for at in wide if at < first_row]
    known = [at for at in above or wide if _has_known_words(lines[at]) and not _is_units(lines[at])]
    if above:
        return known[-1] if known else above[0] if width > 1 else above[-1]
    return known[0] if known else None


def _numbers_the_columns(lines: list[CsvLine]) -> bool:
    """Whether the first line is the header of a matrix whose bins are numbers: ',1,2,3'."""
    corner, *columns = (from_value(cell) for cell in lines[0].cells)
    rows = [from_value(line.cells[0]).key() for line in lines[1:]]
    return corner.is_text and len(rows) > 1 and [column.key() for column in columns] == rows


def _too_many_cells(line: CsvLine, size: int) -> InputError:
    return InputError(
        f"line {line.number} has {len(line.cells)} cells, but the table has {size} columns; "
        "a decimal comma, or a comma in a name, needs quotes or semicolons between the cells"
    )

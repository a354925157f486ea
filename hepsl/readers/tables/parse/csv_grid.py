"""Delimited text to rows of cells, whatever the delimiter and the decimal mark."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from hepsl.errors import InputError
from hepsl.readers.tables.cells import attached_errors

_DELIMITERS = "\t;,|"
_SPACES = " "
_NO_DELIMITER = "\0"
_SAMPLE = 200
_LINES_IN_A_CELL = 5
_DECLARED = re.compile(r'"?sep=(.)"?\s*', re.I)
_LONE_DECIMAL_COMMA = re.compile(r"\s*([-+−]?\d+)(,\d+(?:[eE][-+−]?\d+)?)?\s*")
_GROUP_SPACE = r"[ \u00a0\u202f\u2009'’]"
_NUMERIC = re.compile(rf"[-+−]{{0,2}}(?:[\d.,]|(?<=\d){_GROUP_SPACE}(?=\d{{3}}))+(?:[eE][-+−]?\d+)?\s?%?")
_EITHER = re.compile(r"[-+−]*[1-9]\d{0,2}[.,]\d{3}")
_FORMS = {
    mark: re.compile(
        rf"[-+−]*(?:[1-9]\d{{0,2}}(?:[{other}]\d{{3}})+(?:[{mark}]\d*)?|\d*(?:[{mark}]\d*)?(?:[eE][-+−]?\d+)?)\s?%?"
    )
    for mark, other in (".,", ",.")
}
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|[A-Z]+(?:/0)?[!?])")
_AMPERSAND = re.compile(r"(?<!\\)&")
_RULE = re.compile(r"\\(?:hline|toprule|midrule|bottomrule|cline\{[^{}]*\}|noalign\{[^{}]*\})")
_MULTICOLUMN = re.compile(r"\\multicolumn\{(\d\d?)\}\{[^{}]*\}\{((?:[^{}]|\{[^{}]*\})*)\}")
_SPACED_CELL = re.compile(r"(?:\$[^$]*\$|\s*±\s*|\S)+")
_MARKS = {"point": ".", "comma": ","}


class CsvLine(NamedTuple):
    number: int
    cells: list[str]
    """Without trailing empty ones, so a blank line has none."""
    comment: str | None = None


def read_grid(text: str, decimal: str | None) -> list[CsvLine]:
    """Every line. Numbers are respelled with a decimal point and no grouping."""
    lines = _without_description_overflow(text.split("\n"))
    if _is_latex_tabular(lines):
        return _respelled(list(_split(list(map(_tabular_row, lines)), "\t")), _MARKS.get(decimal or ""), "\t")
    declared = _DECLARED.fullmatch(lines[0])
    if declared:
        lines[0] = ""
    delimiter = declared[1] if declared else _delimiter(lines)
    grid = list(_split(lines, delimiter))
    return _respelled(grid, _MARKS.get(decimal or ""), delimiter)


def _without_description_overflow(lines: list[str]) -> list[str]:
    """In the site's export, the further lines of a description are not marked as comments."""
    starts = [
        next((at for at, line in enumerate(lines) if line.lstrip('"').startswith(f"#: {key}:")), None)
        for key in ("description", "data_file")
    ]
    first, stop = starts
    if first is not None and stop is not None and first < stop:
        lines[first:stop] = [" ".join(lines[first:stop]), *[""] * (stop - first - 1)]
    return lines


def _is_latex_tabular(lines: list[str]) -> bool:
    rows = [line for line in lines[:_SAMPLE] if _AMPERSAND.search(line)]
    return len(rows) > 1 and 2 * sum("\\\\" in line for line in rows) >= len(rows)


def _tabular_row(line: str) -> str:
    """As cells between tabs. Rules, comments and the lines around the table are blank."""
    row = _RULE.sub("", re.split(r"(?<!\\)%|\\\\", line, maxsplit=1)[0].replace("\t", " "))
    row = _MULTICOLUMN.sub(lambda found: found[2] + "&" * (int(found[1]) - 1), row)
    cells = [cell.strip().replace("\\_", "_") for cell in _AMPERSAND.split(row)]
    return "\t".join(cells) if len(cells) > 1 else ""


def _is_comment(line: str) -> bool:
    start = line.lstrip(' "')
    return start.startswith("#") and not _SPREADSHEET_ERROR.match(start)


def _delimiter(lines: list[str]) -> str:
    filled = [line for line in lines if line.strip() and not _is_comment(line)]
    sample = [line for line in filled[:_SAMPLE] if any(map(str.isdigit, line))]
    if _is_one_column_with_decimal_commas(filled[:_SAMPLE]):
        return _NO_DELIMITER
    for delimiter in _DELIMITERS + _SPACES:
        rows = [cells_of(line, delimiter) for line in sample]
        # What splits off whole numbers is a delimiter; the semicolon in a label is not.
        fitting = sum(len(row) > 1 and any(map(_is_numeric, row)) for row in rows)
        if 2 * fitting > len(rows) and not (delimiter == _SPACES and all(map(_is_one_number, sample))):
            return delimiter
    counts = Counter(d for line in sample for d in _DELIMITERS if len(cells_of(line, d)) > 1)
    return counts.most_common(1)[0][0] if counts else _NO_DELIMITER


def _is_numeric(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell) or attached_errors(cell))


def _is_one_number(line: str) -> bool:
    """With its errors. '1 +2 -3' is three numbers."""
    return bool(attached_errors(line)) and any(mark in line for mark in "±\\^/")


def _is_one_column_with_decimal_commas(lines: list[str]) -> bool:
    """A header of one cell above lines like 4,5, which are not a row number and a value."""
    numbers = [_LONE_DECIMAL_COMMA.fullmatch(line) for line in lines]
    first = next((at for at, found in enumerate(numbers) if found), 0)
    found = [match for match in numbers[first:] if match]
    if len(found) < len(lines) - first or not found or (first and "," in lines[first - 1]):
        return False
    wholes = [match[1] for match in found]
    is_numbered = all(match[2] for match in found) and any(
        wholes == [str(at) for at in range(start, start + len(wholes))] for start in (0, 1)
    )
    return not is_numbered and (first > 0 or len(found) > 2)


def cells_of(line: str, delimiter: str) -> list[str]:
    if delimiter == _NO_DELIMITER:
        return [line.strip().strip('"')]
    if '"' not in line and delimiter == _SPACES:
        return _SPACED_CELL.findall(line) if "$" in line or "±" in line else line.split()
    if '"' not in line:
        # LaTeX's thin spaces are no delimiters.
        parts = re.split(rf"(?<!\\){re.escape(delimiter)}", line) if "\\" in line else line.split(delimiter)
        return [cell.strip() for cell in parts]
    try:
        row = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    except (csv.Error, TypeError, ValueError):
        return [line]
    return [" ".join(cell.split("\n")).strip() for cell in row]


def _split(lines: list[str], delimiter: str) -> Iterator[CsvLine]:
    at = 0
    while at < len(lines):
        line, span = lines[at], 1
        if _is_comment(line):
            text = line.replace('"', "").strip().rstrip(delimiter)
            yield CsvLine(
                at + 1, _trimmed(cells_of(line.lstrip("# "), delimiter)), text.replace(delimiter, ",")
            )
        else:
            if line.count('"') % 2:
                closing = (
                    n
                    for n in range(1, _LINES_IN_A_CELL)
                    if "".join(lines[at + n : at + n + 1]).count('"') % 2
                )
                opens_cell = line.rpartition('"')[0].rstrip(" ")[-1:] in ("", delimiter)
                span += next(closing, 0) if opens_cell else 0
            yield CsvLine(at + 1, _trimmed(cells_of("\n".join(lines[at : at + span]), delimiter)))
        at += span


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _respelled(grid: list[CsvLine], mark: str | None, delimiter: str) -> list[CsvLine]:
    places = {
        part: line.number
        for line in reversed(grid)
        if line.comment is None
        for cell in line.cells
        for part in map(str.strip, cell.split("±"))
        if len(part) < 60 and not part.isdigit() and _NUMERIC.fullmatch(part) and any(map(str.isdigit, part))
    }
    bare = {part: re.sub(_GROUP_SPACE, "", part) for part in places}
    mark = mark or _decimal_mark(bare, places, delimiter)
    other = "," if mark == "." else "."
    changes = {
        part: text.replace(other, "").replace(mark, ".")
        for part, text in bare.items()
        if (text != part or "," in text or mark == ",") and _FORMS[mark].fullmatch(text)
    }
    for line in grid if changes else ():
        for at, cell in enumerate(line.cells):
            parts = [part.strip() for part in cell.split("±")]
            if any(part in changes for part in parts):
                line.cells[at] = " ± ".join(changes.get(part, part) for part in parts)
    return grid


def _decimal_mark(bare: dict[str, str], places: dict[str, int], delimiter: str) -> str:
    """Told by the cells that can be read in one way only."""
    fitting = {
        mark: {part for part, text in bare.items() if form.fullmatch(text)} for mark, form in _FORMS.items()
    }
    point, comma = (
        min(fitting[a] - fitting[b], key=lambda part: (places[part], part), default=None)
        for a, b in (".,", ",.")
    )
    either = [part for part, text in bare.items() if _EITHER.fullmatch(text)]
    if point and comma and either:
        raise InputError(
            f"line {places[point]} has {point} and line {places[comma]} has {comma}, so {either[0]} could be "
            "either; use one decimal mark, or give --decimal point or --decimal comma"
        )
    if point or comma:
        return "," if comma else "."
    # With semicolons, 1.234 is as likely to be a thousand as with commas 1,234 is.
    doubtful = [part for part in either if "," in part or delimiter == ";"]
    if doubtful:
        raise InputError(
            f"line {places[doubtful[0]]}: {doubtful[0]} could have a decimal mark or a thousands separator; "
            "give --decimal point or --decimal comma"
        )
    return "."

"""The sheets of an .xlsx workbook, as the lines of cells that a CSV file would give."""

import io
import warnings
import zipfile
from typing import Any

from hepsl import caps
from hepsl.errors import InputError
from hepsl.formats.files import Folder
from hepsl.readers.tables.parse.csv_grid import CsvLine

_MOST_CELLS = 25 * caps.BINS


def is_workbook(folder: Folder) -> bool:
    return "xl/workbook.xml" in folder.members


def sheets_of(folder: Folder) -> dict[str, list[CsvLine]]:
    import openpyxl

    # The archive's members have passed the size limits, so the library gets those and not the file.
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, read in folder.stored.items():
            archive.writestr(name, read())
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            results, formulas = (
                openpyxl.load_workbook(packed, read_only=True, data_only=only) for only in (True, False)
            )
            return {
                sheet.title: _lines(sheet, formulas[sheet.title], f"{folder.name}, sheet '{sheet.title}'")
                for sheet in results.worksheets
            }
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error class of its own for damaged files.
        raise InputError(f"{folder.name} is a damaged spreadsheet: {error}") from None


def _lines(results: Any, formulas: Any, place: str) -> list[CsvLine]:
    lines: list[CsvLine] = []
    count = 0
    for sheet in (results, formulas):
        # Programs state a sheet's size wrongly, and cells beyond it would be lost.
        sheet.reset_dimensions()
    # A format in the sheet's last row leaves a million empty ones before it, for which one blank line stands.
    for row, written in zip(filter(None, results.rows), filter(None, formulas.rows), strict=True):
        number = row[-1].row
        if lines and number > lines[-1].number + 1:
            lines.append(CsvLine(number - 1, []))
        count += len(row) + 1
        caps.require_at_most(count, _MOST_CELLS, f"{place}: the number of cells")
        cells = [_text(cell, formula) for cell, formula in zip(row, written, strict=True)]
        while cells and not cells[-1]:
            cells.pop()
        lines.append(CsvLine(number, cells))
    margin = min(
        (next(at for at, cell in enumerate(line.cells) if cell) for line in lines if line.cells), default=0
    )
    return [_with_comment(line._replace(cells=line.cells[margin:])) for line in lines]


def _text(cell: Any, formula: Any) -> str:
    if cell.value is None:
        # A formula that was never worked out is no empty cell: whoever needs it is told that it is no number.
        return str(formula.value) if formula.data_type == "f" and cell.data_type != "str" else ""
    if type(cell.value) in (int, float) and "%" in (cell.number_format or "").replace('"%"', "").replace(
        "\\%", ""
    ):
        return f"{cell.value * 100:.15g}%"
    return " ".join(str(cell.value).split())


def _with_comment(line: CsvLine) -> CsvLine:
    if not line.cells or not line.cells[0].startswith(("# ", "#:")):
        return line
    return CsvLine(line.number, [line.cells[0].lstrip("# "), *line.cells[1:]], ",".join(line.cells))

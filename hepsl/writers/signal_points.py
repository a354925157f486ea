"""The results for many signals as CSV, with a row for each row of the input."""

import csv
import io
from typing import Any

from hepsl.display import show
from hepsl.inference.signals.results import BatchResult
from hepsl.numerals import to_number

_ROWS_AT_A_TIME = 4096


def points_csv(result: BatchResult) -> bytes:
    columns, buffer = result.columns(), io.BytesIO()
    text = io.TextIOWrapper(buffer, "utf-8", newline="", write_through=True)
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(
        [*(_text(f"input_{name}" if name in columns else name) for name in result.labels), *columns]
    )
    for start in range(0, len(result), _ROWS_AT_A_TIME):
        rows = slice(start, start + _ROWS_AT_A_TIME)
        labels = [map(_text, column[rows]) for column in result.labels.values()]
        cells = [
            map(_text if one.dtype == object else _number, one[rows].tolist()) for one in columns.values()
        ]
        writer.writerows(zip(*labels, *cells, strict=True))
    return buffer.getvalue()


def _number(value: float) -> str:
    return f"{value:.10g}" if value == value else ""


def _text(value: Any) -> str:
    """A spreadsheet would run text that starts like a formula."""
    text = show(str(value)) if value != "" else ""
    return "'" + text if text.lstrip()[:1] in ("=", "+", "-", "@") and to_number(text) is None else text

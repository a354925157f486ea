"""`hepsl check` on records of more and more tables, against hepdata-validator alone, which it also runs."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from hepdata_validator.full_submission_validator import FullSubmissionValidator

from hepsl.display import DisplayTable
from hepsl.pipeline.check import check
from hepsl.readers.options import ReadOptions
from tests.measurements import write_record

SPECTRA = (18, 36, 72, 144)
MOST_GROWTH = 1.5
"""Of the time for each table, from the smallest record to a larger one."""


def cpu_seconds(work: Callable[[], bool]) -> float:
    start = time.process_time()
    assert work(), "the record is sound, and must pass"
    return time.process_time() - start


def timings(spectra: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        write_record(Path(folder), spectra)
        return (
            cpu_seconds(lambda: check(folder, ReadOptions()).passed),
            cpu_seconds(
                lambda: FullSubmissionValidator(autoload_remote_schemas=False).validate(directory=folder)
            ),
        )


def run() -> list[DisplayTable]:
    timings(SPECTRA[0])  # Imports are no part of it.
    times = {5 * spectra: timings(spectra) for spectra in SPECTRA}
    first = min(times)
    rows = []
    for tables, (ours, theirs) in times.items():
        growth = ours / tables / (times[first][0] / first)
        cells = [
            f"{ours:.3g} s",
            f"{theirs:.3g} s",
            f"{ours / theirs:.1f}×",
            f"{growth:.2f}",
            f"{MOST_GROWTH:g}",
        ]
        rows.append([str(tables), *cells, growth <= MOST_GROWTH])
    header = ["Tables", "hepsl check", "The validator", "Ratio", "Time per table, relative", "At most", "Met"]
    return [DisplayTable("Checking a record, in CPU time", header, rows)]


if __name__ == "__main__":
    print("\n\n".join(table.text() for table in run()))

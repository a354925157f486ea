"""A covariance of 1,000 bins in CSV, against `numpy.loadtxt` on the same file."""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import hepsl
from hepsl.display import DisplayTable
from hepsl.formats.files import open_path
from hepsl.readers.tables.matrix import matrix_of
from hepsl.readers.tables.parse.catalogue import entries_of

SIZE = 1000
MOST_RATIO = 3


def least_cpu_seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(5):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def read_matrix(path: Path) -> object:
    return matrix_of(entries_of(open_path(path))[0].table, None)


def run() -> list[DisplayTable]:
    shifts = np.random.default_rng(0).normal(size=(SIZE, 30))
    cells = np.char.mod("%.10g", shifts @ shifts.T + 120 * np.eye(SIZE)).tolist()
    names = [f"SR{at}" for at in range(SIZE)]
    rows = list(zip(names, cells, strict=True))
    layouts = {
        "Bare": ([",".join(row) for row in cells], {}),
        "With labels": (
            [",".join([name, *row]) for name, row in [("", names), *rows]],
            {"skiprows": 1, "usecols": range(1, SIZE + 1)},
        ),
        "A row for each cell": (
            ["i,j,covariance", *(f"{a},{b},{x}" for a, row in rows for b, x in zip(names, row, strict=True))],
            {"skiprows": 1, "dtype": "U8,U8,f8"},
        ),
    }
    found = []
    with tempfile.TemporaryDirectory() as folder:
        yields, path = Path(folder, "yields.csv"), Path(folder, "covariance.csv")
        yields.write_text("bin,data,background\n" + "".join(f"{name},110,100\n" for name in names))
        for layout, (lines, keywords) in layouts.items():
            path.write_text("\n".join(lines))
            theirs = least_cpu_seconds(partial(np.loadtxt, path, delimiter=",", **keywords))
            ours = least_cpu_seconds(partial(read_matrix, path)) / theirs
            whole = least_cpu_seconds(partial(hepsl.load, yields, covariance=path)) / theirs
            found.append(
                [
                    layout,
                    f"{theirs:.3g} s",
                    f"{ours:.1f}×",
                    f"{whole:.1f}×",
                    f"{MOST_RATIO}×",
                    ours <= MOST_RATIO,
                ]
            )
    header = ["Layout", "numpy.loadtxt", "Reading it", "Loading the SL", "At most, to read", "Met"]
    return [DisplayTable("A covariance of 1,000 bins in CSV, in CPU time", header, found)]


if __name__ == "__main__":
    print("\n\n".join(table.text() for table in run()))

"""Reading a long-form covariance, against PyYAML's safe_load of the same file."""

import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import yaml

from benchmarks.common import ratio_table, seconds
from hepsl.display import DisplayTable
from hepsl.formats.files import open_path
from hepsl.readers.tables.matrix import matrix_of
from hepsl.readers.tables.parse.catalogue import entries_of

SIZE = 300


def write_covariance(path: Path, size: int) -> np.ndarray:
    root = np.random.default_rng(1).normal(size=(size, size))
    matrix = root @ root.T
    pairs = [(row, column) for row in range(size) for column in range(size)]
    lines = ["independent_variables:"]
    for side, name in enumerate(("First bin", "Second bin")):
        lines += [
            f"- header: {{name: {name}}}",
            "  values:",
            *(f"  - value: bin{pair[side]}" for pair in pairs),
        ]
    lines += ["dependent_variables:", "- header: {name: Covariance}", "  values:"]
    lines += [f"  - value: {matrix[pair]:.9e}" for pair in pairs]
    path.write_text("\n".join(lines) + "\n")
    return matrix


def read_covariance(path: Path) -> np.ndarray:
    return matrix_of(entries_of(open_path(path))[0].table, None).values


def peak_bytes(path: Path) -> int:
    tracemalloc.start()
    try:
        read_covariance(path)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def run() -> list[DisplayTable]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "covariance.yaml")
        memory = []
        for size in (SIZE // 4, SIZE // 2, SIZE):
            matrix = write_covariance(path, size)
            length, peak = path.stat().st_size, peak_bytes(path)
            memory.append(
                [f"{size}×{size}", f"{length / 1e6:.2f} MB", f"{peak / 1e6:.1f} MB", f"{peak / length:.1f}"]
            )
        np.testing.assert_allclose(read_covariance(path), matrix, rtol=1e-8)
        ours = seconds(lambda: read_covariance(path), repeats=3)
        theirs = seconds(lambda: yaml.safe_load(path.read_text()), repeats=1)
    job = f"{SIZE}×{SIZE} long-form covariance, file to matrix"
    return [
        ratio_table("Reading HEPData tables", [(job, ours, "yaml.safe_load", theirs, 5)]),
        DisplayTable("Memory while reading it", ["Matrix", "File", "Peak", "Bytes per byte of file"], memory),
    ]


if __name__ == "__main__":
    print("\n\n".join(table.text() for table in run()))

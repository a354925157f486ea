"""Runs benchmarks, each in a fresh process, and prints their tables as Markdown."""

import os
import subprocess
import sys
import warnings
from importlib import import_module

NAMES = (
    "fidelity",
    "weak_spots",
    "measurement_release",
    "slls_size",
    "full_fit",
    "fit_and_cls",
    "profile",
    "many_signals",
    "records",
    "exports",
    "grid",
    "scale",
    "service",
    "hepdata_reading",
    "csv_covariance",
    "root_reading",
    "check",
    "fastprof_scan",
    "unbinned",
    "sl_convergence",
    "hybrid",
    "toys",
    "importance",
)


def main(names: list[str]) -> int:
    if not set(names) <= set(NAMES):
        print(f"the benchmarks are: {' '.join(NAMES)}", file=sys.stderr)
        return 2
    if len(names) != 1:
        return max(
            subprocess.run([sys.executable, "-m", "benchmarks", name]).returncode for name in names or NAMES
        )
    # For the peers too: at these sizes a second BLAS thread slows every program down.
    os.environ.update(
        OPENBLAS_NUM_THREADS="1",
        OMP_NUM_THREADS="1",
        RAYON_NUM_THREADS="1",
        SPEY_CHECKUPDATE="OFF",
        MPLBACKEND="Agg",
    )
    warnings.filterwarnings("ignore", category=import_module("hepsl").HepslWarning)
    for table in import_module(f"benchmarks.{names[0]}").run():
        rows = [list(table.header), ["---"] * len(table.header), *table.cells()]
        print(
            f"### {table.title}\n",
            *("| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |" for row in rows),
            "",
            sep="\n",
            flush=True,
        )
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

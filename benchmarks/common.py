"""What the benchmarks share. Each benchmark is a module with `run() -> list[Table]`."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from hepsl.display import DisplayTable

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("HEPSL_DATA", ROOT.parent / "shared" / "data"))
HEPSL = [sys.executable, "-m", "hepsl"]


def seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The median wall time."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return sorted(times)[len(times) // 2]


def process_seconds(command: Sequence[object], repeats: int = 3, cwd: Path | None = None) -> float:
    words = [str(word) for word in command]
    return seconds(lambda: subprocess.run(words, check=True, capture_output=True, cwd=cwd), repeats)


def ratio_table(title: str, rows: Sequence[tuple[str, float, str, float, float]]) -> DisplayTable:
    """Rows are (job, our seconds, peer, the peer's seconds, the least ratio wanted)."""
    cells = [
        [
            job,
            f"{ours:.3g} s",
            peer,
            f"{theirs:.3g} s",
            f"{theirs / ours:,.1f}×",
            f"{least:g}×",
            theirs / ours >= least,
        ]
        for job, ours, peer, theirs, least in rows
    ]
    return DisplayTable(title, ["Job", "hepsl", "Peer", "Peer's time", "Ratio", "Target", "Met"], cells)

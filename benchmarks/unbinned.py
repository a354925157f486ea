"""An unbinned model at the size of arXiv:2301.05676: the SLLS interval against the exact one, and the memory."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import HEPSL
from hepsl.display import DisplayTable
from hepsl.examples import diphoton

MOST_ERROR = 0.03
MOST_BYTES = 1e9


def measured(*arguments: object) -> tuple[str, float, float]:
    """What the command prints, its seconds, and its peak memory in bytes."""
    start = time.perf_counter()
    with subprocess.Popen(
        [*HEPSL, *map(str, arguments)], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as child:
        assert child.stdout is not None
        output = child.stdout.read().decode()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"hepsl {arguments[0]} failed with status {os.waitstatus_to_exitcode(status)}")
    return output, time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def interval(output: str) -> list[float]:
    """The best fit, and its errors down and up."""
    poi = json.loads(output)["pois"][0]
    return [poi["value"], *(end - poi["value"] for end in poi["interval"])]


def run() -> list[DisplayTable]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for member, content in diphoton.files(diphoton.PAPER_CATEGORIES).items():
            (folder / member).write_bytes(content)
        model, record = folder / "model.yaml", folder / "slls.json"
        output, *cost = measured("fit", model, "--json")
        exact = interval(output)
        results = [("unbinned fit", exact, *cost)]
        sources = {"SLLS, 0.1 GeV bins": [model, "--bin-width", 0.1], "SLLS, automatic bins": [model]}
        for label, source in sources.items():
            _, *cost = measured("convert", *source, "--to", "slls", "-o", record)
            results.append((label, interval(measured("fit", record, "--json")[0]), *cost))
    rows = []
    for job, (value, down, up), seconds, memory in results:
        error = max(abs(down / exact[1] - 1), abs(up / exact[2] - 1))
        met = error <= MOST_ERROR and memory <= MOST_BYTES
        rows.append(
            [
                job,
                f"{value:.4f} {up:+.4f} {down:+.4f}",
                f"{error:.1%}",
                f"{seconds:.3g} s",
                f"{memory / 1e6:.0f} MB",
                met,
            ]
        )
    header = ["Job", "μ", "Error of the interval", "Time", "Peak memory", "Within 3% and 1 GB"]
    return [DisplayTable("33 unbinned categories with 99 nuisance parameters", header, rows)]

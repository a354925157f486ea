"""Size and speed of the released SLLS against its full model, on published workspaces."""

import gzip
import tempfile
import time
from pathlib import Path

import numpy as np

import hepsl
from benchmarks.common import DATA
from hepsl.converters.probes import JUDGING
from hepsl.display import DisplayTable
from hepsl.pipeline.analysis import Analysis
from hepsl.pipeline.loading.job import Job
from hepsl.writers.footprint import footprint

_GRIDS = ("staus", "1lbb", "compressed")
_SIGNALS = 1000


def _row(name: str, source: Path, **options: Path) -> list[object]:
    analysis = Analysis(Job.of(source, options))
    with tempfile.TemporaryDirectory() as folder:
        hepsl.release(source, folder, forms=["slls"], **options)  # type: ignore[arg-type]
        path = Path(folder, "slls.json")
        record, stored = hepsl.load(path), len(gzip.compress(path.read_bytes()))
    full = analysis.background.model
    signals = analysis.background.rows(analysis.probes.shapes(_SIGNALS, JUDGING).values())
    seconds, limits = [], []
    for model in (full, record):
        start = time.process_time()
        limits.append(hepsl.limit_batch(model, signals, workers=1).observed)
        seconds.append(time.process_time() - start)
    ours, theirs = footprint(record), footprint(full)
    share = stored / len(gzip.compress(gzip.decompress(source.read_bytes())))
    gain, worst = seconds[0] / seconds[1], np.nanmax(np.abs(limits[1] / limits[0] - 1))
    size = [f"{stored / 1000:.1f} kB", f"{share:.2f}", share <= 1 / 3]
    return [
        name,
        *size,
        f"{ours.parameters} of {theirs.parameters}",
        f"{gain:.1f}×",
        gain >= 2,
        f"{worst:.1%}",
    ]


def run() -> list[DisplayTable]:
    grids = [DATA / "grids" / name for name in _GRIDS]
    rows = [_row(one.name, one / "BkgOnly.json.gz", patchset=one / "patchset.json.gz") for one in grids]
    rows.append(_row("trilepton", DATA / "pyhf/atlas_trilepton.json.gz"))
    header = [
        "Model",
        "Gzipped",
        "Of its source",
        "At most 1/3",
        "Parameters",
        "Speed",
        "At least 2×",
        "Worst",
    ]
    return [DisplayTable(f"The SLLS's size, and its speed for {_SIGNALS:,} limits", header, rows)]

"""`--to pyhf` on the published grids: its limits against the full model's, and its speed in pyhf itself.

The signals are the patches' nominal yields in the signal regions, and no export has seen them.
"""

import copy
import time
import warnings
from typing import Any

import numpy as np

import hepsl
from benchmarks.common import DATA, ratio_table
from benchmarks.fitting_peers import read
from hepsl.converters.roles import signal_region_mask
from hepsl.display import DisplayTable
from hepsl.exporters.pyhf.export import small_workspace
from hepsl.models.arrays import Array
from hepsl.models.binned import BinnedModel

_GRIDS = ("staus", "sbottom_b", "1lbb", "compressed")
_ACCURACY, _SPEED = 0.01, 5.0
_ONE_FIT = ("compressed",)
"""Where a CLs takes pyhf minutes, one fit at a fixed μ is timed."""


def run() -> list[DisplayTable]:
    warnings.simplefilter("ignore")
    accuracy, times = [], []
    for grid in _GRIDS:
        document = read(DATA / f"grids/{grid}/BkgOnly.json.gz")
        full = hepsl.load(document).as_binned()
        signals = _nominal_yields(grid, document, full)
        wanted = hepsl.limit_batch(full, signals)
        timed = np.linspace(0, len(signals) - 1, 3 if grid in _ONE_FIT else 5)[1:-1].astype(int)
        # At its limit, so that CLs must be 0.05.
        at_limit = [dict(zip(full.bins, signals[row] * wanted.observed[row], strict=True)) for row in timed]
        job = "one fit" if grid in _ONE_FIT else "one CLs"
        theirs = _in_pyhf(document, at_limit, job)[0]
        for form in ("slls", "sl"):
            record, start = hepsl.convert(full, form), time.perf_counter()
            small = small_workspace(record)
            making, model = time.perf_counter() - start, hepsl.load(small)
            found = hepsl.limit_batch(model, signals[:, [full.bins.index(name) for name in model.bins]])
            ratios = np.c_[found.observed / wanted.observed, found.expected[:, 2] / wanted.expected[:, 2]]
            errors = np.abs(ratios - 1).max(axis=1)
            ours, values = _in_pyhf(small, at_limit, "one CLs")
            if grid in _ONE_FIT:
                ours = _in_pyhf(small, at_limit, job)[0]
            accuracy.append(
                [
                    grid,
                    form.upper(),
                    f"{len(model.parameters)} of {len(full.parameters)}",
                    f"{making:.2f} s",
                    f"{np.median(errors):.2%}",
                    f"{errors.max():.2%}",
                    f"{(errors <= _ACCURACY).sum()} of {len(errors)}",
                    ", ".join(f"{value:.4f}" for value in values),
                ]
            )
            times.append((f"{job} on {grid}, {form.upper()}", ours, "the full workspace", theirs, _SPEED))
    header = ["Grid", "Record", "Parameters", "Made in", "Median error", "Worst", "Within 1%"]
    return [
        DisplayTable(
            "The pyhf export's observed and median limits against the full model's",
            [*header, "pyhf's CLs at the full limit"],
            accuracy,
        ),
        ratio_table("pyhf itself, with the export", times),
    ]


def _nominal_yields(grid: str, document: dict[str, Any], full: BinnedModel) -> Array:
    patches = read(DATA / f"grids/{grid}/patchset.json.gz")["patches"]
    rows = np.zeros((len(patches), len(full.bins)))
    for row, patch in zip(rows, patches, strict=True):
        for step in (step for step in patch["patch"] if step["op"] == "add"):
            channel = document["channels"][int(step["path"].split("/")[2])]
            row[full.rows[channel["name"]]] += step["value"]["data"]
    rows *= signal_region_mask(full)
    return rows[rows.any(axis=1)]


def _in_pyhf(
    background: dict[str, Any], signals: list[dict[str, float]], job: str
) -> tuple[float, list[Any]]:
    """The mean time of the job, with pyhf's default backend and minimiser, and its results."""
    import pyhf

    work = pyhf.infer.hypotest if job == "one CLs" else pyhf.infer.mle.fixed_poi_fit
    total, values = 0.0, []
    for yields in signals:
        document = copy.deepcopy(background)
        document["measurements"][0]["config"]["poi"] = "strength"
        for channel in document["channels"]:
            name, size = channel["name"], len(channel["samples"][0]["data"])
            data = [yields[name]] if size == 1 else [yields[f"{name}[{at}]"] for at in range(size)]
            factor = {"name": "strength", "type": "normfactor", "data": None}
            channel["samples"].append({"name": "new signal", "data": data, "modifiers": [factor]})
        workspace = pyhf.Workspace(document)
        model = workspace.model()
        data = workspace.data(model)
        start = time.perf_counter()
        values.append(work(1.0, data, model))
        total += time.perf_counter() - start
    return total / len(signals), values

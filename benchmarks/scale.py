"""Time and memory of whole processes on generated workspaces of growing size."""

import json
import os
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import HEPSL
from hepsl.display import DisplayTable

# Name, channels, bins in each, samples, nuisance parameters, and variations of each sample in each channel.
_SIZES = [
    ("1× trilepton", 51, 1, 8, 625, 22),
    ("3×", 153, 1, 8, 1875, 22),
    ("10×", 510, 1, 8, 6250, 22),
    ("large", 200, 10, 20, 10_000, 12),
]


def workspace(channels: int, bins: int, samples: int, parameters: int, variations: int) -> dict[str, Any]:
    """Each bin has a staterror; the other parameters are dealt out in turn, so that all are used."""
    rng = np.random.default_rng(0)
    shared, dealt = parameters - channels * bins, 0
    document: dict[str, Any] = {"version": "1.0.0", "channels": [], "observations": []}
    for channel in range(channels):
        is_control, entries, total = channel < 3, [], np.zeros(bins)
        for at in range(samples - 1):
            yields = rng.uniform(0.5, 6, bins) * (200 if is_control and at == channel else 1)
            modifiers: list[Any] = [
                {
                    "name": f"stat{channel}",
                    "type": "staterror",
                    "data": (0.1 * np.sqrt(yields)).round(4).tolist(),
                }
            ]
            modifiers += [{"name": f"k{at}", "type": "normfactor", "data": None}] if at < 3 else []
            for count in range(variations):
                name, dealt = f"np{dealt % shared}", dealt + 1
                size = rng.normal(0, 0.03, bins)
                shape = {
                    "lo_data": (yields * (1 - 0.8 * size)).round(4).tolist(),
                    "hi_data": (yields * (1 + size)).round(4).tolist(),
                }
                norm = {"lo": round(1 - 0.8 * size[0], 4), "hi": round(1 + size[0], 4)}
                modifiers.append(
                    {
                        "name": name,
                        "type": "histosys" if count % 4 else "normsys",
                        "data": shape if count % 4 else norm,
                    }
                )
            entries.append({"name": f"b{at}", "data": yields.round(4).tolist(), "modifiers": modifiers})
            total += yields
        signal = rng.exponential(0 if is_control else 1, bins).round(4).tolist()
        entries.append(
            {
                "name": "signal",
                "data": signal,
                "modifiers": [{"name": "mu", "type": "normfactor", "data": None}],
            }
        )
        name = f"{'CR' if is_control else 'SR'}{channel}"
        document["channels"].append({"name": name, "samples": entries})
        document["observations"].append({"name": name, "data": rng.poisson(total).tolist()})
    return {**document, "measurements": [{"name": "m", "config": {"poi": "mu", "parameters": []}}]}


def _measured(*arguments: object) -> str:
    start = time.perf_counter()
    process = subprocess.Popen(
        [*HEPSL, *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, arguments
    return f"{time.perf_counter() - start:.1f} s, {usage.ru_maxrss / 1024:.0f} MB"


def run() -> list[DisplayTable]:
    rows = []
    with tempfile.TemporaryDirectory() as name:
        source, record = Path(name, "workspace.json"), Path(name, "record.json")
        for label, channels, bins, samples, parameters, variations in _SIZES:
            source.write_text(json.dumps(workspace(channels, bins, samples, parameters, variations)))
            terms = channels * bins * (samples - 1) * (variations + 1)
            jobs = [
                _measured("fit", source),
                *(_measured("convert", source, "--to", form, "-o", record) for form in ("slls", "sl")),
            ]
            rows.append([label, f"{parameters:,}", f"{channels * bins:,}", samples, f"{terms:,}", *jobs])
    return [
        DisplayTable(
            "Scale",
            ["Model", "NPs", "Bins", "Samples", "Terms", "fit", "convert --to slls", "convert --to sl"],
            rows,
        )
    ]

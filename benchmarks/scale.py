"""Time and memory of whole processes on generated workspaces of growing size."""

import json
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import csv_covariance
from benchmarks.common import HEPSL
from hepsl.display import DisplayTable
from hepsl.errors import InputError
from hepsl.formats.documents import digest
from hepsl.models.expressions import parse

_FORMS = "slls", "sl"
_POLL_SECONDS = 0.1
_MOST_SILENCE = 15
"""A log gets its first line after 2 s, and then one every 10 s, as soon as a running matrix operation ends."""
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


def search(signal_bins: int) -> dict[str, Any]:
    """With 10 bins a channel, 5 samples, 100 systematics, and three control regions besides."""
    channels = signal_bins // 10 + 3
    return workspace(channels, 10, 5, 100 + 10 * channels, 25)


def patchset(background: dict[str, Any], count: int, uncertain: bool) -> dict[str, Any]:
    """Peaks in the signal regions. Uncertain ones have four modifiers a channel, three of them shared."""
    rng, patches, channels = np.random.default_rng(1), [], len(background["channels"]) - 3
    for number in range(count):
        distances = (np.arange(10 * channels) - rng.uniform(0, 10 * channels)) / rng.uniform(3, 30)
        peak = 3 * np.exp(-(distances**2) / 2) * rng.uniform(0.7, 1.3, len(distances)) + 0.01
        steps = []
        for at, yields in enumerate(peak.reshape(-1, 10).round(4), start=3):
            own, shared, shape = rng.uniform(0.03, 0.15), rng.uniform(0.02, 0.08), rng.normal(0, 0.05, 10)
            low, high = ((yields * (1 + size * shape)).round(4).tolist() for size in (-0.8, 1))
            modifiers = [
                ("mu", "normfactor", None),
                ("theory", "normsys", {"lo": round(1 - own, 4), "hi": round(1 + own, 4)}),
                ("np0", "normsys", {"lo": round(1 - shared, 4), "hi": round(1 + shared, 4)}),
                ("np1", "histosys", {"lo_data": low, "hi_data": high}),
                (f"stat{at}", "staterror", (0.05 * np.sqrt(yields)).round(4).tolist()),
            ]
            listed = [{"name": name, "type": kind, "data": data} for name, kind, data in modifiers]
            sample = {
                "name": "signal",
                "data": yields.tolist(),
                "modifiers": listed if uncertain else listed[:1],
            }
            steps.append({"op": "add", "path": f"/channels/{at}/samples/0", "value": sample})
        patches.append({"metadata": {"name": f"peak{number}", "values": [number]}, "patch": steps})
    metadata = {
        "references": {},
        "description": "",
        "digests": {"sha256": digest(background)},
        "labels": ["m"],
    }
    return {"metadata": metadata, "patches": patches, "version": "1.0.0"}


@dataclass(frozen=True)
class Cost:
    seconds: float
    """Of CPU, in the process and its workers."""
    megabytes: float
    """The peak of all of them together."""
    silence: float
    """The longest time without output, in seconds."""

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.megabytes:,.0f} MB"


def _megabytes(session: int) -> float:
    """The proportional set size, which counts a page that forked workers share only once. It needs Linux."""
    total = 0
    for path in Path("/proc").glob("[0-9]*/smaps_rollup"):
        with suppress(OSError, IndexError):
            if os.getsid(int(path.parent.name)) == session:
                total += int(path.read_text().split("Pss:")[1].split()[0])
    return total / 1024


def measured(*arguments: object) -> Cost:
    """Of one command, which must succeed."""
    with tempfile.TemporaryFile() as output:
        words = [*HEPSL, *map(str, arguments)]
        process = subprocess.Popen(words, stdout=output, stderr=output, start_new_session=True)
        peak, silence, written, last = 0.0, 0.0, 0, time.perf_counter()
        try:
            while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
                time.sleep(_POLL_SECONDS)
                peak, silence = max(peak, _megabytes(process.pid)), max(silence, time.perf_counter() - last)
                if (size := os.fstat(output.fileno()).st_size) > written:
                    written, last = size, time.perf_counter()
        except BaseException:
            process.kill()
            raise
    _, process.returncode, usage = ended
    assert process.returncode == 0, arguments
    return Cost(usage.ru_utime + usage.ru_stime, max(peak, usage.ru_maxrss / 1024), silence)


def _written(path: Path, document: dict[str, Any]) -> Path:
    path.write_text(json.dumps(document))
    return path


def _conversions(folder: Path) -> tuple[DisplayTable, Cost]:
    """Also the cost of the last model's SLLS."""
    rows = []
    for label, channels, bins, samples, parameters, variations in _SIZES:
        source = _written(folder / "model.json", workspace(channels, bins, samples, parameters, variations))
        terms = channels * bins * (samples - 1) * (variations + 1)
        slls, sl = (
            measured("convert", source, "--to", form, "-o", folder / "record.json") for form in _FORMS
        )
        costs = map(str, (measured("fit", source), slls, sl))
        rows.append([label, f"{parameters:,}", f"{channels * bins:,}", samples, f"{terms:,}", *costs])
    header = ["Model", "NPs", "Bins", "Samples", "Terms", "fit", "convert --to slls", "convert --to sl"]
    return DisplayTable("Scale, in CPU time", header, rows), slls


def _target(job: str, detail: object, value: float, most: float, unit: str) -> list[Any]:
    return [job, str(detail), f"{value:,.1f}{unit}".replace(".0 ", " "), f"{most:,g}{unit}", value <= most]


def _releases(folder: Path) -> Iterator[list[Any]]:
    for bins, most in ((1000, 1000), (3000, 3000)):
        cost = measured("release", _written(folder / "model.json", search(bins)), "-o", folder / str(bins))
        forms = " and ".join(form.upper() for form in _FORMS if (folder / f"{bins}/{form}.json").exists())
        yield _target(f"Release {bins:,} signal bins: {forms}", cost, round(cost.megabytes), most, " MB")
    yield _target("Its longest time without a line of progress", "", cost.silence, _MOST_SILENCE, " s")


def _patches(folder: Path) -> Iterator[list[Any]]:
    background = search(100)
    for channel in background["channels"]:
        channel["samples"].pop()
    source = _written(folder / "model.json", background)
    bare = measured("release", source, "-o", folder / "bare")
    for kind in ("plain", "uncertain"):
        patches = _written(folder / "patches.json", patchset(background, 1000, kind == "uncertain"))
        cost = measured("release", source, "--patchset", patches, "-o", folder / kind)
        job, detail = f"Release 100 bins with 1,000 {kind} patches", f"{cost}; with none, {bare}"
        yield _target(job, detail, cost.seconds / bare.seconds, 5, "×")


def _formula_seconds(terms: int) -> float:
    text = " + ".join(f"{at}.5 * x{at % 100}" for at in range(terms))
    start = time.process_time()
    with suppress(InputError):
        parse(text)
    return time.process_time() - start


def run() -> list[DisplayTable]:
    with tempfile.TemporaryDirectory() as name:
        conversions, slls = _conversions(Path(name))
        rows = [*_releases(Path(name)), *_patches(Path(name))]
    rows.append(_target("Convert 10,000 NPs to an SLLS", slls, round(slls.megabytes), 1100, " MB"))
    short, long = _formula_seconds(5000), _formula_seconds(50_000)
    job = "Parse or refuse a formula of 750 kB, against a tenth of it"
    rows.append(_target(job, f"{long:.2g} s", long / short, 15, "×"))
    header = ["Job", "CPU time and memory", "Measured", "At most", "Met"]
    return [conversions, DisplayTable("Targets of scale", header, rows), *csv_covariance.run()]

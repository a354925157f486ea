"""Hybrid limits at the size of the OpTHyLiC paper's timing: 3 channels, 7 backgrounds, 51 nuisances, 50,000 toys.

Each of the 27 systematics acts on every sample, which is the most work that this size allows.
"""

import math
import random
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.common import ratio_table, seconds
from hepsl.display import DisplayTable
from hepsl.inference.options import MethodOptions
from hepsl.pipeline.inference import methods as inference
from hepsl.pipeline.loading.load import load_model

TOYS = 50_000
CHANNELS, BACKGROUNDS, SYSTEMATICS = 3, 7, 27
_LOOP_TOYS = 1000
_Sample = tuple[float, float, list[list[float]]]
"""The yield, its statistical error, and (up, down) for each systematic. The signal comes first."""


def run() -> list[DisplayTable]:
    channels = _channels()
    loop = _loop_seconds(channels) * TOYS / _LOOP_TOYS
    options = MethodOptions(method="hybrid", toys=TOYS)
    against_loop, against_drawing = [], []
    with tempfile.TemporaryDirectory() as folder:
        cards = [_card(Path(folder) / f"channel{at}.dat", samples) for at, samples in enumerate(channels)]
        for interpolation in ("polyexpo", "expo", "mclimit", "linear"):
            model = load_model(cards, {"interpolation": interpolation})
            ours = seconds(lambda model=model: inference.limit(model, 0.95, options), 3)
            drawing = seconds(lambda: _draw(channels))
            job = f"six limits, {interpolation}"
            against_loop.append((job, ours, "a per-toy loop, at one μ only", loop, 20.0))
            against_drawing.append(
                [
                    job,
                    f"{ours:.3g} s",
                    f"{drawing:.3g} s",
                    f"{ours / drawing:.1f}×",
                    "5×",
                    ours <= 5 * drawing,
                ]
            )
    header = ["Job", "hepsl", "Drawing", "Ratio", "At most", "Met"]
    return [
        ratio_table("Hybrid limits", against_loop),
        DisplayTable("Hybrid limits against drawing their random numbers once", header, against_drawing),
    ]


def _channels() -> list[list[_Sample]]:
    rng = np.random.default_rng(1)

    def sample(nominal: float) -> _Sample:
        shifts = rng.normal(0, 0.04, (SYSTEMATICS, 1)) * [1, -1] * rng.uniform(0.7, 1.3, (SYSTEMATICS, 2))
        return nominal, nominal * rng.uniform(0.05, 0.3), shifts.tolist()

    return [
        [sample(3.0), *(sample(rng.uniform(0.2, 1.5)) for _ in range(BACKGROUNDS))] for _ in range(CHANNELS)
    ]


def _card(path: Path, samples: list[_Sample]) -> Path:
    lines = [f"+data {round(sum(sample[0] for sample in samples[1:]))}"]
    for at, (nominal, error, shifts) in enumerate(samples):
        lines.append(f"{'+bg' if at else '+sig'} sample{at} {nominal} {error}")
        lines += [f".syst syst{number} {up} {down}" for number, (up, down) in enumerate(shifts)]
    path.write_text("\n".join(lines))
    return path


def _draw(channels: list[list[_Sample]]) -> None:
    """One value of each nuisance, and one count for each channel and hypothesis."""
    rng = np.random.default_rng(1)
    rng.standard_normal((SYSTEMATICS, TOYS))
    for samples in channels:
        for nominal, error, _ in samples:
            rng.standard_gamma((nominal / error) ** 2, TOYS)
        total = sum(sample[0] for sample in samples)
        rng.poisson(total, TOYS)
        rng.poisson(total - samples[0][0], TOYS)


def _loop_seconds(channels: list[list[_Sample]]) -> float:
    """The paper's algorithm in plain Python, for CLs at a single μ. A search for six limits would repeat it."""
    rng, start, statistics = np.random.default_rng(1), time.perf_counter(), []
    for _ in range(_LOOP_TOYS):
        pulls, q_plain, q_mixed = [random.gauss(0, 1) for _ in range(SYSTEMATICS)], 0.0, 0.0
        for samples in channels:
            drawn = []
            for nominal, error, shifts in samples:
                value = random.gammavariate((nominal / error) ** 2, error**2 / nominal)
                for pull, (up, down) in zip(pulls, shifts, strict=True):
                    value *= (1 + up) ** pull if pull > 0 else (1 + down) ** -pull
                drawn.append(value)
            weight = math.log1p(samples[0][0] / sum(sample[0] for sample in samples[1:]))
            q_plain += 2 * (samples[0][0] - weight * rng.poisson(sum(drawn[1:])))
            q_mixed += 2 * (samples[0][0] - weight * rng.poisson(sum(drawn)))
        statistics.append((q_plain, q_mixed))
    return time.perf_counter() - start

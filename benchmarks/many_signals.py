"""cls_batch and limit_batch on the 1Lbb grid, against one signal at a time in the first release.

That release is taken from git, and has its model loaded already. The signals are the patches' nominal yields.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

import hepsl
from benchmarks.common import DATA, ROOT, ratio_table, seconds
from benchmarks.fitting_peers import read
from hepsl.display import DisplayTable
from hepsl.inference.optimise.batch_fit import BatchFit
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood

_RELEASE = "3419fa6"
_SOURCE = DATA / "grids/1lbb/BkgOnly.json.gz"
_COPIES = {"full model": 8, "SL": 80}
_TARGETS = {"full model": 50.0, "SL": 100.0}
_LIMITS_EVERY = 5
_ONE_AT_A_TIME = """
import json, sys, time
import hepsl

source, every, *signals = sys.argv[1:]
model, found = hepsl.load(source), {}
for name, chosen in (("cls", signals), ("limit", signals[:: int(every)])):
    test = getattr(hepsl, name)
    test(model, signal=chosen[0])
    start = time.perf_counter()
    results = [test(model, signal=signal) for signal in chosen]
    found[name] = (time.perf_counter() - start) / len(chosen), [[one.observed, *one.expected] for one in results]
print(json.dumps(found))
"""


def run() -> list[DisplayTable]:
    full = hepsl.load(_SOURCE)
    nominal, times, checks = _nominal_signals(full), [], []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        archive = subprocess.run(
            ["git", "archive", _RELEASE], cwd=ROOT, check=True, capture_output=True
        ).stdout
        tarfile.TarFile(fileobj=io.BytesIO(archive)).extractall(folder, filter="data")
        _released(folder, "-m", "hepsl", "convert", _SOURCE, "--to", "sl", "-o", "sl.json")
        for form, source in (("full model", _SOURCE), ("SL", folder / "sl.json")):
            model = hepsl.load(source)
            signals = nominal[:, [full.bins.index(one) for one in model.bins]]
            files = [folder / f"signal{at}.csv" for at in range(len(signals))]
            for file, signal in zip(files, signals, strict=True):
                file.write_text("bin,signal\n" + "".join(map("{},{}\n".format, model.bins, signal)))
            before = json.loads(_released(folder, "-c", _ONE_AT_A_TIME, source, _LIMITS_EVERY, *files))
            many, peer = np.tile(signals, (_COPIES[form], 1)), f"one at a time, in {_RELEASE}"
            for job, function, every in (
                ("cls", hepsl.cls_batch, 1),
                ("limit", hepsl.limit_batch, _LIMITS_EVERY),
            ):
                ours = seconds(lambda: function(model, many), 3 if job == "cls" else 1) / len(many)  # noqa: B023
                theirs, answers = before[job]
                times.append(
                    (f"{job}_batch, {form}", ours, peer, theirs, _TARGETS[form] if job == "cls" else 1)
                )
                with mock.patch.object(
                    BatchFit, "evaluate", autospec=True, side_effect=BatchFit.evaluate
                ) as spy:
                    found = function(model, signals)
                evaluations = sum(len(call.args[2]) for call in spy.call_args_list) / len(signals)
                errors = np.abs(np.c_[found.observed, found.expected][::every] / answers - 1).max(axis=1)
                bare = evaluations * _evaluation_seconds(model)
                checks.append(
                    [
                        times[-1][0],
                        f"{(errors < 1e-3).sum()} of {len(errors)}",
                        f"{np.median(errors):.0e}",
                        f"{errors.max():.0e}",
                        f"{evaluations:.0f}",
                        f"{bare:.3g} s",
                        f"{ours / bare:.1f}×",
                    ]
                )
            single = seconds(lambda: [hepsl.cls(model, signal=file) for file in files[::5]], 1)  # noqa: B023
            times.append(
                (f"cls with a new signal, {form}", single / len(files[::5]), peer, before["cls"][0], 1)
            )
    header = [
        "Job",
        "Within 0.1%",
        "Median difference",
        "Worst",
        "Evaluations",
        "Their bare cost",
        "Time over that",
    ]
    return [
        ratio_table("Many signals on 1Lbb: the time for one", times),
        DisplayTable("Their agreement, and the likelihood and gradient evaluations for one", header, checks),
    ]


def _released(folder: Path, *arguments: object) -> bytes:
    command, environment = [sys.executable, *map(str, arguments)], {**os.environ, "PYTHONPATH": str(folder)}
    return subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True).stdout


def _nominal_signals(model: Likelihood) -> Array:
    channels = [channel["name"] for channel in read(_SOURCE)["channels"]]
    patches = read(_SOURCE.with_name("patchset.json.gz"))["patches"]
    signals = np.zeros((len(patches), len(model.bins)))
    for signal, patch in zip(signals, patches, strict=True):
        for step in patch["patch"]:
            signal[model.rows[channels[int(step["path"].split("/")[2])]]] += step["value"]["data"]  # type: ignore[attr-defined]
    return signals


def _evaluation_seconds(model: Likelihood) -> float:
    """−ln L and its gradient at one point, in a batch of the size that suits them best."""
    parameters = model.parameters

    def evaluate(x: Array) -> None:
        yields, pullback = model.yields_and_pullback(x)
        aux = model.aux[:, None]
        model.observations.deviances(yields).sum(axis=0) + parameters.penalty(x, aux)
        pullback(model.observations.derivatives(yields)[0]) + parameters.penalty_derivatives(x, aux)[0]

    batches = [np.repeat(parameters.init[:, None] + 0.01, size, axis=1) for size in (128, 512, 2048)]
    return min(seconds(lambda x=x: evaluate(x)) / x.shape[1] for x in batches)

"""A scan of the 1Lbb grid: the full model against nextstat, and its SL against spey.

The signals are the patches' nominal yields. The peers have no batches, so they take one signal at a time, and are
timed on a few. nextstat's model is built once, and only its signal is replaced. spey needs a model for each signal.
hepsl's times include the expected band. Of the peers' times, only that of nextstat's limits does.
"""

import atexit
import time
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import numpy as np

import hepsl
from benchmarks.common import DATA, ratio_table
from benchmarks.fitting_peers import NEXTSTAT, nextstat_model, read
from hepsl.display import DisplayTable
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood

_SOURCE = DATA / "grids/1lbb/BkgOnly.json.gz"
_COPIES = {"full model": 8, "SL": 80}
"""How often hepsl gets each of the 125 signals, so that its batches are those of a scan."""
_COMPARED = {"cls": 12, "limit": 3}
"""How many signals the peers get."""
_TARGET = 50.0
Jobs = dict[str, Callable[[Array], float]]


def run() -> list[DisplayTable]:
    full = hepsl.load(_SOURCE)
    sl, nominal = hepsl.convert(full, "sl"), _nominal_signals(full)
    # The peers get the signals whose limits are nearest to 1, so nextstat can be told to search between 0.3 and 3.
    nominal = nominal[np.argsort(np.abs(np.log(hepsl.limit_batch(full, nominal).observed)))]
    times, differences = [], []
    for form, model, peer, jobs in (
        ("full model", full, NEXTSTAT, _nextstat(full)),
        ("SL", sl, "spey", _spey(sl)),
    ):
        signals = nominal[:, [full.bins.index(name) for name in model.bins]]
        many = np.tile(signals, (_COPIES[form], 1))
        for job, work in jobs.items():
            batch, alone = getattr(hepsl, f"{job}_batch"), partial(_alone, job, model)
            few = signals[: _COMPARED[job]]
            answers, their_time = _one_at_a_time(work, few)
            our_time = _one_at_a_time(partial(batch, model), [many] * 3)[1] / len(many)
            times.append((f"{job}_batch, {form}", our_time, peer, their_time, _TARGET))
            times.append((f"{job}, {form}", _one_at_a_time(alone, few)[1], peer, their_time, 1.0))
            errors = np.abs(answers / batch(model, few).observed - 1)
            differences.append(
                [f"{job}, {form}", peer, len(few), f"{np.median(errors):.2%}", f"{errors.max():.2%}"]
            )
    header = ["Job", "Peer", "Signals", "Median difference", "Worst"]
    return [
        ratio_table("Many signals on 1Lbb: the CPU time for one", times),
        DisplayTable("The peer's observed CLs or limit against the batch's", header, differences),
    ]


def _alone(job: str, model: Likelihood, signal: Array) -> float:
    return getattr(hepsl, job)(model, signal=signal).observed


def _one_at_a_time(work: Callable[[Array], Any], inputs: Collection[Array]) -> tuple[list[Any], float]:
    """The answers, and the CPU time for one."""
    start = time.process_time()
    answers = [work(one) for one in inputs]
    return answers, (time.process_time() - start) / len(inputs)


def _nextstat(model: Likelihood) -> Jobs:
    import nextstat

    document = read(_SOURCE)
    strength = {"name": document["measurements"][0]["config"]["poi"], "type": "normfactor", "data": None}
    for channel in document["channels"]:
        ones = [1.0] * len(channel["samples"][0]["data"])
        channel["samples"].append({"name": "signal", "data": ones, "modifiers": [strength]})
    theirs = nextstat_model(document)

    def with_signal(signal: Array) -> object:
        for channel, rows in model.rows.items():  # type: ignore[attr-defined]
            theirs.set_sample_nominal(channel=channel, sample="signal", nominal=signal[rows].tolist())
        return theirs

    return {
        "cls": lambda signal: nextstat.hypotest(1.0, with_signal(signal)),
        "limit": lambda signal: nextstat.upper_limit(with_signal(signal), method="root", lo=0.3, hi=3.0)[0],
    }


def _spey(model: Likelihood) -> Jobs:
    import spey

    # spey would print a notice among the tables.
    atexit._clear()
    record = model.record  # type: ignore[attr-defined]
    theirs = partial(
        spey.get_backend("default.third_moment_expansion"),
        background_yields=record.m1,
        data=record.observed,
        covariance_matrix=record.m2,
        third_moment=record.m3,
    )
    return {
        "cls": lambda signal: 1 - theirs(signal_yields=signal).exclusion_confidence_level()[0],
        "limit": lambda signal: theirs(signal_yields=signal).poi_upper_limit(),
    }


def _nominal_signals(model: Likelihood) -> Array:
    channels = [channel["name"] for channel in read(_SOURCE)["channels"]]
    patches = read(_SOURCE.with_name("patchset.json.gz"))["patches"]
    signals = np.zeros((len(patches), len(model.bins)))
    for signal, patch in zip(signals, patches, strict=True):
        for step in patch["patch"]:
            signal[model.rows[channels[int(step["path"].split("/")[2])]]] += step["value"]["data"]  # type: ignore[attr-defined]
    return signals

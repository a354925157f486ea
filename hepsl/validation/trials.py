"""Signals with their uncertainties, on the full model and on each record. They are fitted in batches."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hepsl.converters.limits import Limits
from hepsl.converters.probes import Background
from hepsl.converters.records.scope import SIGNAL_DOUBTS, OutOfScope
from hepsl.converters.records.signal_yields import signal_of
from hepsl.converters.records.signals import with_signal
from hepsl.diagnostics import collecting
from hepsl.errors import HepslError
from hepsl.models.binned import BinnedModel
from hepsl.models.compiler import compiling_on_demand
from hepsl.models.likelihood import Likelihood
from hepsl.models.signal import Signal
from hepsl.parallel import ParallelOptions, run_tasks
from hepsl.progress import progress

_BATCH_SIZES = 24, 120
"""The range of the most signals in one task. Between those, there are four tasks, whatever the number of workers."""
_MOST_ENTRIES, _IN_LARGE_MODEL = 8_000_000, 8
"""An SL with a patch holds matrices of bins². Beyond this many entries a task has fewer signals, down to this many."""


@dataclass(frozen=True)
class Patches:
    """Each has a `name` and `values`. `build` makes its full model and a donor, whose signal `supply` gives a record."""

    items: Sequence[Any]
    build: Callable[[Any], tuple[BinnedModel, BinnedModel]]
    supply: Callable[[Likelihood, BinnedModel], Likelihood]


@dataclass(frozen=True)
class TriedSignal:
    name: str
    values: tuple[Any, ...] = ()
    signal: Signal | None = None
    full: Limits = field(default_factory=Limits)
    records: dict[str, Limits] = field(default_factory=dict)
    doubted: set[str] = field(default_factory=set)
    """The forms that warn of this signal even without a validation."""


def trials_of(
    tasks: Sequence[Any],
    background: Background,
    patches: Patches | None,
    records: Mapping[str, Likelihood],
    options: ParallelOptions,
) -> list[TriedSignal]:
    """A task is one of the `patches`, or a generated signal's name and the signal."""
    size = 1.0
    if background.limits is not None and background.limits.takes_stacks:
        most = max(_MOST_ENTRIES / len(background.model.bins) ** 2, _IN_LARGE_MODEL)
        size = min(np.clip(len(tasks) / 4, *_BATCH_SIZES), most)
    parts = np.array_split(np.arange(len(tasks)), np.ceil(len(tasks) / size)) if tasks else []
    shared = background.model, patches and replace(patches, items=()), records
    what, found = (
        "Trying the unseen patches" if patches else "Trying generated signals",
        dict[int, TriedSignal](),
    )
    progress(what, 0, len(tasks))
    for at, trials in run_tasks(_trials, shared, [[tasks[row] for row in part] for part in parts], options):
        found.update(zip(parts[at].tolist(), trials, strict=True))
        progress(what, len(found), len(tasks))
    return [found[row] for row in range(len(tasks))]


def _trials(
    shared: tuple[Likelihood, Any, Mapping[str, Likelihood]], tasks: Sequence[Any]
) -> list[TriedSignal]:
    background, patches, records = shared
    trials, models, donors = [], {}, dict[int, Any]()
    # Reading a patch reports its repairs, which are not about the record.
    with collecting():
        for at, task in enumerate(tasks):
            trial = (
                TriedSignal(task[0])
                if isinstance(task, tuple)
                else TriedSignal(task.name, tuple(task.values))
            )
            try:
                if isinstance(task, tuple):
                    with compiling_on_demand():
                        model, donor, signal = with_signal(background, task[1]), task[1], task[1]
                else:
                    model, donor = patches.build(task)
                    signal = signal_of(donor)
                trials.append(replace(trial, signal=signal.on(background.bins)))
                models[at], donors[at] = model, donor
            except HepslError as error:
                trials.append(replace(trial, full=Limits(problem=str(error))))
        for at, full in zip(models, Limits.of_models(list(models.values())), strict=True):
            trials[at] = replace(trials[at], full=full)
        models.clear()
        sound = [(trials[at], donor) for at, donor in donors.items() if trials[at].full.problem is None]
        for form, record in records.items():
            _try_record(form, record, sound, patches)
    return trials


def _try_record(
    form: str, record: Likelihood, sound: Sequence[tuple[TriedSignal, Any]], patches: Any
) -> None:
    """Adds the record's answers to each trial, which comes with its signal or with a patch's donor."""
    accepted, models, known = [], [], {one.code for one in record.diagnostics}
    for trial, donor in sound:
        try:
            with compiling_on_demand():
                model = (with_signal if isinstance(donor, Signal) else patches.supply)(record, donor)
        except HepslError as error:
            trial.records[form] = Limits(problem=str(error), refused=isinstance(error, OutOfScope))
            continue
        accepted.append(trial)
        models.append(model)
        if SIGNAL_DOUBTS & {one.code for one in model.diagnostics} - known:
            trial.doubted.add(form)
    for trial, limits in zip(accepted, Limits.of_models(models, [one.full for one in accepted]), strict=True):
        trial.records[form] = limits

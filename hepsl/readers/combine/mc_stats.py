"""autoMCStats: the statistical errors of a channel's templates, by the method of Barlow and Beeston."""

import math
from collections.abc import Sequence

import numpy as np

from hepsl.models.arrays import Array
from hepsl.models.modifiers import BinVariations, PooledErrors, Scale, TemplateErrors
from hepsl.models.parameters import Constraint, Parameter
from hepsl.models.spec import Sample
from hepsl.readers.combine.datacard import AutoMCStats
from hepsl.readers.combine.processes import FLOOR, DatacardProcess

SAMPLE = "autoMCStats"
_RANGE = 7.0
"""In σ: the range that Combine gives a bin's Gaussian parameter."""


def add_mc_stats(
    channel: str, setting: AutoMCStats, processes: Sequence[DatacardProcess], norms: Sequence[float]
) -> tuple[list[Parameter], list[Sample]]:
    """Adds modifiers to the processes, whose factors start at `norms`. Returns what the channel gains besides."""
    weights = np.array([[setting.include_signal or not p.column.is_signal] for p in processes]) * np.c_[norms]
    total = (weights * [_cropped(process) for process in processes]).sum(axis=0)
    variance = ((weights * [process.errors for process in processes]) ** 2).sum(axis=0)
    uncertain = (variance > 0) & (setting.threshold >= 0)
    pooled = uncertain & (np.floor(total**2 / np.where(uncertain, variance, 1) + 0.5) > setting.threshold)
    stem = f"prop_bin{channel}_bin"
    parameters = []
    for process in processes:
        parameters += _add_own_errors(process, np.flatnonzero(uncertain & ~pooled), stem, setting.threshold)
    if not pooled.any():
        return parameters, []
    for process in processes:
        process.modifiers.append(TemplateErrors(process.errors))
    names = tuple(f"{stem}{at}" if used else None for at, used in enumerate(pooled))
    parameters += [_gaussian(name) for name in names if name]
    return parameters, [Sample(SAMPLE, np.zeros(len(pooled)), (PooledErrors(names),))]


def _add_own_errors(process: DatacardProcess, bins: Array, stem: str, threshold: float) -> list[Parameter]:
    gaussian: list[str | None] = [None] * len(process.yields)
    poisson, parameters = gaussian.copy(), []
    yields = _cropped(process)
    for at in bins:
        value, error = float(yields[at]), float(process.errors[at])
        if error <= 0:
            continue
        name, count = f"{stem}{at}_{process.column.process}", math.floor(min(value / error, 1e100) ** 2 + 0.5)
        if value < 0.999 * error or count > threshold:
            gaussian[at] = name
            parameters.append(_gaussian(name))
        else:
            poisson[at] = name
            parameters.append(Parameter(name, 1.0, lower=0.0, constraint=Constraint("poisson", count, count)))
    if any(gaussian):
        process.modifiers.append(
            BinVariations(tuple(gaussian), "linear", -process.errors, process.errors, "add")
        )
    if any(poisson):
        process.modifiers.append(Scale(tuple(poisson)))
    return parameters


def _cropped(process: DatacardProcess) -> Array:
    """The yields at the start. A process with shapes keeps its negative bins until they are morphed."""
    return np.maximum(process.yields, FLOOR)


def _gaussian(name: str) -> Parameter:
    return Parameter(name, 0.0, -_RANGE, _RANGE, constraint=Constraint())

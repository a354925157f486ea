"""Reads a `Signal` off a model."""

from collections import Counter

import numpy as np

from hepsl.models.arrays import Array, dense
from hepsl.models.background import SharedWithSignal
from hepsl.models.binned import BinnedModel
from hepsl.models.likelihood import Likelihood
from hepsl.models.modifiers import Scale
from hepsl.models.parameters import ParameterSet
from hepsl.models.signal import Signal

_NEGLIGIBLE_SHIFT = 1e-5


def signal_of(model: Likelihood) -> Signal:
    """The nominal signal, with its slopes for shifts."""
    model = model.binned()
    parameters = model.parameters
    point = parameters.init.copy()
    point[model.poi] = 0
    without = model.expand(point)
    point[model.poi] = 1
    with_it = model.expand(point)
    yields, slopes = with_it.yields - without.yields, with_it.jacobian - without.jacobian
    spread = np.where(parameters.constrained & ~parameters.fixed, parameters.spread, 0.0)
    spread[model.poi] = 0
    size = np.asarray(abs(slopes).sum(axis=0)).ravel() * spread
    moving = np.flatnonzero(size > _NEGLIGIBLE_SHIFT * np.abs(yields).sum())
    shifts = dense(slopes[:, moving]) * spread[moving]
    names = [parameters.items[at].name for at in moving.tolist()]
    return Signal(model.bins, yields, dict(zip(names, shifts.T, strict=True)))


def _sigma(parameters: ParameterSet, row: int) -> float:
    """The spread of a Poisson constraint is that of at least one count, and a factor may rest on less."""
    known = parameters.items[row].constraint
    if known is not None and known.kind == "poisson" and known.aux > 0:
        return known.aux**0.5 / known.width
    return float(parameters.spread[row])


def described_signal(model: BinnedModel, free: Array | None = None, mu: float = 1.0) -> Signal:
    """The nominal signal per unit of μ between 0 and `mu`, and where each of its parameters takes it at ±1σ.

    Parameters without a constraint are as in `free`, or at their start.
    """
    spec, parameters = model.spec, model.parameters
    floating = parameters.constrained & ~parameters.fixed
    centre = np.where(floating, parameters.centres, parameters.init if free is None else free)
    samples = [sample for _, sample in spec.samples() if spec.is_signal(sample)]
    used = {name for sample in samples for name in sample.names()}
    rows = np.flatnonzero(floating & [name in used and name not in spec.pois for name in parameters.names])
    steps = np.zeros((len(centre), len(rows)))
    steps[rows, np.arange(len(rows))] = [_sigma(parameters, row) for row in rows.tolist()]
    points = centre[:, None] + np.hstack([np.zeros((len(centre), 1)), steps, -steps])
    signals = np.zeros((len(model.bins), points.shape[1]))
    for value, sign in ((mu, 1), (0.0, -1)):
        points[model.poi] = value
        signals += sign * model.yields(points) / mu
    yields, (up, down) = signals[:, 0], np.split(signals[:, 1:] - signals[:, :1], 2, axis=1)
    least = _NEGLIGIBLE_SHIFT * np.abs(yields)
    kinds: Counter[tuple[str, str]] = Counter()
    for sample in samples:
        for modifier in sample.modifiers:
            if isinstance(modifier, Scale):
                kinds.update({(name, "scale"): 1 for name in modifier.names()})
            for one in modifier.interpolated():
                size = (np.abs(one.up) + np.abs(one.down)) * (
                    1 if one.mode == "add" else np.abs(sample.yields)
                )
                for name in one.names():
                    kinds[name, "normsys" if one.mode == "multiply" else "histosys"] += np.sum(size)
    shifts, asymmetries, interpolations, widths = {}, {}, {}, {}
    odd, even = (up - down).T / 2, (up + down).T / 2
    moves = np.asarray((least < (np.abs(up) + np.abs(down)).T).any(axis=1)).tolist()
    is_uneven = np.asarray((np.abs(even) > least + 1e-12).any(axis=1)).tolist()
    for at, row in enumerate(rows.tolist()):
        name, shared = parameters.names[row], parameters.items[row].constraint
        if isinstance(shared, SharedWithSignal) and shared.kind == "gaussian" and shared.width_without_signal:
            widths[name] = shared.width / shared.width_without_signal
        if moves[at] or widths.get(name, 1) != 1:
            shifts[name] = odd[at].copy()
            if is_uneven[at]:
                asymmetries[name] = even[at].copy()
            multiplies = kinds[name, "normsys"] > kinds[name, "histosys"]
            factor = "shapesys" if shared is not None and shared.kind == "poisson" else "scale"
            interpolations[name] = factor if kinds[name, "scale"] else "normsys" if multiplies else "histosys"
    return Signal(model.bins, yields, shifts, asymmetries, interpolations, widths)

"""The SLLS as fastprof builds it from a workspace, which is how arXiv:2301.05676 got its numbers.

Eq. 6 of that paper, exp(slope · θ), explodes where a variation is many times its sample's yield. fastprof evaluates
(1 + up)^θ above 0 and (1 + down)^−θ below, and takes its one step along (up − down)/2.
"""

from contextlib import suppress
from dataclasses import replace
from math import log

import numpy as np

from hepsl.errors import HepslError
from hepsl.inference.asymptotic import Asymptotics
from hepsl.inference.profile import Profile
from hepsl.models.arrays import Array
from hepsl.models.binned import BinnedModel
from hepsl.models.expressions import quoted
from hepsl.models.modifiers import Formula, Modifier, Scale, Variation
from hepsl.models.simplified.slls import SLLSModel
from hepsl.models.spec import Impacts, ModelSpec, Sample

_LEAST_FACTOR = 0.01
"""fastprof's floor on 1 + down."""
_HARMLESS = 0.05
"""Of a limit: what a validation accepts by default."""
_ROUGHLY = 5e-3
"""The tolerance of the limits that are compared."""


def fastprof_slls(linear: ModelSpec, model: BinnedModel) -> SLLSModel:
    """`linear` is `model` linearised at its initial values.

    fastprof takes a free normalisation for a variation of ±100%, so a step to 0.85 gives a factor of 0.5.
    That took the paper's limit from 0.129 to 0.126, but it can make one eight times too strong. So it is followed
    only where it hardly moves the limit, and otherwise the normalisations keep Eq. 6.
    """
    free = {p.name for p in model.parameters.items if p.constraint is None and p.init == 1} - set(linear.pois)
    sound = _record(linear, model, set())
    if free and linear.pois:
        theirs = _record(linear, model, free)
        with suppress(HepslError):
            if abs(_limit(theirs) / _limit(sound) - 1) < _HARMLESS:
                return theirs
    return sound


def _limit(record: SLLSModel) -> float:
    return Asymptotics(Profile(record, tolerance=_ROUGHLY)).observed_limit()


def _record(linear: ModelSpec, model: BinnedModel, free: set[str]) -> SLLSModel:
    """With fastprof's factors for the variations and the `free` normalisations. Per-bin factors keep their slopes."""
    parameters = model.parameters
    x = parameters.init.copy()
    x[list(parameters.pois)] = 1
    varied = np.flatnonzero((x == 0) & (parameters.spread == 1))
    steps = np.zeros((len(x), 2 * len(varied) + 1))
    steps[np.tile(varied, 2), np.arange(1, steps.shape[1])] = np.repeat([-1.0, 1.0], len(varied))
    names = [parameters.names[at] for at in varied]
    originals = zip(model.spec.samples(), model.sample_yields(x[:, None] + steps), strict=True)

    def converted(sample: Sample) -> Sample:
        (_, original), yields = next(originals)
        if not (yields[:, 0] > 0).all():
            return sample
        down, up = np.split(np.maximum(yields[:, 1:] / yields[:, :1], _LEAST_FACTOR).T - 1, 2)
        factors: dict[str, Modifier] = {
            names[at]: Variation(names[at], "piecewise_exponential", down[at], up[at])
            for at in np.flatnonzero((np.abs(down) + np.abs(up)).max(axis=1) > 1e-12)
        }
        for modifier in original.modifiers:
            if isinstance(modifier, Scale) and modifier.is_common_factor:
                factors |= {name: _free_factor(name) for name in free.intersection(modifier.names())}
        (impacts,) = sample.impacts
        rest = _with_entries(impacts, ~np.isin(impacts.parameters, list(factors)))
        return replace(sample, modifiers=(*sample.exact, *factors.values(), rest))

    channels = [replace(c, samples=tuple(map(converted, c.samples))) for c in linear.channels]
    return SLLSModel(replace(linear, channels=tuple(channels)), exponential=True, one_step=True)


def _free_factor(name: str) -> Formula:
    """2^θ above 0 and 0.01^−θ below, where θ is the normalisation less 1."""
    up, down, theta = log(2), log(_LEAST_FACTOR), f"({quoted(name)} - 1)"
    return Formula(f"exp({(up - down) / 2} * {theta} - {-(up + down) / 2} * abs{theta})")


def _with_entries(impacts: Impacts, kept: Array) -> Impacts:
    names = tuple(name for name, keep in zip(impacts.parameters, kept, strict=True) if keep)
    return replace(impacts, parameters=names, bins=impacts.bins[kept], values=impacts.values[kept])

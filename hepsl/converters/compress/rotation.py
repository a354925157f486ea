"""The same likelihood in fewer parameters, for signals that share none of them."""

from dataclasses import replace

import numpy as np

from hepsl.converters.compress.directions import principal_directions, unit_normals
from hepsl.models.arrays import Array, dense
from hepsl.models.likelihood import Likelihood
from hepsl.models.modifiers import Impacts
from hepsl.models.simplified.slls import SLLSModel, is_pool
from hepsl.models.spec import ModelSpec, Sample

_MOST_ENTRIES = 500_000
"""Of the slopes, as a full table. Beyond it the sparse ones are quicker."""
_FAR_BOUND = 4.0
"""In σ. No fit pulls a parameter whose slopes are pooled this far."""
_REACH = 20.0
"""Nor by more than this many times its shifts, in units of the bins' Poisson errors."""


def with_rotated_slopes(background: Likelihood) -> Likelihood:
    """An SLLS with at most one parameter for each bin in place of those that have only pooled slopes.

    Those are Gaussian, and add to the bins' totals, so the rotation changes −ln L only by its `constant`.
    Any other model is returned as it is.
    """
    if not isinstance(background, SLLSModel) or background.one_step:
        return background
    spec, parameters, bins = background.spec, background.parameters, len(background.bins)
    elsewhere = {name for _, sample in spec.samples() if not is_pool(sample) for name in sample.names()}
    rows = np.flatnonzero(
        [
            p.constraint is not None
            and p.constraint.kind == "gaussian"
            and not p.fixed
            and p.name not in elsewhere
            for p in parameters.items
        ]
    )
    if not bins < len(rows) <= _MOST_ENTRIES / bins:
        return background
    here, widths, aux = background.expand(parameters.init), parameters.width[rows], parameters.aux[rows]
    shifts = dense(here.jacobian[:, rows]) * widths
    sizes = np.linalg.norm(shifts / np.sqrt(np.abs(here.yields) + 1e-12)[:, None], axis=0)
    room = np.minimum(aux - parameters.lower[rows], parameters.upper[rows] - aux) / widths
    is_free = room >= np.minimum(_FAR_BOUND, _REACH * sizes)
    rows, shifts = rows[is_free], shifts[:, is_free]
    pulls = (parameters.init - parameters.aux)[rows] / parameters.width[rows]
    rotation = principal_directions(shifts)
    normals = unit_normals("rotated", pulls @ rotation, parameters.names)
    old, new, slopes = {parameters.names[at] for at in rows}, [p.name for p in normals], shifts @ rotation
    channels = []
    for channel in spec.channels:
        own = slopes[background.rows[channel.name]]
        samples = (_rotated(one, old, new, own) if is_pool(one) else one for one in channel.samples)
        channels.append(replace(channel, samples=tuple(samples)))
    kept = (p for p in spec.parameters if p.name not in old)
    return background.with_spec(ModelSpec(tuple(channels), (*kept, *normals), spec.pois))


def _rotated(pool: Sample, old: set[str], new: list[str], slopes: Array) -> Sample:
    """With `slopes`, which is (bins, new), in place of those in the parameters `old`."""
    (impacts,), (bins, which) = pool.impacts, np.nonzero(slopes)
    added = Impacts(tuple(new[at] for at in which.tolist()), bins, slopes[bins, which])
    return replace(pool, modifiers=(impacts.only([name not in old for name in impacts.parameters]), added))

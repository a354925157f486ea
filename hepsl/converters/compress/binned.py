"""An SLLS with its samples merged and its linear parameters compressed."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from hepsl.converters.compress.directions import principal_directions, unit_normals
from hepsl.converters.compress.merge import MergedSamples
from hepsl.converters.compress.plain_factors import bin_factors
from hepsl.models.arrays import Array, dense
from hepsl.models.binned import BinnedModel
from hepsl.models.spec import ModelSpec

_ROUNDING = 1e-9


class CompressedSLLS:
    def __init__(self, model: BinnedModel, x: Array, kept: Collection[str], unnoticed: float = 0.0) -> None:
        """`x` is the anchor. `kept` names variations and factors on single bins; those that pyhf cannot hold
        are compressed all the same. A direction that moves the bins by under `unnoticed` of their statistical errors
        is left out, and so is a signal of `model`."""
        used = {n for _, s in model.spec.samples() if not model.spec.is_signal(s) for n in s.names()}
        self._used, self._anchor = used, dict(zip(model.parameters.names, x.tolist(), strict=True))
        self._factors = [scale for scale in bin_factors(model) if used & set(kept) & set(scale.names())]
        self._kept = {name for name in kept if name in used}
        view = MergedSamples(model, x, self._kept, self._factors, signal=False)
        null = x.copy()
        null[list(model.parameters.pois)] = 0
        here = model.expand(null)
        shifts = dense(here.jacobian[:, view.linear]) * view.widths
        if unnoticed:
            # A step that a free normalisation can take for nothing is never taken, nor is one that no count notices.
            errors = np.sqrt(np.abs(here.yields) + 0.1)[:, None]
            shifts, free = shifts / errors, dense(here.jacobian[:, np.flatnonzero(view.free)]) / errors
            shifts -= free @ np.linalg.lstsq(free, shifts, rcond=None)[0]
            rotation = principal_directions(shifts, unnoticed)
        else:
            rotation = principal_directions(shifts)
        self._rotation = {
            model.parameters.names[at]: row for at, row in zip(view.linear, rotation, strict=True)
        }
        self._normals = unit_normals("combined", view.pulls @ rotation, model.parameters.names)
        self.background = view.spec(self._normals, rotation, "background")
        """Each parameter starts at the anchor."""

    def signal(self, model: BinnedModel, x: Array | None = None) -> ModelSpec:
        """The signal samples of a model with this background. Its own variations are kept."""
        parameters = model.parameters
        if x is None:
            x = np.array([p.init if p.fixed else self._anchor.get(p.name, p.init) for p in parameters.items])
        own = {name for _, s in model.spec.samples() for modifier in s.exact for name in modifier.names()}
        view = MergedSamples(model, x, self._kept | (own - self._used), self._factors, signal=True)
        none = np.zeros(len(self._normals))
        shared = np.array([self._rotation.get(parameters.names[at], none) for at in view.linear])
        shared = shared.reshape(len(view.linear), len(none))
        shifts = view.slopes_by_sample()[:, view.linear] * view.widths
        rest = shifts - shifts @ shared @ shared.T
        rest[np.abs(rest) < _ROUNDING * np.abs(shifts).max(initial=0)] = 0
        more = principal_directions(rest)
        normals = unit_normals("signal_combined", view.pulls @ more, parameters.names)
        starts = zip(self._normals, (view.pulls @ shared).tolist(), strict=True)
        normals = [*(replace(p, init=z) for p, z in starts), *normals]
        return view.spec(normals, np.hstack([shared, more]), "signal")

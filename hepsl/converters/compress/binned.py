"""An SLLS with its samples merged and its linear parameters compressed."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from hepsl.converters.compress.directions import principal_directions, unit_normals
from hepsl.converters.compress.merge import MergedSamples
from hepsl.converters.compress.plain_factors import bin_factors
from hepsl.converters.compress.thresholds import ROUNDING, VARIANCE_FLOOR
from hepsl.models.arrays import Array, dense
from hepsl.models.binned import BinnedModel
from hepsl.models.spec import ModelSpec


class CompressedSLLS:
    def __init__(self, model: BinnedModel, x: Array, kept: Collection[str], min_shift: float = 0.0) -> None:
        """Replaces the linear parameters by their principal components.

        Args:
            model: An SLLS. Its signal is left out.
            x: The anchor: the point at which yields and slopes are kept.
            kept: Variations and factors on single bins to keep. Those that pyhf cannot hold are compressed all the same.
            min_shift: A component that moves the bins by less, in units of their statistical errors, is left out.
        """
        used = {n for _, s in model.spec.samples() if not model.spec.is_signal(s) for n in s.names()}
        self._used, self._anchor = used, dict(zip(model.parameters.names, x.tolist(), strict=True))
        self._factors = [scale for scale in bin_factors(model) if used & set(kept) & set(scale.names())]
        self._kept = {name for name in kept if name in used}
        view = MergedSamples(model, x, self._kept, self._factors, signal=False)
        null = x.copy()
        null[list(model.parameters.pois)] = 0
        here = model.expand(null)
        shifts = dense(here.jacobian[:, view.linear]) * view.widths
        errors = np.sqrt(np.abs(here.yields) + VARIANCE_FLOOR)[:, None]
        if min_shift:
            # What a free normalisation can absorb is projected out, since no fit would pull a constraint for it.
            shifts, free = shifts / errors, dense(here.jacobian[:, np.flatnonzero(view.free)]) / errors
            shifts -= free @ np.linalg.lstsq(free, shifts, rcond=None)[0]
            rotation = principal_directions(shifts, min_shift)
        else:
            rotation = principal_directions(shifts)
        self._rotation = {
            model.parameters.names[at]: row for at, row in zip(view.linear, rotation, strict=True)
        }
        self._normals = unit_normals("combined", view.pulls @ rotation, model.parameters.names)
        self.background = view.spec(self._normals, rotation, "background", min_shift * errors[:, 0])
        """Each parameter starts at the anchor."""

    def signal(self, model: BinnedModel, x: Array | None = None) -> ModelSpec:
        """The signal samples of a `model` with this background, about `x` or the anchor. Its own variations are kept."""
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
        rest[np.abs(rest) < ROUNDING * np.abs(shifts).max(initial=0)] = 0
        more = principal_directions(rest)
        normals = unit_normals("signal_combined", view.pulls @ more, parameters.names)
        starts = zip(self._normals, (view.pulls @ shared).tolist(), strict=True)
        normals = [*(replace(p, init=z) for p, z in starts), *normals]
        return view.spec(normals, np.hstack([shared, more]), "signal")

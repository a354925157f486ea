"""Which of an SLLS's parameters are not compressed: fewer than it keeps exact, since yields alone ask less."""

from collections.abc import Sequence

import numpy as np

from hepsl.converters.probes import TRAINING, Background, Probes
from hepsl.converters.records.signal_yields import signal_of
from hepsl.converters.roles import signal_region_mask
from hepsl.converters.slls.exact import ExactVariations
from hepsl.converters.slls.partial import PartialLinearisation
from hepsl.converters.training import LimitFits
from hepsl.models.arrays import Array
from hepsl.models.background import SharedWithSignal
from hepsl.models.binned import BinnedModel
from hepsl.models.modifiers import Scale

_ACCURACY = 0.007
_SHAPES = 24
_LEAST_BEND = 0.1
"""Of a factor on one bin: its relative width, times its shift in units of the bin's statistical error."""
_LARGE_SHARE = 0.05
"""A parameter that moves a signal by this share is too much for a straight line."""


def needed_variations(background: BinnedModel, x: Array, searching: bool) -> list[str]:
    """Those that limits on generated yields need. Without limits, or unless `searching`, all of them."""
    linearisation = PartialLinearisation(background, x)
    fitted = Background(background)
    if not linearisation.variations or not searching or fitted.limits is None:
        return linearisation.variations
    probes = Probes(fitted, signal_region_mask(background), seed=0)
    singles = list(probes.single_bins().values())
    signals = [*singles[:: len(singles) // _SHAPES + 1], *probes.shapes(_SHAPES, TRAINING).values()]
    fits = [one for one in LimitFits.of_yields(fitted.limits, fitted.rows(signals)) if one]
    if not fits:
        return linearisation.variations
    return ExactVariations(background, linearisation, fits).fewest(_ACCURACY, [], np.ones(len(fits))).exact


def wide_factors(background: BinnedModel, x: Array) -> list[str]:
    """The constrained factors that are too wide to be taken for a shift with a Gaussian constraint."""
    parameters, expansion = background.parameters, background.expand(x)
    scales = {
        n
        for _, s in background.spec.samples()
        for m in s.modifiers
        if isinstance(m, Scale)
        for n in m.names()
    }
    seen = np.asarray(abs(expansion.jacobian).T @ (np.abs(expansion.yields) + 0.1) ** -0.5).ravel()
    widths = np.where(parameters.constrained, parameters.spread, 0)
    wide = widths**2 * seen > _LEAST_BEND
    return [name for name, kept in zip(parameters.names, wide, strict=True) if kept and name in scales]


def shared_with(models: Sequence[BinnedModel]) -> list[str]:
    """The parameters that move the signal of any of these models much, or whose constraint it changes."""
    names = []
    for model in models:
        signal = signal_of(model)
        least = _LARGE_SHARE * np.abs(signal.yields).sum()
        names += [name for name, shift in signal.shifts.items() if np.abs(shift).sum() > least]
        names += [p.name for p in model.parameters.items if isinstance(p.constraint, SharedWithSignal)]
    return list(dict.fromkeys(names))

"""Whether a background's parametric shape is nearer to a line or to an exponential in its parameters."""

import numpy as np

from hepsl.models.arrays import Array, dense
from hepsl.models.binned import BinnedModel
from hepsl.models.modifiers import ParametricShape


def exponential_shapes(model: BinnedModel, templates: BinnedModel, x: Array) -> set[int]:
    """The positions among the samples of those whose shape is nearer to an exponential.

    Each form is tried one standard deviation to either side, in one parameter at a time.

    Args:
        model: The binned form of an unbinned model.
        templates: The same with only the modifiers that reshape.
        x: The expansion point.
    """
    spec, parameters = model.spec, model.parameters
    samples = [sample for _, sample in spec.samples()]
    shapes = {
        at: [parameters.index(name) for name in modifier.names()]
        for at, sample in enumerate(samples)
        for modifier in sample.modifiers
        if isinstance(modifier, ParametricShape) and not spec.is_signal(sample)
    }
    moving = sorted({at for own in shapes.values() for at in own if not parameters.fixed[at]})
    if not moving:
        return set()
    local = model.expand(x)
    information = (dense(local.jacobian[:, moving]) ** 2 / np.maximum(local.yields, 1e-9)[:, None]).sum(
        axis=0
    )
    sigmas = (information + parameters.spread[moving] ** -2.0 + 1e-300) ** -0.5
    centre, slopes = templates.bare_cells(x)
    starts = np.cumsum([0, *(len(sample.yields) for sample in samples)])[:-1]
    gain = np.zeros(len(samples))
    with np.errstate(all="ignore"):
        for at, sigma in zip(moving, sigmas.tolist(), strict=True):
            slope = dense(slopes[:, [at]]).ravel()
            for side in (-sigma, sigma):
                moved = x.copy()
                moved[at] = np.clip(x[at] + side, parameters.lower[at], parameters.upper[at])
                change, true = slope * (moved[at] - x[at]), templates.bare_cells(moved)[0]
                line, curve = centre + change, centre * np.exp(change / centre)
                better = ((line - true) ** 2 - (curve - true) ** 2) / centre
                gain += np.add.reduceat(np.where(centre > 0, better, 0), starts)
    return {at for at in shapes if gain[at] > 0}

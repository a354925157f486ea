"""SL coefficients that match the full profile likelihood, and the effective moments that they imply.

At an anchor, a conditional fit of the full model, the SL is given the same background, the same pull on it
and the same curvature. Its c comes from how each bin's background bends along the cheapest way of moving it.
Far tails, which dominate the moments of toys but which no fit visits, play no part.
"""

from dataclasses import dataclass, replace

import numpy as np

from hepsl.converters.sl.control_fit import ControlFit, without_signal
from hepsl.inference.fitting import uncertainties
from hepsl.inference.optimise.minimise import Box
from hepsl.inference.optimise.objective import Objective
from hepsl.models.arrays import Array
from hepsl.models.binned import BinnedModel
from hepsl.models.simplified.sl_coefficients import Coefficients, correlation_root

LARGEST_BEND = 0.45
"""Of |c|/b. Below ½, Eq. 2.12 returns the ρ that went in."""
_WIDE_PRIOR = 30.0
"""In units of the parameter's uncertainty in the full fit."""


@dataclass(frozen=True, eq=False)
class Anchor:
    """The background's uncertainty as seen from the anchor."""

    background: Array
    sigma: Array
    root: Array
    """Of the correlation matrix."""
    pull: Array
    """θ at the anchor."""
    bend: Array
    """c/σ."""

    @classmethod
    def of(cls, control_fit: ControlFit) -> "Anchor":
        sigma = np.sqrt(np.maximum(np.diag(control_fit.covariance), 0))
        scale = np.where(sigma > 0, sigma, 1.0)
        correlation = control_fit.covariance / np.outer(scale, scale)
        np.fill_diagonal(correlation, 1.0)
        pull = force(control_fit) @ control_fit.response / scale
        return cls(
            control_fit.background[0],
            sigma,
            correlation_root(correlation),
            pull,
            bends_along(control_fit, control_fit.response / scale, scale),
        )

    def bounded_c(self, largest_bend: float) -> Array:
        # b = σ − 2cθ keeps the slope at the anchor, and these bounds keep |c| ≤ largest_bend · b.
        highest, lowest = (
            largest_bend / np.maximum(1 + 2 * side * largest_bend * self.pull, 0.5) for side in (1, -1)
        )
        return self.sigma * np.clip(self.bend, -lowest, highest)

    def coefficients(self, largest_bend: float) -> tuple[Array, Coefficients]:
        """m1 and the coefficients, with |c|/b up to `largest_bend`. With 0, the SL is symmetric."""
        c = self.bounded_c(largest_bend)
        b = self.sigma - 2 * c * self.pull
        return self.background + c - b * self.pull - c * self.pull**2, Coefficients(b, c, self.root)


def control_fit_at(model: BinnedModel, in_signal_region: Array, x: Array) -> ControlFit:
    """The control likelihood about a fit of the whole model."""
    box = Box.of(model).holding(*model.parameters.pois)
    control_fit = ControlFit(model, in_signal_region, x, box.free)
    loose = control_fit.undetermined()
    if not len(loose):
        return control_fit
    priors = np.zeros(len(x))
    spread = np.minimum(uncertainties(model, x, box)[loose], 10 * np.maximum(np.abs(x[loose]), 1))
    priors[loose] = (_WIDE_PRIOR * spread) ** -2.0
    return replace(control_fit, wide_priors=priors)


def force(control_fit: ControlFit) -> Array:
    """The control likelihood's gradient at the anchor, with the signal taken out of it to first order."""
    local, control = control_fit.local, control_fit.control
    signal = local.yields - control.yields(without_signal(control_fit.model, control_fit.x))
    signal = control.observations.whitened(signal)
    gradient = local.gradient
    parameters, x = control_fit.model.parameters, control_fit.x
    # What a bound or a kink holds back is no pull of the signal regions, which must balance the rest.
    held = (x <= parameters.lower) | (x >= parameters.upper)
    held[control_fit.model.kinks] |= np.abs(x[control_fit.model.kinks]) < 1e-200
    if held.any():
        gradient = gradient - np.where(held, Objective(control_fit.model).local(x).gradient, 0)
    return gradient - (control_fit.weight * signal) @ local.jacobian


def bends_along(control_fit: ControlFit, directions: Array, sigma: Array) -> Array:
    """c/σ of each bin, from its background and the likelihood's cost one σ to either side of the anchor."""
    model, control, parameters = control_fit.model, control_fit.control, control_fit.model.parameters
    rows = np.flatnonzero(control_fit.in_signal_region)
    centre, gradient = control_fit.x[:, None], control_fit.local.gradient

    def background_and_cost(points: Array) -> tuple[Array, Array]:
        yields = model.yields(points)
        cost = control.observations.deviances(yields[~control_fit.in_signal_region]).sum(axis=0)
        cost = cost + parameters.penalty(points, model.aux[:, None])
        if control_fit.wide_priors is not None:
            cost = cost + control_fit.wide_priors @ (points - centre) ** 2 / 2
        return model.yields(without_signal(model, points)) if points[
            list(parameters.pois)
        ].any() else yields, cost

    bends, at_centre = np.zeros(len(rows)), background_and_cost(centre)[1]
    batch = control_fit.batch
    pending = np.flatnonzero(directions.any(axis=0))
    for reach in (1.0, 0.3, 0.03):
        failed = []
        for start in range(0, len(pending), batch):
            bins = pending[start : start + batch]
            secants, thetas = [], []
            for step in (reach * directions[:, bins], -reach * directions[:, bins]):
                with np.errstate(all="ignore"):
                    yields, cost = background_and_cost(centre + step)
                    thetas.append(np.sqrt(2 * (cost - at_centre - gradient @ step)))
                    moved = yields[rows[bins], np.arange(len(bins))] - control_fit.background[0][bins]
                    secants.append(moved / thetas[-1])
            found = (secants[0] + secants[1]) / (thetas[0] + thetas[1]) / sigma[bins]
            bends[bins] = np.where(np.isfinite(found), found, 0)
            failed.append(bins[~np.isfinite(found)])
        pending = np.concatenate([pending[:0], *failed])
    return bends

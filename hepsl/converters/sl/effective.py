"""SL coefficients that match the full profile likelihood, and the effective moments that they imply.

The SL's background is a + bθ + cθ² in each bin (Eq. 2.4 of arXiv:1809.05548). At a conditional fit of the full
model it is given the same value, and −ln L the same gradient and Hessian in it. c comes from the background's
second derivative along the direction that changes it at the least cost in −ln L.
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

MAX_C_OVER_B = 0.45
"""Of |c|/b. Below ½, Eq. 2.12 returns the ρ that went in."""
_WIDE_PRIOR = 30.0
"""The width that stands in for no prior at all, in units of the parameter's uncertainty in the full fit."""


@dataclass(frozen=True, eq=False)
class LocalExpansion:
    """The background about a fit of the full model: background + σδ + cδ², with δ = θ − pull."""

    background: Array
    sigma: Array
    root: Array
    """L, with LLᵀ the correlation matrix."""
    pull: Array
    """θ at the fit."""
    c_over_sigma: Array

    @classmethod
    def of(cls, control_fit: ControlFit) -> "LocalExpansion":
        sigma = np.sqrt(np.maximum(np.diag(control_fit.covariance), 0))
        scale = np.where(sigma > 0, sigma, 1.0)
        correlation = control_fit.covariance / np.outer(scale, scale)
        np.fill_diagonal(correlation, 1.0)
        pull = control_gradient(control_fit) @ control_fit.response / scale
        return cls(
            control_fit.background[0],
            sigma,
            correlation_root(correlation),
            pull,
            c_over_sigma_along(control_fit, control_fit.response, scale),
        )

    def bounded_c(self, max_c_over_b: float) -> Array:
        """c, cut so that |c|/b is at most `max_c_over_b`."""
        # b = σ − 2cθ keeps the slope at the fit, and these bounds keep |c| ≤ max_c_over_b · b.
        highest, lowest = (
            max_c_over_b / np.maximum(1 + 2 * side * max_c_over_b * self.pull, 0.5) for side in (1, -1)
        )
        return self.sigma * np.clip(self.c_over_sigma, -lowest, highest)

    def coefficients(self, max_c_over_b: float) -> tuple[Array, Coefficients]:
        """m1 and the coefficients, with |c|/b up to `max_c_over_b`. With 0, the SL is symmetric."""
        c = self.bounded_c(max_c_over_b)
        b = self.sigma - 2 * c * self.pull
        return self.background + c - b * self.pull - c * self.pull**2, Coefficients(b, c, self.root)


def control_fit_at(model: BinnedModel, in_signal_region: Array, x: Array) -> ControlFit:
    """The control likelihood about `x`, a fit of the whole model. `in_signal_region` is a mask of its bins."""
    box = Box.of(model).holding(*model.parameters.pois)
    control_fit = ControlFit(model, in_signal_region, x, box.free)
    undetermined = control_fit.undetermined()
    if not len(undetermined):
        return control_fit
    priors = np.zeros(len(x))
    spread = np.minimum(
        uncertainties(model, x, box)[undetermined], 10 * np.maximum(np.abs(x[undetermined]), 1)
    )
    priors[undetermined] = (_WIDE_PRIOR * spread) ** -2.0
    return replace(control_fit, wide_priors=priors)


def control_gradient(control_fit: ControlFit) -> Array:
    """The control likelihood's gradient at the fit, with the signal taken out of it to first order."""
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


def c_over_sigma_along(control_fit: ControlFit, directions: Array, sigma: Array) -> Array:
    """c/σ of each bin, from secants of its background in θ = √(2Δ(−ln L)), to either side of the fit.

    Args:
        control_fit: The control likelihood about that fit.
        directions: (parameters, bins), the covariance of the parameters with each bin. Over σ, it raises that by 1σ.
        sigma: That σ of each bin.
    """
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

    ratios, at_centre = np.zeros(len(rows)), background_and_cost(centre)[1]
    batch = control_fit.batch
    pending = np.flatnonzero(directions.any(axis=0))
    for reach in (1.0, 0.3, 0.03):
        failed = []
        for start in range(0, len(pending), batch):
            bins = pending[start : start + batch]
            secants, thetas = [], []
            upwards = reach * (directions[:, bins] / sigma[bins])
            for step in (upwards, -upwards):
                with np.errstate(all="ignore"):
                    yields, cost = background_and_cost(centre + step)
                    thetas.append(np.sqrt(2 * (cost - at_centre - gradient @ step)))
                    moved = yields[rows[bins], np.arange(len(bins))] - control_fit.background[0][bins]
                    secants.append(moved / thetas[-1])
            found = (secants[0] + secants[1]) / (thetas[0] + thetas[1]) / sigma[bins]
            ratios[bins] = np.where(np.isfinite(found), found, 0)
            failed.append(bins[~np.isfinite(found)])
        pending = np.concatenate([pending[:0], *failed])
    return ratios

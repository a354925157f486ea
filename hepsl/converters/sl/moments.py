"""The moments of the background: from toys (section 2 of arXiv:1809.05548), or analytically (section 3.2)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import comb

import numpy as np
from scipy.special import ndtr

from hepsl import caps
from hepsl.converters.sl.control_fit import ControlFit
from hepsl.errors import InputError, NumericalError, listing
from hepsl.models.arrays import Array, dense
from hepsl.progress import progress

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(6)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


@dataclass(frozen=True, eq=False)
class Moments:
    m1: Array
    m2: Array
    m3: Array
    errors: "Moments | None" = None
    """The Monte Carlo error of each entry."""


def sampled_moments(draw: Callable[[int], Array], toys: int, batch: int) -> Moments:
    """From `draw(n)`, which gives yields of shape (bins, n). Memory does not grow with `toys`."""
    caps.require_at_most(toys, caps.TOYS, "the number of toys")
    first = draw(min(batch, toys))
    centre = first.mean(axis=1, keepdims=True)
    powers, (products, squares) = np.zeros((7, len(centre))), np.zeros((2, len(centre), len(centre)))
    for done in range(0, toys, batch):
        offsets = (draw(min(batch, toys - done)) if done else first) - centre
        products += offsets @ offsets.T
        squares += (offsets**2) @ (offsets**2).T
        power = np.ones_like(offsets)
        for order in range(7):
            powers[order] += power.sum(axis=1)
            power *= offsets
        progress("Throwing toys for the moments", min(done + batch, toys), toys)
    powers /= toys
    shift = powers[1]
    m2 = products / toys - np.outer(shift, shift)
    v, m3, m4, m6 = np.diag(m2), *(_central(powers, order) for order in (3, 4, 6))
    variances = v, squares / toys - m2**2, m6 - m3**2 - 6 * m4 * v + 9 * v**3
    m1_error, m2_error, m3_error = (np.sqrt(np.maximum(variance, 0) / toys) for variance in variances)
    return Moments(centre[:, 0] + shift, m2, m3, Moments(m1_error, m2_error, m3_error))


def toy_moments(control_fit: ControlFit, toys: int, seed: int) -> Moments:
    """The moments of `toys` draws of the background.

    Without control regions the parameters are drawn from their constraints; with them, from the
    Gaussian of the control-region fit, as CMS does. Counts do not fluctuate.
    """
    _require_determined(control_fit)
    model, rng = control_fit.model, np.random.default_rng(seed)

    def draw(count: int) -> Array:
        if control_fit.in_signal_region.all():
            points = model.parameters.draw_prior(control_fit.x, model.aux, rng, count)
            points[~control_fit.free] = control_fit.x[~control_fit.free, None]
            return model.yields(points)
        return _background(control_fit, control_fit.draw(rng, count))

    with np.errstate(all="ignore"):
        return _finite(sampled_moments(draw, toys, control_fit.batch), control_fit)


def analytic_moments(control_fit: ControlFit) -> Moments:
    """Adds up the cumulants of the elementary uncertainties, each integrated exactly along its own direction.

    The elementary ones are the auxiliary measurements and the control regions' counts, which are independent.
    """
    _require_determined(control_fit)
    nominal = control_fit.background[0]
    mean, m2, m3, own_curvature = nominal.copy(), np.zeros((len(nominal),) * 2), *np.zeros((2, len(nominal)))
    with np.errstate(all="ignore"):
        for directions, nodes in _elementary(control_fit):
            shifts = (
                np.array([_background(control_fit, directions * node) for node in nodes]) - nominal[:, None]
            )
            means = np.tensordot(_WEIGHTS, shifts, 1)
            mean += means.sum(axis=1)
            for weight, offsets in zip(_WEIGHTS, shifts - means, strict=True):
                m2 += weight * offsets @ offsets.T
                m3 += weight * (offsets**3).sum(axis=1)
            own_curvature += (
                (control_fit.background[1] @ directions) ** 2 * _second_derivative(control_fit, directions)
            ).sum(axis=1)
        # Factors multiply, so two uncertainties together are skewed even if each alone is not.
        sigma = np.sqrt(np.diag(control_fit.covariance))
        joint = control_fit.response / np.where(sigma > 0, sigma, 1)
        curvatures = [
            _second_derivative(control_fit, joint[:, start : start + control_fit.batch]).diagonal(-start)
            for start in range(0, len(nominal), control_fit.batch)
        ]
        m3 += 3 * (sigma**2 * np.concatenate(curvatures) - own_curvature)
    return _finite(Moments(mean, m2, m3), control_fit)


def _central(raw: Array, order: int) -> Array:
    return sum(
        (comb(order, k) * raw[k] * (-raw[1]) ** (order - k) for k in range(order + 1)), np.zeros(raw.shape[1])
    )


def _background(control_fit: ControlFit, displacements: Array) -> Array:
    parameters, centre = control_fit.model.parameters, control_fit.x[:, None]
    points = np.clip(centre + displacements, parameters.lower[:, None], parameters.upper[:, None])
    return control_fit.model.yields(np.where(control_fit.free[:, None], points, centre))[
        control_fit.in_signal_region
    ]


def _second_derivative(control_fit: ControlFit, directions: Array) -> Array:
    """Of the background along each direction. At a kink there is none, and it counts as 0."""
    step = 1e-2 * directions
    step[control_fit.model.kinks[np.abs(control_fit.x[control_fit.model.kinks]) < 1e-2]] = 0
    above, below = (
        control_fit.model.yields(control_fit.x[:, None] + move)[control_fit.in_signal_region]
        for move in (step, -step)
    )
    return (above + below - 2 * control_fit.background[0][:, None]) / 1e-4


def _elementary(control_fit: ControlFit) -> Iterator[tuple[Array, Array]]:
    """Batches of directions for +1σ, and each one's quadrature nodes in units of it."""
    parameters, batch = control_fit.model.parameters, control_fit.batch
    constrained = np.flatnonzero(control_fit.free & parameters.constrained)
    root = np.sqrt(control_fit.prior_precision)
    for start in range(0, len(constrained), batch):
        chosen = constrained[start : start + batch]
        gradients = np.zeros((len(parameters), len(chosen)))
        gradients[chosen, np.arange(len(chosen))] = root[chosen]
        nodes = np.column_stack([_prior_nodes(control_fit, at) * root[at] for at in chosen.tolist()])
        yield control_fit.precision.solve(gradients), nodes
    for start in range(0, len(control_fit.weight), batch):
        rows = slice(start, start + batch)
        gradients = dense(control_fit.local.jacobian[rows]).T * np.sqrt(control_fit.weight[rows])
        yield control_fit.precision.solve(gradients), _NODES[:, None]


def _prior_nodes(control_fit: ControlFit, at: int) -> Array:
    """The quantiles of one constraint that match the Gaussian nodes, measured from its mode."""
    parameters = control_fit.model.parameters
    parameter, spread = parameters.items[at], parameters.spread[at]
    constraint = parameter.constraint
    assert constraint is not None
    if constraint.kind == "gaussian":
        return _NODES * constraint.width
    centre = control_fit.x[at]
    grid = np.linspace(
        max(parameter.lower, centre - 12 * spread), min(parameter.upper, centre + 16 * spread), 4001
    )
    middles = (grid[1:] + grid[:-1]) / 2
    penalty = constraint.law.penalty(middles, np.array(constraint.aux), np.array(constraint.width))
    penalty = np.where(np.isfinite(penalty), penalty, np.inf) + 0 * middles
    cumulative = np.concatenate([[0], np.cumsum(np.exp(penalty.min() - penalty))])
    mode = middles[np.argmin(penalty)] if np.ptp(penalty) > 0 else centre
    return np.interp(ndtr(_NODES), cumulative / cumulative[-1], grid) - (
        mode if control_fit.weight.size else centre
    )


def _require_determined(control_fit: ControlFit) -> None:
    undetermined = [control_fit.model.parameters.names[at] for at in control_fit.undetermined().tolist()]
    if undetermined:
        raise InputError(
            f"{listing(undetermined)} is free and no control region determines it, so the background has no moments; "
            "mark a channel with --control-region, or use --sl-method effective"
        )


def _finite(moments: Moments, control_fit: ControlFit) -> Moments:
    bad = ~np.isfinite(moments.m1 + moments.m3 + np.diag(moments.m2))
    if bad.any():
        bins = np.array(control_fit.model.bins)[control_fit.in_signal_region][bad]
        raise NumericalError(
            f"the background's moments are not finite in {listing(bins)}; use --sl-method effective"
        )
    # Rounding leaves a bin without uncertainties a variance near 1e-30, and a meaningless skewness.
    constant = np.diag(moments.m2) <= (1e-12 * moments.m1) ** 2
    moments.m2[constant] = moments.m2[:, constant] = moments.m3[constant] = 0
    return moments

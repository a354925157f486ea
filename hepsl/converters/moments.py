"""The moments of the background: from toys (section 2 of arXiv:1809.05548), or analytically (section 3.2)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import comb

import numpy as np
from scipy.special import ndtr

from hepsl import caps
from hepsl.converters.absorb import Absorbed
from hepsl.errors import InputError, NumericalError, listing
from hepsl.messages import progress
from hepsl.models.arrays import Array, dense
from hepsl.models.constraints import CONSTRAINTS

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


def toy_moments(absorbed: Absorbed, toys: int, seed: int) -> Moments:
    """Without control regions the parameters are drawn from their constraints; with them, from the
    Gaussian of the control-region fit, as CMS does. Counts do not fluctuate."""
    _require_determined(absorbed)
    model, rng = absorbed.model, np.random.default_rng(seed)

    def draw(count: int) -> Array:
        if absorbed.in_signal_region.all():
            points = model.parameters.draw_prior(absorbed.x, model.aux, rng, count)
            points[~absorbed.free] = absorbed.x[~absorbed.free, None]
            return model.yields(points)
        return _background(absorbed, absorbed.draw(rng, count))

    with np.errstate(all="ignore"):
        return _finite(sampled_moments(draw, toys, absorbed.batch), absorbed)


def analytic_moments(absorbed: Absorbed) -> Moments:
    """Adds up the cumulants of the elementary uncertainties, each integrated exactly along its own direction.

    The elementary ones are the auxiliary measurements and the control regions' counts, which are independent.
    """
    _require_determined(absorbed)
    nominal = absorbed.background[0]
    mean, m2, m3, own_bends = nominal.copy(), np.zeros((len(nominal),) * 2), *np.zeros((2, len(nominal)))
    with np.errstate(all="ignore"):
        for directions, nodes in _elementary(absorbed):
            shifts = np.array([_background(absorbed, directions * node) for node in nodes]) - nominal[:, None]
            means = np.tensordot(_WEIGHTS, shifts, 1)
            mean += means.sum(axis=1)
            for weight, offsets in zip(_WEIGHTS, shifts - means, strict=True):
                m2 += weight * offsets @ offsets.T
                m3 += weight * (offsets**3).sum(axis=1)
            own_bends += (
                (absorbed.background[1] @ directions) ** 2 * _second_derivative(absorbed, directions)
            ).sum(axis=1)
        # Factors multiply, so two uncertainties together are skewed even if each alone is not.
        sigma = np.sqrt(np.diag(absorbed.covariance))
        joint = absorbed.response / np.where(sigma > 0, sigma, 1)
        bends = [
            _second_derivative(absorbed, joint[:, start : start + absorbed.batch]).diagonal(-start)
            for start in range(0, len(nominal), absorbed.batch)
        ]
        m3 += 3 * (sigma**2 * np.concatenate(bends) - own_bends)
    return _finite(Moments(mean, m2, m3), absorbed)


def _central(raw: Array, order: int) -> Array:
    return sum(
        (comb(order, k) * raw[k] * (-raw[1]) ** (order - k) for k in range(order + 1)), np.zeros(raw.shape[1])
    )


def _background(absorbed: Absorbed, displacements: Array) -> Array:
    parameters, centre = absorbed.model.parameters, absorbed.x[:, None]
    points = np.clip(centre + displacements, parameters.lower[:, None], parameters.upper[:, None])
    return absorbed.model.yields(np.where(absorbed.free[:, None], points, centre))[absorbed.in_signal_region]


def _second_derivative(absorbed: Absorbed, directions: Array) -> Array:
    """Of the background along each direction. At a kink there is none, and it counts as 0."""
    step = 1e-2 * directions
    step[absorbed.model.kinks[np.abs(absorbed.x[absorbed.model.kinks]) < 1e-2]] = 0
    above, below = (
        absorbed.model.yields(absorbed.x[:, None] + move)[absorbed.in_signal_region] for move in (step, -step)
    )
    return (above + below - 2 * absorbed.background[0][:, None]) / 1e-4


def _elementary(absorbed: Absorbed) -> Iterator[tuple[Array, Array]]:
    """Batches of directions for +1σ, and each one's quadrature nodes in units of it."""
    parameters, batch = absorbed.model.parameters, absorbed.batch
    constrained = np.flatnonzero(absorbed.free & parameters.constrained)
    root = np.sqrt(absorbed.prior_precision)
    for start in range(0, len(constrained), batch):
        chosen = constrained[start : start + batch]
        forces = np.zeros((len(parameters), len(chosen)))
        forces[chosen, np.arange(len(chosen))] = root[chosen]
        nodes = np.column_stack([_prior_nodes(absorbed, at) * root[at] for at in chosen.tolist()])
        yield absorbed.precision.solve(forces), nodes
    for start in range(0, len(absorbed.weight), batch):
        rows = slice(start, start + batch)
        forces = dense(absorbed.local.jacobian[rows]).T * np.sqrt(absorbed.weight[rows])
        yield absorbed.precision.solve(forces), _NODES[:, None]


def _prior_nodes(absorbed: Absorbed, at: int) -> Array:
    """The quantiles of one constraint that match the Gaussian nodes, measured from its mode."""
    parameters = absorbed.model.parameters
    parameter, spread = parameters.items[at], parameters.spread[at]
    constraint = parameter.constraint
    assert constraint is not None
    if constraint.kind == "gaussian":
        return _NODES * constraint.width
    centre = absorbed.x[at]
    grid = np.linspace(
        max(parameter.lower, centre - 12 * spread), min(parameter.upper, centre + 16 * spread), 4001
    )
    middles = (grid[1:] + grid[:-1]) / 2
    penalty = CONSTRAINTS[constraint.kind].penalty(
        middles, np.array(constraint.aux), np.array(constraint.width)
    )
    penalty = np.where(np.isfinite(penalty), penalty, np.inf) + 0 * middles
    cumulative = np.concatenate([[0], np.cumsum(np.exp(penalty.min() - penalty))])
    mode = middles[np.argmin(penalty)] if np.ptp(penalty) > 0 else centre
    return np.interp(ndtr(_NODES), cumulative / cumulative[-1], grid) - (
        mode if absorbed.weight.size else centre
    )


def _require_determined(absorbed: Absorbed) -> None:
    loose = [absorbed.model.parameters.names[at] for at in absorbed.undetermined().tolist()]
    if loose:
        raise InputError(
            f"{listing(loose)} is free and no control region determines it, so the background has no moments; "
            "mark a channel with --control-region, or use --sl-method effective"
        )


def _finite(moments: Moments, absorbed: Absorbed) -> Moments:
    bad = ~np.isfinite(moments.m1 + moments.m3 + np.diag(moments.m2))
    if bad.any():
        bins = np.array(absorbed.model.bins)[absorbed.in_signal_region][bad]
        raise NumericalError(
            f"the background's moments are not finite in {listing(bins)}; use --sl-method effective"
        )
    # Rounding leaves a bin without uncertainties a variance near 1e-30, and a meaningless skewness.
    still = np.diag(moments.m2) <= (1e-12 * moments.m1) ** 2
    moments.m2[still] = moments.m2[:, still] = moments.m3[still] = 0
    return moments

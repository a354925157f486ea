"""Directions from a measurement's best fit: those that its records learn from, and others that they are judged on.

The two sets come from separate streams of random numbers. No record learns from a theory's direction, or from
the profile of one parameter.
"""

import numpy as np

from hepsl.converters.training import LimitFits
from hepsl.inference.optimise.minimise import Minimum
from hepsl.inference.optimise.objective import Objective
from hepsl.inference.rays import Neighbourhood
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood

_TRAINING, _JUDGING = 101, 102
"""The streams of random numbers."""
_RANDOM = {_TRAINING: 40, _JUDGING: 100}
_LEVELS = {1.0: 1.0, 4.0: 1.0, 9.0: 0.5}
"""The values of t that are trained on, with the weight of each."""
_LEVELS_OF_ONE = {0.25: 1.0, 2.25: 1.0, 6.25: 1.0}
"""One parameter has only two directions. Its records learn between the levels that they are judged at."""
_NEAR_BOUND = 0.35
"""In standard deviations. A random direction is turned away from a bound that is nearer, where it would end at once."""


def random_directions(around: Neighbourhood, seed: int) -> Array:
    """To judge on: (directions, parameters), uniform on the ellipsoid of the covariance."""
    return _uniform(around, np.random.default_rng([seed, _JUDGING]), _RANDOM[_JUDGING])


def theory_directions(around: Neighbourhood) -> dict[str, Array]:
    """By name, the changes that a theory makes to all values together, relative to their nominal ones."""
    centre, nominal = around.best.x[around.pois], around.model.parameters.init[around.pois]
    unit, place = np.where(nominal != 0, nominal, around.errors), np.linspace(0, 1, len(centre))
    shapes = {
        "common shift": unit,
        "common factor": centre,
        "slope": unit * (place - 0.5),
        "rise towards the last": unit * place,
        "tail at the last": unit * place**3,
        "rise towards the first": unit * (1 - place),
        "line to the nominal values": nominal - centre,
    }
    found: dict[str, Array] = {}
    seen: list[Array] = []
    for name, shape in shapes.items():
        length = np.linalg.norm(shape / around.errors)
        if length > 1e-3 and all(abs(other @ (shape / around.errors)) < 0.99999 * length for other in seen):
            seen.append(shape / around.errors / length)
            found |= {f"{name}, {way}": sign * shape for way, sign in (("+", 1), ("−", -1))}
    return found


def training_directions(model: Likelihood, x: Array, seed: int) -> list[LimitFits]:
    """For each direction, the full model's fits where t reaches each level.

    A change δ of −ln L there, less that at the best fit, changes the distance s by the share −2δ / (s · dt/ds).

    Args:
        model: The full model, binned.
        x: Its best fit.
        seed: Of the random directions.
    """
    best = Minimum(x, Objective(model).value(x)[0], True, 0)
    around, rng = Neighbourhood(model, best), np.random.default_rng([seed, _TRAINING])
    if len(around.pois) == 1:
        directions, levels = np.array([[-1.0], [1.0]]), _LEVELS_OF_ONE
    else:
        directions, levels = (
            np.vstack([_uniform(around, rng, _RANDOM[_TRAINING]), _pairs(around, rng)]),
            _LEVELS,
        )
    found = around.crossings_within_bounds(
        around.rays(list(range(len(around.pois))), directions, np.array(list(levels)))
    )
    rays, reached = found.rays, np.flatnonzero(np.isfinite(found.distances))
    if not len(reached):
        return []
    points = rays.points(found.distances[reached], reached)
    fits = around.profile(rays.names).at(points, found.x[:, reached])
    growth = (fits.gradient * (points - rays.centre)).sum(axis=1)
    # Where t levels off, a distance is ill-defined, and would draw all of the effort.
    weights = -2 * np.tile(list(levels.values()), len(directions))[reached] / np.fmax(growth, fits.t / 2)
    signals = []
    for direction in range(len(directions)):
        own = np.flatnonzero((reached // len(levels) == direction) & np.isfinite(fits.t) & (fits.t > 0))
        if len(own):
            fitted = np.column_stack([x, fits.x[:, own]])
            counts = model.observations.counts[:, None].repeat(len(own) + 1, axis=1)
            slopes = model.observations.with_counts(counts).derivatives(model.yields(fitted))[0]
            nll = best.nll + np.r_[0, fits.t[own]] / 2
            rises = np.c_[-weights[own], np.diag(weights[own])]
            on_asimov = np.zeros(len(nll), dtype=bool)
            signals.append(LimitFits(model, fitted[model.poi], on_asimov, fitted, nll, slopes, rises))
    return signals


def _uniform(around: Neighbourhood, rng: np.random.Generator, count: int) -> Array:
    rows = list(range(len(around.pois)))
    return _inwards(around, rng.standard_normal((count, len(rows))) @ around.root(rows))


def _pairs(around: Neighbourhood, rng: np.random.Generator) -> Array:
    """Each moves one parameter far, to each side, and a second less. Among many, a uniform direction moves none far."""
    count = len(around.pois)
    columns, first = around.covariance / around.errors[:, None], np.arange(count).repeat(2)
    second = (first + rng.integers(1, count, len(first))) % count
    share = rng.uniform(0.25, 0.6, len(first)) * rng.choice([-1, 1], len(first))
    return _inwards(
        around, np.tile([-1, 1], count)[:, None] * columns[first] + share[:, None] * columns[second]
    )


def _inwards(around: Neighbourhood, directions: Array) -> Array:
    parameters, pois = around.model.parameters, around.pois
    gaps = np.where(directions > 0, parameters.upper[pois], parameters.lower[pois]) - around.best.x[pois]
    return np.where(np.abs(gaps) < _NEAR_BOUND * around.errors, -directions, directions)

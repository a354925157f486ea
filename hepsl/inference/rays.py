"""How far from the best fit t reaches a level, along straight lines in the space of the parameters of interest."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hepsl.inference.covariance import Covariance
from hepsl.inference.intervals import confidence_intervals
from hepsl.inference.joint_profile import JointProfile
from hepsl.inference.optimise.minimise import Minimum
from hepsl.inference.optimise.roots import RootSearch
from hepsl.inference.profile import Profile
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood

_FARTHEST = 100.0
"""In standard deviations. Where t is still below its level there, the data do not bound that direction."""
_TOLERANCE, _FLAT = 1e-4, 0.01
"""Of √t, relative to its level: how closely it is found, and below what it has not risen at all."""
_MARCH = np.geomspace(0.2, 20, 14)
"""Multiples of the first guess at which a curved model is tried, so that its nearest crossing is found."""
_DEGENERATE = 1e-8
"""A direction whose curvature is less than this share of the others' is flat."""
_BEFORE_BOUND = 0.9
"""Where a bound comes before the level, the point at this share of the way stands in for the crossing."""
_LEAST_LEVEL = 0.1
"""Nearer to the best fit, a distance says more about where the minimiser stopped than about the likelihood."""


@dataclass(frozen=True, eq=False)
class Rays:
    """Lines μ = centre + distance · step. The parameters in `names` are held on them, and all others are profiled."""

    names: tuple[str, ...]
    centre: Array
    steps: Array
    """(rays, names). A distance of 1 is about one standard deviation."""
    levels: Array
    """For each ray, the value of t that is sought."""
    lower: Array
    upper: Array

    @cached_property
    def room(self) -> Array:
        """The distance to the first bound."""
        gaps = np.where(self.steps > 0, self.upper, self.lower) - self.centre
        ends = np.divide(gaps, self.steps, out=np.full(gaps.shape, np.inf), where=self.steps != 0)
        return np.clip(ends.min(axis=1), 0, _FARTHEST)

    @property
    def is_bounded(self) -> Array:
        return self.room < _FARTHEST

    def points(self, distances: Array, members: Array | slice = slice(None)) -> Array:
        return np.clip(self.centre + distances[:, None] * self.steps[members], self.lower, self.upper)


@dataclass(frozen=True, eq=False)
class Crossings:
    """Where one model's t reaches the level of each ray."""

    rays: Rays
    distances: Array
    """Infinite where t stays below the level to the end of the ray, and NaN where a fit failed."""
    x: Array
    """(parameters, rays): the last fit of each search, which is next to its crossing."""


class Neighbourhood:
    """The surroundings of a model's best fit, in its free parameters of interest.

    `names` are those of another model, which it is compared with. A lone one may be called otherwise there.
    """

    def __init__(self, model: Likelihood, best: Minimum, names: Sequence[str] = ()) -> None:
        parameters = model.parameters
        self.model, self.best = model, best
        free = [poi for poi in parameters.pois if not parameters.fixed[poi]]
        self.pois = free or [model.poi]
        if len(names) > 1 or (names and names[0] in parameters):
            self.pois = [parameters.index(name) for name in names]
        elif names:
            self.pois = [model.poi]
        self.names = tuple(names or (parameters.names[poi] for poi in self.pois))
        self._profiles: dict[tuple[str, ...], JointProfile] = {}

    @cached_property
    def _inverse_hessian(self) -> Array | None:
        columns = Covariance(self.model, self.best.x).columns(self.pois)
        if columns is None or not (columns[self.pois].diagonal() > 0).all():
            return None
        block = (columns[self.pois] + columns[self.pois].T) / 2
        errors = np.sqrt(block.diagonal())
        is_positive = np.linalg.eigvalsh(block / np.outer(errors, errors)).min() > _DEGENERATE
        return block if is_positive and (errors < self._scales / _DEGENERATE**0.5).all() else None

    @cached_property
    def _scales(self) -> Array:
        return np.array([Profile(self.model, self.best.x, poi).scale for poi in self.pois])

    @property
    def has_curvature(self) -> bool:
        """Whether the Hessian gives a covariance. It does not at a formula's vertex, or along a flat direction."""
        return self._inverse_hessian is not None

    @cached_property
    def covariance(self) -> Array:
        """Without curvature, rough errors without correlations stand in."""
        return np.diag(self._scales**2) if self._inverse_hessian is None else self._inverse_hessian

    @cached_property
    def errors(self) -> Array:
        return np.sqrt(self.covariance.diagonal())

    @cached_property
    def correlation(self) -> Array:
        return self.covariance / np.outer(self.errors, self.errors)

    def root(self, rows: list[int]) -> Array:
        """The matrix that takes rows of unit length to the ellipsoid of these parameters' covariance."""
        values, vectors = np.linalg.eigh(self.correlation[np.ix_(rows, rows)])
        return vectors * np.sqrt(values) @ vectors.T * self.errors[rows]

    def profile(self, names: tuple[str, ...]) -> JointProfile:
        """With these parameters held."""
        if names not in self._profiles:
            held = [self.pois[self.names.index(name)] for name in names]
            self._profiles[names] = JointProfile(self.model, self.best, held)
        return self._profiles[names]

    def rays(self, rows: list[int], directions: Array, levels: Array) -> Rays:
        """One for each direction and level, the levels varying fastest. `rows` are positions among `names`."""
        parameters, pois, errors = self.model.parameters, np.array(self.pois)[rows], self.errors[rows]
        correlation, scaled = self.correlation[np.ix_(rows, rows)], directions / errors
        lengths = np.sqrt((scaled * np.linalg.solve(correlation, scaled.T).T).sum(axis=1))
        return Rays(
            tuple(self.names[row] for row in rows),
            self.best.x[pois],
            (directions / lengths[:, None]).repeat(len(levels), axis=0),
            np.tile(levels, len(directions)),
            parameters.lower[pois],
            parameters.upper[pois],
        )

    def crossings(self, rays: Rays, guesses: Array | None = None) -> Crossings:
        """The nearest crossings. `guesses` are distances near them, such as those of a similar model."""
        profile, count = self.profile(rays.names), len(rays.levels)
        live = np.flatnonzero(rays.room > 0)
        x, failed = np.full((len(self.best.x), count), np.nan), np.zeros(count, dtype=bool)

        def relative_sqrt_t(distances: Array, members: Array) -> tuple[Array, Array]:
            members = live[members]
            found = profile.at(rays.points(distances, members), x[:, members])
            x[:, members] = np.where(np.isfinite(found.t), found.x, np.nan)
            failed[members] |= np.isnan(found.t)
            root = np.sqrt(np.maximum(found.t, 0) / rays.levels[members])
            slope = (found.gradient * rays.steps[members]).sum(axis=1) / (2 * root * rays.levels[members])
            # Along a flat direction, t and its slope are both rounding errors.
            return root, np.where(root > _FLAT, slope, np.nan)

        first = np.minimum(np.sqrt(rays.levels), rays.room)
        if guesses is not None:
            first = np.where(np.isfinite(guesses), guesses, first)
        elif self.model.curved_pois and len(live):
            first[live] = self._marched(rays, first[live], live)
        distances = np.full(count, np.inf)
        if len(live):
            search = RootSearch(relative_sqrt_t, first[live])
            distances[live] = search.solve(1.0, rays.room[live], first[live], _TOLERANCE)[0]
        distances[~(distances <= rays.room)] = np.inf
        return Crossings(rays, np.where(failed, np.nan, distances), x)

    def crossings_within_bounds(self, rays: Rays) -> Crossings:
        """The same, with a lower level for each ray that ends at a bound, so that it can still be compared."""
        found = self.crossings(rays)
        cut = np.flatnonzero(np.isinf(found.distances) & (rays.room > 0) & rays.is_bounded)
        if not len(cut):
            return found
        fits = self.profile(rays.names).at(rays.points(_BEFORE_BOUND * rays.room[cut], cut))
        useful = (fits.t >= _LEAST_LEVEL) & (fits.t < np.inf)
        cut, levels = cut[useful], rays.levels.copy()
        levels[cut], found.x[:, cut] = fits.t[useful], fits.x[:, useful]
        found.distances[cut] = _BEFORE_BOUND * rays.room[cut]
        return replace(found, rays=replace(rays, levels=levels))

    def interval(self, crossings: Crossings) -> list[float | None]:
        """Where one parameter's t is 1, below and above, as `fit` gives it. Its `crossings` mostly hold that."""
        rays = crossings.rays
        poi = self.pois[self.names.index(rays.names[0])]
        known = (rays.levels == 1) & np.isfinite(crossings.distances) & (crossings.distances > _LEAST_LEVEL)
        if known.sum() == 2:
            return sorted(rays.points(crossings.distances[known], known)[:, 0].tolist())
        others = [other for other in self.model.parameters.pois if other != poi]
        ranges = confidence_intervals(self.model, self.best, 1.0, others)[1][poi]
        return list(next((one for one in ranges if one[1] is None or self.best.x[poi] <= one[1]), ranges[-1]))

    def _marched(self, rays: Rays, first: Array, members: Array) -> Array:
        """The first of many distances at which t is above the level. It may fall again farther out."""
        distances = np.minimum(np.outer(first, _MARCH), rays.room[members, None])
        points = rays.points(distances.ravel(), members.repeat(len(_MARCH)))
        above = self.profile(rays.names).at(points).t.reshape(distances.shape) > rays.levels[members, None]
        return distances[np.arange(len(members)), np.where(above.any(axis=1), above.argmax(axis=1), -1)]

"""A simplified likelihood of a measurement against the full one: values, scans, contours and the verdict."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from hepsl.errors import HepslError
from hepsl.inference.fitting import best_fit
from hepsl.inference.intervals import confidence_intervals, may_have_several_minima
from hepsl.inference.optimise.minimise import Minimum
from hepsl.inference.plane import LEVELS as CONTOUR_LEVELS
from hepsl.inference.rays import Crossings, Neighbourhood, Rays
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood
from hepsl.validation.answers import BestFit, finite
from hepsl.validation.compare import (
    ClsScans,
    LimitErrors,
    Numbers,
    ObservedLimits,
    OneSignal,
    Scans,
    Tolerance,
)
from hepsl.validation.directions import LEVELS, Directions, UnseenDirections
from hepsl.validation.options import ValidationOptions
from hepsl.validation.unseen import Both

_SCAN_POINTS, _MOST_SCANS = 21, 6
_CONTOUR_POINTS, _MOST_CONTOURS = 36, 3
_OPEN_SCAN = 6.0
"""In standard deviations: how far a scan goes on a side where t does not reach the last level."""
_FAR_POINTS, _FAR_SCAN = 161, 40.0
"""The scan that looks for other allowed regions of a curved parameter, and its reach in standard deviations."""


@dataclass(frozen=True)
class Poi(Both[BestFit | None]):
    name: str
    interval_error: Numbers
    """Of the distances from the best fit to the two ends of the 68% interval."""


@dataclass(frozen=True)
class PoiScan(Both[Numbers | None]):
    name: str
    mu: list[float]


@dataclass(frozen=True)
class Contour(Both[list[list[float | None]] | None]):
    """A closed line of points. All other parameters are profiled."""

    names: tuple[str, ...]
    level: str


@dataclass(frozen=True)
class Measured:
    """One form of a measurement. Its numbers are None if it could not be made or fitted."""

    failures: tuple[str, ...]
    pois: tuple[Poi, ...]
    correlation: Both[list[list[float]] | None]
    scans: tuple[PoiScan, ...]
    contours: tuple[Contour, ...]
    directions: Directions | None

    @property
    def max_delta_t(self) -> float | None:
        """Along the scans, where the full model's t decides."""
        pairs = [
            pair for one in self.scans for pair in zip(one.full or (), one.simplified or (), strict=False)
        ]
        return max(
            (abs(a - b) for a, b in pairs if a is not None and b is not None and a <= LEVELS[1]), default=None
        )

    def first_poi(self, options: ValidationOptions) -> OneSignal:
        """In the terms of a search, with None for all that is about limits."""
        poi, scan = self.pois[0], self.scans[0]
        return OneSignal(
            failures=self.failures,
            limit=ObservedLimits(None, None, None),
            expected_limit=Both(None, None),
            limit_error=LimitErrors(None, None),
            band_error=[None] * 5,
            interval_error=poi.interval_error,
            max_delta_t=self.max_delta_t,
            tolerance=Tolerance(options.limit_tolerance, options.t_tolerance),
            poi=poi.name,
            fit=Both(poi.full, poi.simplified),
            significance=Both(None, None),
            scan=Scans(scan.full, scan.simplified, scan.mu, None),
            cls=ClsScans(None, None, []),
        )


@dataclass(frozen=True)
class _ModelFigures:
    """What is shown of one model."""

    estimates: list[BestFit]
    correlation: list[list[float]] | None
    scans: list[Numbers]
    contours: list[list[list[float | None]]]
    regions: dict[str, int]


class MeasurementComparator:
    """Computes the full model's side once, for any number of simplified ones. It needs no fit without the signal."""

    def __init__(self, model: Likelihood, best: Minimum, options: ValidationOptions, seed: int) -> None:
        self.around, self.options = Neighbourhood(model, best), options
        self.directions = UnseenDirections(self.around, seed)
        self._full = self._side(self.around, self.directions.profiles)

    def with_model(self, simplified: Likelihood, is_strict: bool, knows_profiles: bool = False) -> Measured:
        """The comparison, with its verdict.

        Args:
            simplified: A record of the same parameters of interest.
            is_strict: Whether the rule of an SLLS applies.
            knows_profiles: Whether it is made from each parameter's profile, which then proves nothing.
        """
        names = self.around.names
        try:
            around = Neighbourhood(simplified, best_fit(simplified), names)
            rows, profiles = self.directions.errors_of(around)
            side = self._side(around, profiles)
        except HepslError as error:
            return self.without_model(f"it cannot be fitted: {error}")
        if knows_profiles and len(names) > 1:
            rows = [replace(row, decides=row.kind != "profile") for row in rows]
        directions = Directions.of(rows, self.options.limit_tolerance, is_strict)
        result = self._result(side, directions, directions.failures)
        failures = [
            f"t is below 4 in {count} separate ranges of '{name}', and this form has {side.regions[name]}"
            for name, count in self._full.regions.items()
            if count != side.regions[name]
        ]
        if is_strict and (result.max_delta_t or 0) > self.options.t_tolerance:
            failures.append(f"|Δt| reaches {result.max_delta_t:.2f}; {self.options.t_tolerance:g} is allowed")
        return replace(result, failures=(*result.failures, *failures))

    def without_model(self, reason: str) -> Measured:
        return self._result(None, None, (reason,))

    def _result(
        self, side: _ModelFigures | None, directions: Directions | None, failures: tuple[str, ...]
    ) -> Measured:
        full = self._full
        pois = []
        for at, (name, ours) in enumerate(zip(self.around.names, full.estimates, strict=True)):
            theirs = side.estimates[at] if side else None
            widths = zip(ours.half_widths, theirs.half_widths if theirs else [None] * 2, strict=True)
            pois.append(
                Poi(ours, theirs, name, [b / a - 1 if a and b is not None else None for a, b in widths])
            )
        scans = [
            PoiScan(full.scans[at], side.scans[at] if side else None, name, mu.tolist())
            for at, (name, mu) in enumerate(self._scan_points.items())
        ]
        labels = [(rays.names, level) for rays in self._planes for level in CONTOUR_LEVELS]
        contours = [
            Contour(full.contours[at], side.contours[at] if side else None, *one)
            for at, one in enumerate(labels)
        ]
        correlation = Both(full.correlation, side.correlation if side else None)
        return Measured(failures, tuple(pois), correlation, tuple(scans), tuple(contours), directions)

    def _side(self, around: Neighbourhood, profiles: Mapping[str, Crossings]) -> _ModelFigures:
        contours = []
        for rays in self._planes:
            distances = around.crossings(rays).distances
            points = rays.points(np.where(np.isinf(distances) & rays.is_bounded, rays.room, distances))
            points[np.isinf(distances) & ~rays.is_bounded] = np.nan
            levels = range(len(CONTOUR_LEVELS))
            contours += [[finite(point) for point in points[at :: len(levels)]] for at in levels]
        return _ModelFigures(
            [
                BestFit(float(around.best.x[poi]), around.interval(profiles[name]))
                for name, poi in zip(around.names, around.pois, strict=True)
            ],
            around.correlation.tolist() if around.has_curvature else None,
            [finite(around.profile((name,)).at(mu[:, None]).t) for name, mu in self._scan_points.items()],
            contours,
            self._regions(around),
        )

    def _regions(self, around: Neighbourhood) -> dict[str, int]:
        """How many ranges each parameter is allowed in."""
        counts = dict.fromkeys(around.names, 1)
        for name, mu in self._far.items():
            below = around.profile((name,)).at(mu[:, None]).t < LEVELS[1]
            counts[name] = int((np.diff(below, prepend=False) & below).sum())
        # The scan misses a range that is narrow or far, which the search of a fit finds.
        if may_have_several_minima(around.model, around.best.x):
            found = confidence_intervals(around.model, around.best, LEVELS[1])[1]
            for name, poi in zip(around.names, around.pois, strict=True):
                counts[name] = max(counts[name], len(found[poi]))
        return counts

    @cached_property
    def _scan_points(self) -> dict[str, Array]:
        """For the first parameter, and the others that are farthest from a parabola."""
        points, skew = dict[str, Array](), dict[str, float]()
        for name, found in self.directions.profiles.items():
            last = np.array([len(LEVELS) - 1, -1])
            distances = np.where(np.isfinite(found.distances[last]), found.distances[last] / 0.9, _OPEN_SCAN)
            low, high = found.rays.points(distances, last)[:, 0]
            points[name] = np.linspace(low, high, _SCAN_POINTS)
            skew[name] = np.ptp(distances) if skew else np.inf
        shown = sorted(skew, key=lambda name: -skew[name])[:_MOST_SCANS]
        return {name: mu for name, mu in points.items() if name in shown}

    @cached_property
    def _far(self) -> dict[str, Array]:
        """A parameter in a formula may be allowed in several ranges."""
        around, offsets = self.around, _FAR_SCAN * np.sinh(np.linspace(-3, 3, _FAR_POINTS)) / np.sinh(3)
        parameters = around.model.parameters
        return {
            name: np.unique(
                np.clip(around.best.x[poi] + error * offsets, parameters.lower[poi], parameters.upper[poi])
            )
            for name, poi, error in zip(around.names, around.pois, around.errors, strict=True)
            if poi in around.model.curved_pois
        }

    @cached_property
    def _planes(self) -> list[Rays]:
        """Of the pairs that are most correlated."""
        around, angles = self.around, np.linspace(0, 2 * np.pi, _CONTOUR_POINTS, endpoint=False)
        pairs = sorted(
            combinations(range(len(around.names)), 2), key=lambda pair: -abs(around.correlation[pair])
        )
        circle, levels = np.c_[np.cos(angles), np.sin(angles)], np.array(list(CONTOUR_LEVELS.values()))
        return [
            around.rays(list(pair), circle @ around.root(list(pair)), levels)
            for pair in pairs[:_MOST_CONTOURS]
        ]

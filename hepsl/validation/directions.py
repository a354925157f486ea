"""A measurement's verdict: the errors of the distances at which t reaches 1 and 4, in directions from the best fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import numpy as np

from hepsl.converters.directions import random_directions, theory_directions
from hepsl.inference.rays import Crossings, Neighbourhood
from hepsl.models.arrays import Array
from hepsl.progress import track
from hepsl.validation.answers import finite_or_none

LEVELS = (1.0, 4.0, 9.0)
"""Of t. The last is shown, and decides nothing."""
_DECIDING = 2
KINDS = {"random": "random", "profile": "one POI, the others profiled", "theory": "common shifts and slopes"}
_CLOSE, _MOST_CLOSE, _MOST_WITHIN = 0.4, 0.95, 0.9
"""An SLLS must have 95% of the directions within 0.4 of the tolerance, and other forms 90% within all of it."""


@dataclass(frozen=True)
class Direction:
    name: str
    kind: str
    """A key of `KINDS`."""
    errors: tuple[float | None, ...]
    """At each of `LEVELS`: simplified / full − 1. None if there is nothing to compare, or if `problem` says why."""
    problem: str | None
    decides: bool = True
    """False if the form was made from it."""

    @property
    def error(self) -> float | None:
        """The size that decides. None if the direction is not judged."""
        sizes = [abs(error) for error in self.errors[:_DECIDING] if error is not None]
        return inf if self.problem else max(sizes, default=None)


@dataclass(frozen=True)
class Directions:
    """One form in all directions."""

    passed: bool
    failures: tuple[str, ...]
    unseen: bool
    """False with one parameter of interest: it has only two directions, so only the distances are new."""
    tolerance: float
    share: float
    """Of the judged directions, that must be within the tolerance."""
    judged: int
    within: int
    median: float | None
    worst: float | None
    """None if the form has no distance in some direction."""
    worst_direction: str | None
    levels: tuple[float, ...]
    level_median: tuple[float | None, ...]
    level_worst: tuple[float | None, ...]
    rows: tuple[Direction, ...]

    @classmethod
    def of(cls, rows: Sequence[Direction], tolerance: float, is_strict: bool) -> "Directions":
        """`is_strict` applies the rule of an SLLS, which also lets no direction be beyond the tolerance."""
        sizes = {row.name: row.error for row in rows if row.decides and row.error is not None}
        close, share = (_CLOSE * tolerance, _MOST_CLOSE) if is_strict else (tolerance, _MOST_WITHIN)
        within = sum(size <= close for size in sizes.values())
        worst = max((row for row in rows if row.name in sizes), key=lambda row: sizes[row.name], default=None)
        failures = []
        if worst is None:
            failures.append(
                "no direction could be judged: t does not rise within the bounds of the parameters"
            )
        elif within < share * len(sizes):
            failures.append(
                f"only {within} of {len(sizes)} directions are within {100 * close:g}%, and {share:.0%} must be; "
                f"{_described(worst)}"
            )
        elif is_strict and sizes[worst.name] > tolerance:
            failures.append(f"{_described(worst)}, and none may be beyond {100 * tolerance:g}%")
        at_level = [
            [abs(error) for row in rows if row.decides and (error := row.errors[at]) is not None]
            for at in range(len(LEVELS))
        ]
        return cls(
            passed=not failures,
            failures=tuple(failures),
            unseen=any(row.kind != "profile" for row in rows),
            tolerance=close,
            share=share,
            judged=len(sizes),
            within=within,
            median=finite_or_none(np.median(list(sizes.values()))) if sizes else None,
            worst=finite_or_none(max(sizes.values(), default=inf)),
            worst_direction=worst.name if worst else None,
            levels=LEVELS,
            level_median=tuple(float(np.median(errors)) if errors else None for errors in at_level),
            level_worst=tuple(max(errors, default=None) for errors in at_level),
            rows=tuple(rows),
        )


class UnseenDirections:
    """Finds the full model's distances once, for any number of simplified ones."""

    def __init__(self, full: Neighbourhood, seed: int) -> None:
        self._sets: list[tuple[list[tuple[str, str]], Crossings]] = []
        self.profiles: dict[str, Crossings] = {}
        """For each parameter: downwards to each of `LEVELS`, and then upwards."""
        levels, count = np.array(LEVELS), len(full.names)
        if count > 1:
            random, theory = random_directions(full, seed), theory_directions(full)
            labels = [(f"random {at + 1}", "random") for at in range(len(random))]
            labels += [(name, "theory") for name in theory]
            rays = full.rays(list(range(count)), np.vstack([random, *theory.values()]), levels)
            self._sets.append((labels, full.crossings_within_bounds(rays)))
        for row, name in track(list(enumerate(full.names)), "Profiling each parameter"):
            self.profiles[name] = full.crossings_within_bounds(
                full.rays([row], np.array([[-1], [1]]), levels)
            )
            self._sets.append(([(f"{name} {way}", "profile") for way in ("down", "up")], self.profiles[name]))

    @property
    def fits(self) -> Array:
        """(parameters, points): some of the full model's fits, far from its best one."""
        x = np.hstack([found.x[:, 1 :: len(LEVELS)] for _, found in self._sets])
        return x[:, np.isfinite(x).all(axis=0)]

    def errors_of(self, simplified: Neighbourhood) -> tuple[list[Direction], dict[str, Crossings]]:
        """And its own `profiles`. Its t is measured from its own best fit, and its distances from the full model's."""
        rows, profiles = [], {}
        for labels, full in self._sets:
            found = simplified.crossings(full.rays, full.distances)
            if len(full.rays.names) == 1:
                profiles[full.rays.names[0]] = found
            errors = _errors(full, found, simplified).reshape(-1, len(LEVELS))
            failed = (np.isnan(found.distances) & np.isfinite(full.distances)).reshape(errors.shape)
            for (name, kind), own, has_failed in zip(labels, errors, failed, strict=True):
                problem = "t never reaches the level" if np.isinf(own[:_DECIDING]).any() else None
                problem = "a fit failed" if has_failed[:_DECIDING].any() else problem
                rows.append(Direction(name, kind, tuple(map(finite_or_none, own)), problem))
        return rows, profiles


def _errors(full: Crossings, found: Crossings, simplified: Neighbourhood) -> Array:
    """For each ray. Infinite if only the full model crosses, −1 if only the other does, and NaN if neither."""
    rays, ours, theirs = full.rays, full.distances, found.distances
    with np.errstate(all="ignore"):
        errors = theirs / ours - 1
        cut = np.flatnonzero(np.isinf(theirs) & np.isfinite(ours) & rays.is_bounded)
        if len(cut):
            # Its crossing lies beyond a bound. A distance grows like √t, which gives the error.
            t = simplified.profile(rays.names).at(rays.points(ours[cut], cut)).t
            errors[cut] = np.sqrt(rays.levels[cut] / t) - 1
    return errors


def _described(row: Direction) -> str:
    return f"in '{row.name}' {row.problem}" if row.problem else f"'{row.name}' is {row.error:.1%} off"

"""The one root search: where a rising, costly and nearly straight function of μ reaches a target.

It serves a batch of such functions at once. A single one is a batch with one member.
"""

from collections.abc import Callable

import numpy as np

from hepsl.models.arrays import Array

Curve = Callable[[Array, Array], tuple[Array, Array]]

TOLERANCE = 2e-7
"""On the function's value, in standard deviations. It leaves a limit right to seven digits."""
_MOST_EVALUATIONS = 120
"""Enough to grow to `_FARTHEST`, and then to bisect to `_JUMP`."""
_FARTHEST = 1e9
"""Times the first guess. A function that is still below its target there has levelled off."""
_JUMP = 1e-11
"""A bracket of this relative width holds a jump, and not a root."""
_GROWTH = 8.0
"""The largest factor in one step. A fit that starts from farther away may end in another minimum."""
_FLATTEST = 0.02
"""Of d ln(value) / d ln(distance). Below it, a short Newton step does not show that the root is near."""


class RootSearch:
    """Solves function(distance) = target for distance > 0, and reuses every evaluation for later targets.

    `function(distances, members)` gives the values and the slopes of those members. A value is 0 at distance 0,
    may be infinite beyond some distance, and is NaN if it failed. A slope is NaN if it is not known.
    `scale` is each member's first guess.
    """

    def __init__(self, function: Curve, scale: Array) -> None:
        self._function, self._scale = function, scale
        self._known = np.zeros((3, 1, len(scale)))
        """The distance, value and slope, for each round and member. NaN where a member sat a round out."""
        self._known[2] = np.nan

    def solve(
        self,
        target: float,
        most: Array | float = np.inf,
        first: Array | None = None,
        tolerance: float = TOLERANCE,
    ) -> tuple[Array, Array]:
        """Each member's root, and the value there, which misses `target` only at a jump.

        Both are NaN if the function fails, or stays below the target up to the distance `most`.
        `first` is tried first. The steps are Newton's in logarithms where there is a slope, and otherwise
        inverse quadratic interpolation. Bisection takes over from either if it leaves the bracket or stalls.
        """
        most = np.minimum(most, _FARTHEST * self._scale)
        found, left = np.full((2, len(most)), np.nan), np.arange(len(most))
        widths: list[Array] = []
        with np.errstate(all="ignore"):
            if first is not None:
                left = self._evaluate(first, left)
            for _ in range(_MOST_EVALUATIONS):
                if not len(left):
                    break
                known = self._known[:, :, left]
                order = np.abs(known[1] - target).argsort(axis=0)[:3]
                nearest = known[:, order, np.arange(len(left))]
                root, reached = nearest[0, 0], nearest[1, 0]
                done = np.abs(reached - target) < tolerance
                if done.all():
                    found[:, left] = root, reached
                    break
                high = np.where(known[1] > target, known[0], np.inf).min(axis=0)
                low = np.where(known[0] < high, known[0], 0.0).max(axis=0)
                guess = _interpolated(nearest[0], nearest[1] - target)
                if np.isfinite(nearest[2, 0]).any():
                    power = nearest[2, 0] * root / reached
                    step = np.log(target / reached) / np.maximum(power, _FLATTEST)
                    guess = np.where(np.isfinite(step), root * np.exp(step).clip(1 / _GROWTH), guess)
                    # Newton's last step leaves an error of about its square, so it needs no evaluation.
                    last = (step * step < tolerance) & (power > _FLATTEST)
                    root, reached, done = (
                        np.where(last, guess, root),
                        np.where(last, target, reached),
                        done | last,
                    )
                is_open = high == np.inf
                done |= low > (1 - _JUMP) * high
                found[:, left[done]] = root[done], reached[done]
                inside = (low < guess) & (guess < high)
                widths.append(np.empty(len(most)))
                widths[-1][left] = high - low
                if len(widths) > 4:
                    inside &= ~(high - low > widths[-5][left] / 2)
                farthest = np.minimum(np.where(low > 0, _GROWTH * low, self._scale[left]), most[left])
                guess = np.where(inside, guess, np.where(low > 0, (low + high) / 2, high / 4))
                guess = np.where(is_open, np.minimum(guess, farthest), guess)
                going = ~done & (guess > low)
                left = self._evaluate(guess[going], left[going])
        return found[0], found[1]

    def _evaluate(self, distances: Array, members: Array) -> Array:
        """Returns the members that did not fail."""
        sound = np.isfinite(distances)
        distances, members = distances[sound], members[sound]
        if not len(members):
            return members
        values, slopes = self._function(distances, members)
        sound, row = ~np.isnan(values), np.full((3, 1, len(self._scale)), np.nan)
        row[:, 0, members] = np.where(sound, distances, np.nan), values, slopes
        self._known = np.concatenate([self._known, row], axis=1)
        return members[sound]


def _interpolated(distances: Array, misses: Array) -> Array:
    """Where the miss is 0, by Neville's scheme through up to three points. NaN if there is only one."""
    if len(misses) < 2:
        return np.full(misses.shape[1], np.nan)
    lines = (misses[1:] * distances[:-1] - misses[:-1] * distances[1:]) / (misses[1:] - misses[:-1])
    if len(lines) == 1:
        return lines[0]
    parabola = (misses[2] * lines[0] - misses[0] * lines[1]) / (misses[2] - misses[0])
    return np.where(np.isfinite(parabola), parabola, lines[0])

"""Where a rising, costly and nearly straight function of μ reaches a target."""

from collections.abc import Callable
from math import inf, isfinite, prod

import numpy as np

from hepsl.models.arrays import Array

TOLERANCE = 2e-7
_MOST_EVALUATIONS = 120
_FARTHEST = 1e9
_MOST_NEWTON_STEPS = 14
_LAST_NEWTON_STEP = 6e-3
"""Relative. It is still taken, and leaves about its square."""
_FLATTEST = 0.02


def crossings_of_batch(
    function: Callable[[Array, Array], tuple[Array, Array]], target: float, guess: Array
) -> Array:
    """Where each member's positive function reaches `target`, by Newton's method in logarithms.

    function(at, members) gives values and slopes. The answer is NaN for a member that does not settle.
    """
    found, left, at = np.full(len(guess), np.nan), np.arange(len(guess)), guess
    low, high = np.zeros(len(guess)), np.full(len(guess), inf)
    going = np.isfinite(guess)
    for _ in range(_MOST_NEWTON_STEPS):
        left, at, low, high = left[going], at[going], low[going], high[going]
        if not len(left):
            break
        value, slope = function(at, left)
        power = slope * at / value
        step = np.log(target / value) / np.maximum(power, _FLATTEST)
        done = (np.abs(step) < _LAST_NEWTON_STEP) & (power > _FLATTEST)
        low, high = np.where(value < target, at, low), np.where(value < target, high, at)
        at = at * np.exp(np.clip(step, -2, 2))
        found[left[done]] = at[done]
        at = np.where((low < at) & (at < high), at, np.sqrt(low * high))
        going = ~done & np.isfinite(step + at)
    return found


class Crossings:
    """Solves function(distance) = target for distance > 0, and reuses every evaluation for later targets.

    The function is `at_zero` at 0, and may be infinite beyond some distance. `scale` is a first guess.
    """

    def __init__(self, function: Callable[[float], float], scale: float, at_zero: float = 0.0) -> None:
        self._function, self._scale = function, scale
        self._known = {0.0: at_zero}

    def solve(
        self, target: float, most: float = inf, first: float | None = None, tolerance: float = TOLERANCE
    ) -> float | None:
        """A distance at which the function was evaluated. It misses the target only at a jump.

        None if the function stays below the target up to `most`, or levels off. `first` is tried first.
        """
        most = min(most, _FARTHEST * self._scale)
        widths = [inf, inf]
        if first is not None and first not in self._known:
            self._known[first] = self._function(first)
        for _ in range(_MOST_EVALUATIONS):
            closest = min(self._known, key=lambda at: abs(self._known[at] - target))
            if abs(self._known[closest] - target) < tolerance:
                return closest
            high = min((at for at, value in self._known.items() if value > target), default=inf)
            low = max((at for at in self._known if at < high), default=0.0)
            guess = self._interpolate(target)
            if high == inf:
                if low >= most:
                    return None
                guess = min(guess if guess > low else inf, 8 * low if low else self._scale, most)
            elif high - low < 1e-11 * high:
                return low
            else:
                widths.append(high - low)
                if not low < guess < high or (len(widths) > 6 and widths[-1] > widths[-5] / 2):
                    guess = (low + high) / 2 if low else high / 4
            self._known[guess] = self._function(guess)
        return None

    def _interpolate(self, target: float) -> float:
        """Inverse interpolation through the values nearest the target."""
        by_value = {value: at for at, value in self._known.items() if isfinite(value)}
        nearest = sorted(by_value, key=lambda value: abs(value - target))[:3]
        if len(nearest) < 2:
            return inf
        return sum(
            by_value[value] * prod((target - other) / (value - other) for other in nearest if other != value)
            for value in nearest
        )

"""Where a record is weak, as its validation found, and the check of a signal against that.

A signal s is measured in each bin's statistical error: its shape is w = s/√(b + 1), scaled to unit length.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from hepsl.models.arrays import Array

if TYPE_CHECKING:
    from hepsl.models.likelihood import Likelihood

FULL_SHARE = 0.4
"""The relative uncertainty of a signal for which `WeakSpots.shared` states the error."""
_LIMIT_IN_SIGMAS = 2.5
"""About where the limit lies, in statistical errors."""
_Q_AT_LIMIT, _MOST_MAGNIFIED = 3.84, 3.0
"""A signal's uncertainty R flattens its likelihood at the limit, which magnifies any error by 1/(1 − 3.84 R²)."""
_PULL_POWER = 1.5
"""A parameter is pulled in proportion to the share. What a record misses grows as the pull at a kink, else as its square."""


@dataclass(frozen=True, eq=False)
class BinScales:
    """A record's bins, with their background and its statistical error."""

    bins: tuple[str, ...]
    background: Array
    errors: Array
    counted: Array
    """False for a Gaussian measurement, which may be negative."""

    @classmethod
    def of(cls, record: "Likelihood") -> "BinScales":
        x, seen = record.parameters.init.copy(), record.observations
        x[list(record.parameters.pois)] = 0
        background = np.abs(record.yields(x))
        return cls(record.bins, background, seen.errors(background), ~seen.is_gaussian)

    def shapes(self, yields: Array) -> Array:
        """Of signals (N, bins)."""
        weights = yields / self.errors
        return weights / np.maximum(np.linalg.norm(weights, axis=1, keepdims=True), 1e-300)

    def deficits(self, yields: Array) -> Array:
        """For each signal at about its limit, the largest share of a bin's background that it takes away."""
        events = _LIMIT_IN_SIGMAS * self.shapes(yields) * self.errors * self.counted
        return (np.maximum(-events, 0) / np.maximum(self.background, 1e-9)).max(axis=1, initial=0)

    def uncertainty(self, yields: Array, shifts: Mapping[str, Array]) -> float:
        """R, the relative uncertainty of one signal's size."""
        return float(np.linalg.norm(self._moves(yields, shifts) @ self.shapes(yields[None])[0]))

    def exposure(self, yields: Array, shifts: Mapping[str, Array], weights: Mapping[str, float]) -> float:
        """Sums the `weights` of the parameters in quadrature, each by how far it moves the one signal `yields`."""
        pulls = (np.linalg.norm(self._moves(yields, shifts), axis=1) / FULL_SHARE) ** _PULL_POWER
        total = np.linalg.norm(pulls * [weights.get(name, 0.0) for name in shifts])
        return float(
            total / max(1 - _Q_AT_LIMIT * self.uncertainty(yields, shifts) ** 2, 1 / _MOST_MAGNIFIED)
        )

    def _moves(self, yields: Array, shifts: Mapping[str, Array]) -> Array:
        """(shifts, bins), in the units in which the signal has unit length."""
        moves = np.reshape(list(shifts.values()), (len(shifts), len(self.bins))) / self.errors
        return moves / (np.linalg.norm(yields / self.errors) or np.inf)


@dataclass(frozen=True)
class WeakShape:
    """Signals whose shape has at least this `cosine` with `weights` were up to `error` off."""

    error: float | None
    """None where the record had no limit."""
    cosine: float
    weights: dict[str, float]
    """By bin, without the zeros, and of any length."""
    uncertainty: float = 0.0
    """Only signals with at least this relative uncertainty are meant."""

    def holds(self, scales: BinScales, shapes: Array) -> Array:
        centre = np.array([self.weights.get(name, 0.0) for name in scales.bins])
        return shapes @ centre >= self.cosine * np.linalg.norm(list(self.weights.values()))


@dataclass(frozen=True)
class WeakSpots:
    """The key `weak_spots` of a validated use."""

    tolerance: float
    """The error of a limit that they warn of."""
    shapes: tuple[WeakShape, ...] = ()
    """The worst first."""
    deficit: float = 0.0
    """Up to this share of a bin's background, negative yields were tried and did no harm."""
    shared: dict[str, float] = field(default_factory=dict)
    """By nuisance parameter, the error to expect if it moves the signal by `FULL_SHARE`, before that is magnified."""

    @classmethod
    def of(cls, stored: Any) -> "WeakSpots | None":
        """From JSON that anyone may have written. None for a record that has none."""
        if stored is None:
            return None
        try:
            shapes = tuple(
                WeakShape(
                    one["error"] and float(one["error"]),
                    float(one["cosine"]),
                    _numbers(one["weights"]),
                    float(one["uncertainty"]),
                )
                for one in stored["shapes"]
            )
            return cls(
                float(stored["tolerance"]), shapes, float(stored["deficit"]), _numbers(stored["shared"])
            )
        except (AttributeError, KeyError, TypeError, ValueError):
            return _Unreadable(0.05)

    def doubts(self, scales: BinScales, yields: Array, shifts: Mapping[str, Array]) -> dict[int, str]:
        """By row of `yields`, why that signal's limit may be off. `shifts` are its uncertainties, if there is only one."""
        found: dict[int, str] = {}
        shapes, uncertainty = scales.shapes(yields), scales.uncertainty(yields[0], shifts) if shifts else 0.0
        for one in (one for one in reversed(self.shapes) if uncertainty >= one.uncertainty):
            size = "had no limit" if one.error is None else f"were up to {one.error:.0%} off"
            rows = np.flatnonzero(one.holds(scales, shapes)).tolist()
            found |= dict.fromkeys(rows, f"signals of about this shape {size} in its validation")
        text = f"the signal is negative, by more than the {self.deficit:.0%} of a bin's background that it was validated for"
        found |= dict.fromkeys(np.flatnonzero(scales.deficits(yields) > self.deficit).tolist(), text)
        if shifts and scales.exposure(yields[0], shifts, self.shared) > self.tolerance:
            name = max(shifts, key=lambda one: scales.exposure(yields[0], {one: shifts[one]}, self.shared))
            found[0] = (
                f"it follows the background only roughly as far as '{name}' is pulled by this signal's uncertainty"
            )
        return found


class _Unreadable(WeakSpots):
    """Damaged weak spots may not silence their warnings."""

    def doubts(self, scales: BinScales, yields: Array, shifts: Mapping[str, Array]) -> dict[int, str]:
        return dict.fromkeys(range(len(yields)), "the 'weak_spots' of its provenance cannot be read")


def _numbers(stored: Any) -> dict[str, float]:
    return {str(name): float(value) for name, value in stored.items()}

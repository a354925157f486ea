"""The signal of an SL: how it depends on its nuisance parameters η."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from hepsl.models.arrays import Array, along, dense
from hepsl.models.engine.term_builder import TermBuilder
from hepsl.models.engine.terms import TermSum
from hepsl.models.simplified.sl_record import SLRecord

_STEEPEST = 2.0
"""The largest relative shift for 1σ that acts exponentially. For a normsys, times the whole signal's if that is above 1."""


class SLSignal:
    """At μ = 1, and net of what its yields in the control regions take from the background."""

    def __init__(self, record: SLRecord) -> None:
        size, control = len(record.bins), record.control
        own = np.zeros(size) if record.signal is None else record.signal
        leaked = np.zeros(0) if control is None or control.signal is None else control.signal
        self._transfer = control.transfer if control is not None and len(leaked) else None
        self._inputs = len(record.nuisances)
        yields = np.concatenate([own, leaked])
        moving = [(at, one) for at, one in enumerate(record.nuisances) if one.signal is not None]
        shifts = np.array([_padded(one.signal, one.control, len(yields)) for _, one in moving])
        self._constant, self._terms = self._net(yields), None
        if not moving:
            return
        if all(one.interpolation == "exponential" for _, one in moving):
            yields, shifts, self._transfer = self._constant, self._net(shifts.T).T, None
        builder = TermBuilder()
        cells = builder.add_cells(np.arange(len(yields)), yields)
        gentle = np.abs(shifts).max(axis=0) < _STEEPEST * yields
        evens = np.array([_padded(one.asymmetry, None, len(yields)) for _, one in moving])
        kinds, inputs = np.array([one.interpolation for _, one in moving]), np.array([at for at, _ in moving])
        for kind in dict.fromkeys(kinds.tolist()):
            chosen = kinds == kind
            down, up = evens[chosen] - shifts[chosen], evens[chosen] + shifts[chosen]
            factor, multiplies = _factor(kind, yields, down, up, gentle)
            moves = (down != 0) | (up != 0)
            # A factor with a Poisson constraint is very nearly the cube of a Gaussian one (Wilson and Hilferty).
            power = 3 if kind == "shapesys" else 1
            which, bins = at = np.nonzero(moves & multiplies)
            scale = power * yields[bins]
            for _ in range(power):
                builder.add_curve(
                    cells[bins], inputs[chosen][which], factor, down[at] / scale, up[at] / scale
                )
            which, bins = at = np.nonzero(moves & ~multiplies)
            builder.add_curve(cells[bins], inputs[chosen][which], "poly_linear", down[at], up[at], weight=1.0)
        self._terms = builder.build(self._inputs, len(yields))

    @cached_property
    def terms(self) -> TermSum:
        """From η to the signal in the record's bins, and then in any control bins that are still to be transferred."""
        if self._terms is not None:
            return self._terms
        builder = TermBuilder()
        builder.add_cells(np.arange(len(self._constant)), self._constant)
        return builder.build(self._inputs, len(self._constant))

    def value(self, eta: Array) -> Array:
        return along(self._constant, eta) if self._terms is None else self._net(self._terms.value(eta))

    def expand(self, eta: Array) -> tuple[Array, Array, Callable[[Array], Callable[[Array], Array]]]:
        """As the fields of `Expansion`."""
        if self._terms is None:
            return self._constant, np.zeros((len(self._constant), len(eta))), lambda _: np.zeros_like
        found = self._terms.expand(eta)
        return (
            self._net(found.value),
            self._net(dense(found.jacobian)),
            lambda r: found.curvature(self._back(r)),
        )

    def value_and_pullback(self, eta: Array) -> tuple[Array, Callable[[Array], Array]]:
        if self._terms is None:
            return self._constant[:, None], lambda _: np.zeros(eta.shape)
        value, pullback = self._terms.value_and_pullback(eta)
        return self._net(value), lambda weights: pullback(self._back(weights))

    def _net(self, values: Array) -> Array:
        if self._transfer is None:
            return values
        return values[: len(self._transfer)] + self._transfer @ values[len(self._transfer) :]

    def _back(self, weights: Array) -> Array:
        return weights if self._transfer is None else np.concatenate([weights, self._transfer.T @ weights])


def _padded(values: Array | None, more: Array | None, size: int) -> Array:
    joined = np.zeros(size)
    if values is not None:
        joined[: len(values)] = values
        if more is not None:
            joined[len(values) :][: len(more)] = more[: size - len(values)]
    return joined


def _factor(kind: str, yields: Array, down: Array, up: Array, gentle: Array) -> tuple[str, Array]:
    """For nuisances of one kind, with a row each: their factor's interpolation, and where it is one. Else it adds."""
    if kind == "exponential":
        return "exponential", gentle
    if kind == "normsys":
        # A template's variation can lift a bin from a floor of 1e-9, which as a factor would know no bounds.
        highest = np.maximum(down, up)
        whole = highest.sum(axis=1, keepdims=True) / (np.abs(yields).sum() or 1.0)
        steepest = _STEEPEST * np.maximum(1.0, whole)
        return "poly_exponential", (np.minimum(down, up) > -0.999 * yields) & (highest < steepest * yields)
    return "linear", (yields > 0) & (kind in ("scale", "shapesys"))

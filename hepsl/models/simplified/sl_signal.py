"""The signal of an SL: how it depends on its nuisance parameters η, and how those go with the background's."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hepsl.models.arrays import Array, along, dense
from hepsl.models.engine.term_builder import TermBuilder
from hepsl.models.simplified.sl_record import Nuisance, SLRecord

_STEEPEST = 2.0
"""The largest relative shift for 1σ that acts exponentially. For a normsys, times the whole signal's if that is above 1."""
_RANK = 1e-4
"""Relative to the largest, a singular value of the background's fluctuation that is too small to invert."""
_WIDEST = 100.0
"""The most by which a shared staterror may widen a direction, which keeps the map finite."""


class SLSignal:
    """At μ = 1, and net of what its yields in the control regions take from the background."""

    def __init__(self, record: SLRecord) -> None:
        size, control = len(record.bins), record.control
        own = np.zeros(size) if record.signal is None else record.signal
        leaked = np.zeros(0) if control is None or control.signal is None else control.signal
        self._net = np.eye(size)
        if control is not None and len(leaked):
            self._net = np.hstack([self._net, control.transfer])
        yields = np.concatenate([own, leaked])
        moving = [(at, one) for at, one in enumerate(record.nuisances) if one.signal is not None]
        shifts = np.array([_padded(one.signal, one.control, len(yields)) for _, one in moving])
        self._constant, self._terms = self._net @ yields, None
        if not moving:
            return
        if all(one.interpolation == "exponential" for _, one in moving):
            yields, shifts, self._net = self._constant, shifts @ self._net.T, np.eye(size)
        builder = TermBuilder()
        cells = builder.add_cells(np.arange(len(yields)), yields)
        gentle = np.abs(shifts).max(axis=0) < _STEEPEST * yields
        for (at, one), shift in zip(moving, shifts, strict=True):
            even = _padded(one.asymmetry, None, len(yields))
            down, up = even - shift, even + shift
            factor, multiplies = _factor(one, yields, down, up, gentle)
            # A factor with a Poisson constraint is very nearly the cube of a Gaussian one (Wilson and Hilferty).
            power = 3 if one.interpolation == "shapesys" else 1
            scale = power * yields[multiplies]
            for _ in range(power):
                builder.add_curve(
                    cells[multiplies], at, factor, down[multiplies] / scale, up[multiplies] / scale
                )
            builder.add_curve(
                cells[~multiplies], at, "poly_linear", down[~multiplies], up[~multiplies], weight=1.0
            )
        self._terms = builder.build(len(record.nuisances), len(yields))

    def value(self, eta: Array) -> Array:
        return along(self._constant, eta) if self._terms is None else self._net @ self._terms.value(eta)

    def expand(self, eta: Array) -> tuple[Array, Array, Callable[[Array], Callable[[Array], Array]]]:
        """As the fields of `Expansion`."""
        if self._terms is None:
            return self._constant, np.zeros((len(self._constant), len(eta))), lambda _: np.zeros_like
        found = self._terms.expand(eta)
        return (
            self._net @ found.value,
            self._net @ dense(found.jacobian),
            lambda r: found.curvature(r @ self._net),
        )

    def value_and_pullback(self, eta: Array) -> tuple[Array, Callable[[Array], Array]]:
        if self._terms is None:
            return self._constant[:, None], lambda _: np.zeros(eta.shape)
        value, pullback = self._terms.value_and_pullback(eta)
        return self._net @ value, lambda weights: pullback(self._net.T @ weights)


def _padded(values: Array | None, more: Array | None, size: int) -> Array:
    joined = np.concatenate([np.zeros(0), *(part for part in (values, more) if part is not None)])[:size]
    return np.pad(joined, (0, size - len(joined)))


def _factor(nuisance: Nuisance, yields: Array, down: Array, up: Array, gentle: Array) -> tuple[str, Array]:
    """The interpolation of a nuisance's factor, and the bins where it is one. In the others it adds."""
    if nuisance.interpolation == "exponential":
        return "exponential", gentle
    if nuisance.interpolation == "normsys":
        # A template's variation can lift a bin from a floor of 1e-9, which as a factor would know no bounds.
        highest = np.maximum(down, up)
        steepest = _STEEPEST * max(1.0, highest.sum() / (np.abs(yields).sum() or 1.0))
        return "poly_exponential", (np.minimum(down, up) > -0.999 * yields) & (highest < steepest * yields)
    return "linear", (yields > 0) & (nuisance.interpolation in ("scale", "shapesys"))


@dataclass(frozen=True, eq=False)
class Correlation:
    """Both maps take the unit normals x: the background's, and then one for each nuisance.

    The background's own unit normals are `offset + mixing @ x`, and η = `centre + loading @ x`.
    """

    centre: Array
    loading: Array
    offset: Array
    mixing: Array

    @classmethod
    def of(cls, record: SLRecord, background: Array) -> "Correlation | None":
        """`background` is (bins, x): the linear part of its fluctuation. None if the signal shares nothing."""
        response, count = record.response, len(record.nuisances)
        position = {name: at for at, name in enumerate(response.parameters)} if response else {}
        shared = [
            at for at, one in enumerate(record.nuisances) if one.name in position and one.background is None
        ]
        if response is None or not shared:
            return None
        rows, size = [position[record.nuisances[at].name] for at in shared], background.shape[1]
        sigma = np.linalg.norm(background, axis=1)
        sigma[sigma == 0] = 1
        along_background = (response.covariance[rows] / sigma) @ np.linalg.pinv(
            background / sigma[:, None], _RANK
        ).T
        measured = response.control[rows]
        rest = np.eye(len(rows)) - measured @ measured.T - along_background @ along_background.T
        own, centre = along_background, response.centre[rows]
        own[:, size - count + np.array(shared)] = _power(rest, 0.5, 0.0)
        # A signal that shares a staterror changes the width of its constraint, for the background too.
        widths = np.array([record.nuisances[at].width for at in shared])
        offset, mixing = np.zeros(size), np.eye(size)
        if (widths != 1).any():
            extra = own.T * (widths**-2.0 - 1)
            mixing = _power(np.eye(size) + extra @ own, -0.5, _WIDEST**-2)
            offset = -mixing @ (mixing @ (extra @ centre))
        found = cls(np.zeros(count), np.eye(count, size, size - count), offset, mixing)
        found.centre[shared] = (centre + own @ offset) / widths
        found.loading[shared] = own @ mixing / widths[:, None]
        return found


def _power(matrix: Array, exponent: float, least: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, least) ** exponent) @ vectors.T

"""How the background of an SL fluctuates, and how the signal's nuisance parameters η go with that."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hepsl.diagnostics import collecting
from hepsl.models.arrays import Array, along
from hepsl.models.simplified.sl_coefficients import (
    Coefficients,
    checked_covariance,
    coefficients_from_moments,
)
from hepsl.models.simplified.sl_groups import combined_groups
from hepsl.models.simplified.sl_record import SLRecord

_RANK = 1e-4
"""Relative to the largest, a singular value of the background's fluctuation that is too small to invert."""
_WIDEST = 100.0
"""The most by which a shared staterror may widen a direction, which keeps the map finite."""


class Fluctuation:
    """All that takes a time of bins³. It does not depend on the signal, so models with other signals share it."""

    def __init__(self, record: SLRecord) -> None:
        with collecting() as repairs:
            self.m2 = checked_covariance(record.m2, record.bins)
            self.groups: dict[str, Coefficients] = {
                group.name: coefficients_from_moments(group.m2, group.m3, record.bins)
                for group in combined_groups(replace(record, m2=self.m2))
            }
        self.repairs = tuple(repairs)
        self._shifts = _shifts(record)
        self._others = record.bins, record.m3, record.partitions

    def describes(self, record: SLRecord) -> bool:
        """Whether the record has the very same moments."""
        ours = self.m2, *self._others, *self._shifts
        theirs = record.m2, record.bins, record.m3, record.partitions, *_shifts(record)
        return list(map(id, ours)) == list(map(id, theirs))

    def loadings(self, covariance: Array) -> Array:
        """(rows, unit normals): the least mixture of those that has each row's `covariance` with the bins."""
        from scipy.linalg import cho_solve

        sigma, factor, matrix = self._regression
        scaled = covariance / sigma
        return (scaled if factor is None else cho_solve(factor, scaled.T, check_finite=False).T) @ matrix

    @cached_property
    def _regression(self) -> tuple[Array, Any, Array]:
        """Each bin's σ, the Cholesky factor of their correlation, and the linear fluctuation in units of σ.

        If the correlation is singular, there is no factor, and the last is the pseudo-inverse's transpose.
        """
        from scipy.linalg import cho_factor

        parts = (group.b[:, None] * group.root for group in self.groups.values())
        linear = np.column_stack([np.zeros((len(self.m2), 0)), *parts, *self._shifts])
        sigma = np.linalg.norm(linear, axis=1)
        sigma[sigma == 0] = 1
        linear /= sigma[:, None]
        correlation = linear @ linear.T
        try:
            # No eigenvalue exceeds the trace, so if this succeeds none is too small. It takes a tenth of an SVD.
            cho_factor(correlation - np.diag(np.full(len(sigma), _RANK**2 * len(sigma))), overwrite_a=True)
        except np.linalg.LinAlgError:
            return sigma, None, np.linalg.pinv(linear, _RANK).T
        return sigma, cho_factor(correlation.T, overwrite_a=True), linear


def _shifts(record: SLRecord) -> list[Array]:
    return [one.background for one in record.nuisances if one.background is not None]


@dataclass(frozen=True, eq=False)
class Correlation:
    """Both maps take the unit normals x: the background's, and then one for each nuisance.

    The background's own unit normals are `offset + mixing @ x`, and η = `centre + loading @ x`.
    `mixing` lengthens the orthonormal `axes` by the shares `stretch`, and leaves all other directions.
    """

    centre: Array
    loading: Array
    offset: Array
    axes: Array
    stretch: Array

    @property
    def mixing(self) -> Array:
        return np.eye(len(self.offset)) + (self.axes * self.stretch) @ self.axes.T

    def mixed(self, x: Array) -> Array:
        """`mixing @ x`, as a new array."""
        return _mixed(self.axes, self.stretch, x)

    @classmethod
    def of(cls, record: SLRecord, fluctuation: Fluctuation) -> "Correlation | None":
        """None if the signal shares nothing."""
        response, count = record.response, len(record.nuisances)
        position = {name: at for at, name in enumerate(response.parameters)} if response else {}
        shared = [
            at for at, one in enumerate(record.nuisances) if one.name in position and one.background is None
        ]
        if response is None or not shared:
            return None
        rows = [position[record.nuisances[at].name] for at in shared]
        first = sum(group.root.shape[1] for group in fluctuation.groups.values())
        size, moving = first + count, [one.background is not None for one in record.nuisances]
        own, centre = np.zeros((len(rows), size)), response.centre[rows]
        own[:, np.array([True] * first + moving)] = fluctuation.loadings(response.covariance[rows])
        measured = response.control[rows]
        values, vectors = np.linalg.eigh(np.eye(len(rows)) - measured @ measured.T - own @ own.T)
        own[:, first + np.array(shared)] = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        # A signal that shares a staterror changes the width of its constraint, for the background too.
        widths = np.array([record.nuisances[at].width for at in shared])
        changed, extra = widths != 1, widths**-2.0 - 1
        span, upper = np.linalg.qr(own[changed].T)
        values, vectors = np.linalg.eigh((upper * extra[changed]) @ upper.T)
        axes = span @ vectors, np.maximum(1 + values, _WIDEST**-2) ** -0.5 - 1
        offset = -_mixed(*axes, _mixed(*axes, (extra * centre) @ own))
        found = cls(np.zeros(count), np.eye(count, size, first), offset, *axes)
        found.centre[shared] = (centre + own @ offset) / widths
        found.loading[shared] = found.mixed(own.T).T / widths[:, None]
        return found


def _mixed(axes: Array, stretch: Array, x: Array) -> Array:
    return x + axes @ (along(stretch, x) * (axes.T @ x)) if len(stretch) else x.copy()

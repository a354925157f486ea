"""Finds the fits of a batch that may have stopped on a saddle.

A variation whose up and down shifts are nearly equal has next to no slope where the background's fit leaves it.
A signal can make that point a maximum along the parameter, which steps that follow slopes never notice.
"""

from functools import cached_property

import numpy as np

from hepsl.models.arrays import Array
from hepsl.models.differences import Differences
from hepsl.models.likelihood import Likelihood

_PROBE = 0.05
"""The step of the second differences. This and the next two are in standard deviations of the constraint."""
_UNMOVED = 0.03
"""A parameter that has moved farther from the background's fit has felt a slope, and is on no saddle."""
_PUSH = 0.3
"""Far enough from a saddle for the slope to lead on."""
_DOUBTED = 0.8
"""The share of the constraint's curvature that the data must cancel."""
_PROBED_TOGETHER = 128


class Saddles:
    def __init__(self, background: Likelihood, centre: Array) -> None:
        parameters, self._background, self._x = background.parameters, background, centre
        self._rows = np.flatnonzero(parameters.constrained & ~parameters.fixed)
        self._centre, self._spread = centre[self._rows, None], parameters.spread[self._rows, None]

    @cached_property
    def _curvatures(self) -> Array:
        """(constrained parameters, bins): the curvature of each yield, in units of the constraint's width."""
        curvatures = np.zeros((len(self._rows), len(self._background.bins)))
        for start in range(0, len(curvatures), _PROBED_TOGETHER):
            part = slice(start, start + _PROBED_TOGETHER)
            steps = _PROBE * self._spread[part]
            differences = Differences(self._background.yields, self._x[:, None], self._rows[part], steps)
            curvatures[part] = differences.second()[:, :, 0] * self._spread[part] ** 2
        return np.nan_to_num(curvatures, posinf=0, neginf=0)

    def pushed(self, x: Array, dnll_dyield: Array) -> tuple[Array, Array]:
        """The doubted members, and their points with the most doubted parameter pushed the way it drifted."""
        drift = (x[self._rows] - self._centre) / self._spread
        data_curvature = np.where(np.abs(drift) < _UNMOVED, self._curvatures @ dnll_dyield, 0)
        members = np.flatnonzero(data_curvature.min(axis=0, initial=0) < -_DOUBTED)
        pushed = x[:, members]
        if len(members):
            worst = data_curvature[:, members].argmin(axis=0)
            push = np.where(drift[worst, members] < -1e-9, -_PUSH, _PUSH) * self._spread[worst, 0]
            pushed[self._rows[worst], np.arange(len(members))] += push
        return members, pushed

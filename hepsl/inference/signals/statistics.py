"""The test statistics of a batch of signals, on the data and on the background's Asimov set."""

from collections.abc import Sequence
from functools import partial
from math import log

import numpy as np

from hepsl.inference.asymptotic import log_cls_of, root_asimov_at_limit, straightened
from hepsl.inference.optimise.roots import crossings_of_batch
from hepsl.inference.signals.profiles import NullFit, Profiles
from hepsl.models.arrays import Array

_TOLERANCE = 1.5e-5
_SMALL_ROOT = 0.3
_TANGENT_STEP = 1e-4


def _tolerance(root: Array | float) -> Array:
    """Of a test statistic, given its square root. CLs depends on the root, so a small one must be known better."""
    return _TOLERANCE * np.clip(root, 1e-4, 1)


class BatchStatistics:
    """`signals` is (bins, batch). −ln L is without constants, and is not finite where a fit did not settle."""

    def __init__(self, observed: NullFit, asimov: NullFit, signals: Array) -> None:
        self._observed, self._asimov = Profiles(observed, signals), Profiles(asimov, signals)
        self._everyone = np.arange(signals.shape[1])
        self._error = observed.metric.errors(signals)
        """Roughly, of each μ."""
        self.mu_hat, self.lowest = np.zeros(len(self._error)), np.full(len(self._error), observed.fit.nll)
        self._refit_best(np.flatnonzero(observed.may_prefer(signals)), _TOLERANCE)

    def tested(self, mu: float) -> tuple[Array, Array]:
        """−ln L at `mu`, on the data and on the Asimov set."""
        mus, tolerance = np.full(len(self._everyone), mu), _tolerance(mu / self._error)
        on_asimov = self._asimov.at(mus, self._everyone, tolerance).value
        on_data = self._observed.at(mus, self._everyone, tolerance).value
        root = np.sqrt(2 * np.maximum(on_data - self.lowest, 0))
        # Next to the best fit both fits are polished. One that lies below it has found a deeper minimum.
        near = np.flatnonzero((root < _SMALL_ROOT) & ((self.mu_hat > 0) | (on_data < self.lowest)))
        if len(near):
            tolerance = _tolerance(root[near] - 0.02)
            on_data[near] = self._observed.at(mus[near], near, tolerance).value
            self.mu_hat[near] = np.where(on_data[near] < self.lowest[near], mu, self.mu_hat[near])
            self._refit_best(near, tolerance)
        return on_data, on_asimov

    def limits(self, cl: float, sigmas: Sequence[int]) -> tuple[Array, Array]:
        """The expected limits at `sigmas`, as (batch, sigmas), and the observed ones. NaN where not found."""
        expected = np.empty((len(self._everyone), len(sigmas)))
        known = [(0.0, 0.0 * self._error)]
        for column, target in zip(expected.T, (root_asimov_at_limit(n, cl) for n in sigmas), strict=True):
            function = partial(self._root_asimov, tolerance=_tolerance(target**2))
            column[:] = crossings_of_batch(function, target, self._guess(known, target))
            known.append((target, column))
        target = float(straightened(log(1 - cl)))
        function = partial(self._straightened_cls, tolerance=_tolerance(target**2))
        return expected, crossings_of_batch(function, target, self._guess(known, target) + self.mu_hat)

    def _guess(self, known: list[tuple[float, Array]], target: float) -> Array:
        """Where the Asimov root reaches `target`, from the parabola through the nearest crossings so far."""
        if len(known) == 1:
            return target * self._error
        roots, mus = zip(*sorted(known, key=lambda one: abs(one[0] - target))[:3], strict=True)
        weights = np.linalg.solve(np.vander(np.array(roots) - target).T, np.eye(len(roots))[-1])
        guess = weights @ np.array(mus)
        return np.where(guess > 0, guess, target * self._error)

    def _refit_best(self, members: Array, tolerance: Array | float) -> None:
        if len(members):
            best = self._observed.best(self.mu_hat[members], members, tolerance)
            self.mu_hat[members], self.lowest[members] = best.x[-1], best.value

    def _root_asimov(self, mu: Array, members: Array, tolerance: Array) -> tuple[Array, Array]:
        found = self._asimov.at(mu, members, tolerance)
        root = np.sqrt(2 * (found.value - self._asimov.null.fit.nll))
        return root, found.slope[-1] / root

    def _straightened_cls(self, mu: Array, members: Array, tolerance: Array) -> tuple[Array, Array]:
        found = self._observed.at(mu, members, tolerance)
        root_asimov, slope = self._root_asimov(mu, members, tolerance)
        steps = np.array([0 * mu, _TANGENT_STEP * mu])
        q = 2 * (found.value + steps * found.slope[-1] - self.lowest[members])
        # A negative q means that the free fit missed the deepest minimum, and leaves the signal to `Asymptotics`.
        root = np.sqrt(q + 2 * _TOLERANCE * (q < 0)) * (mu > self.mu_hat[members])
        here, ahead = straightened(log_cls_of(root, root_asimov + steps * slope))
        return here, (ahead - here) / steps[1]

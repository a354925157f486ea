"""Local and global fits of a theory, to the data or to many toys at once."""

from collections.abc import Sequence

import numpy as np

from hepsl import caps
from hepsl.errors import InputError, NumericalError
from hepsl.inference.optimise.batch import Minima, Region, descend
from hepsl.models.arrays import Array
from hepsl.models.differences import Differences
from hepsl.options import DEFAULT_SEED
from hepsl.theory.inputs import Input, Measurements
from hepsl.theory.model import Predictor, Theory
from hepsl.theory.results import TheoryFit

SCAN_POINTS = 2000
_DIFFERENCE = 2e-4
_SCAN_SCALES = 10
_GLOBAL_STARTS = 40


def local_fit(theory: Theory, inputs: Sequence[Input]) -> TheoryFit:
    """The minimum that lies downhill from the parameters' values.

    Args:
        theory: The function that predicts, with its parameters.
        inputs: The measurements of what is predicted.
    """
    fitter = Fitter(theory, Measurements(inputs))
    return fitter.result(fitter.fit_data(fitter.start[:, None]))


def global_fit(
    theory: Theory, inputs: Sequence[Input], *, points: int = SCAN_POINTS, seed: int = DEFAULT_SEED
) -> TheoryFit:
    """The lowest of the minima reached from the best of `points` random parameter values.

    Args:
        theory: The function that predicts, with its parameters.
        inputs: The measurements of what is predicted.
        points: How many random values are tried.
        seed: Seed of the random numbers.
    """
    fitter = Fitter(theory, Measurements(inputs))
    return fitter.result(fitter.search(points, seed))


class Fitter:
    """Its parameters are the theory's, and then the RFit offsets. The objective is D/2."""

    def __init__(self, theory: Theory, measurements: Measurements) -> None:
        self.theory, self.measurements = theory, measurements
        self._predictor, self._own = Predictor(theory, measurements.names), len(theory.parameters)
        own = [(p.value, *((p.value, p.value) if p.fixed else (p.lower, p.upper))) for p in theory.parameters]
        offsets = [(0.0, *bounds) for bounds in zip(*measurements.offset_bounds, strict=True)]
        self.start, self.lower, self.upper = np.array(own + offsets, dtype=float).reshape(-1, 3).T
        self.free = np.flatnonzero(self.lower < self.upper)
        self._scales = self._scales_at(self.start)
        self._dictionary = self.start[:, None], self.predicted(self.start[:, None])

    def predicted(self, x: Array) -> Array:
        predicted = self._predictor(x[: self._own])
        predicted[self.measurements.offset_rows] += x[self._own :]
        return predicted

    def slopes(self, x: Array) -> tuple[Array, Array]:
        """The predictions, and their derivatives in the free parameters: (free, observables, toys)."""
        moving = self.free[self.free < self._own]
        steps = _DIFFERENCE * self._scales[moving, None]
        differences = Differences(self.predicted, x, moving, steps, (self.lower, self.upper))
        slopes = np.zeros((len(self.free), *differences.value.shape))
        slopes[: len(moving)] = differences.first()
        slopes[np.arange(len(moving), len(self.free)), self.measurements.offset_rows] = 1
        return differences.value, slopes

    def fit(self, data: Array, start: Array) -> Minima:
        """One fit for each column of `data`."""
        if not len(self.free):
            value = (self.measurements.residuals(self.predicted(self.start[:, None]), data) ** 2).sum(
                axis=0
            ) / 2
            return Minima(np.array(start), value, np.isfinite(value), np.zeros(start.shape))
        batch = _Residuals(self, data, self._scales)
        stride, kinks = np.full(len(start), np.inf), np.zeros(0, dtype=int)
        region = Region(self.lower, self.upper, stride, kinks, self.lower < self.upper)
        start = np.clip(start, self.lower[:, None], self.upper[:, None])
        found = descend(batch, start, np.arange(data.shape[1]), region)
        for _ in range(3):
            again = np.flatnonzero(~found.converged & np.isfinite(found.value))
            if len(again):
                batch.damping *= 100
                found.update(again, descend(batch, found.x[:, again], again, region, 200))
        return found

    def fit_toys(self, data: Array, start: Array) -> Minima:
        """From `start`, and from the scanned point that is nearest each toy. NaN where both fail."""
        points, predicted = self._dictionary
        origin = predicted[:, :1]
        places, toys = (self.measurements.residuals(part, origin) for part in (predicted, data))
        nearest = np.argmin((places**2).sum(axis=0) - 2 * toys.T @ places, axis=1)
        found, other = (
            self.fit(data, np.broadcast_to(start, (len(start), len(nearest)))),
            self.fit(data, points[:, nearest]),
        )
        better = np.flatnonzero(
            (other.value < found.value - 1e-4)
            | (other.converged & ~found.converged & (other.value < found.value + 1e-4))
        )
        found.update(better, other.take(better))
        found.value[~found.converged] = np.nan
        return found

    def fit_data(self, starts: Array) -> Array:
        """The best fit to the measured values."""
        data = self.measurements.values
        found = self.fit(np.repeat(data, starts.shape[1], axis=1), starts)
        lowest = int(np.argmax(found.value <= found.value.min() + 1e-6))
        self._scales = self._scales_at(found.x[:, lowest])
        polished = self.fit(data, found.x[:, [lowest]])
        if not polished.converged[0]:
            values = ", ".join(
                f"{p.name} = {x:.5g}" for p, x in zip(self.theory.parameters, polished.x[:, 0], strict=False)
            )
            raise NumericalError(
                f"the fit did not converge, and stopped at {values}; check that the theory is smooth there, or add bounds"
            )
        return polished.x[:, 0]

    def search(self, points: int, seed: int) -> Array:
        """The global fit. The scanned points are kept, as starts for toys."""
        caps.require_at_most(points, caps.TOYS // 100, "the number of scanned points")
        if points < 1:
            raise InputError(f"a global fit needs at least one scanned point, not {points}")
        reach = np.maximum(_SCAN_SCALES * self._scales, 3 * np.abs(self.start))
        bounded = np.isfinite(self.upper - self.lower)
        low, high = (
            np.where(bounded, end, self.start + way * reach)
            for end, way in ((self.lower, -1), (self.upper, 1))
        )
        for row, parameter in enumerate(self.theory.parameters):
            low[row], high[row] = parameter.scan or (low[row], high[row])
        low, high = (np.clip(end, self.lower, self.upper) for end in (low, high))
        scanned = np.c_[self.start, np.random.default_rng(seed).uniform(low, high, (points, len(low))).T]
        predicted = self.predicted(scanned)
        defined = np.isfinite(predicted).all(axis=0)
        scanned, predicted = scanned[:, defined], predicted[:, defined]
        order = np.argsort(
            (self.measurements.residuals(predicted, self.measurements.values) ** 2).sum(axis=0)
        )
        # The best points often lead to one minimum, so half of the starts are taken at random.
        starts = np.r_[np.arange(min(_GLOBAL_STARTS // 2, len(order))), order[: _GLOBAL_STARTS // 2]]
        best = self.fit_data(scanned[:, starts])
        kept = np.c_[best, scanned[:, order[:SCAN_POINTS]]]
        self._dictionary = kept, self.predicted(kept)
        return best

    def result(self, x: Array) -> TheoryFit:
        measurements, names = self.measurements, [parameter.name for parameter in self.theory.parameters]
        residuals = measurements.residuals(self.predicted(x[:, None]), measurements.values)
        held = [row for row in self.free if row < self._own and x[row] in (self.lower[row], self.upper[row])]
        return TheoryFit(
            float((residuals**2).sum()),
            dict(zip(names, x.tolist(), strict=False)),
            dict(zip(measurements.names, self._predictor(x[: self._own, None])[:, 0].tolist(), strict=True)),
            {
                measurements.names[row]: float(offset)
                for row, offset in zip(measurements.offset_rows, x[self._own :], strict=True)
            },
            tuple(names[row] for row in held),
        )

    def _scales_at(self, x: Array) -> Array:
        """For each parameter, about the change that moves the predictions by one error."""
        scales, centre = np.ones(len(x)), self.predicted(x[:, None])
        for row in self.free:
            width, steps, changes = self.upper[row] - self.lower[row], [], []  # type: ignore[var-annotated]
            step = 1e-9 * abs(x[row]) or 1e-30
            while len(steps) < 100 and (not steps or (steps[-1] < width and not changes[-1] >= 1)):
                points = np.repeat(x[:, None], 2, axis=1)
                points[row] = np.clip(x[row] + np.array([-step, step]), self.lower[row], self.upper[row])
                moved = np.linalg.norm(self.measurements.residuals(self.predicted(points), centre), axis=0)
                steps.append(step)
                changes.append(np.nan_to_num(moved, posinf=0).max())
                step *= 3 if changes[-1] > 1e-6 else 30
            wanted = 0.4 * min(max(changes), 1.0)
            scales[row] = min(
                steps[int(np.argmax(np.array(changes) >= wanted))] if wanted else abs(x[row]) or 1.0, width
            )
        return scales


class _Residuals:
    """D/2 of each toy, with the Gauss-Newton metric."""

    def __init__(self, fitter: Fitter, data: Array, scales: Array) -> None:
        self._fitter, self._data, self._floor = fitter, data, scales[fitter.free] ** -2.0
        self.damping = 1e-5

    def evaluate(self, x: Array, members: Array) -> tuple[Array, Array, Array]:
        fitter, data = self._fitter, self._data.take(members, 1)
        predicted, slopes = fitter.slopes(x)
        residuals = fitter.measurements.residuals(predicted, data)
        jacobian = fitter.measurements.slopes(slopes, predicted - data)
        gradient = np.zeros(x.shape)
        gradient[fitter.free] = np.einsum("pot,ot->pt", jacobian, residuals)
        value = (residuals**2).sum(axis=0) / 2
        value[~np.isfinite(value + gradient.sum(axis=0))] = np.inf
        return value, gradient, np.einsum("pot,qot->pqt", jacobian, jacobian)

    def solve(self, state: Array, free: Array, right: Array) -> Array:
        rows, size = self._fitter.free, np.arange(len(state))
        gram = (state * (free[rows] & free[rows, None])).T.copy()
        gram[:, size, size] = gram[:, size, size] * (1 + 1e-9) + self.damping * self._floor
        solved = np.zeros(right.shape)
        solved[:, rows] = np.linalg.solve(gram, right[:, rows].T).T
        return solved

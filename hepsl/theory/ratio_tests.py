"""Likelihood-ratio tests by importance sampling: sections 2 and 4 of arXiv:1207.1446."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, exp, log

import numpy as np
from scipy.special import chdtrc, ndtri_exp

from hepsl.diagnostics import Diagnostic
from hepsl.errors import InputError, NumericalError
from hepsl.inference.options import SamplingOptions
from hepsl.inference.sampling.chunks import Chunk, run, split
from hepsl.inference.sampling.distributions import require_few_failures
from hepsl.inference.sampling.importance import weighted_tail
from hepsl.inference.sampling.toy_fits import TIE
from hepsl.models.arrays import Array
from hepsl.options import DEFAULT_SEED
from hepsl.theory.adaptation import adapted
from hepsl.theory.densities import Blob, Density, Mixture, Outside, orthonormal
from hepsl.theory.fits import SCAN_POINTS, Fitter
from hepsl.theory.inputs import Input, Measurements
from hepsl.theory.model import Theory
from hepsl.theory.results import RatioTest

MOST_TOYS = 1_000_000
_CHUNK = 1000
_ROUND = 1500
_LEAST_ADAPTATIONS = 3
_MOST_ADAPTATIONS = 10
_UNEVEN = 8
"""The relative variance of one toy's contribution."""
_CYLINDERS = (1.0, 0.8, 0.5)


def nested_test(
    full: Theory,
    restricted: Theory,
    inputs: Sequence[Input],
    *,
    precision: float = 0.01,
    toys: int = MOST_TOYS,
    seed: int = DEFAULT_SEED,
    workers: int | None = None,
) -> RatioTest:
    """The p-value of a theory, against one that contains it.

    Args:
        full: The theory with more freedom.
        restricted: The special case of it that is tested.
        inputs: The measurements of what is predicted.
        precision: The relative error of the p-value at which to stop.
        toys: The most toys to throw.
        seed: Seed of the random numbers.
        workers: Local processes. Results do not depend on it.
    """
    options = SamplingOptions.of({"precision": precision, "toys": toys, "seed": seed, "workers": workers})
    measurements = Measurements(inputs)
    null, other = _Side.of(restricted, measurements, seed), _Side.of(full, measurements, seed)
    other = _Side.at(
        other.fitter, other.fitter.fit_data(np.c_[other.x, _carried(null, other, null.x[:, None])])
    )
    degrees = len(other.fitter.free) - len(null.fitter.free)
    if degrees < 0 or null.chi2 < other.chi2 - TIE:
        raise InputError(
            "the restricted theory has more freedom than the full one; swap them, or use non_nested_test"
        )
    return _tested(_Pair(null, other, nested=True), restricted.name or "restricted", degrees, options)


def non_nested_test(
    first: Theory,
    second: Theory,
    inputs: Sequence[Input],
    *,
    precision: float = 0.01,
    toys: int = MOST_TOYS,
    seed: int = DEFAULT_SEED,
    workers: int | None = None,
) -> RatioTest:
    """The p-value of the theory that fits worse, against the union of both (Eq. 13). The other's is 1.

    Args:
        first: One theory.
        second: The other. Neither need contain the other.
        inputs: The measurements of what is predicted.
        precision: The relative error of the p-value at which to stop.
        toys: The most toys to throw.
        seed: Seed of the random numbers.
        workers: Local processes. Results do not depend on it.
    """
    options = SamplingOptions.of({"precision": precision, "toys": toys, "seed": seed, "workers": workers})
    measurements = Measurements(inputs)
    one, two = _Side.of(first, measurements, seed), _Side.of(second, measurements, seed)
    if one.chi2 > two.chi2:
        return _tested(_Pair(one, two, nested=False), first.name or "first", 0, options)
    return _tested(_Pair(two, one, nested=False), second.name or "second", 0, options)


@dataclass(frozen=True)
class _Side:
    """A theory at its best fit to the data."""

    fitter: Fitter
    x: Array
    chi2: float

    @classmethod
    def of(cls, theory: Theory, measurements: Measurements, seed: int) -> "_Side":
        fitter = Fitter(theory, measurements)
        return cls.at(fitter, fitter.search(SCAN_POINTS, seed))

    @classmethod
    def at(cls, fitter: Fitter, x: Array) -> "_Side":
        return cls(fitter, x, fitter.result(x).chi2)


def _carried(source: _Side, target: _Side, x: Array) -> Array:
    """Values of one theory's parameters, as a start for the other: by name, and all RFit offsets."""
    start = np.repeat(target.x[:, None], x.shape[1], axis=1)
    rows = {parameter.name: row for row, parameter in enumerate(source.fitter.theory.parameters)}
    for row, parameter in enumerate(target.fitter.theory.parameters):
        if parameter.name in rows:
            start[row] = np.clip(x[rows[parameter.name]], target.fitter.lower[row], target.fitter.upper[row])
    start[len(target.fitter.theory.parameters) :] = x[len(rows) :]
    return start


class _Pair:
    def __init__(self, null: _Side, other: _Side, nested: bool) -> None:
        self.null, self.other, self.nested = null, other, nested
        self.measurements = null.fitter.measurements
        self.truth = null.fitter.predicted(null.x[:, None])
        self.observed = max(null.chi2 - other.chi2, 0.0)

    def statistic(self, y: Array) -> Array:
        data = self.measurements.from_normal(self.truth, y)
        held = self.null.fitter.fit_toys(data, self.null.x[:, None])
        start = _carried(self.null, self.other, held.x) if self.nested else self.other.x[:, None]
        return 2 * (held.value - self.other.fitter.fit_toys(data, start).value)

    def tangent_densities(self) -> list[Density]:
        """Eq. 24 or 28, with narrower cylinders and the null itself in place of the inner power law."""
        size, own = len(self.truth), self._tangents(self.null.fitter, self.null.x)
        rival = -self.measurements.residuals(self.truth, self.other.fitter.predicted(self.other.x[:, None]))
        if self.nested:
            at_null = _carried(self.null, self.other, self.null.x[:, None])[:, 0]
            across, along = orthonormal(self._tangents(self.other.fitter, at_null), own), own[:, :0]
        else:
            overlap = own @ (own.T @ self._tangents(self.other.fitter, self.other.x))
            overlap = overlap[:, np.linalg.norm(overlap, axis=0) > 1e-5]
            across, along = orthonormal(np.eye(size), own), orthonormal(own, orthonormal(overlap))
        densities: list[Density] = [Blob(np.zeros((size, 0)), np.zeros(0), np.zeros(0))]
        # Tangents say nothing where a theory is flat or at a bound, but the rival's best fit always passes.
        toward = orthonormal(rival)
        densities.append(Blob(toward, (toward.T @ rival)[:, 0], np.ones(toward.shape[1])))
        densities.append(Blob(np.eye(size), np.zeros(size), np.full(size, np.sqrt(1 + self.observed / size))))
        # The null fits a toy at least as well as the truth does, so all that pass lie outside this sphere.
        densities.append(Outside(np.eye(size), own[:, :0], np.zeros(0), self.observed, 1.0))
        if across.shape[1]:
            centre = (along.T @ rival)[:, 0]
            densities += [Outside(across, along, centre, self.observed, share) for share in _CYLINDERS]
        return densities

    def _tangents(self, fitter: Fitter, x: Array) -> Array:
        slopes = self.measurements.slopes(fitter.slopes(x[:, None])[1], self.truth * 0)[:, :, 0]
        return orthonormal(np.nan_to_num(slopes.T))


def _tested(pair: _Pair, name: str, degrees: int, options: SamplingOptions) -> RatioTest:
    log_p, relative, toys, failed = (0.0, 0.0, 0, 0) if pair.observed < TIE else _integrate(pair, options)
    diagnostics = []
    if relative > (options.precision or 0):
        diagnostics.append(
            Diagnostic.note(
                "few_toys", f"{toys:,} toys gave the p-value only to {100 * relative:.2g}%; allow more toys"
            )
        )
    if failed:
        diagnostics.append(
            Diagnostic.note("failed_toys", f"the fits of {failed:,} toys failed; the error allows for them")
        )
    return RatioTest(
        exp(log_p),
        exp(log_p) * relative,
        0.0 - float(ndtri_exp(log_p - log(2))),
        pair.observed,
        float(chdtrc(degrees, pair.observed)) if degrees else None,
        name,
        pair.null.fitter.result(pair.null.x),
        pair.other.fitter.result(pair.other.x),
        toys,
        failed,
        options.seed,
        diagnostics=tuple(diagnostics),
    )


def _integrate(pair: _Pair, options: SamplingOptions) -> tuple[float, float, int, int]:
    """ln p, its relative error, the toys and the failed fits. Toys that shaped the density do not count in p."""
    precision, most = options.precision or 0.01, options.toys or MOST_TOYS
    standing, rounds = pair.tangent_densities(), _Rounds(pair, options)
    density = Mixture(standing, np.full(len(standing), 1 / len(standing)))
    adaptations = 0
    rng, passed, used = Chunk(options.seed, 0, 0).generator("adaptation"), [], []
    values, log_weights, wanted = np.zeros(0), np.zeros(0), min(_ROUND, most)
    while wanted > 0:
        y, new_values, new_weights = rounds.throw(density, wanted)
        passed.append(y[:, new_values >= pair.observed - TIE])
        values, log_weights = np.r_[values, new_values], np.r_[log_weights, new_weights]
        log_p, relative = weighted_tail(log_weights, values >= pair.observed - TIE, np.isnan(values))
        used.append((density, wanted))
        missing = ceil(len(values) * min(1.03 * (relative / precision) ** 2 - 1, 2))
        wanted = min(max(missing, _CHUNK // 2), most - rounds.toys) if relative > precision else 0
        # Uneven weights mean that the density has missed a region, however late they show.
        uneven = len(values) * relative**2 > _UNEVEN and adaptations < _MOST_ADAPTATIONS
        if (adaptations < _LEAST_ADAPTATIONS or uneven) and rounds.toys < most / 2:
            points, (parts, sizes) = np.hstack(passed), zip(*used, strict=True)
            if points.shape[1] >= 20:
                density = adapted(standing, points, -Mixture(parts, np.array(sizes)).log_ratio(points), rng)
            adaptations += 1
            values, log_weights, wanted = np.zeros(0), np.zeros(0), min(_ROUND, most - rounds.toys)
    if not np.isfinite(log_p):
        raise NumericalError(f"none of {rounds.toys:,} toys went as far as the data; allow more toys")
    return log_p, relative, rounds.toys, rounds.failed


class _Rounds:
    def __init__(self, pair: _Pair, options: SamplingOptions) -> None:
        self._pair, self._options = pair, options
        self.toys = self.failed = self._chunks = 0

    def throw(self, density: Density, toys: int) -> tuple[Array, Array, Array]:
        """The points, their statistics and their log weights."""
        chunks = split(toys, _CHUNK, self._options.seed, self._chunks)
        table = np.hstack(run(_sampled, (self._pair, density), chunks, self._options, "Importance sampling"))
        self.toys, self._chunks = self.toys + toys, self._chunks + len(chunks)
        self.failed += int(np.isnan(table[-2]).sum())
        require_few_failures(
            self.failed, self.toys, "check that the theory is smooth and defined, or add bounds"
        )
        return table[:-2], table[-2], table[-1]


def _sampled(shared: tuple[_Pair, Density], chunk: Chunk) -> Array:
    pair, density = shared
    rng = chunk.generator("theory")
    y = density.draw(rng.standard_normal((len(pair.truth), chunk.size)), rng)
    return np.vstack([y, pair.statistic(y), -density.log_ratio(y)])

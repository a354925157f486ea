"""Far tails of a profiled test statistic, by importance sampling.

This is myFitter's idea (arXiv:1207.1446) for counts. The likeliest way for the null hypothesis to fake
the data's statistic lies along the line from its best fit to the alternative's. Toys are thrown from a
mixture of points on that line, the null among them, and weighted back. The line only saves toys: the
estimate is unbiased whatever it is.
"""

from dataclasses import dataclass
from math import ceil, exp, log, sqrt
from typing import Protocol

import numpy as np
from scipy.special import logsumexp

from hepsl.diagnostics import Diagnostic
from hepsl.errors import NumericalError
from hepsl.inference.optimise.batch_fit import DataSets
from hepsl.inference.options import SamplingOptions
from hepsl.inference.sampling.chunks import Chunk, run, split
from hepsl.inference.sampling.distributions import Sampled, histogram, require_few_failures
from hepsl.inference.sampling.frequentist import chunk_size
from hepsl.inference.sampling.p_values import z_with_error
from hepsl.inference.sampling.results import SampledSignificance
from hepsl.inference.sampling.toy_fits import TIE, Truth
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood

MOST_TOYS = 100_000
"""Without --toys, sampling ends here even if the precision is not reached."""
_SMALL_MODEL = 30
"""Bins plus parameters. Below it toys are cheap, and a better precision is the default."""
_STATIONS = {0.0: 0.1, 0.5: 0.1, 0.8: 0.15, 1.0: 0.5, 1.3: 0.15}
"""Places on the line, and their shares of the toys."""


class TailTest(Protocol):
    model: Likelihood
    """Toys are data sets of this model."""
    null: Truth
    alternative: Truth
    observed: float

    def statistic(self, data: DataSets, rng: np.random.Generator) -> Array:
        """NaN where a fit failed."""


@dataclass(frozen=True)
class _Mixture:
    test: TailTest
    stations: list[Truth]


def importance_significance(test: TailTest, options: SamplingOptions) -> SampledSignificance:
    model = test.model
    if test.observed < TIE:
        return SampledSignificance(
            1.0, 0.0, "importance", p_value_error=0.0, z_error=0.0, toys=0, seed=options.seed
        )
    precision = options.precision or (
        0.015 if len(model.bins) + len(model.parameters) < _SMALL_MODEL else 0.04
    )
    most, size = options.toys or MOST_TOYS, min(chunk_size(model), 1000)
    mixture = _Mixture(test, [_station(test, place) for place in _STATIONS])
    outcomes: list[Array] = []
    done, wanted = 0, min(1000, most)
    while done < wanted:
        chunks = split(wanted - done, size, options.seed, first=len(outcomes))
        outcomes += run(_weighted_toys, mixture, chunks, options, "Importance sampling")
        values, log_weights = np.concatenate(outcomes, axis=1)
        failed = np.isnan(values)
        require_few_failures(int(failed.sum()), len(values))
        log_p, relative = weighted_tail(log_weights, values >= test.observed - TIE, failed)
        done = wanted
        if relative > precision:
            wanted = min(most, ceil(done * min(max(1.1 * (relative / precision) ** 2, 1.2), 4)))
    if not np.isfinite(log_p):
        raise NumericalError(f"none of {done:,} toys went as far as the data; raise --toys")
    text = f"{done:,} toys gave the p-value to {100 * relative:.2g}%, not {100 * precision:g}%; raise --toys"
    z, z_error = z_with_error(min(log_p, log(0.5)), relative)
    null = Sampled(values, TIE, np.exp(log_weights - log_weights.max()))
    return SampledSignificance(
        exp(log_p),
        z,
        "importance",
        p_value_error=exp(log_p) * relative,
        z_error=z_error,
        statistic=histogram(test.observed, null),
        toys=done,
        seed=options.seed,
        failed_fits=int(failed.sum()),
        diagnostics=(Diagnostic.note("few_toys", text),) if relative > precision else (),
    )


def weighted_tail(log_weights: Array, beyond: Array, failed: Array) -> tuple[float, float]:
    """ln p and its relative error. Each failed toy enters the error as if it lay beyond."""
    if not np.isfinite(log_weights[beyond]).any():
        return -np.inf, np.inf
    peak = log_weights[beyond].max()
    terms = np.exp(np.where(beyond, log_weights - peak, -np.inf))
    mean = terms[~failed].mean()
    unknown = np.exp(np.minimum(log_weights[failed] - peak, 0)).sum() / len(terms)
    return min(log(mean) + peak, 0.0), (terms[~failed].std() / sqrt((~failed).sum()) + unknown) / mean


def _station(test: TailTest, place: float) -> Truth:
    model, null, other = test.model, test.null, test.alternative
    yields = null.yields + place * (other.yields - null.yields)
    least = np.where(model.observations.is_poisson, np.minimum(null.yields, other.yields) / 2, -np.inf)
    x = null.x + place * (other.x - null.x)
    # Beyond the alternative, a parameter that must be positive could cross zero.
    positive = model.parameters.constrained & (model.parameters.lower >= 0)
    return Truth(
        np.maximum(yields, least), np.where(positive, np.maximum(x, np.minimum(null.x, other.x) / 2), x)
    )


def _weighted_toys(mixture: _Mixture, chunk: Chunk) -> Array:
    """The statistic and the log weight of each toy."""
    test, rng = mixture.test, chunk.generator("importance")
    shares = np.array(list(_STATIONS.values()))
    sizes = rng.multinomial(chunk.size, shares)
    parts = [truth.throw(test.model, rng, n) for truth, n in zip(mixture.stations, sizes, strict=True) if n]
    data = DataSets(np.hstack([part.counts for part in parts]), np.hstack([part.aux for part in parts]))
    densities = np.array([truth.log_density(test.model, data) for truth in mixture.stations])
    log_weights, values = densities[0] - logsumexp(densities, axis=0, b=shares[:, None]), np.zeros(len(data))
    possible = np.flatnonzero(np.isfinite(log_weights))
    if len(possible):
        values[possible] = test.statistic(data.take(possible), rng)
    return np.array([values, log_weights])

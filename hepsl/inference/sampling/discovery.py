"""The p-value of the background-only hypothesis, from toys of the profiled statistic q0."""

from dataclasses import replace
from math import inf

import numpy as np

from hepsl.errors import NumericalError
from hepsl.inference.asymptotic import Asymptotics
from hepsl.inference.optimise.batch_fit import DataSets
from hepsl.inference.options import SamplingOptions
from hepsl.inference.sampling.chunks import Chunk, affordable, run, split
from hepsl.inference.sampling.distributions import Sampled, histogram
from hepsl.inference.sampling.frequentist import chunk_size
from hepsl.inference.sampling.p_values import counted_significance
from hepsl.inference.sampling.results import SampledSignificance
from hepsl.inference.sampling.toy_fits import TIE, Truth, fit_toys, twice_gain
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood


class Discovery:
    def __init__(self, model: Likelihood) -> None:
        asymptotics = Asymptotics(model)
        asymptotics.significance()
        profile = asymptotics.observed
        self.model = model
        self.null, self.alternative = (
            Truth.at(model, profile.at(0.0).x),
            Truth.at(model, profile.best(0.0, inf).x),
        )
        data = DataSets.observed(model)
        held, free = (
            fit_toys(model, data, self.null.x, (0, 0)),
            fit_toys(model, data, self.alternative.x, (0, inf)),
        )
        self.observed = float(twice_gain(held, free)[0])
        if not np.isfinite(self.observed):
            raise NumericalError("the fit to the data failed; look at `hepsl fit`")

    def statistic(self, data: DataSets, rng: np.random.Generator) -> Array:
        held = fit_toys(self.model, data, self.null.x, (0.0, 0.0))
        start = np.where(np.isfinite(held.value), held.x, self.alternative.x[:, None])
        return twice_gain(held, fit_toys(self.model, data, start, (0.0, inf)))


def toy_significance(test: Discovery, options: SamplingOptions) -> SampledSignificance:
    chunks = split(
        options.toys or affordable(test.model, 300_000, 500, 50_000), chunk_size(test.model), options.seed
    )
    null = Sampled(np.concatenate(run(_null_toys, test, chunks, options, "Fitting toys")), TIE)
    result = counted_significance(null, test.observed, "toys", options.seed)
    # Half of the toys have q0 = 0 and tie, so a deficit has p = 1; its z is 0, as in the formulae.
    held = {"z": 0.0, "z_error": 0.0} if result.z < 0 else {}
    return replace(result, statistic=histogram(test.observed, null), **held)  # type: ignore[arg-type]


def _null_toys(test: Discovery, chunk: Chunk) -> Array:
    rng = chunk.generator("discovery")
    return test.statistic(test.null.throw(test.model, rng, chunk.size), rng)

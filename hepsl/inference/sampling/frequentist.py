"""CLs from toys of the profiled statistic q̃μ, with the LHC's conventions.

Toys are thrown at the fit to the data under each hypothesis, auxiliary data included. The densities of
both hypotheses are known, so every toy serves both, with a weight; that fills the tails at no cost.
"""

from collections.abc import Sequence
from math import inf

import numpy as np
from scipy.special import expit

from hepsl.diagnostics import Diagnostic
from hepsl.errors import NumericalError
from hepsl.inference.asymptotic import Asymptotics
from hepsl.inference.optimise.batch_fit import DataSets
from hepsl.inference.optimise.minimise import ImpossibleData
from hepsl.inference.options import SamplingOptions
from hepsl.inference.sampling.chunks import Chunk, affordable, run, split
from hepsl.inference.sampling.distributions import Sampled, Trial
from hepsl.inference.sampling.toy_fits import TIE, Truth, fit_toys, twice_gain
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood


def chunk_size(model: Likelihood) -> int:
    return affordable(model, 35_000, 40, 2500)


class FrequentistToys:
    method = "toys"
    spacing = 1.3

    def __init__(self, model: Likelihood, options: SamplingOptions) -> None:
        self.model, self.options = model, options
        self.toys = options.toys or affordable(model, 120_000, 200, 10_000)
        self.failed_fits = 0
        self.diagnostics: list[Diagnostic] = []
        self._asymptotics = Asymptotics(model)
        self._profile = self._asymptotics.observed
        _ = self._profile.scale, self._asymptotics.asimov

    def trials(self, mus: Sequence[float]) -> list[Trial]:
        model, profile = self.model, self._profile
        try:
            truths = [Truth.at(model, profile.at(mu).x) for mu in (0.0, *mus)]
        except ImpossibleData as error:
            raise NumericalError(f"no toys can be thrown: {error}; test a μ that can give the data") from None
        chunks = split(self.toys, chunk_size(model), self.options.seed)
        tasks = [(chunk, thrown) for thrown in range(len(truths)) for chunk in chunks]
        outcomes = run(_throw_and_fit, (model, truths), tasks, self.options, "Fitting toys")
        plain, *mixed = (
            np.dstack(outcomes[at : at + len(chunks)]) for at in range(0, len(tasks), len(chunks))
        )
        trials = []
        for mu, (q, log_ratio) in zip(mus, np.stack([plain, np.vstack(mixed)], axis=2), strict=True):
            self.failed_fits += int(np.isnan(q).sum())
            signal, background = (Sampled(q.ravel(), TIE, expit(way * log_ratio.ravel())) for way in (1, -1))
            trials.append(Trial(mu, self._observed(mu), signal, background, q[0]))
        return trials

    def guesses(self, cl: float) -> list[float]:
        asymptotic = self._asymptotics.limit(cl)
        expected = [limit for limit in asymptotic.expected if limit is not None]
        return [1.05 * limit for limit in (asymptotic.observed, *expected)]

    def no_limit(self, alpha: float) -> NumericalError:
        return NumericalError(
            f"no limit exists: the toys' CLs stays above {alpha:g} however large {self._profile.name} is; "
            "check the uncertainties of the signal"
        )

    def count_of(self, mu: float, statistics: Array) -> None:
        return None

    def _observed(self, mu: float) -> float:
        """By the same fit as the toys, so that equal data tie."""
        data, profile = DataSets.observed(self.model), self._profile
        held = fit_toys(self.model, data, profile.at(mu).x, (mu, mu))
        free = fit_toys(self.model, data, profile.best(0.0, inf).x, (0.0, inf))
        q = float(twice_gain(held, free)[0]) if free.x[self.model.poi, 0] < mu else 0.0
        if not np.isfinite(q):
            raise NumericalError(
                f"the fit to the data at {profile.name} = {mu:g} failed; look at `hepsl scan`"
            )
        return q


def _throw_and_fit(shared: tuple[Likelihood, list[Truth]], task: tuple[Chunk, int]) -> Array:
    """Toys of one of the truths, the first being the null. Axes: signal strength; q̃μ or log density ratio; toy."""
    (model, truths), (chunk, thrown) = shared, task
    poi, null = model.poi, truths[0]
    data = truths[thrown].throw(model, chunk.generator("signal" if thrown else "background"), chunk.size)
    tested = [truths[thrown]] if thrown else truths[1:]
    best = None if thrown else fit_toys(model, data, null.x, (0.0, inf))
    outcome = np.zeros((len(tested), 2, chunk.size))
    for (q, log_ratio), truth in zip(outcome, tested, strict=True):
        mu = truth.x[poi]
        log_ratio[:] = truth.log_density(model, data) - null.log_density(model, data)
        if best is None:
            held = fit_toys(model, data, truth.x, (mu, mu))
            q[:] = twice_gain(held, fit_toys(model, data, held.x, (0.0, mu)))
            continue
        below = np.flatnonzero(best.x[poi] < mu)
        if len(below):
            q[below] = twice_gain(
                fit_toys(model, data.take(below), best.x[:, below], (mu, mu)), best.take(below)
            )
        q[~best.converged] = np.nan
    return outcome

"""Bayesian limits: the likelihood integrated over the nuisance parameters, with a flat prior on μ ≥ 0.

For the expected limits, many background-only toys are ranked by the limit that their profile likelihood
would give, and only a few at each quantile are integrated.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import hypot, log, sqrt

import numpy as np
from scipy.interpolate import CubicSpline

from hepsl.diagnostics import Diagnostic, distinct
from hepsl.errors import NumericalError
from hepsl.inference.asymptotic import tail_probability
from hepsl.inference.optimise.batch_fit import DataSets
from hepsl.inference.options import SamplingOptions
from hepsl.inference.sampling.chunks import Chunk, affordable, run, split
from hepsl.inference.sampling.distributions import BAND_SHARES, Sampled
from hepsl.inference.sampling.frequentist import chunk_size
from hepsl.inference.sampling.limits import check_errors
from hepsl.inference.sampling.posterior import Posterior
from hepsl.inference.sampling.priors import Priors
from hepsl.inference.sampling.results import ClsScan, SampledCls, SampledLimit
from hepsl.inference.sampling.toy_fits import fit_toys
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood
from hepsl.progress import track

_RANKING_POINTS = np.array([0, 0.35, 1, 2, 4])
"""Times the median limit. Fits there give each toy a rough limit, which only puts the toys in order."""
_CURVE_POINTS = 40
"""Steps of the curve that comes with a limit, for plots."""


class Bayes:
    def __init__(self, model: Likelihood, cl: float, options: SamplingOptions) -> None:
        self.cl, self.alpha, self.options = cl, tail_probability(cl), options
        priors = Priors(model, options)
        free = priors.nuisances & ~model.parameters.constrained
        text = "free normalisations have flat priors within their bounds, and are measured by all bins"
        flat = [Diagnostic.note("flat_normalisation_prior", text)] if free.any() else []
        reach = max(20.0, 12 - 2 * log(self.alpha))
        self.observed = Posterior(model, priors, options, reach)
        self._found = distinct(flat, self.observed.check_tail(self.alpha), priors.describe())
        counts, rank_errors, self.failed_fits = self._typical_data(priors)
        data_sets = {data.tobytes(): data for group in counts for data in group}
        posteriors = {
            key: Posterior(model.with_data(data), priors, options, reach, rough=True)
            for key, data in track(data_sets.items(), "Expected limits")
        }
        self._expected = [[posteriors[data.tobytes()] for data in group] for group in counts]
        self._limits = np.array([[one.quantile(self.alpha) for one in group] for group in self._expected])
        # Neighbours in the ranking scatter by as much as the profile misjudges them.
        scatter = np.log(self._limits[:, :, 0]).var(axis=1, ddof=1).mean() / len(counts[0])
        self._pick_errors = np.sqrt(np.square(rank_errors) + scatter)

    def limit(self) -> SampledLimit:
        observed = self.observed.quantile(self.alpha)
        means = zip(self._limits.mean(axis=1), self._pick_errors, strict=True)
        band = sorted((mu, hypot(error, mu * pick)) for (mu, error), pick in means)
        top = 1.25 * max(observed[0], band[-1][0])
        return SampledLimit(
            observed[0],
            tuple(mu for mu, _ in band),
            self.cl,
            "bayes",
            observed_error=observed[1],
            expected_error=tuple(error for _, error in band),
            scan=replace(self.scan(np.linspace(0, top, _CURVE_POINTS + 1).tolist()), diagnostics=()),
            diagnostics=distinct(self._found, check_errors([observed, *band])),
            toys=self.observed.draws,
            seed=self.options.seed,
            failed_fits=self.failed_fits,
        )

    def scan(self, mus: Sequence[float]) -> ClsScan:
        """The posterior probability above each signal strength, which takes the place of CLs."""
        observed, errors = self.observed.above(np.array(mus))
        band = []
        for group, pick in zip(self._expected, self._pick_errors, strict=True):
            (values, noise), (shifted, _) = (
                np.mean([one.above(np.array(mus) / factor) for one in group], axis=0)
                for factor in (1, 1 + pick)
            )
            band.append([values, np.hypot(noise, shifted - values)])
        expected, noise = np.array(band).transpose(1, 2, 0)
        return ClsScan(
            tuple(mus),
            tuple(observed),
            tuple(map(tuple, np.sort(expected))),
            "bayes",
            tuple(errors),
            tuple(map(tuple, noise)),
            self.observed.draws,
            self.failed_fits,
            diagnostics=self._found,
        )

    def cls(self, mu: float) -> SampledCls:
        scan, (observed, error) = self.scan([mu]), self.observed.above(np.array(mu))
        assert scan.expected_error is not None
        return SampledCls(
            mu,
            float(observed),
            scan.expected[0],
            "bayes",
            observed_error=float(error),
            expected_error=scan.expected_error[0],
            diagnostics=self._found,
            toys=self.observed.draws,
            seed=self.options.seed,
            failed_fits=self.failed_fits,
        )

    def _typical_data(self, priors: Priors) -> tuple[list[list[Array]], list[float], int]:
        """The counts of some toys at each quantile, the relative error of picking them, and the number of failed fits."""
        model, options = priors.model, self.options
        nominal = np.maximum(
            model.yields(priors.nominal), np.where(model.observations.is_gaussian, -np.inf, 0)
        )
        median = Posterior.rough_limit(model.with_data(_with_control(priors, nominal)), self.alpha)
        chunks = split(affordable(model, 60_000, 200, 10_000), chunk_size(model), options.seed)
        shared = (priors, median, self.alpha)
        outcomes = run(_ranked_toys, shared, chunks, options, "Ranking toys")
        counts, limits = (np.concatenate([outcome[part] for outcome in outcomes], axis=-1) for part in (0, 1))
        ranking = Sampled(-limits, 0.0)
        chosen, errors, neighbours = [], [], affordable(model, 100, 2, 4)
        for share in BAND_SHARES:
            blur = sqrt(share * (1 - share) / len(limits))
            low, middle, high = (-ranking.threshold(share + way * blur) for way in (-1, 0, 1))
            nearest = np.argsort(np.abs(limits - middle), kind="stable")[:neighbours]
            chosen.append([counts[:, toy].copy() for toy in nearest])
            errors.append((high - low) / (2 * middle))
        return chosen, errors, ranking.failed


def _with_control(priors: Priors, counts: Array) -> Array:
    """With the observed counts in the control bins, from which the toys' priors come."""
    model, control = priors.model, priors.control
    observed = np.broadcast_to(model.observations.counts, counts.T.shape).T
    if model.observations.whitening is None or not control.any():
        return np.where(control, observed.T, counts.T).T
    from scipy.sparse.linalg import spsolve

    mixed = np.where(
        control, model.observations.whitened(observed).T, model.observations.whitened(counts).T
    ).T
    return spsolve(model.observations.whitening.tocsc(), mixed).reshape(counts.shape)


def _ranked_toys(shared: tuple[Priors, float, float], chunk: Chunk) -> tuple[Array, Array]:
    """Background-only counts, and the limit that each would give if the profile were the posterior."""
    priors, median, alpha = shared
    model, x = priors.model, priors.draw(chunk)
    counts = _with_control(priors, model.observations.draw(priors.yields(x)(0.0), chunk.generator("ranking")))
    data, values = DataSets(counts, np.repeat(model.aux[:, None], chunk.size, axis=1)), []
    start = priors.nominal
    for mu in median * _RANKING_POINTS:
        found = fit_toys(model, data, start, (mu, mu))
        start = found.x
        values.append(found.value)
    profile = np.array(values)
    known = np.isfinite(profile).any(axis=0) & ~np.isnan(profile).any(axis=0)
    if not known.any():
        raise NumericalError("no background-only toy could be fitted; check the model with `hepsl fit`")
    profile = np.minimum(profile[:, known] - profile[:, known].min(axis=0), 200)
    grid = np.linspace(0, _RANKING_POINTS[-1], 161)
    curve = CubicSpline(_RANKING_POINTS, profile)((grid[1:] + grid[:-1]) / 2)
    below = np.cumsum(np.exp(curve.min(axis=0) - curve), axis=0)
    limits = np.full(chunk.size, np.nan)
    limits[known] = [np.interp((1 - alpha) * one[-1], np.append(0, one), grid) for one in below.T]
    return counts, limits

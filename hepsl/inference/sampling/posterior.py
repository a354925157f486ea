"""The posterior of the signal strength for one data set.

The profile likelihood says where the posterior lies. If the data say little about the nuisance
parameters, the likelihood is averaged over draws from their priors. Otherwise it is integrated by
tempering at a few signal strengths, and its slowly changing ratio to the profile is interpolated.
"""

from math import asinh, hypot, inf, log

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator
from scipy.special import logsumexp

from hepsl.diagnostics import Diagnostic
from hepsl.errors import NumericalError, listing
from hepsl.inference.optimise.minimise import ImpossibleData
from hepsl.inference.options import SamplingOptions
from hepsl.inference.profile import Profile
from hepsl.inference.sampling.chunks import Chunk, affordable, run, split
from hepsl.inference.sampling.priors import Priors
from hepsl.inference.sampling.tempering import NEGATIVE_YIELDS, Tempering, effective_size, log_likelihood
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood

_POINTS = 33
"""Values of μ at which the nuisance parameters are integrated out. A spline joins them."""
_FINE_POINTS = 2001
"""The spline is summed on these, which costs no evaluation of the model."""
_REPLICAS = 8
"""Independent integrations, whose scatter gives the Monte Carlo error."""
_FARTHEST = 100
"""Times the μ at 2σ. A flat prior needs an end, and a tail that reaches this one is cut there."""
_ROUGHLY = 0.05
"""The profile only places the grid, so its crossings need not be exact."""
_ENOUGH_DRAWS = 3000
"""Effective draws from the prior. With fewer the data are too much narrower, and tempering takes over."""


class Posterior:
    """It is followed until the profile's t is `reach`. A `rough` one takes fewer draws."""

    def __init__(
        self, model: Likelihood, priors: Priors, options: SamplingOptions, reach: float, rough: bool = False
    ) -> None:
        self._model, self._priors, self._options = model, priors, options
        self._profile = profile = Profile(model, tolerance=_ROUGHLY)
        centre = float(profile.best(0.0, inf).x[model.poi])
        width, two_sigma = (profile.crossing(level, +1, 0.0, inf) for level in (1.0, 4.0))
        if width is None or two_sigma is None:
            raise self._no_limit()
        low, high = profile.crossing(reach, -1, 0.0, inf) or 0.0, profile.crossing(reach, +1, 0.0, inf) or inf
        self._is_cut = high > _FARTHEST * two_sigma
        if self._is_cut:
            high = min(_FARTHEST * two_sigma, profile.range[1] if profile.range[1] > two_sigma else inf)
        # In this variable the points are dense at the peak, and sparse in a long tail.
        width = max(width - centre, 1e-6 * (high - low))
        self._steps = np.linspace(asinh((low - centre) / width), asinh((high - centre) / width), _POINTS)
        self._mus = np.clip(centre + width * np.sinh(self._steps), low, high)
        logs = self._by_prior_draws(rough)
        self._interpolation_error = 1e-3 if logs is None else 2e-4
        logs = self._by_tempering(centre, rough) if logs is None else logs
        if not np.isfinite(logs).any():
            raise NumericalError(NEGATIVE_YIELDS)
        # Row 0 uses every replica, and each further row leaves one out.
        densities = np.exp(logs - logs.max()) * np.cosh(self._steps)
        fine = np.linspace(self._steps[0], self._steps[-1], _FINE_POINTS)
        mass = np.maximum(CubicSpline(self._steps, densities, axis=1)((fine[1:] + fine[:-1]) / 2), 0)
        above = np.cumsum(np.c_[mass, np.zeros(len(mass))][:, ::-1], axis=1)[:, ::-1]
        self._grid, self._above = centre + width * np.sinh(fine), above / above[:, :1]
        self._last_e_fold = mass[0, -1] / above[0, 0] * high / (self._grid[-1] - self._grid[-2])

    @staticmethod
    def rough_limit(model: Likelihood, alpha: float) -> float:
        profile = Profile(model, tolerance=_ROUGHLY)
        return profile.crossing(-1.5 * log(alpha) + 0.5, +1, 0.0, inf) or 3 * profile.scale

    def check_tail(self, alpha: float) -> list[Diagnostic]:
        """A signal that can vanish leaves a tail like 1/μ, whose mass depends on where the prior ends."""
        if not self._is_cut or self._last_e_fold < 0.002 * alpha:
            return []
        if self._last_e_fold > 0.1 * alpha:
            raise self._no_limit()
        found = Diagnostic.note(
            "long_posterior_tail",
            f"the posterior has a long tail, because the signal can nearly vanish; the flat prior ends at "
            f"{self._mus[-1]:.3g}, and the limit depends a little on that",
        )
        return [found]

    def quantile(self, alpha: float) -> tuple[float, float]:
        """The signal strength with probability `alpha` above it, and its error."""
        value, error = _jackknife(np.array([np.interp(-alpha, -row, self._grid) for row in self._above]))
        return float(value), hypot(error, self._interpolation_error * value)

    def above(self, mus: Array) -> tuple[Array, Array]:
        return _jackknife(np.array([np.interp(mus, self._grid, row) for row in self._above]))

    def _by_prior_draws(self, rough: bool) -> Array | None:
        model, priors, options = self._model, self._priors, self._options
        if (priors.nuisances & ~model.parameters.constrained).any():
            return None
        if not priors.nuisances.any():
            self.draws = 0
            return np.tile(_averaged((model, priors, self._mus), Chunk(0, 0, 1))[0], (_REPLICAS + 1, 1))
        self.draws = options.toys or affordable(model, 800_000, 8000, 200_000)
        pilot = Chunk(options.seed, 0, affordable(model, 20_000, 200, 1000))
        share = _averaged((model, priors, self._mus), pilot)[1] / pilot.size
        if share < 0.02 or share * self.draws < min(_ENOUGH_DRAWS, self.draws / 4):
            return None
        draws = max(self.draws // 8, min(self.draws, 8000)) if rough else self.draws
        rounds = -(-draws // (_REPLICAS * affordable(model, 50_000, 50, 10_000)))
        size = -(-draws // (_REPLICAS * rounds))
        chunks = split(size * rounds * _REPLICAS, size, options.seed, first=1)
        outcomes = run(_averaged, (model, priors, self._mus), chunks, options, "Integrating")
        return _leaving_one_out(
            logsumexp(np.reshape([o[0] for o in outcomes], (rounds, _REPLICAS, -1)), axis=0)
        )

    def _by_tempering(self, centre: float, rough: bool) -> Array:
        model, options = self._model, self._options
        fits, profile = {}, np.full(_POINTS, -inf)
        for at in np.argsort(np.abs(self._mus - centre)):
            try:
                fits[at] = self._profile.at(self._mus[at])
                profile[at] = -fits[at].nll
            except ImpossibleData:
                continue
        # The ratio is measured where the posterior matters, and held beyond.
        matters = np.flatnonzero(profile + np.log(np.cosh(self._steps)) > profile.max() - 6)
        nodes = np.unique(matters[np.linspace(0, len(matters) - 1, 4 if rough else 7).round().astype(int)])
        self.draws = options.toys or affordable(model, 200_000, 800, 40_000)
        size = max(self.draws // (_REPLICAS * (3 if rough else 1)), 50)
        shared = (model, self._priors.nuisances, split(size * _REPLICAS, size, options.seed))
        logs = np.array(run(_tempered, shared, [fits[at].x for at in nodes], options, "Integrating")).T
        ratios = _leaving_one_out(logs) - profile[nodes]
        if not np.isfinite(ratios).all():
            raise NumericalError("the nuisance parameters could not be integrated out; raise --toys")
        if len(nodes) == 1:
            return profile + ratios
        inside = np.clip(self._steps, *self._steps[nodes[[0, -1]]])
        return profile + PchipInterpolator(self._steps[nodes], ratios, axis=1)(inside)

    def _no_limit(self) -> NumericalError:
        profile, parameters = self._profile, self._model.parameters
        best = profile.best(0.0, inf).x
        moved = np.abs(profile.at(best[profile.poi] + 100 * profile.scale).x - best) / parameters.spread.clip(
            max=1
        )
        moved[profile.poi] = 0
        blamed = {
            self._model.owner_of(at): None for at in np.argsort(-moved)[:3] if moved[at] > 0.3 * moved.max()
        }
        return NumericalError(
            f"no limit exists with a flat prior: the posterior does not fall off however large {profile.name} is, "
            f"because {listing(blamed)} can take the signal away; check that uncertainty, or use another --method"
        )


def _averaged(shared: tuple[Likelihood, Priors, Array], chunk: Chunk) -> tuple[Array, float]:
    """ln Σ L over prior draws at each signal strength, and the number of draws that count."""
    model, priors, mus = shared
    x = model.parameters.draw_prior(priors.nominal, model.aux, chunk.generator("bayes"), chunk.size)
    yields = priors.split.along_mu(x)
    logs = np.array([log_likelihood(model, yields(mu)) for mu in mus])
    peak = logs.max() if np.isfinite(logs.max()) else 0.0
    weights = np.exp(logs - peak)
    with np.errstate(divide="ignore"):
        return np.log(weights.sum(axis=1)) + peak, effective_size(np.log(np.gradient(mus) @ weights))


def _tempered(shared: tuple[Likelihood, Array, list[Chunk]], fit: Array) -> list[float]:
    model, nuisances, chunks = shared
    tempering = Tempering(model, fit, nuisances)
    return [tempering.log_integral(chunk.generator("bayes"), chunk.size) for chunk in chunks]


def _leaving_one_out(logs: Array) -> Array:
    return np.array(
        [logsumexp(logs, axis=0), *(logsumexp(np.delete(logs, at, 0), axis=0) for at in range(len(logs)))]
    )


def _jackknife(values: Array) -> tuple[Array, Array]:
    return values[0], np.sqrt((len(values) - 2) * values[1:].var(axis=0))

"""Whether a model describes its data: the likelihood ratio to the saturated model (Baker and Cousins, NIM 221, 437).

The saturated model expects exactly the observed counts and auxiliary data. For Gaussian data the statistic is χ².
"""

import numpy as np
from scipy.special import chdtrc

from hepsl.diagnostics import Diagnostic
from hepsl.errors import NumericalError
from hepsl.inference.optimise.batch_fit import BatchFit
from hepsl.inference.optimise.batch_metric import BatchMetric
from hepsl.inference.optimise.minimise import Box
from hepsl.inference.optimise.multistart import deepest_minimum
from hepsl.inference.options import SamplingOptions
from hepsl.inference.results import Goodness
from hepsl.inference.sampling.chunks import Chunk, affordable, run, split
from hepsl.inference.sampling.toy_fits import TIE, Truth
from hepsl.models.arrays import Array, dense
from hepsl.models.likelihood import YIELD_ROUNDING, Likelihood

POOR_FIT = 0.01
"""The p-value below which a fit gets a warning."""
_FEW_EVENTS = 5.0
"""In bins that expect fewer, the statistic does not follow the χ² distribution."""
_LARGEST_RANKED = 1000
"""More free parameters are taken to be independent, without a test."""


def goodness_of_fit(
    model: Likelihood, x: Array, options: SamplingOptions | None = None
) -> tuple[Goodness, list[Diagnostic]]:
    """The figures, and a warning if they are bad. Unbinned events are judged in their binned form.

    Args:
        model: Any, with or without parameters of interest.
        x: Its best fit.
        options: With `toys`, the p-value comes from that many toys, thrown from the best fit.
    """
    if model.binned() is not model:
        model = model.binned()
        x = deepest_minimum(model, x, Box.of(model), "the fit of the binned events").x
    observations, yields = model.observations, model.mean_counts(x)
    deviances = 2 * observations.deviances(yields)
    penalty = model.parameters.penalty(x, model.aux) - _least_penalty(model, x, model.aux[:, None])[0]
    statistic = max(float(deviances.sum() + 2 * penalty), 0.0)
    # A bin that neither expects nor has anything tests nothing.
    used = observations.is_gaussian | (observations.counts > 0) | (yields > 100 * YIELD_ROUNDING)
    ndf = max(int(used.sum()) - _free_directions(model, x, used), 0)
    found: list[Diagnostic] = []
    if options is not None and options.toys:
        p_value, found = _by_toys(model, x, statistic, options)
        goodness = Goodness(statistic, ndf, p_value, "toys")
    else:
        # Without a degree of freedom, only a bound can keep the fit from the data.
        p_value = float(chdtrc(max(ndf, 1), statistic))
        goodness = Goodness(statistic, ndf, p_value if ndf else None)
    if p_value < POOR_FIT:
        found.append(_poor_fit(model, x, goodness, used))
    return goodness, found


def _least_penalty(model: Likelihood, x: Array, aux: Array) -> Array:
    """The constraints' part of −ln L in the saturated model, for each column of `aux`."""
    parameters = model.parameters
    unit = parameters.asimov(np.ones(len(x)))[:, None]
    moves = (unit != 0) & ~parameters.fixed[:, None]
    return parameters.penalty(np.where(moves, aux / np.where(moves, unit, 1), x[:, None]), aux)


def _free_directions(model: Likelihood, x: Array, used: Array) -> int:
    """In how many independent ways the parameters without a constraint can move the yields."""
    parameters = model.parameters
    is_measured = parameters.asimov(np.ones(len(x))) != 0
    free = np.flatnonzero(~parameters.fixed & ~is_measured & (parameters.lower < parameters.upper))
    if not 0 < len(free) <= _LARGEST_RANKED or not used.any():
        return len(free)
    # At the vertex of a quadratic yield the slope vanishes, so the rank is taken a little aside.
    aside = x.copy()
    curved = np.intersect1d(free, model.curved_pois).astype(int)
    aside[curved] += 1e-2 * (np.abs(x[curved]) + 1e-2) * np.cos(np.arange(len(curved)))
    with np.errstate(all="ignore"):
        columns = np.nan_to_num(dense(model.expand(aside).jacobian[:, free])[used], posinf=0, neginf=0)
    for axis in (0, 1):
        lengths = np.linalg.norm(columns, axis=axis, keepdims=True)
        columns = columns / np.where(lengths > 0, lengths, 1)
    return int(np.linalg.matrix_rank(columns, 1e-7))


def _by_toys(
    model: Likelihood, x: Array, statistic: float, options: SamplingOptions
) -> tuple[float, list[Diagnostic]]:
    chunks = split(options.toys or 0, affordable(model, 35_000, 40, 2500), options.seed)
    statistics = np.concatenate(run(_toy_statistics, (model, x), chunks, options, "Fitting toys"))
    fitted, found = statistics[~np.isnan(statistics)], []
    if 2 * len(fitted) < len(statistics):
        raise NumericalError(
            "the fits of most toys failed; leave out --toys for the asymptotic goodness of fit"
        )
    if failed := len(statistics) - len(fitted):
        text = (
            f"the fits of {failed} of {len(statistics)} toys failed, and the goodness of fit leaves them out"
        )
        found.append(Diagnostic.note("failed_toys", text))
    worse = int((fitted >= statistic - TIE).sum())
    if not worse:
        text = f"none of {len(fitted)} toys fits as badly as the data, so the p-value is only an upper limit"
        found.append(Diagnostic.note("few_toys", text))
    # The data count as one more toy, so the p-value is never 0.
    return (worse + 1) / (len(fitted) + 1), found


def _toy_statistics(shared: tuple[Likelihood, Array], chunk: Chunk) -> Array:
    (model, x), box = shared, Box.of(shared[0])
    data = Truth.at(model, x).throw(model, chunk.generator("goodness"), chunk.size)
    start = np.repeat(x[:, None], chunk.size, axis=1)
    found = BatchFit(model, data, box, BatchMetric(model, x, box.free)).minima(start)
    return 2 * (found.value - _least_penalty(model, x, data.aux))


def _poor_fit(model: Likelihood, x: Array, goodness: Goodness, used: Array) -> Diagnostic:
    """It names the bin and the nuisance parameter that are farthest off."""
    observations, parameters, yields = model.observations, model.parameters, model.mean_counts(x)
    squares = 2 * observations.deviances(yields)
    for bins, covariance in observations.gaussian:
        squares[bins] = (observations.counts - yields)[bins] ** 2 / covariance.diagonal()
    row = int(np.argmax(squares))
    figures = f"{goodness.statistic:.4g} for {goodness.ndf} degree{'s' * (goodness.ndf != 1)} of freedom"
    figures += "" if goodness.p_value is None else f", p = {goodness.p_value:.2g}"
    text = (
        f"the model does not describe its data ({figures}): bin '{model.bins[row]}' has "
        f"{observations.counts[row]:.4g} where the fit expects {yields[row]:.4g}"
    )
    slopes = parameters.penalty_derivatives(x, model.aux)[0]
    pulls = np.abs(slopes) * np.where(parameters.constrained & ~parameters.fixed, parameters.spread, 0)
    if pulls.max(initial=0) > 3:
        text += f", and '{model.owner_of(int(np.argmax(pulls)))}' is pulled by {pulls.max():.1f}σ"
    text += "; check the data, the prediction and its uncertainties"
    sparse = int((used & observations.is_poisson & (yields < _FEW_EVENTS)).sum())
    if sparse and goodness.method == "asymptotic":
        text += f". {sparse} of the bins expect few events, so check the p-value with `hepsl fit --toys 1000`"
    return Diagnostic.warning("poor_fit", text)

"""Which of an SLLS's parameters are not compressed: fewer than it keeps exact, since yields alone ask less."""

from collections.abc import Sequence

import numpy as np

from hepsl.converters.compress.binned import CompressedSLLS
from hepsl.converters.compress.thresholds import (
    ACCURACY,
    ATTEMPTS,
    LARGE_SIGNAL_SHIFT,
    SHARE_WITHIN,
    TRAINING_SHAPES,
    VARIANCE_FLOOR,
)
from hepsl.converters.probes import TRAINING, Background, Probes
from hepsl.converters.records.signal_yields import signal_of
from hepsl.converters.roles import signal_region_mask
from hepsl.converters.slls.exact import ExactVariations
from hepsl.converters.slls.partial import PartialLinearisation
from hepsl.converters.training import LimitFits
from hepsl.models.arrays import Array
from hepsl.models.background import SharedWithSignal
from hepsl.models.binned import BinnedModel
from hepsl.models.modifiers import Scale


def smallest(background: BinnedModel, x: Array, shared: Sequence[str]) -> CompressedSLLS:
    """The most compressed form that reproduces the limits of generated signal yields.

    Args:
        background: An SLLS without a signal.
        x: The expansion point, at which yields and slopes are kept.
        shared: Parameters that are kept in any case.
    """
    linearisation = PartialLinearisation(background, x)
    fits = _training_fits(background)
    if fits:
        variations = ExactVariations(background, linearisation, fits)
        exact: list[str] = []
        for tolerances in ATTEMPTS:
            exact = variations.fewest(tolerances.limit_error, exact, np.ones(len(fits))).exact
            kept = [*exact, *_wide_factors(background, x, tolerances.nonlinearity), *shared]
            tried = CompressedSLLS(background, x, kept, tolerances.min_shift)
            errors = _errors(BinnedModel(tried.background), fits)
            if np.mean(errors <= ACCURACY) >= SHARE_WITHIN and errors.max() <= 2 * ACCURACY:
                return tried
    return most_exact(background, x, shared)


def most_exact(background: BinnedModel, x: Array, shared: Sequence[str]) -> CompressedSLLS:
    """As `smallest`, but with all that the record keeps exact, as far as pyhf can hold it."""
    kept = [*PartialLinearisation(background, x).variations, *_wide_factors(background, x, 0.0), *shared]
    return CompressedSLLS(background, x, kept)


def _training_fits(model: BinnedModel) -> list[LimitFits]:
    background = Background(model)
    if background.limits is None:
        return []
    probes = Probes(background, signal_region_mask(model), seed=0)
    singles = list(probes.single_bins().values())
    signals = [
        *singles[:: len(singles) // TRAINING_SHAPES + 1],
        *probes.shapes(TRAINING_SHAPES, TRAINING).values(),
    ]
    return [one for one in LimitFits.of_yields(background.limits, background.rows(signals)) if one]


def _errors(candidate: BinnedModel, fits: Sequence[LimitFits]) -> Array:
    """For each signal, the larger error of its observed and median limits, from fits at the record's limits."""
    engine = Background(candidate).limits
    if engine is None:
        return np.full(len(fits), np.inf)
    signals, weights = np.array([one.yields for one in fits]), np.array([one.weights[:2] for one in fits])
    mu, change = np.array([one.mu for one in fits]).T, -np.array([one.nll for one in fits]).T
    for on_asimov in (False, True):
        needed = (fits[0].on_asimov == on_asimov) & weights.any(axis=(0, 1))
        change[needed] += engine.nll(signals, mu[needed], on_asimov)
    return np.abs(np.einsum("saf,fs->sa", weights, change)).max(axis=1)


def _wide_factors(background: BinnedModel, x: Array, nonlinearity: float) -> list[str]:
    """The constrained factors that are too wide to be taken for a shift with a Gaussian constraint."""
    parameters, expansion = background.parameters, background.expand(x)
    scales = {name for m in background.modifiers() if isinstance(m, Scale) for name in m.names()}
    significance = np.asarray(
        abs(expansion.jacobian).T @ (np.abs(expansion.yields) + VARIANCE_FLOOR) ** -0.5
    ).ravel()
    widths = np.where(parameters.constrained, parameters.spread, 0)
    wide = widths**2 * significance > nonlinearity
    return [name for name, kept in zip(parameters.names, wide, strict=True) if kept and name in scales]


def shared_with(models: Sequence[BinnedModel]) -> list[str]:
    """The parameters that move the signal of any of these models much, or whose constraint it changes."""
    names = []
    for model in models:
        signal = signal_of(model)
        least = LARGE_SIGNAL_SHIFT * np.abs(signal.yields).sum()
        names += [name for name, shift in signal.shifts.items() if np.abs(shift).sum() > least]
        names += [p.name for p in model.parameters.items if isinstance(p.constraint, SharedWithSignal)]
    return list(dict.fromkeys(names))

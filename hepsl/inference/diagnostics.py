"""What puts a result in doubt although its fits converged: parameters on their bounds, and too few events."""

from collections.abc import Iterable

import numpy as np

from hepsl.errors import listing
from hepsl.inference.sampling.signal_split import with_mu
from hepsl.messages import WARNING
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood

_FEWEST_EVENTS = 5.0
_TOUCHING = 1e-8
"""How near to a bound, relative to its size or to 1, is on it."""


def bound_notes(model: Likelihood, points: Iterable[Array], skipped: Iterable[int] = ()) -> list[str]:
    """On the floating parameters, other than those at `skipped`, that rest on a bound in any of these fits.

    A bound that someone chose gets a warning. One that the model needs, such as 0 for a yield, gets a note.
    """
    parameters = model.parameters
    floating = ~parameters.fixed & (parameters.lower < parameters.upper)
    floating[list(skipped)] = False
    chosen: dict[str, None] = {}
    needed: dict[str, None] = {}
    for x in points:
        for side, bounds in (("lower", parameters.lower), ("upper", parameters.upper)):
            for at in np.flatnonzero(floating & (np.abs(x - bounds) <= _TOUCHING * np.maximum(np.abs(x), 1))):
                constraint = parameters.items[at].constraint
                is_zero = side == "lower" and 0 <= bounds[at] <= _TOUCHING
                kind = needed if is_zero or (constraint and constraint.kind == "flat") else chosen
                kind[f"'{parameters.names[at]}' rests on its {side} bound {bounds[at]:g}"] = None
    notes = []
    if chosen:
        notes.append(
            f"{WARNING}{listing(chosen, 4)}, so the result depends on that bound; "
            "unless it is meant, widen it with --bound NAME=LOW:HIGH"
        )
    if needed:
        notes.append(f"{listing(needed, 4)}; asymptotic formulae are less exact there")
    return notes


def low_count_warning(model: Likelihood, x_null: Array, x_limit: Array, what: str = "limit") -> str | None:
    """A warning if the limit rests on few background events. The points are the fits at μ = 0 and at the limit.

    The events are counted as those of the one bin whose likelihood ratio would be as skewed.
    """
    model = model.binned()
    background = model.yields(x_null)
    signal = model.yields(with_mu(model, x_null, x_limit[model.poi])) - background
    counting = model.observations.is_poisson
    measured = float((model.observations.whitened(signal)[~counting] ** 2).sum())
    signal, background = np.abs(signal[counting]), np.maximum(background[counting], 1e-9)
    weights = np.log1p(signal / background)
    variance, skew = measured + float(background @ weights**2), float(background @ weights**3)
    if variance**3 >= _FEWEST_EVENTS * skew**2:
        return None
    sensitivity, rows = signal * weights, np.flatnonzero(counting)
    sparse = [at for at in np.argsort(-sensitivity) if sensitivity[at] > 0.2 * sensitivity.max()]
    bins = [model.bins[row] for row in rows[sparse]]
    effect = "limits can be 10% or more too low" if what == "limit" else "formulae can be far off"
    return (
        f"the {what} rests on about {variance**3 / skew**2:.1f} background events, in {listing(bins, 4)}; "
        f"asymptotic {effect} there, so check them with --method toys"
    )

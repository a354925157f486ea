"""What puts a result in doubt although its fits converged: parameters on their bounds, and too few events."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from hepsl.diagnostics import Diagnostic
from hepsl.errors import listing
from hepsl.inference.results import BAND, Estimate
from hepsl.inference.signal_split import with_mu
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood

_FEWEST_EVENTS = 5.0
"""With fewer background events, asymptotic limits can be 10% or more below those from toys."""
_TOUCHING = 1e-8
"""How near to a bound, relative to its size or to 1, is on it."""


def check_bounds(
    model: Likelihood, fits: Mapping[str, Array], skipped: Iterable[int] = ()
) -> list[Diagnostic]:
    """On the floating parameters that rest on a bound.

    A bound that someone chose gets a warning. One that the model needs, such as 0 for a yield, gets a note.

    Args:
        model: The one that was fitted.
        fits: Only those that the result rests on, each by what a message calls it, like "the best fit".
        skipped: The positions of parameters that are not looked at.
    """
    parameters = model.parameters
    floating = ~parameters.fixed & (parameters.lower < parameters.upper)
    floating[list(skipped)] = False
    places: dict[tuple[int, str, float], list[str]] = {}
    for what, x in fits.items():
        for side, bounds in (("lower", parameters.lower), ("upper", parameters.upper)):
            touching = floating & (np.abs(x - bounds) <= _TOUCHING * np.maximum(np.abs(x), 1))
            for at in np.flatnonzero(touching).tolist():
                places.setdefault((at, side, bounds[at]), []).append(what)
    chosen: dict[str, None] = {}
    needed: dict[str, None] = {}
    for (at, side, bound), (what, *_) in places.items():
        constraint = parameters.items[at].constraint
        is_zero = side == "lower" and 0 <= bound <= _TOUCHING
        kind = needed if is_zero or (constraint and constraint.kind == "flat") else chosen
        kind[f"'{model.owner_of(at)}' rests on its {side} bound {bound:g} in {what}"] = None
    found = []
    if chosen:
        text = (
            f"{listing(chosen, 4)}, so the result depends on that bound; "
            "unless it is meant, widen it with --bound NAME=LOW:HIGH"
        )
        found.append(Diagnostic.warning("at_bound", text))
    if needed:
        text = f"{listing(needed, 4)}; asymptotic formulae are less exact there"
        found.append(Diagnostic.note("at_physical_bound", text))
    return found


def check_intervals(
    model: Likelihood, estimates: Sequence[Estimate], level: float, degenerate: Sequence[int] = ()
) -> list[Diagnostic]:
    """On the intervals that a bound cuts, that have no end, or that come in pieces. t is `level` at their ends."""
    parameters, found = model.parameters, []
    cut: dict[bool, list[str]] = {True: [], False: []}
    for poi, one in zip(parameters.pois, estimates, strict=True):
        name, upper, (low, high) = (
            one.name,
            parameters.upper[poi],
            (one.intervals[0][0], one.intervals[-1][1]),
        )
        for side, end, is_bound in zip(("lower", "upper"), (low, high), one.ends_at_bound, strict=True):
            if is_bound:
                cut[end == 0 and side == "lower"].append(
                    f"the interval of '{name}' ends at its {side} bound {end:g}"
                )
        if high is not None and high > upper:
            text = (
                f"'{name}' is held at its upper bound {upper:g}, and the data prefer more, so its interval is "
                "measured from there and is too wide; raise the bound"
                if one.value >= upper
                else f"the interval of '{name}' reaches beyond its upper bound {upper:g}"
            )
            found.append(Diagnostic.note("beyond_poi_range", text))
        if None in (low, high) and poi not in degenerate:
            text = f"the data do not bound '{name}' on both sides: t never reaches {level:.3g}"
            found.append(Diagnostic.note("open_interval", text))
        if len(one.intervals) > 1:
            text = f"the allowed values of '{name}' make up {len(one.intervals)} intervals, about different minima"
            found.append(Diagnostic.note("disjoint_intervals", text))
    # As in `check_bounds`, 0 is a bound that the model may need.
    for is_zero, texts in cut.items():
        if texts:
            text = f"{listing(texts, 4)}, before t reaches {level:.3g}; unless that is meant, use --poi-range NAME=LOW:HIGH"
            found.append(Diagnostic("interval_at_bound", "note" if is_zero else "warning", text))
    return found


def check_counts(model: Likelihood, x_null: Array, x_limit: Array, what: str = "limit") -> list[Diagnostic]:
    """A warning if the limit rests on few background events. The points are the fits at μ = 0 and at the limit,
    or for an interval the best fit and a point beside it.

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
        return []
    sensitivity, rows = signal * weights, np.flatnonzero(counting)
    sparse = [at for at in np.argsort(-sensitivity) if sensitivity[at] > 0.2 * sensitivity.max()]
    bins = [model.bins[row] for row in rows[sparse]]
    effect = "limits can be 10% or more too low" if what == "limit" else "formulae can be far off"
    events = "signal and background events" if x_null[model.poi] else "background events"
    text = (
        f"the {what} rests on about {variance**3 / skew**2:.1f} {events}, in {listing(bins, 4)}; "
        f"asymptotic {effect} there, so check them with --method toys"
    )
    return [Diagnostic.warning("low_counts", text)]


def check_band(band: Sequence[object]) -> list[Diagnostic]:
    """A note on those expected limits, from −2σ to +2σ, that are None."""
    missing = [edge for edge, limit in zip(BAND, band, strict=True) if limit is None]
    text = f"no signal strength is expected to be excluded at {listing(missing)}"
    return [Diagnostic.note("no_expected_limit", text)] if missing else []

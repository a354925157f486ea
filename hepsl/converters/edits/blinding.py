"""An expectation in place of the data: an Asimov set, in some channels or in all."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hepsl.diagnostics import Diagnostic
from hepsl.errors import HepslError, InputError, listing
from hepsl.inference.optimise.minimise import Box, ImpossibleData
from hepsl.inference.optimise.multistart import deepest_minimum
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood
from hepsl.models.parameters import before_fit

_FEWEST_MISSING = 10.0
"""With fewer expected events, a region without any is taken for real data."""
_SURELY_MISSING = 50.0
"""With more, no uncertainty of the background explains that there are none."""
_CHANCE_OF_NONE = 1e-3
"""Between those two, zeros are taken for placeholders if they are less probable than this."""
_WHOLE = 1e-3
"""Some published workspaces have 1e-4 for no events."""
_SAME_AS_EXPECTED = 0.01
"""In Poisson errors: counts that are this close to the prediction are an Asimov set."""


def blind(model: Likelihood, names: Collection[str], injected: Mapping[str, float]) -> Likelihood:
    """The data of these regions become the background, plus the signal at the `injected` values of its parameters.

    The background is that before any fit, or after a fit to the other regions if there are some.
    """
    rows, binned = model.regions(), model.binned()
    hidden = np.zeros(len(binned.bins), dtype=bool)
    for name in names:
        hidden[rows[name]] = True
    x = _background_point(model, hidden)
    when = "before any fit" if hidden.all() else "after a fit to the rest"
    found = [Diagnostic.note("asimov_background", f"the background that stands in for data is that {when}")]
    expected = model.background_before_fit(x) if hidden.all() else binned.yields(x)
    if injected:
        with_signal = x.copy()
        with_signal[[model.parameters.index(name) for name in injected]] = list(injected.values())
        expected = expected + (binned.yields(with_signal) - binned.yields(x))
    if not np.isfinite(expected[hidden]).all():
        raise InputError(
            "the expected yields are not finite without a signal, so they cannot stand in for data"
        )
    negative = hidden & binned.observations.is_poisson & (expected < 0)
    if (negative & (expected < -1e-6)).any():
        text = f"a negative yield is expected in {listing(np.array(binned.bins)[negative])}; it counts as no events"
        found.append(Diagnostic.note("negative_asimov_yield", text))
    other = model.with_observed(
        np.where(hidden, np.where(negative, 0.0, expected), binned.observations.counts), names
    )
    regions = tuple(name for name in rows if name in names)
    blinding = replace(model.blinding, regions=regions, injected=dict(injected))
    return other.replace(blinding=blinding).with_diagnostics(found)


def empty_regions(model: Likelihood, known: Collection[str]) -> tuple[list[str], float]:
    """Those with no events at all, where that cannot be chance, and the background expected in them together.

    `known` are the regions that are blinded already.
    """
    binned, rows = model.binned(), model.regions()
    is_zero = (binned.observations.counts == 0) & binned.observations.is_poisson
    channels: dict[str, list[str]] = {}
    for name in rows:
        if name not in known:
            channels.setdefault(model.channel_of(name), []).append(name)
    empty = [names for names in channels.values() if all(is_zero[rows[name]].all() for name in names)]
    if not empty:
        return [], 0.0

    def mask(names: Collection[str]) -> Array:
        return np.isin(np.arange(len(is_zero)), np.concatenate([rows[name] for name in names]))

    everything = [name for names in empty for name in names]
    x = _background_point(model, np.ones(len(is_zero), dtype=bool))
    # Sparse channels are judged together only where they are most of the model; else each is alone.
    for groups in ([everything], empty) if 2 * len(empty) > len(channels) else (empty,):
        found = [name for names in groups if _cannot_be_empty(binned, x, mask(names)) for name in names]
        if found:
            # A free normalisation may start far from what the other regions make of it.
            try:
                fitted = _background_point(model, mask([*found, *known]))
            except ImpossibleData:
                fitted = x
            if _cannot_be_empty(binned, fitted, mask(found)):
                return found, float(binned.yields(fitted)[mask(found)].sum())
    return [], 0.0


def fractional_regions(model: Likelihood, known: Collection[str]) -> list[str]:
    """Those whose counts are not whole. `known` are the regions that are blinded already."""
    seen = model.binned().observations
    is_fraction = seen.is_poisson & (np.abs(seen.counts - np.round(seen.counts)) > _WHOLE)
    if not is_fraction.any():
        return []
    return [name for name, rows in model.regions().items() if name not in known and is_fraction[rows].any()]


def expected_regions(model: Likelihood, known: Collection[str]) -> list[str]:
    """Those that hold an Asimov set: fractions of events, which the model predicts without a look at them.

    The prediction is that before any fit or after a fit to the rest, without the signal or with it at 1.
    """
    names = fractional_regions(model, known)
    if not names:
        return []
    binned, rows = model.binned(), model.regions()
    counts, is_poi = binned.observations.counts, np.isin(range(len(model.parameters)), model.parameters.pois)

    def predicts(compared: Collection[str], fitted: bool) -> bool:
        """In all at once, since one bin of weighted events among many may agree by chance."""
        at = np.concatenate([rows[name] for name in compared])
        hidden = np.isin(range(len(counts)), np.concatenate([at, *(rows[name] for name in known)]))
        x = _background_point(model, hidden | (not fitted))
        background = binned.yields(x)
        signal = binned.yields(np.where(is_poi, 1.0, x)) - background
        if not fitted:
            background = model.background_before_fit(x)
        # People round what they type, but a match must stay far closer than a fluctuation would.
        margin = _SAME_AS_EXPECTED * np.sqrt(np.maximum(counts, 1))
        return any((np.abs(counts - background - mu * signal) <= margin)[at].all() for mu in (0, 1))

    # Whole counts are taken along only where nothing is left that could be real.
    everything = [name for name in rows if name not in known]
    with suppress(HepslError):
        for compared, fitted in ((everything, False), (names, False), (names, True)):
            if predicts(compared, fitted):
                return compared
    return []


def _cannot_be_empty(model: Likelihood, x: Array, rows: Array) -> bool:
    """By the chance of no event when the mean itself scatters, as a gamma distribution with its uncertainty."""
    mean = float(model.yields(x)[rows].sum())
    if not _FEWEST_MISSING <= mean < _SURELY_MISSING:
        return mean >= _SURELY_MISSING
    parameters = model.parameters
    spread = np.where(parameters.constrained & ~parameters.fixed, parameters.spread, 0.0)
    variance = max(float((((model.expand(x).jacobian.T @ (1.0 * rows)) * spread) ** 2).sum()), 1e-6)
    return bool(-(mean**2) / variance * np.log1p(variance / mean) < np.log(_CHANCE_OF_NONE))


def _background_point(model: Likelihood, hidden: Array) -> Array:
    """The parameters without signal, fitted to the rows that are not hidden."""
    parameters = model.parameters
    x = np.array([before_fit(parameter) for parameter in parameters.items])
    x[list(parameters.pois)] = 0.0
    if hidden.all():
        return x
    visible = model.ignoring(hidden)
    places = [parameters.index(name) for name in visible.parameters.names]
    box = Box.of(visible)
    for poi in visible.parameters.pois:
        box = box.holding(poi)
    x[places] = deepest_minimum(visible, x[places], box, "the fit to the channels that are not blinded").x
    return x

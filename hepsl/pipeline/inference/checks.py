"""Adds to a result its warnings, and whether its data were real."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import inf
from typing import TypeVar

import numpy as np

from hepsl.converters.records.scope import check_band_edges
from hepsl.diagnostics import Diagnostic, distinct
from hepsl.errors import HepslError
from hepsl.inference.asymptotic import Asymptotics
from hepsl.inference.checks import check_bounds, check_counts
from hepsl.inference.optimise.minimise import Minimum
from hepsl.inference.profile import Profile
from hepsl.inference.results import ClsResult, LimitResult, Result, SignificanceResult
from hepsl.inference.sampling.results import ClsScan
from hepsl.inference.signal_split import with_mu
from hepsl.models.arrays import Array
from hepsl.models.blinded import blinded, blinding_note
from hepsl.models.likelihood import Likelihood

Found = TypeVar("Found", bound=Result)

_TYPICAL_SIGMAS = 2.0
"""Where no strength is tested, events are counted as for a signal that could just be seen."""


def checked_asymptotic(
    result: Found, asymptotics: Asymptotics, tested: Sequence[float], what: str, expected: float | None = None
) -> Found:
    """With the checks of an asymptotic test, from fits that it has mostly made already.

    Args:
        result: Of the test.
        asymptotics: What gave it.
        tested: The signal strengths that it is about.
        what: What the messages call it.
        expected: The median expected limit.
    """
    profile = asymptotics.observed
    fits = _null_and_best(profile) | {_called(profile, mu): profile.at(mu).x for mu in tested}
    if expected is not None:
        fits["the fit at the expected limit"] = asymptotics.asimov.at(expected).x
    # A test ignores the bounds of its own parameter.
    found = check_bounds(profile.model, fits, [profile.poi])
    found += _check_validated(profile.model, result)
    if fits:
        found += low_counts(profile, next(iter(fits.values())), max(tested, default=None), what)
    return with_findings(result, profile.model, found)


def checked_sampled(result: Found, model: Likelihood) -> Found:
    """With the checks of a test by toys, to which low counts do no harm."""
    profile = Profile(model)
    found = check_bounds(model, _null_and_best(profile), [profile.poi])
    return with_findings(result, model, found + _check_validated(model, result))


def _check_validated(model: Likelihood, result: Result) -> list[Diagnostic]:
    if model.validated is None:
        return []
    z = result.z if isinstance(result, SignificanceResult) else 0.0
    values = np.array(result.observed if isinstance(result, ClsResult | ClsScan) else 1.0, dtype=float)
    return model.validated.check_test(z, np.nanmin(values, initial=1.0))


def check_curve(model: Likelihood, t: Array, is_below: Array) -> list[Diagnostic]:
    """For a record's values of t. `is_below` marks those at a lower first parameter of interest than the best fit's."""
    if model.validated is None:
        return []
    below, above = (t[side & np.isfinite(t)].max(initial=0) for side in (is_below, ~is_below))
    return model.validated.check_curve(below, above)


def low_counts(
    profile: Profile, x: Array, mu: float | None, what: str, null: float = 0.0
) -> list[Diagnostic]:
    """The warning of too few events to tell `mu` from `null`, with the nuisance parameters of the fit `x`."""
    model = profile.model
    with suppress(HepslError):
        strength = mu or null + _TYPICAL_SIGMAS * profile.scale
        return check_counts(model, with_mu(model, x, null), with_mu(model, x, strength), what)
    return []


def with_findings(result: Found, model: Likelihood, found: Iterable[Diagnostic] = ()) -> Found:
    """Also with the model's own, which a caller who never held the model would miss."""
    found = [*model.diagnostics, *result.diagnostics, *found]
    if isinstance(result, LimitResult) and result.expected:
        found += check_band_edges(model, result.expected)
    if text := blinding_note(model):
        found.append(Diagnostic.note("blinded", text))
    return replace(result, diagnostics=distinct(found), blinded=result.blinded or blinded(model))


def fits_near(profile: Profile, values: Sequence[float]) -> dict[str, Array]:
    """Copies of the fits at those of the values that have one, by what messages call them."""
    return _possible({_called(profile, mu): partial(profile.at, mu) for mu in values})


def _called(profile: Profile, mu: float) -> str:
    return f"the fit at {profile.name} = {mu:.4g}"


def _null_and_best(profile: Profile) -> dict[str, Array]:
    return fits_near(profile, [0.0]) | _possible({"the best fit": partial(profile.best, 0.0, inf)})


def _possible(fits: Mapping[str, Callable[[], Minimum]]) -> dict[str, Array]:
    """A fit that only a check needs may be impossible, as that without signal when there is no background."""
    points = {}
    for what, fit in fits.items():
        with suppress(HepslError):
            points[what] = fit().x.copy()
    return points

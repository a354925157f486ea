"""Every result says what puts it in doubt, and whether its data were real."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import inf
from typing import TypeVar

from hepsl.converters.records.scope import band_warning
from hepsl.errors import HepslError
from hepsl.inference.asymptotic import Asymptotics
from hepsl.inference.diagnostics import bound_notes, low_count_warning
from hepsl.inference.profile import Profile
from hepsl.inference.results import LimitResult, Result
from hepsl.inference.sampling.signal_split import with_mu
from hepsl.messages import WARNING, collecting_notes
from hepsl.models.arrays import Array
from hepsl.models.blinded import blinded, blinding_note
from hepsl.models.likelihood import Likelihood

Found = TypeVar("Found", bound=Result)
_TYPICAL_SIGMAS = 2.0
"""Where no strength is tested, events are counted as for a signal that could just be seen."""


def checked(
    result: Found,
    source: Asymptotics | Likelihood,
    tested: Sequence[float] = (),
    what: str = "",
    expected: float | None = None,
) -> Found:
    """For a test, which ignores the bounds of its own parameter. A method with toys gives only its model.

    `tested` are the strengths that `what` is about, and `expected` is the median expected limit.
    """
    if isinstance(source, Asymptotics):
        model, notes = source.model, doubts(source, tested, what, expected)
    else:
        model, profile = source, Profile(source)
        fits = _found([lambda: profile.at(0.0).x, lambda: profile.best(0.0, inf).x])
        notes = bound_notes(model, fits, [profile.poi])
    if isinstance(result, LimitResult) and result.expected and (text := band_warning(model, result.expected)):
        notes.append(WARNING + text)
    return with_notes(result, model, notes)


def doubts(
    asymptotics: Asymptotics, tested: Sequence[float], what: str, expected: float | None = None
) -> list[str]:
    """From fits that the test has mostly made already."""
    profile, model = asymptotics.observed, asymptotics.model
    fits = [lambda: profile.at(0.0).x, lambda: profile.best(0.0, inf).x]
    points = [*_found(fits), *(profile.at(mu).x for mu in tested)]
    if expected is not None:
        points.append(asymptotics.asimov.at(expected).x)
    notes = bound_notes(model, points, [profile.poi])
    return notes + (low_counts(profile, points[0], max(tested, default=None), what) if points else [])


def low_counts(profile: Profile, x: Array, mu: float | None, what: str) -> list[str]:
    """With the nuisance parameters of the fit `x`."""
    model = profile.model
    with suppress(HepslError):
        strength = mu or _TYPICAL_SIGMAS * profile.scale
        if text := low_count_warning(model, with_mu(model, x, 0.0), with_mu(model, x, strength), what):
            return [WARNING + text]
    return []


def with_notes(result: Found, model: Likelihood, notes: Sequence[str]) -> Found:
    """Also with the model's own notes, which a caller who never held the model would miss."""
    every = dict.fromkeys(filter(None, [*model.notes, *result.notes, *notes, blinding_note(model)]))
    return replace(result, diagnostics=tuple(every), blinded=result.blinded or blinded(model))


def fits_near(profile: Profile, values: Sequence[float]) -> list[Array]:
    """Copies of the fits at those of the values that have one."""
    return [x.copy() for x in _found([partial(_at, profile, mu) for mu in values])]


def _at(profile: Profile, mu: float) -> Array:
    return profile.at(mu).x


def _found(fits: Sequence[Callable[[], Array]]) -> Iterator[Array]:
    """A fit that only a check needs may be impossible, as that without signal when there is no background."""
    for fit in fits:
        try:
            with collecting_notes():
                x = fit()
        except HepslError:
            continue
        yield x

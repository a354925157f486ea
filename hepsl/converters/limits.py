"""The answers by which a verdict compares two models: a signal's limits, and t at a few points."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from math import inf, nan

import numpy as np

from hepsl.errors import HepslError
from hepsl.inference.asymptotic import SIGMAS, Asymptotics
from hepsl.inference.profile import Profile
from hepsl.inference.signals.background import FittedBackground, ask_models
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood

SEARCH_TOLERANCE = 3e-4
"""Of a limit among many, in standard deviations: a hundredth of the smallest error that fails a record."""
_SCAN = np.linspace(0, 1, 4)


@dataclass(frozen=True, eq=False)
class Limits:
    """A number that does not exist is NaN."""

    observed: float = nan
    band: Array = field(default_factory=lambda: np.full(len(SIGMAS), nan))
    mu_hat: float = nan
    scan: Array = field(default_factory=lambda: nan * _SCAN)
    t: Array = field(default_factory=lambda: nan * _SCAN)
    """At the μ of `scan`. Infinite where a yield would be negative."""
    problem: str | None = None
    refused: bool = False
    """Whether the problem is that a record did not accept the signal."""

    @property
    def median(self) -> float:
        return float(self.band[SIGMAS.index(0)])

    @classmethod
    def of(cls, asymptotics: Asymptotics, full: "Limits | None" = None) -> "Limits":
        """With `full`, on its scan. The searches are those of `hepsl limit`, and know nothing of its limits."""
        try:
            return cls._of_members(asymptotics, None if full is None else full.scan[:, None])[0]
        except HepslError as error:
            return cls(problem=str(error))

    @classmethod
    def of_yields(
        cls, background: FittedBackground, signals: Array, full: "list[Limits] | None" = None
    ) -> "list[Limits]":
        """For each row of `signals`. With `full`, on its scans; a signal for which that has no limit is passed over."""
        found: dict[int, Limits] = {}
        question = partial(cls._stored, found, full)
        if full is not None:
            signals = signals * np.array([one.problem is None for one in full])[:, None]
        found |= {row: cls(problem=reason) for row, (_, reason) in background.ask(signals, question).items()}
        return [found[row] for row in range(len(signals))]

    @classmethod
    def of_models(
        cls, models: Sequence[Likelihood], full: "Sequence[Limits] | None" = None
    ) -> "list[Limits]":
        """As `of` for each, with those that share a background fitted together."""
        found: dict[int, Limits] = {}
        problems = ask_models(models, partial(cls._stored, found, full), SEARCH_TOLERANCE)
        return [cls(problem=problems[row]) if row in problems else found[row] for row in range(len(models))]

    @classmethod
    def _stored(
        cls,
        found: "dict[int, Limits]",
        full: "Sequence[Limits] | None",
        asymptotics: Asymptotics,
        rows: Array,
    ) -> Array:
        scans = None if full is None else np.array([full[row].scan for row in rows]).T
        answers = cls._of_members(asymptotics, scans)
        found.update(zip(rows.tolist(), answers, strict=True))
        return np.array([np.isfinite([one.observed, *one.band, *one.t]).all() for one in answers])

    @classmethod
    def _of_members(cls, asymptotics: Asymptotics, scans: Array | None) -> "list[Limits]":
        profile, observed = asymptotics.observed, asymptotics.observed_limits()
        bands = np.column_stack([asymptotics.expected_limits(n) for n in SIGMAS])
        mu_hat = profile.best_fits(0.0, inf).mu.copy()
        if scans is None:
            # From about the lower point where t = 4, or else from 0, to 1.1 times the limit.
            t_null = profile.t_values(np.zeros(len(observed)), profile.members, 0.0, inf)[0]
            low = mu_hat * (1 - 2 / np.sqrt(np.maximum(t_null, 4)))
            scans = np.nan_to_num(low + (1.1 * observed - low) * _SCAN[:, None])
        answers = observed.tolist(), bands, mu_hat.tolist(), scans.T, profile.t_scan(scans, 0.0).T
        return [cls(*one) for one in zip(*answers, strict=True)]


def searching(model: Likelihood, start: Array | None = None) -> Asymptotics:
    """The calculator for a limit among many."""
    return Asymptotics(Profile(model, start, tolerance=SEARCH_TOLERANCE))

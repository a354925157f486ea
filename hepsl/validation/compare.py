"""One simplified likelihood against the full one, on one signal."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from hepsl.converters.fidelity import Reference
from hepsl.errors import HepslError
from hepsl.inference.asymptotic import Asymptotics
from hepsl.models.likelihood import Likelihood
from hepsl.validation.answers import Answers, BestFit, ClsCurves, answers, cls_points, gaussian_answers
from hepsl.validation.diagnosis import Blame, Pull, blame, pulls
from hepsl.validation.options import ValidationOptions
from hepsl.validation.unseen import Both

Numbers = list[float | None]


@dataclass(frozen=True)
class ObservedLimits(Both[float | None]):
    gaussian: float | None
    """Of the parabola at the full model's best fit."""


@dataclass(frozen=True)
class Scans(Both[Numbers | None]):
    mu: list[float]
    gaussian: Numbers | None


@dataclass(frozen=True)
class ClsScans(Both[ClsCurves | None]):
    mu: list[float]


@dataclass(frozen=True)
class LimitErrors:
    """simplified / full − 1."""

    observed: float | None
    expected: float | None


@dataclass(frozen=True)
class Tolerance:
    limit: float
    delta_t: float


@dataclass(frozen=True)
class OneSignal:
    failures: tuple[str, ...]
    limit: ObservedLimits
    expected_limit: Both[Numbers | None]
    limit_error: LimitErrors
    band_error: Numbers
    interval_error: Numbers
    """Of the distances from the best fit to the interval's two ends."""
    max_delta_t: float | None
    tolerance: Tolerance
    poi: str
    fit: Both[BestFit | None]
    significance: Both[float | None]
    scan: Scans
    cls: ClsScans
    pulls: tuple[Pull, ...] = ()
    blame: Blame | None = None

    @property
    def agreed_significance(self) -> float | None:
        """The full model's, if the simplified one's is within the tolerance of a limit."""
        error = _error(self.significance.full, self.significance.simplified)
        return (
            round(self.significance.full or 0, 2)
            if error is not None and abs(error) <= self.tolerance.limit
            else None
        )


class Comparator:
    """Computes the full model's side once, for any number of simplified ones. They are judged on limits and on the scan."""

    def __init__(self, reference: Reference, options: ValidationOptions) -> None:
        self.reference, self.options = reference, options

    @cached_property
    def full(self) -> Answers:
        _ = self.reference.limit, self.reference.expected
        return answers(self.reference.asymptotics, self.reference)

    @cached_property
    def gaussian(self) -> dict[str, Any]:
        return gaussian_answers(self.reference) or {}

    def with_model(self, simplified: Likelihood) -> OneSignal:
        asymptotics = Asymptotics(simplified)
        result = self._result(answers(asymptotics, self.reference))
        with suppress(HepslError):
            if simplified.has_named_nuisances:
                result = replace(result, pulls=tuple(pulls(self.reference, asymptotics.observed)))
        with suppress(HepslError):
            if result.failures:
                result = replace(result, blame=blame(self.reference, asymptotics.observed))
        return result

    def without_model(self, reason: str) -> OneSignal:
        return self._result(Answers(problems=(reason,)))

    def _result(self, simplified: Answers) -> OneSignal:
        full, options = self.full, self.options
        band = _errors(full.expected, simplified.expected, 5)
        errors = LimitErrors(_error(full.limit, simplified.limit), band[2])
        widths = [side.fit.half_widths if side.fit else None for side in (full, simplified)]
        interval = _errors(widths[0], widths[1], 2)
        judged = {"observed limit": errors.observed, "expected limit": errors.expected}
        failures = list(simplified.problems) + [
            f"the {name} is {error:+.1%} off; {options.limit_tolerance:.1%} is allowed"
            for name, error in judged.items()
            if error is not None and abs(error) > options.limit_tolerance
        ]
        delta_t = None
        if full.t is not None and simplified.t is not None:
            pairs = [
                (ours, theirs) for ours, theirs in zip(full.t, simplified.t, strict=True) if ours is not None
            ]
            differences = [abs(ours - theirs) for ours, theirs in pairs if theirs is not None]
            if len(differences) < len(pairs):
                failures.append(
                    "along the scan a simplified yield turns negative where the full one does not"
                )
            elif (delta_t := max(differences)) > options.t_tolerance:
                failures.append(f"|Δt| reaches {delta_t:.2f}; {options.t_tolerance:g} is allowed")
        return OneSignal(
            tuple(failures),
            ObservedLimits(full.limit, simplified.limit, self.gaussian.get("limit")),
            Both(full.expected, simplified.expected),
            errors,
            band,
            interval,
            delta_t,
            Tolerance(options.limit_tolerance, options.t_tolerance),
            self.reference.profile.name,
            Both(full.fit, simplified.fit),
            Both(full.significance, simplified.significance),
            Scans(full.t, simplified.t, self.reference.scan[0].tolist(), self.gaussian.get("t")),
            ClsScans(full.cls, simplified.cls, cls_points(self.reference)),
        )


def _error(full: float | None, simplified: float | None) -> float | None:
    return simplified / full - 1 if full and simplified is not None else None


def _errors(full: Numbers | None, simplified: Numbers | None, count: int) -> Numbers:
    return list(map(_error, full, simplified)) if full and simplified else [None] * count

"""One simplified likelihood against the full one, on one signal."""

from contextlib import suppress
from functools import cached_property
from typing import Any

from hepsl.converters.fidelity import Reference
from hepsl.errors import HepslError
from hepsl.inference.asymptotic import Asymptotics
from hepsl.inference.results import plain
from hepsl.models.likelihood import Likelihood
from hepsl.validation.answers import answers, cls_points, gaussian_answers
from hepsl.validation.diagnosis import blame, pulls
from hepsl.validation.options import ValidationOptions

_NO_ANSWERS = dict.fromkeys(["t", "limit", "expected", "fit", "significance", "cls"])


class Comparator:
    """Computes the full model's side once, for any number of simplified ones."""

    def __init__(self, reference: Reference, options: ValidationOptions) -> None:
        self.reference, self.options = reference, options

    @cached_property
    def full(self) -> dict[str, Any]:
        _ = self.reference.limit, self.reference.expected
        return answers(self.reference.asymptotics, self.reference)

    @cached_property
    def gaussian(self) -> dict[str, Any]:
        return gaussian_answers(self.reference) or {}

    def with_model(self, simplified: Likelihood) -> dict[str, Any]:
        asymptotics = Asymptotics(simplified)
        result = self._result(answers(asymptotics, self.reference))
        with suppress(HepslError):
            if simplified.kind != "sl":
                result["pulls"] = pulls(self.reference, asymptotics.observed)
        with suppress(HepslError):
            if result["failures"]:
                result["blame"] = plain(blame(self.reference, asymptotics.observed))
        return result

    def without_model(self, reason: str) -> dict[str, Any]:
        return self._result({**_NO_ANSWERS, "problems": [reason]})

    def _result(self, simplified: dict[str, Any]) -> dict[str, Any]:
        full, options = self.full, self.options

        def both(key: str) -> dict[str, Any]:
            return {"full": full[key], "simplified": simplified[key]}

        failures = list(simplified["problems"])
        medians = [side["expected"] and side["expected"][2] for side in (full, simplified)]
        errors: dict[str, float | None] = {}
        for name, (ours, theirs) in (
            ("observed", (full["limit"], simplified["limit"])),
            ("expected", medians),
        ):
            error = errors[name] = None if theirs is None else theirs / ours - 1
            if error is not None and abs(error) > options.limit_tolerance:
                failures.append(
                    f"the {name} limit is {error:+.1%} off; {options.limit_tolerance:.1%} is allowed"
                )
        delta_t = None
        if simplified["t"] is not None:
            pairs = [
                (ours, theirs)
                for ours, theirs in zip(full["t"], simplified["t"], strict=True)
                if ours is not None
            ]
            if any(theirs is None for _, theirs in pairs):
                failures.append(
                    "along the scan a simplified yield turns negative where the full one does not"
                )
            else:
                delta_t = max(abs(ours - theirs) for ours, theirs in pairs)
            if delta_t is not None and delta_t > options.t_tolerance:
                failures.append(f"|Δt| reaches {delta_t:.2f}; {options.t_tolerance:g} is allowed")
        return {
            "failures": failures,
            "limit": {**both("limit"), "gaussian": self.gaussian.get("limit")},
            "expected_limit": both("expected"),
            "limit_error": errors,
            "max_delta_t": delta_t,
            "tolerance": {"limit": options.limit_tolerance, "delta_t": options.t_tolerance},
            "poi": self.reference.profile.name,
            "fit": both("fit"),
            "significance": both("significance"),
            "scan": {"mu": self.reference.scan[0].tolist(), **both("t"), "gaussian": self.gaussian.get("t")},
            "cls": {"mu": cls_points(self.reference), **both("cls")},
            "pulls": [],
            "blame": None,
        }

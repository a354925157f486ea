"""The methods that a conversion tried, and which one it chose."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import isfinite
from typing import Any

from hepsl.converters.fidelity import Mismatch
from hepsl.models.likelihood import Likelihood

_TIE = 1e-3


@dataclass(frozen=True)
class Attempt:
    method: str
    model: Likelihood | None
    mismatch: Mismatch
    notes: Sequence[str] = ()
    details: dict[str, Any] = field(default_factory=dict)
    """What the record's provenance says of this method, if it is chosen."""

    def summary(self) -> dict[str, Any]:
        mismatch = self.mismatch
        errors = {"observed": mismatch.observed, "expected": mismatch.expected, "delta_t": mismatch.delta_t}
        measured = {key: round(value, 5) if isfinite(value) else None for key, value in errors.items()}
        return {"method": self.method, **measured, "problem": mismatch.problem}


def best_of(attempts: Sequence[Attempt]) -> Attempt:
    """The closest to the full model. A near tie goes to the earlier one."""
    made = [attempt for attempt in attempts if attempt.model is not None]
    lowest = min(attempt.mismatch.score for attempt in made)
    return next(attempt for attempt in made if attempt.mismatch.score <= lowest + _TIE)


def chosen_model(attempts: Sequence[Attempt], chosen: Attempt) -> Likelihood:
    """The chosen attempt's model, whose provenance says how it was chosen."""
    model = chosen.model
    assert model is not None
    model.notes = tuple(dict.fromkeys([*chosen.notes, *model.notes]))
    model.provenance = {"method": chosen.method, **chosen.details}
    if len(attempts) > 1:
        mismatch = chosen.mismatch
        reason = (
            f"no method could be measured against the full model ({mismatch.problem}), so the first is used"
        )
        if isfinite(mismatch.score):
            reason = (
                f"the closest to the full model of the {len(attempts)} tried: observed limit {mismatch.observed:+.2%}, "
                f"expected limit {mismatch.expected:+.2%}, |Δt| {mismatch.delta_t:.2f}"
            )
        model.provenance = {
            **model.provenance,
            "reason": reason,
            "tried": [attempt.summary() for attempt in attempts],
        }
    return model

"""What a record says of its validation against the full model."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

USES = {
    "yields": "signal-region yields",
    "covariance": "signal-region yields without third moments",
    "patch": "a signal with uncertainties or control-region yields",
    "any": "a new signal",
}
"""The ways in which a record can be given a signal. Each is validated on its own."""


@dataclass(frozen=True)
class ErrorSummary:
    """The relative errors of the limit over a set of signals."""

    median: float | None = None
    worst: float | None = None
    """None if a signal had no limit."""


@dataclass(frozen=True)
class ValidatedUse(ErrorSummary):
    passed: bool = False
    kind: str = ""
    """Of the signals: "patches", or "probes" for generated ones."""
    judged: int = 0
    refused: int = 0
    changed_sides: int | None = None
    """How many signals only one of the record and the full model excludes, by the observed CLs."""


@dataclass(frozen=True)
class Validated:
    """The key `validated` of a record's provenance."""

    passed: bool | None
    partial: bool
    """Whether it was compared for one signal only."""
    measurement: bool
    uses: Mapping[str, ValidatedUse]
    """By the keys of `USES`."""
    control_share: float | None
    """The largest share of a judged signal's information that lay in control regions."""
    omission: ErrorSummary | None
    """What leaving out a signal's uncertainties and control-region yields does to the full model's limit."""
    stored: Mapping[str, Any] = field(repr=False)
    """The JSON that the other fields are read from. It is written back as it is."""

    @classmethod
    def of(cls, stored: Any) -> "Validated | None":
        """From JSON that anyone may have written. None if that describes no validation."""
        if not isinstance(stored, dict) or not isinstance(stored.get("uses"), dict):
            return None
        passed, omission = stored.get("passed"), stored.get("omission")
        return cls(
            passed=passed if isinstance(passed, bool) else None,
            partial=bool(stored.get("partial")),
            measurement=bool(stored.get("measurement")),
            uses={name: _use(one) for name, one in stored["uses"].items() if isinstance(one, dict)},
            control_share=_number(stored, "control_share"),
            omission=ErrorSummary(_number(omission, "median"), _number(omission, "worst"))
            if isinstance(omission, dict)
            else None,
            stored=stored,
        )

    def only_for(self, use: str) -> "Validated | None":
        """For a record that has lost what its other uses need."""
        uses = {name: figures for name, figures in self.stored["uses"].items() if name == use}
        return self.of({**self.stored, "uses": uses})


def _use(figures: Mapping[str, Any]) -> ValidatedUse:
    return ValidatedUse(
        median=_number(figures, "median"),
        worst=_number(figures, "worst"),
        passed=bool(figures.get("passed")),
        kind=str(figures.get("kind", "")),
        judged=_number(figures, "judged") or 0,
        refused=_number(figures, "refused") or 0,
        changed_sides=_number(figures.get("changed_sides"), "observed"),
    )


def _number(entry: Any, key: str) -> Any:
    value = entry.get(key) if isinstance(entry, dict) else None
    return value if isinstance(value, int | float) else None

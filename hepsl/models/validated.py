"""What a record says of its validation against the full model."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from hepsl.diagnostics import Diagnostic
from hepsl.models.weak_spots import WeakSpots

USES = {
    "yields": "signal-region yields",
    "covariance": "signal-region yields without third moments",
    "patch": "a signal with uncertainties or control-region yields",
    "any": "a new signal",
}
"""The ways in which a record can be given a signal. Each is validated on its own."""
NO_FULL_MODEL = "not validated against a full model"
_SCANNED_SIGMAS = 2.0
"""Every judged signal's curve is compared down to where t is 4."""
_MEASURED_SIGMAS = 3.0
"""A measurement's is compared up to where t is 9."""
_LEAST_CLS, _EXCLUDED_SIGMAS = 1e-4, 4.0
"""At about twice the limit, which is as far as the expected band is compared."""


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
    unseen: bool = True
    """False if the signals only repeat those that the record was made from, as all do in one bin."""
    weak_spots: WeakSpots | None = None


@dataclass(frozen=True)
class ValidatedDirections:
    """The relative errors of the distances from a measurement's best fit to where t is 1 and 4."""

    passed: bool
    judged: int
    within: int
    tolerance: float
    median: float | None
    worst: float | None
    unseen: bool
    """False with one parameter of interest, which has only two directions."""

    def __str__(self) -> str:
        counted = "directions that were not used to make it" if self.unseen else "directions"
        worst = "without bound" if self.worst is None else f"{self.worst:.1%}"
        return (
            f"in {self.within} of {self.judged} {counted}, the distances from the best fit to "
            f"-2 ln(L/Lmax) = 1 and 4 are within {100 * self.tolerance:g}% of the full model's "
            f"({self.median or 0:.1%} at the median, {worst} at worst)"
        )


@dataclass(frozen=True)
class Validated:
    """The key `validated` of a record's provenance."""

    passed: bool | None
    """None without a full model."""
    full_model: bool
    """False if the source was itself simplified, as tables are."""
    partial: bool
    """Whether it was compared for one signal only."""
    measurement: bool
    uses: Mapping[str, ValidatedUse]
    """By the keys of `USES`."""
    control_share: float | None
    """The largest share of a judged signal's information that lay in control regions."""
    omission: ErrorSummary | None
    """What leaving out a signal's uncertainties and control-region yields does to the full model's limit."""
    directions: ValidatedDirections | None
    """A measurement's."""
    gaussian: ValidatedDirections | None
    """Those of a summary without its asymmetry."""
    significance: float | None
    """That of the model's own signal in the full model, if the record gives it too."""
    low_counts: str | None
    """Why the asymptotic formulae are in doubt, for the full model too."""
    stand_in: str | None
    """The signal that it was compared on, with its size, if the model had none."""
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
            full_model=stored.get("full_model") is not False,
            partial=bool(stored.get("partial")),
            measurement=bool(stored.get("measurement")),
            uses={name: _use(one) for name, one in stored["uses"].items() if isinstance(one, dict)},
            control_share=_number(stored, "control_share"),
            omission=ErrorSummary(_number(omission, "median"), _number(omission, "worst"))
            if isinstance(omission, dict)
            else None,
            directions=_directions(stored.get("directions")),
            gaussian=_directions(stored.get("gaussian")),
            significance=_number(stored, "significance"),
            low_counts=_text(stored, "low_counts"),
            stand_in=_text(stored, "stand_in"),
            stored=stored,
        )

    def statement(self) -> str | None:
        """Sentences for a measurement, or for a record without a full model. None for a search, whose `uses` say it."""
        if not self.full_model:
            return f"This record is {NO_FULL_MODEL}."
        if not self.measurement:
            return None
        if self.directions is None:
            return (
                "It was judged against the full model on the scan and the interval of its measured signal, "
                "and on no other signal."
            )
        start = "Validated" if self.passed else "Judged"
        text = f"{start} as a measurement, and not for limits, significances or other signals: {self.directions}."
        if self.gaussian is not None:
            verdict = (
                "The plain Gaussian passes too"
                if self.gaussian.passed
                else "WARNING: the plain Gaussian fails"
            )
            text += f" {verdict}: {self.gaussian.within} of {self.gaussian.judged} directions are within"
            text += f" {100 * self.gaussian.tolerance:g}%."
        return text

    def check_test(self, z: float = 0.0, cls: float = 1.0) -> list[Diagnostic]:
        """A warning for a limit, a CLs value or a significance that lies beyond what was compared.

        Args:
            z: The discovery significance, if that was asked for.
            cls: The observed CLs, if that was asked for.
        """
        if not self.full_model:
            return []
        if self.measurement:
            text = (
                "this record was validated as a measurement, near its best fit, and not for limits or significances, "
                "which rest on a fit without the signal; use the full model for those"
            )
            return [Diagnostic.warning("validated_as_measurement", text)]
        reach = max(_SCANNED_SIGMAS, self.significance or 0)
        if z > 1.1 * reach:
            text = (
                f"this record was compared with its full model up to a significance of {reach:.1f}σ, and can be far "
                f"off at {z:.1f}σ; use the full model for a discovery"
            )
        elif cls < _LEAST_CLS:
            text = (
                "a signal that is tested here is excluded, but lies further beyond the limit than the record was compared "
                f"with its full model; quote CLs < {_LEAST_CLS:g}, and not its value"
            )
        else:
            return []
        return [Diagnostic.warning("beyond_validated", text)]

    def check_curve(self, t_below: float, t_above: float) -> list[Diagnostic]:
        """A warning for a profile likelihood that is followed further out than it was compared.

        Args:
            t_below: The largest finite t at a lower signal strength than the best fit's.
            t_above: The same on the other side.
        """
        reach = (
            (_MEASURED_SIGMAS,) * 2
            if self.measurement
            else (max(_SCANNED_SIGMAS, self.significance or 0), _EXCLUDED_SIGMAS)
        )
        beyond = [
            sigmas for t, sigmas in zip((t_below, t_above), reach, strict=True) if t > (1.1 * sigmas) ** 2
        ]
        if not (beyond and self.full_model):
            return []
        text = (
            f"on one side of the best fit, this record was compared with its full model only up to t = {beyond[0] ** 2:.0f}; "
            "a larger t is right only in that it is large"
        )
        return [Diagnostic.warning("beyond_validated", text)]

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
        unseen=figures.get("unseen") is not False,
        weak_spots=WeakSpots.of(figures.get("weak_spots")),
    )


def _directions(figures: Any) -> ValidatedDirections | None:
    if not isinstance(figures, dict):
        return None
    return ValidatedDirections(
        passed=bool(figures.get("passed")),
        judged=_number(figures, "judged") or 0,
        within=_number(figures, "within") or 0,
        tolerance=_number(figures, "tolerance") or 0,
        median=_number(figures, "median"),
        worst=_number(figures, "worst"),
        unseen=bool(figures.get("unseen")),
    )


def _text(entry: Mapping[str, Any], key: str) -> str | None:
    value = entry.get(key)
    return value if isinstance(value, str) else None


def _number(entry: Any, key: str) -> Any:
    value = entry.get(key) if isinstance(entry, dict) else None
    return value if isinstance(value, int | float) else None

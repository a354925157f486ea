"""The result of a validation."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from hepsl.diagnostics import Diagnostic, as_json, distinct
from hepsl.display import Displayed, DisplayTable
from hepsl.inference.results import plain
from hepsl.validation.compare import OneSignal
from hepsl.validation.referee import Referee
from hepsl.validation.unseen import MOST_CLOSE, SignalSet, Use
from hepsl.validation.uses import Omission
from hepsl.validation.worst_shape import WorstShape

if TYPE_CHECKING:
    from hepsl.validation.toys import ToyCheck

FORM_NAMES = {"sl": "SL", "slls": "SLLS"}
USE_NAMES = {"yields": "yields", "covariance": "yields, no m3", "patch": "patch", "any": "any signal"}


def percent(share: float | None) -> str:
    return "–" if share is None else f"{share:+.2%}"


def size(share: float | None) -> str:
    return "–" if share is None else f"{share:.1%}"


@dataclass(frozen=True)
class ShownSignal:
    """The one signal whose scan and CLs curves are given."""

    name: str
    tuned: bool
    """Whether it shaped the record, as only a measurement's does."""
    borrowed: bool


@dataclass(frozen=True)
class Accuracy:
    """Whether unseen signals bear out `--accuracy`: 95% within it, and none beyond three times it."""

    requested: float
    within: int
    judged: int
    reached: bool

    @classmethod
    def of(cls, requested: float, signals: SignalSet) -> "Accuracy":
        within = signals.within(requested)
        reached = within >= MOST_CLOSE * signals.judged and signals.within(3 * requested) == signals.judged
        return cls(requested, within, signals.judged, reached)


@dataclass(frozen=True)
class Validation(Displayed):
    """One simplified likelihood against the full one. `to_dict` follows schemas/validation.v2.schema.json."""

    form: str
    failures: tuple[str, ...]
    partial: bool
    """Whether unseen signals were left untried."""
    measurement: bool
    """Whether the verdict rests on the scan and the interval of a measured signal."""
    signal: ShownSignal
    shown: OneSignal
    uses: dict[str, Use]
    worst_shape: WorstShape | None
    omission: Omission | None
    accuracy: Accuracy | None
    control_share: float | None
    referee: Referee
    conversion: dict[str, Any]
    toys: "ToyCheck | None"
    low_counts: str | None
    """Why the asymptotic formulae are in doubt for both models. It is also among the `diagnostics`."""
    blinded: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        caveat = [] if self.low_counts is None else [Diagnostic.warning("low_counts", self.low_counts)]
        object.__setattr__(self, "diagnostics", distinct(self.diagnostics, caveat))

    @property
    def passed(self) -> bool:
        return not self.failures

    @property
    def notes(self) -> list[str]:
        return validation_notes(self.diagnostics)

    @property
    def name(self) -> str:
        return FORM_NAMES.get(self.form, self.form)

    @property
    def verdict(self) -> str:
        return ("PASSED" if self.passed else "FAILED") + (" (partial)" if self.partial else "")

    @property
    def deciding(self) -> SignalSet | None:
        """The signals that the verdict rests on first."""
        return next((use.leading for use in self.uses.values() if use.decides), None)

    @cached_property
    def document(self) -> dict[str, Any]:
        found = asdict(self)
        found["referee"] = {
            key: value for key, value in found["referee"].items() if value is not None or key == "agreed"
        }
        shown = found.pop("shown")
        # The key `notes` leaves out what the key `low_counts` says.
        notes = [str(one) for one in self.diagnostics if one.code != "low_counts"]
        found |= as_json(self.diagnostics)
        head = {"format": "hepsl.validation", "version": 2, "form": self.form, "passed": self.passed}
        deciding = self.deciding
        return plain({**head, **shown, **found, "untuned": deciding and asdict(deciding), "notes": notes})

    def to_dict(self) -> dict[str, Any]:
        return self.document

    def summary(self) -> dict[str, Any]:
        """What a record carries of its validation."""
        uses = {
            name: {"passed": use.passed, **_figures(use.leading)}
            for name, use in self.uses.items()
            if use.leading
        }
        found = {"passed": self.passed, "partial": self.partial, "signal": self.signal.name, "uses": uses}
        extras = {"control_share": self.control_share, "omission": self.omission and asdict(self.omission)}
        return plain(
            found | {"measurement": self.measurement} | {k: v for k, v in extras.items() if v is not None}
        )

    def tables(self) -> list[DisplayTable]:
        return summary_tables([self])


def validation_notes(diagnostics: Sequence[Diagnostic]) -> list[str]:
    """The texts. Low counts are no fault of the record, so theirs has no prefix."""
    return [one.text if one.code == "low_counts" else str(one) for one in diagnostics]


def _figures(signals: SignalSet) -> dict[str, Any]:
    found = asdict(replace(signals, signals=()))
    return {key: found[key] for key in ("kind", "judged", "refused", "median", "worst", "changed_sides")}


def summary_tables(validations: Sequence[Validation]) -> list[DisplayTable]:
    first = validations[0]
    rows: list[list[Any]] = [
        ["full", "", first.shown.limit.full, "", (first.shown.expected_limit.full or [None] * 5)[2], "", ""]
    ]
    unseen, reasons = [], []
    for one in validations:
        shown = one.shown
        expected, errors = shown.expected_limit.simplified, shown.limit_error
        delta_t = None if shown.max_delta_t is None else f"{shown.max_delta_t:.3f}"
        limits = [
            shown.limit.simplified,
            percent(errors.observed),
            expected and expected[2],
            percent(errors.expected),
        ]
        rows.append([one.name, one.verdict, *limits, delta_t])
        unseen += [
            _use_row(one, use, signals)
            for use in one.uses.values()
            for signals in (use.patches, use.probes)
            if signals
        ]
        reasons += [[one.name, failure] for failure in one.failures]
        reasons += [
            [one.name, f"not for {use.description}: {failure}"]
            for use in one.uses.values()
            if not use.decides
            for failure in use.failures
        ]
        reasons += [
            [one.name, f"{kind} most responsible: " + ", ".join(entry["name"] for entry in blamed)]
            for kind, blamed in (asdict(shown.blame) if shown.blame else {}).items()
            if blamed
        ]
    if any(one.partial for one in validations):
        reasons.append(
            ["partial", "--skip-reuse left all other signals untried, so the verdict says nothing of them"]
        )
    title = f"95% CL limits on {first.shown.poi} for the signal: {first.signal.name}"
    title += ", on the Asimov data of a blinded analysis" if first.blinded else ""
    tables = [
        DisplayTable(title, ["model", "verdict", "limit", "error", "expected", "error", "max |Δt|"], rows)
    ]
    if unseen:
        header = ["form", "use", "", "signals", "median", "worst", "band", "change sides"]
        tables.append(
            DisplayTable("Errors of the limit on signals that did not shape the record", header, unseen)
        )
    return tables + ([DisplayTable("Why", ["", ""], reasons)] if reasons else [])


def _use_row(validation: Validation, use: Use, signals: SignalSet) -> list[Any]:
    count = f"{signals.judged} {'patches' if signals.kind == 'patches' else 'generated'}"
    edges = [abs(edge) for edge in signals.band_worst if edge is not None]
    missing = "no limit" if signals.judged else "–"
    return [
        validation.name,
        USE_NAMES[use.name],
        "ok" if use.passed else "FAILED",
        count + (f", {signals.refused} refused" if signals.refused else ""),
        size(signals.median),
        missing if signals.worst is None else size(signals.worst),
        missing if None in signals.band_worst else size(max(edges)),
        "" if signals.changed_sides is None else signals.changed_sides.observed,
    ]

"""The result of a validation."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from hepsl.diagnostics import Diagnostic, as_json, distinct
from hepsl.display import Displayed, DisplayTable
from hepsl.inference.goodness import Goodness
from hepsl.inference.results import plain
from hepsl.models.validated import NO_FULL_MODEL
from hepsl.validation.compare import OneSignal
from hepsl.validation.hard_signals import WorstShape
from hepsl.validation.measured import Measured
from hepsl.validation.referee import Referee
from hepsl.validation.tables import measurement_tables, size
from hepsl.validation.unseen import MOST_CLOSE, SignalSet, Use
from hepsl.validation.uses import Omission
from hepsl.validation.weak_spots import GOOD, HardSignals

if TYPE_CHECKING:
    from hepsl.validation.toys import ToyCheck

FORM_NAMES = {"sl": "SL", "slls": "SLLS", "measurement": "Summary"}
USE_NAMES = {"yields": "yields", "covariance": "yields, no m3", "patch": "patch", "any": "any signal"}


def percent(share: float | None) -> str:
    return "–" if share is None else f"{share:+.2%}"


@dataclass(frozen=True)
class ShownSignal:
    """The one signal whose scan and CLs curves are given."""

    name: str
    tuned: bool
    """Whether it shaped the record, as only a measurement's does."""
    borrowed: bool
    events: float | None = None
    """Of a borrowed one, at μ = 1. A limit on it means nothing without that."""

    def __str__(self) -> str:
        return (
            self.name
            if self.events is None
            else f"{self.name}, a stand-in of {self.events:.4g} events at μ = 1"
        )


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
    """In a release or a validation, the last one says what to do next."""
    signal: ShownSignal
    shown: OneSignal
    referee: Referee
    conversion: dict[str, Any]
    made: bool = True
    """Whether there is a record. If not, `failures` says why."""
    full_model: bool = True
    """False if the source is itself simplified, as tables are. Agreement with it validates nothing."""
    goodness: Goodness | None = None
    """How well the source describes its data."""
    partial: bool = False
    """Whether unseen signals were left untried."""
    measurement: bool = False
    """Whether the verdict rests on directions from the best fit, and not on limits."""
    measured: Measured | None = None
    gaussian: Measured | None = None
    """A summary without its asymmetry, which has a verdict of its own."""
    uses: dict[str, Use] = field(default_factory=dict)
    background_only: bool = False
    """Whether this is an SL that fails on the model's own signal with its uncertainties, and is judged without it."""
    one_shape: bool = False
    """Whether the record has one bin, so that no shape of yields is new to it."""
    worst_shape: WorstShape | None = None
    omission: Omission | None = None
    accuracy: Accuracy | None = None
    control_share: float | None = None
    toys: "ToyCheck | None" = None
    low_counts: str | None = None
    """Why the asymptotic formulae are in doubt for both models. It is also among the `diagnostics`."""
    blinded: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        caveat = [] if self.low_counts is None else [Diagnostic.warning("low_counts", self.low_counts)]
        object.__setattr__(self, "diagnostics", distinct(self.diagnostics, caveat))

    @property
    def passed(self) -> bool | None:
        """None if nothing failed, but there is no full model."""
        return self._passed(self.failures)

    def _passed(self, failures: Sequence[str]) -> bool | None:
        return False if failures else self.full_model or None

    def _verdict(self, failures: Sequence[str]) -> str:
        return {True: "PASSED", False: "FAILED", None: NO_FULL_MODEL}[self._passed(failures)]

    @property
    def notes(self) -> list[str]:
        return validation_notes(self.diagnostics)

    @property
    def name(self) -> str:
        return FORM_NAMES.get(self.form, self.form)

    @property
    def verdict(self) -> str:
        if self.measurement and not self.made:
            return "not made"
        scope = " (partial)" if self.partial else " (as a background)" * self.background_only
        return self._verdict(self.failures) + scope

    @property
    def compared(self) -> list[tuple[str, str, Measured]]:
        """Of a measurement: the name, the verdict and the comparison of this form, and of its plain Gaussian."""
        own = [(self.name, self.verdict, self.measured)] if self.measured else []
        return own + [("Gaussian", self._verdict(one.failures), one) for one in [self.gaussian] if one]

    @property
    def holds_for_yields(self) -> bool:
        """Whether this is an SL whose only fault, if any, is with the signal that is shown."""
        use = self.uses.get("yields")
        return use is not None and use.passed and set(self.failures) <= set(self.shown.failures)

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
        shown = (found.pop("measured") or {}) | found.pop("shown")
        if self.gaussian is not None:
            found["gaussian"]["passed"] = self._passed(self.gaussian.failures)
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
        found: dict[str, Any] = {
            "passed": self.passed,
            "partial": self.partial,
            "signal": self.signal.name,
            "uses": {},
        }
        extras: dict[str, Any] = {"measurement": self.measurement, "low_counts": self.low_counts}
        if not self.full_model:
            extras |= {"full_model": False, "verdict": NO_FULL_MODEL}
        else:
            found["uses"] = {
                name: {"passed": use.passed, **_figures(use.leading), "unseen": self.is_unseen(use)}
                | ({"weak_spots": asdict(use.weak_spots)} if use.weak_spots else {})
                for name, use in self.uses.items()
                if use.leading
            }
            extras |= {
                "control_share": self.control_share,
                "significance": self.shown.agreed_significance,
                "omission": self.omission and asdict(self.omission),
                "stand_in": str(self.signal) if self.signal.borrowed else None,
                "directions": _directions(self.measured),
                "gaussian": _directions(self.gaussian),
            }
        return plain(found | {key: value for key, value in extras.items() if value is not None})

    def is_unseen(self, use: Use) -> bool:
        """Whether any signal of this use was new to the record."""
        is_judged = use.leading is not None and use.leading.judged > 0
        return is_judged and not (self.one_shape and use.name in ("yields", "covariance"))

    def tables(self) -> list[DisplayTable]:
        return summary_tables([self])


def validation_notes(diagnostics: Sequence[Diagnostic]) -> list[str]:
    """The texts. Low counts are no fault of the record, so theirs has no prefix."""
    return [one.text if one.code == "low_counts" else str(one) for one in diagnostics]


def _figures(signals: SignalSet) -> dict[str, Any]:
    found = asdict(replace(signals, signals=()))
    return {key: found[key] for key in ("kind", "judged", "refused", "median", "worst", "changed_sides")}


def _directions(measured: Measured | None) -> dict[str, Any] | None:
    if measured is None or measured.directions is None:
        return None
    keys = ("judged", "within", "tolerance", "median", "worst", "unseen")
    return {"passed": not measured.failures, **{key: getattr(measured.directions, key) for key in keys}}


def summary_tables(validations: Sequence[Validation]) -> list[DisplayTable]:
    first = validations[0]
    source = "full" if first.full_model else "source"
    if first.measurement:
        tables = measurement_tables(
            [row for one in validations for row in one.compared], source, bool(first.blinded)
        )
        reasons = [[one.name, failure] for one in validations for failure in one.failures]
        reasons += [
            ["Gaussian", text] for one in validations if one.gaussian for text in one.gaussian.failures
        ]
    else:
        tables, reasons = _search_tables(validations, source)
    if first.goodness is not None:
        fit = first.goodness
        row = [
            f"{round(fit.statistic, 6):.4g}",
            fit.ndf,
            None if fit.p_value is None else f"{fit.p_value:.3g}",
        ]
        tables.append(DisplayTable("Goodness of fit", ["statistic", "ndf", "p-value"], [row]))
    return tables + ([DisplayTable("Why", ["", ""], reasons)] if reasons else [])


def _search_tables(
    validations: Sequence[Validation], source: str
) -> tuple[list[DisplayTable], list[list[str]]]:
    """And the reasons for each failure."""
    first = validations[0]
    rows: list[list[Any]] = [
        [source, "", first.shown.limit.full, "", (first.shown.expected_limit.full or [None] * 5)[2], "", ""]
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
        reasons += [[one.name, failure] for failure in one.failures[:-1]]
        reasons += [
            [one.name, f"not for {use.description}: {failure}"]
            for use in one.uses.values()
            if not use.decides
            for failure in use.failures
        ]
        reasons += [
            [one.name, f"{kind} most responsible: " + ", ".join(entry["name"] for entry in blamed)]
            for kind, blamed in (asdict(shown.blame) if shown.blame else {}).items()
            if blamed and one.failures
        ]
        reasons += [[one.name, step] for step in one.failures[-1:]]
    if any(one.partial for one in validations):
        reasons.append(
            ["partial", "--skip-reuse left all other signals untried, so the verdict says nothing of them"]
        )
    title = f"95% CL limits on {first.shown.poi} for the signal: {first.signal}"
    title += ", on the Asimov data of a blinded analysis" if first.blinded else ""
    tables = [
        DisplayTable(title, ["model", "verdict", "limit", "error", "expected", "error", "max |Δt|"], rows)
    ]
    if unseen:
        header = ["form", "use", "", "signals", "median", "worst", "band", "change sides"]
        title = "Errors of the limit on signals that did not shape the record"
        tables.append(
            DisplayTable(
                title if first.full_model else "Errors of the limit against the source", header, unseen
            )
        )
    hard = [_hard_row(one, use, use.hard) for one in validations for use in one.uses.values() if use.hard]
    if hard and first.full_model:
        beyond, good = (f"{100 * share * first.shown.tolerance.limit:g}%" for share in (1, GOOD))
        header = ["form", "use", "signals", "median", "worst", f"beyond {beyond}", f"within {good}"]
        tables.append(
            DisplayTable("Harder signals, which the record warns of where it is weak", header, hard)
        )
    return tables, reasons


def _hard_row(validation: Validation, use: Use, hard: HardSignals) -> list[Any]:
    return [
        validation.name,
        USE_NAMES[use.name],
        hard.judged,
        size(hard.median),
        "no limit" if hard.worst is None else size(hard.worst),
        f"{hard.beyond}, {hard.unwarned} unwarned",
        f"{hard.good}, {hard.needless} warned",
    ]


def _use_row(validation: Validation, use: Use, signals: SignalSet) -> list[Any]:
    count = f"{signals.judged} {'patches' if signals.kind == 'patches' else 'generated'}"
    edges = [abs(edge) for edge in signals.band_worst if edge is not None]
    is_repeated = signals.judged > 0 and not validation.is_unseen(use)
    missing = "no limit" if signals.judged else "–"
    return [
        validation.name,
        USE_NAMES[use.name],
        "ok" if use.passed else "FAILED",
        count + (f", {signals.refused} refused" if signals.refused else "") + ", none unseen" * is_repeated,
        size(signals.median),
        missing if signals.worst is None else size(signals.worst),
        missing if None in signals.band_worst else size(max(edges)),
        "" if signals.changed_sides is None else signals.changed_sides.observed,
    ]

"""The result of a validation."""

from dataclasses import dataclass
from typing import Any

from hepsl.display import Displayed, DisplayTable

FORM_NAMES = {"sl": "SL", "slls": "SLLS"}


def percent(share: float | None) -> str:
    return "–" if share is None else f"{share:+.2%}"


@dataclass(frozen=True)
class Validation(Displayed):
    """`document` follows schemas/validation.v1.schema.json."""

    document: dict[str, Any]

    @property
    def passed(self) -> bool:
        return self.document["passed"]

    @property
    def notes(self) -> list[str]:
        return [*self.document["notes"], *filter(None, [self.document["low_counts"]])]

    @property
    def name(self) -> str:
        return FORM_NAMES.get(self.document["form"], self.document["form"])

    def to_dict(self) -> dict[str, Any]:
        return self.document

    def tables(self) -> list[DisplayTable]:
        return summary_tables([self])

    def reuse(self) -> str:
        untuned = self.document["untuned"]
        return f"{untuned['passed']} of {untuned['judged']} {untuned['kind']}" if untuned else "not tried"


def summary_tables(validations: list[Validation]) -> list[DisplayTable]:
    first = validations[0].document
    rows: list[list[Any]] = [
        ["full", "", first["limit"]["full"], "", first["expected_limit"]["full"][2], "", "", ""]
    ]
    reasons = []
    for validation in validations:
        one = validation.document
        expected, errors, delta_t = (
            one["expected_limit"]["simplified"],
            one["limit_error"],
            one["max_delta_t"],
        )
        rows.append(
            [
                validation.name,
                "PASSED" if one["passed"] else "FAILED",
                one["limit"]["simplified"],
                percent(errors["observed"]),
                expected and expected[2],
                percent(errors["expected"]),
                None if delta_t is None else f"{delta_t:.3f}",
                validation.reuse(),
            ]
        )
        reasons += [[validation.name, failure] for failure in one["failures"]]
        for kind, blamed in (one["blame"] or {}).items():
            if blamed:
                reasons.append(
                    [validation.name, f"{kind} most responsible: " + ", ".join(b["name"] for b in blamed)]
                )
    header = ["model", "verdict", "limit", "error", "expected", "error", "max |Δt|", "untuned signals passed"]
    title = f"95% CL limits on {first['poi']} for the signal: {first['signal']['name']}"
    return [DisplayTable(title, header, rows), *([DisplayTable("Why", ["", ""], reasons)] if reasons else [])]

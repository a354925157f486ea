"""What `hepsl check` finds."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

from hepsl.diagnostics import as_json
from hepsl.display import Displayed, DisplayTable

Level = Literal["error", "warning", "info"]
_LEVELS: tuple[Level, ...] = ("error", "warning", "info")


@dataclass(frozen=True)
class Finding:
    level: Level
    check: str
    place: str
    message: str
    code: str | None = None
    """That of the diagnostic that it comes from, if it does."""

    @classmethod
    def without_place(cls, level: Level, check: str, place: str, message: str) -> "Finding":
        """From a message that may start with its place."""
        return cls(level, check, place, message.removeprefix(place).lstrip(":, "))


@dataclass(frozen=True)
class CheckResult(Displayed):
    """The findings on a submission, a table or a record. It has `passed` if none is an error."""

    source: str
    findings: tuple[Finding, ...]

    @classmethod
    def of(cls, source: str, findings: list[Finding]) -> "CheckResult":
        """Each finding once, the gravest first."""
        return cls(source, tuple(sorted(dict.fromkeys(findings), key=lambda one: _LEVELS.index(one.level))))

    @property
    def passed(self) -> bool:
        return not self.count("error")

    def count(self, level: Level) -> int:
        return sum(finding.level == level for finding in self.findings)

    def tables(self) -> list[DisplayTable]:
        counts = [f"{n} {level}{'s' * (n != 1)}" for level in _LEVELS[:2] for n in [self.count(level)]]
        title = f"{self.source}: {'passed' if self.passed else 'FAILED'}, with {' and '.join(counts)}"
        rows = [
            [finding.level, finding.check, f"{finding.place}: {finding.message}"] for finding in self.findings
        ]
        return [DisplayTable(title, ["", "", ""], rows)]

    def to_dict(self) -> dict[str, Any]:
        return {
            "source": self.source,
            "passed": self.passed,
            "errors": self.count("error"),
            "warnings": self.count("warning"),
            "findings": [asdict(finding) for finding in self.findings],
            **as_json(self.diagnostics),
        }

"""What `hepsl check` finds."""

from dataclasses import dataclass, replace
from typing import Any, Literal

from hepsl.diagnostics import as_json
from hepsl.display import Displayed, DisplayTable

Level = Literal["error", "warning", "info"]
_LEVELS: tuple[Level, ...] = ("error", "warning", "info")
_MOST_APART = {"error": 20, "warning": 3, "info": 3}
"""Of one kind. Each error must be mended, so more of those are shown."""


@dataclass(frozen=True)
class Finding:
    level: Level
    check: str
    place: str
    message: str
    code: str | None = None
    """That of the diagnostic that it comes from, if it does."""
    others: tuple["Finding", ...] = ()
    """The further findings of its kind, which it stands for."""

    @property
    def count(self) -> int:
        return 1 + len(self.others)

    def to_dict(self) -> dict[str, Any]:
        """Its message has a further line for each of the others."""
        lines = [self.message + _more(self), *(f"{one.place}: {one.message}" for one in self.others)]
        own = {"level": self.level, "check": self.check, "place": self.place}
        return {**own, "message": "\n".join(lines), "code": self.code, "count": self.count}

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
        """Each finding once, the gravest first. Many of one level, check and code become one."""
        kinds: dict[tuple[str, str, str | None], list[Finding]] = {}
        for one in sorted(dict.fromkeys(findings), key=lambda one: _LEVELS.index(one.level)):
            kinds.setdefault((one.level, one.check, one.code), []).append(one)
        shown: list[Finding] = []
        for first, *others in kinds.values():
            is_few = len(others) < _MOST_APART[first.level]
            shown += [first, *others] if is_few else [replace(first, others=tuple(others))]
        return cls(source, tuple(shown))

    @property
    def passed(self) -> bool:
        return not self.count("error")

    def count(self, level: Level) -> int:
        return sum(finding.level == level for finding in self.findings)

    def tables(self) -> list[DisplayTable]:
        counts = [f"{n} {level}{'s' * (n != 1)}" for level in _LEVELS[:2] for n in [self.count(level)]]
        title = f"{self.source}: {'passed' if self.passed else 'FAILED'}, with {' and '.join(counts)}"
        rows = [
            [finding.level, finding.check, f"{finding.place}: {finding.message}{_more(finding)}"]
            for finding in self.findings
        ]
        return [DisplayTable(title, ["", "", ""], rows)]

    def to_dict(self) -> dict[str, Any]:
        return {
            "source": self.source,
            "passed": self.passed,
            "errors": self.count("error"),
            "warnings": self.count("warning"),
            "findings": [finding.to_dict() for finding in self.findings],
            **as_json(self.diagnostics),
        }


def _more(finding: Finding) -> str:
    return f" (the first of {finding.count} of this kind, which --json lists)" if finding.others else ""

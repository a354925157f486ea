"""Says how tables and labels were understood: briefly in notes, and in full for the record."""

from collections import defaultdict

from hepsl.diagnostics import note
from hepsl.errors import listing
from hepsl.readers.tables import headers
from hepsl.readers.tables.errors.labels import Treatment, mentions_statistics
from hepsl.readers.tables.errors.sources import ErrorSource


class Interpretation:
    def __init__(self) -> None:
        self.entries: list[dict[str, str]] = []

    def add_role(self, place: str, role: str) -> None:
        self.entries.append({"label": place, "treated_as": role})
        note("table_roles", f"{place}: {role}")

    def add_labels(self, place: str, sources: list[ErrorSource], of: str = "") -> None:
        by_treatment = defaultdict(list)
        for source in sources:
            self.entries.append({"label": source.label, "treated_as": source.treated_as() + of})
            by_treatment[source.treated_as()].append(f"'{source.label}'")
        if sources:
            parts = [f"{listing(labels, most=4)}: {text}" for text, labels in by_treatment.items()]
            note("error_treatment", f"errors of {place}: {'; '.join(parts)}")
        sides = {
            headers.side_of(s.label)
            for s in sources
            if s.is_error and not s.covered.all() and not s.is_set_by_user
        }
        paired = sorted(side[0] for side in sides if side and side[1] and (side[0], False) in sides)
        if paired:
            note(
                "error_double_counting",
                f"{place}: the 'up' and 'down' labels of {listing(paired, most=3)} count as two sources each; "
                "if they are the two sides of one, leave out one side with --error-label LABEL=ignored",
            )
        doubtful = [
            f"'{source.label}'"
            for source in sources
            if source.meaning.treatment is Treatment.CORRELATED
            and not (source.is_set_by_user or source.covered.all() or source.meaning.group)
            and mentions_statistics(source.label)
        ]
        if doubtful:
            note(
                "error_treatment",
                "a numbered or signed label, or that of a calibration, is correlated between bins even if it "
                f"mentions statistics ({listing(doubtful, most=3)}); "
                "--error-label LABEL=uncorrelated changes that",
            )

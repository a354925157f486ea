"""The finished points of a grid, kept on disk so that a run can resume."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hepsl.diagnostics import Diagnostic
from hepsl.errors import listing
from hepsl.formats.atomic import write_file
from hepsl.formats.documents import digest
from hepsl.readers.workspaces.patches import Patch
from hepsl.validation.grid_result import Point
from hepsl.version import code_digest
from hepsl.writers.documents import to_json

_MADE_WITH = "made_with"


class PointStore:
    """Each point is stored with digests of all that its numbers depend on, and is reused only if they match.

    Attributes:
        finished: For each patch, its point if that needs no more work.
        full_answers: For each patch, the full model's answers if they are known. They do not depend on the records.
        diagnostics: How many stored points are reused, and why the others are not.
    """

    def __init__(
        self,
        folder: Path,
        patches: Sequence[Patch],
        workspace: Any,
        options: Mapping[str, Any],
        records: bytes,
    ) -> None:
        """
        Args:
            folder: Holds a file for each point.
            patches: The grid's signals.
            workspace: What identifies the workspace that they patch, and its data.
            options: Those that say how it is read and converted.
            records: The stored records. They learn from the whole patchset, and so change with any patch.
        """
        self._folder = folder
        shared = {"code": code_digest(), "workspace": digest(workspace), "options": digest(options)}
        of_records = hashlib.sha256(records).hexdigest()
        # In this order: the first that differs is named as the cause, since it may change those after it.
        self._keys = [
            {**shared, "patch": digest([p.name, p.values, p.operations]), "records": of_records}
            for p in patches
        ]
        self.finished: list[Point | None] = []
        self.full_answers: list[Any] = []
        self.diagnostics: list[Diagnostic] = []
        stored = self._by_name()
        outdated: dict[str, list[str]] = {}
        for patch, key in zip(patches, self._keys, strict=True):
            made_with, point = max(
                stored.get(patch.name, ()), key=lambda one: _matches(one[0], key), default=({}, None)
            )
            cause = next((part for part in key if made_with.get(part) != key[part]), None)
            self.finished.append(point if cause is None else None)
            self.full_answers.append(point["full"] if point and cause in (None, "records") else None)
            if point and cause:
                outdated.setdefault(cause, []).append(patch.name)
        if self.resumed:
            self.diagnostics.append(
                Diagnostic.note("grid_resumed", f"{self.resumed} points were finished already")
            )
        self.diagnostics += [_why(cause, names) for cause, names in outdated.items()]

    @property
    def resumed(self) -> int:
        """For how many patches the full model needs no fit."""
        return sum(answers is not None for answers in self.full_answers)

    def keep(self, at: int, point: Point) -> None:
        """Stores the point of the patch at position `at`."""
        key = self._keys[at]
        name = digest({**key, "records": None})[:24]
        write_file(self._folder / f"{name}.json", to_json({**point, _MADE_WITH: key}).encode())

    def _by_name(self) -> dict[str, list[tuple[dict[str, str], Point]]]:
        """Every stored point, with its digests. Those of earlier releases have none."""
        found: dict[str, list[tuple[dict[str, str], Point]]] = {}
        damaged = []
        for path in sorted(self._folder.glob("*.json")):
            try:
                point = json.loads(path.read_bytes())
                if not {"values", "full", "errors"} <= point.keys():
                    raise KeyError
                found.setdefault(point["name"], []).append((dict(point.pop(_MADE_WITH, {})), point))
            except (OSError, ValueError, KeyError, TypeError, AttributeError):
                damaged.append(path.name)
        if damaged:
            text = f"in {self._folder.name}/, {listing(damaged)} could not be read; any such point was computed again"
            self.diagnostics.append(Diagnostic.note("grid_point_damaged", text))
        return found


def _matches(made_with: Mapping[str, str], key: Mapping[str, str]) -> list[bool]:
    return [made_with.get(part) == value for part, value in key.items()]


def _why(cause: str, names: Sequence[str]) -> Diagnostic:
    points = f"{len(names)} stored point{'s' * (len(names) > 1)} ({listing(names, 3)})"
    again = f"computed {points} again, since"
    return {
        "code": Diagnostic.note("grid_other_code", f"{again} hepsl's code has changed"),
        "workspace": Diagnostic.note(
            "grid_other_workspace", f"{again} the workspace or its data have changed"
        ),
        "options": Diagnostic.note("grid_other_options", f"{again} the options have changed"),
        "patch": Diagnostic.note("grid_other_patch", f"{again} the patch has changed"),
        "records": Diagnostic.note(
            "grid_other_records",
            f"kept only the full model's answers of {points}, since the records have changed",
        ),
    }[cause]

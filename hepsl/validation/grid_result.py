"""The answers over a grid of signals, and their exclusion contours."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from hepsl.diagnostics import Diagnostic, as_json
from hepsl.display import Displayed, DisplayTable
from hepsl.inference.contours import Line, scattered_contours
from hepsl.validation.result import FORM_NAMES, percent

Point = dict[str, Any]
_MOST_SIGMAS = 8.0
"""A CLs that rounds to 0 has no finite significance, and contours need one."""


@dataclass(frozen=True)
class GridResult(Displayed):
    """CLs and limits for every patch, by model, and their exclusion contours."""

    labels: tuple[str, ...]
    points: tuple[Point, ...]
    models: tuple[str, ...]
    axes: tuple[int, ...]
    """Which of the labels vary, if all are numbers."""
    contours: dict[str, dict[str, list[Line]]]
    """For each model, the observed and the expected lines on which CLs = 0.05."""
    resumed: int
    """How many points an earlier run had finished."""
    blinded: tuple[str, ...] = ()
    """The channels whose data are an expectation. With any, "observed" means on those data."""

    @classmethod
    def of(
        cls,
        labels: Sequence[str],
        points: Sequence[Point],
        models: Sequence[str],
        resumed: int,
        diagnostics: Sequence[Diagnostic],
    ) -> "GridResult":
        rows = [point["values"] for point in points]
        numeric = all(
            len(row) == len(labels) and all(type(value) in (int, float) for value in row) for row in rows
        )
        axes = tuple(at for at in range(len(labels)) if numeric and len({row[at] for row in rows}) > 1)
        contours = {}
        if len(axes) == 2:
            plane = np.array(rows, dtype=float)[:, axes]
            contours = {
                model: {
                    kind: scattered_contours(plane, _sigmas(points, model, kind), -ndtri(0.05))
                    for kind in ("observed", "expected")
                }
                for model in models
            }
        else:
            text = "contours need patches that differ in exactly two numbers, so none are drawn"
            diagnostics = [*diagnostics, Diagnostic.note("no_contours", text)]
        return cls(
            tuple(labels),
            tuple(points),
            tuple(models),
            axes,
            contours,
            resumed,
            diagnostics=tuple(diagnostics),
        )

    @property
    def passed(self) -> bool:
        """Whether no point failed."""
        return not self.failed

    @property
    def failed(self) -> list[Point]:
        return [point for point in self.points if point["errors"]]

    @property
    def refusals(self) -> list[tuple[str, str, str]]:
        """The patch, the form and the reason, wherever a signal is beyond what a record can describe."""
        return [
            (point["name"], *refusal) for point in self.points for refusal in point.get("refused", {}).items()
        ]

    def errors(self, form: str) -> list[float | None]:
        """The relative error of each point's observed limit."""
        return [
            p[form]["limit"]["observed"] / p["full"]["limit"]["observed"] - 1
            if p[form] and p["full"]
            else None
            for p in self.points
        ]

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": "hepsl.grid",
            "version": 1,
            "labels": list(self.labels),
            "points": list(self.points),
            "failed": [point["name"] for point in self.failed],
            "contour_axes": [self.labels[at] for at in self.axes] if self.contours else [],
            "contours": self.contours,
            **as_json(self.diagnostics),
            **({"blinded": list(self.blinded)} if self.blinded else {}),
        }

    def summary(self) -> DisplayTable:
        rows = []
        for model in self.models:
            done = [point[model] for point in self.points if point[model]]
            errors = sorted(abs(error) for error in self.errors(model) if error is not None)
            figures = [
                percent(errors[at]).lstrip("+") if errors and model != "full" else ""
                for at in (len(errors) // 2, -1)
            ]
            rows.append(
                [
                    FORM_NAMES.get(model, model),
                    len(done),
                    sum(one["cls"]["observed"] < 0.05 for one in done),
                    *figures,
                ]
            )
        header = ["model", "points", "excluded", "median limit error", "worst"]
        return DisplayTable(f"Grid of {len(self.points)} signals", header, rows)

    def tables(self) -> list[DisplayTable]:
        failures = [
            [point["name"], form, error] for point in self.failed for form, error in point["errors"].items()
        ]
        lists = {"Refused points": [list(refusal) for refusal in self.refusals], "Failed points": failures}
        return [
            self.summary(),
            *(DisplayTable(title, ["patch", "model", "why"], rows) for title, rows in lists.items() if rows),
        ]


def _sigmas(points: Sequence[Point], model: str, kind: str) -> Any:
    """CLs as a significance, which varies smoothly enough to interpolate."""
    cls = [p[model]["cls"][kind] if p[model] else np.nan for p in points]
    return np.clip(
        -ndtri([value[2] if isinstance(value, list) else value for value in cls]), -3, _MOST_SIGMAS
    )

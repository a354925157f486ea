"""A grid's files: JSON, CSV, HEPData tables and a report."""

import csv
import io
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hepsl.display import show
from hepsl.formats.atomic import zipped
from hepsl.inference.results import BAND_KEYS
from hepsl.plots.figures import (
    COLOURS,
    LINES,
    data_uri,
    figure,
    label_ticks,
    labelled_by_data,
    shortened,
    style,
)
from hepsl.plots.thumbnails import pictures
from hepsl.validation.grid_result import GridResult
from hepsl.validation.result import FORM_NAMES
from hepsl.writers.documents import to_json
from hepsl.writers.hepdata import SimpleTable, Submission
from hepsl.writers.hepdata.tables import FEWEST_DIGITS, rounded
from hepsl.writers.pages import page


def grid_files(result: GridResult, title: str, metadata: Mapping[str, Any]) -> dict[str, bytes]:
    drawers = {"contours": partial(_contour_figure, result), "errors": partial(_error_figure, result)}
    with style():
        drawn = {name: draw() for name, draw in drawers.items()}
        figures = {
            name: data_uri(labelled_by_data(one, bool(result.blinded)))
            for name, one in drawn.items()
            if one is not None
        }
    collected = Submission()
    collected.add(None, None, {}, metadata, _tables(result), pictures(drawers, bool(result.blinded)))
    submission = collected.files()
    return {
        "grid.json": to_json(result.to_dict()).encode(),
        "grid.csv": _csv(result),
        "report.html": page("grid.html", title=title, result=result, figures=figures, names=FORM_NAMES),
        **{f"hepdata/{name}": data for name, data in submission.items()},
        "hepdata.zip": zipped(submission),
    }


def _columns(result: GridResult) -> dict[str, list[Any]]:
    columns, data = {}, "asimov" if result.blinded else "observed"
    for model in result.models:
        for quantity in ("cls", "limit"):
            answers = [point[model] and point[model][quantity] for point in result.points]
            columns[f"{model}_{quantity}_{data}"] = [one and one["observed"] for one in answers]
            for at, edge in enumerate(BAND_KEYS):
                columns[f"{model}_{quantity}_expected_{edge}"] = [
                    one and one["expected"][at] for one in answers
                ]
    return columns


def _coordinates(result: GridResult) -> list[list[Any]]:
    size = len(result.labels)
    return [[*point["values"], *[""] * size][:size] for point in result.points]


def _csv(result: GridResult) -> bytes:
    def cell(value: Any) -> Any:
        """A spreadsheet would run text that starts like a formula."""
        if value is None or isinstance(value, int | float):
            return value
        text = show(value)
        return "'" + text if text.lstrip()[:1] in ("=", "+", "-", "@") else text

    columns, buffer = _columns(result), io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(cell, ["name", *result.labels, *columns, "errors"]))
    for at, (point, values) in enumerate(zip(result.points, _coordinates(result), strict=True)):
        reasons = point["errors"] | point.get("refused", {})
        errors = "; ".join(f"{form}: {error}" for form, error in reasons.items())
        writer.writerow(
            map(cell, [point["name"], *values, *(column[at] for column in columns.values()), errors])
        )
    return buffer.getvalue().encode()


def _tables(result: GridResult) -> list[SimpleTable]:
    # The site draws a heat map over the first two.
    where: dict[str, Any] = {
        result.labels[at]: [point["values"][at] for point in result.points] for at in result.axes
    }
    where["Patch name" if "Patch" in where else "Patch"] = [point["name"] for point in result.points]
    columns, data = _columns(result), "Asimov" if result.blinded else "Observed"
    shown = {
        f"{kind} {title} ({FORM_NAMES.get(model, 'full model')})": [
            value and rounded(value, FEWEST_DIGITS) for value in columns[f"{model}_{quantity}_{key}"]
        ]
        for model in result.models
        for quantity, title in (("cls", "CLs"), ("limit", r"upper limit on $\mu$"))
        for kind, key in ((data, data.lower()), ("Expected", "expected_median"))
    }
    description = "CLs at the nominal signal strength, and 95% CL upper limits on that strength."
    accuracies = {form: _accuracy(result, form) for form in result.models[1:]}
    description = " ".join([description, *accuracies.values()])
    tables = [
        SimpleTable("Signal grid", description, where, shown, "contours" if result.contours else "errors")
    ]
    for model, kinds in result.contours.items():
        name = FORM_NAMES.get(model, model)
        for kind, lines in kinds.items():
            for count, line in enumerate([] if result.blinded and kind == "observed" else lines, start=1):
                x, y = ([float(f"{value:.6g}") for value in column] for column in zip(*line, strict=True))
                tables.append(
                    SimpleTable(
                        f"Exclusion contour, {kind}, {name}" + (f", part {count}" if len(lines) > 1 else ""),
                        f"The {kind} 95% CL exclusion contour from the {name} likelihood. {accuracies.get(model, '')}".strip(),
                        {result.labels[result.axes[0]]: x},
                        {result.labels[result.axes[1]]: y},
                        "contours",
                    )
                )
    return tables


def _accuracy(result: GridResult, form: str) -> str:
    name, errors = FORM_NAMES[form], [abs(error) for error in result.errors(form) if error is not None]
    if not errors:
        return f"The {name} has no limit on this grid that could be compared with the full model's."
    return (
        f"On {len(errors)} of the {len(result.points)} points, among them any that it was made with, the {name}'s limit "
        f"differs from the full model's by {np.median(errors):.1%} at the median and {max(errors):.1%} at worst."
    )


def _contour_figure(result: GridResult) -> Figure | None:
    if not result.contours:
        return None
    drawn = figure(10.5, 4.8)
    plane = np.array([[point["values"][at] for at in result.axes] for point in result.points], dtype=float)
    for axes, kind in zip(
        drawn.subplots(1, 2, sharex=True, sharey=True), ("observed", "expected"), strict=True
    ):
        cls = [point["full"]["cls"][kind] if point["full"] else np.nan for point in result.points]
        values = np.array([value[2] if isinstance(value, list) else value for value in cls])
        for chosen, fill, marker, name in (
            (values < 0.05, "#999999", "o", "excluded point"),
            (values >= 0.05, "none", "o", "allowed point"),
            (np.isnan(values), "none", "x", "failed point"),
        ):
            if chosen.any():
                axes.plot(*plane[chosen].T, marker, ms=4, color="#999999", mfc=fill, label=name)
        for model, kinds in result.contours.items():
            for line in kinds[kind]:
                width = 2.6 if model == "full" else 1.6
                axes.plot(
                    *np.array(line).T,
                    color=COLOURS[model],
                    ls=LINES[model],
                    lw=width,
                    label=FORM_NAMES.get(model, model),
                )
        axes.set(title=f"{kind} 95% CL exclusion", xlabel=shortened(result.labels[result.axes[0]]))
    drawn.axes[0].set_ylabel(shortened(result.labels[result.axes[1]]))
    entries = {
        name: handle
        for axes in drawn.axes
        for handle, name in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    drawn.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=6)
    return drawn


def _error_figure(result: GridResult) -> Figure | None:
    if len(result.models) < 2:
        return None
    drawn = figure(10.5, 4)
    axes = drawn.subplots()
    axes.axhline(0, color=COLOURS["full"], lw=0.6)
    for form in result.models[1:]:
        axes.plot(
            100 * np.array(result.errors(form), dtype=float),
            "o",
            ms=4,
            color=COLOURS[form],
            label=FORM_NAMES[form],
        )
    label_ticks(axes.xaxis, [point["name"] for point in result.points], rotate=True)
    axes.set(ylabel="error of the observed limit [%]")
    drawn.legend(loc="outside upper center", ncols=2)
    return drawn

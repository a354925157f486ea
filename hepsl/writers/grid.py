"""A grid's files: JSON, CSV, HEPData tables and a report."""

import csv
import io
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hepsl.display import show
from hepsl.formats.atomic import zipped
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
from hepsl.validation.grid_result import GridResult
from hepsl.validation.result import FORM_NAMES
from hepsl.writers.documents import to_json
from hepsl.writers.hepdata import SimpleTable, submission_files
from hepsl.writers.pages import page

_BAND = ("minus2", "minus1", "median", "plus1", "plus2")


def grid_files(result: GridResult, title: str, metadata: Mapping[str, Any]) -> dict[str, bytes]:
    with style():
        drawn = {
            "contours": _contour_figure(result) if result.contours else None,
            "errors": _error_figure(result),
        }
        figures = {
            name: data_uri(labelled_by_data(one, bool(result.blinded)))
            for name, one in drawn.items()
            if one is not None
        }
    submission = submission_files(None, None, {}, metadata, _tables(result))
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
            for at, edge in enumerate(_BAND):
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
        errors = "; ".join(f"{form}: {error}" for form, error in point["errors"].items())
        writer.writerow(
            map(cell, [point["name"], *values, *(column[at] for column in columns.values()), errors])
        )
    return buffer.getvalue().encode()


def _tables(result: GridResult) -> list[SimpleTable]:
    where: dict[str, Any] = {"patch": [point["name"] for point in result.points]}
    where.update({result.labels[at]: [point["values"][at] for point in result.points] for at in result.axes})
    shown = {
        name: column for name, column in _columns(result).items() if name.endswith(("observed", "median"))
    }
    tables = [
        SimpleTable(
            "Signal grid", "CLs at nominal signal strength, and 95% CL upper limits on it.", where, shown
        )
    ]
    for model, kinds in result.contours.items():
        name = FORM_NAMES.get(model, model)
        for kind, lines in kinds.items():
            for count, line in enumerate([] if result.blinded and kind == "observed" else lines, start=1):
                x, y = ([float(f"{value:.6g}") for value in column] for column in zip(*line, strict=True))
                tables.append(
                    SimpleTable(
                        f"Exclusion contour, {kind}, {name}" + (f", part {count}" if len(lines) > 1 else ""),
                        f"The {kind} 95% CL exclusion contour from the {name} likelihood.",
                        {result.labels[result.axes[0]]: x},
                        {result.labels[result.axes[1]]: y},
                    )
                )
    return tables


def _contour_figure(result: GridResult) -> Figure:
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

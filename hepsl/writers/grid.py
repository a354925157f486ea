"""A grid's files: JSON, CSV, HEPData tables and a report."""

import csv
import io
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hepsl.display import show
from hepsl.formats.atomic import zipped
from hepsl.inference.results import BAND_KEYS
from hepsl.plots.figures import COLOURS, LINES, figure, shortened
from hepsl.plots.thumbnails import embedded, pictures
from hepsl.plots.validation import error_figure
from hepsl.validation.grid_result import GridResult
from hepsl.validation.result import FORM_NAMES
from hepsl.writers.documents import to_json
from hepsl.writers.hepdata import SimpleTable, Submission
from hepsl.writers.hepdata.tables import FEWEST_DIGITS, rounded
from hepsl.writers.pages import page

_KINDS = ("observed", "expected")


def grid_files(result: GridResult, title: str, metadata: Mapping[str, Any]) -> dict[str, bytes]:
    rows = _worst_first(result)
    drawers = {"errors": partial(_error_figure, rows, result.models[1:])}
    shown = drawers | {kind: partial(_contour_figure, result, [kind]) for kind in _KINDS}
    drawers["contours"] = partial(_contour_figure, result, _KINDS)
    figures = embedded(shown, bool(result.blinded))
    worst = {
        form: max(compared, key=lambda row: abs(row["errors"][form]))
        for form in result.models[1:]
        if (compared := [row for row in rows if row["errors"][form] is not None])
    }
    content = {"result": result, "rows": rows, "worst": worst, "figures": figures, "names": FORM_NAMES}
    collected = Submission()
    collected.add(None, None, {}, metadata, _tables(result), pictures(drawers, bool(result.blinded)))
    submission = collected.files()
    return {
        "grid.json": to_json(result.to_dict()).encode(),
        "grid.csv": _csv(result),
        "report.html": page("grid.html", title=title, **content),
        **{f"hepdata/{name}": data for name, data in submission.items()},
        "hepdata.zip": zipped(submission),
    }


def _worst_first(result: GridResult) -> list[dict[str, Any]]:
    """Each point with `errors`: that of each form's limit."""
    errors = {form: result.errors(form) for form in result.models[1:]}
    rows = [
        {**point, "errors": {form: own[at] for form, own in errors.items()}}
        for at, point in enumerate(result.points)
    ]
    return sorted(rows, key=lambda row: -max((abs(one or 0) for one in row["errors"].values()), default=0))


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


def _contour_figure(result: GridResult, shown: Sequence[str]) -> Figure | None:
    if not result.contours:
        return None
    drawn = figure(5.2 * len(shown), 4.8)
    plane = np.array([[point["values"][at] for at in result.axes] for point in result.points], dtype=float)
    panels = drawn.subplots(1, len(shown), sharex=True, sharey=True, squeeze=False)[0]
    for axes, kind in zip(panels, shown, strict=True):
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
    drawn.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=3 * len(shown))
    return drawn


def _error_figure(rows: Sequence[Mapping[str, Any]], forms: Sequence[str]) -> Figure | None:
    errors = {(form, "observed"): {row["name"]: row["errors"][form] for row in rows} for form in forms}
    return error_figure([row["name"] for row in rows], errors) if forms else None

"""The plots of a measurement. `forms` maps each form, and "gaussian", to its part of the validation document."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood
from hepsl.plots.figures import (
    COLOURS,
    LINES,
    binned_figure,
    figure,
    label_bins,
    label_length,
    label_ticks,
    plain_log_scale,
    shortened,
)
from hepsl.plots.records import matrix_figure
from hepsl.validation.result import FORM_NAMES

Forms = Mapping[str, Mapping[str, Any]]
_MARKERS = {"random": "o", "profile": "s", "theory": "^"}


def values_figure(forms: Forms, source: str) -> Figure:
    """Each value and its 68% interval, beside the same in units of the full model's."""
    names = [poi["name"] for poi in _first(forms)["pois"]]
    drawn = figure(5.6 + label_length(names), 1.1 + (0.55 if len(names) <= 12 else 0.3) * len(names))
    plain, relative = drawn.subplots(1, 2)
    sides = _sides(forms, "pois", source)
    full = np.array([_ends(fit) for fit in sides[0][2]])
    with np.errstate(all="ignore"):
        unit = np.fmax(full[:, 1] - full[:, 0], full[:, 2] - full[:, 1])[:, None]
        for at, (form, label, fits) in enumerate(sides):
            ends = np.array([_ends(fit) for fit in fits])
            rows = np.arange(len(names)) + 0.7 * ((at + 0.5) / len(sides) - 0.5)
            for axes, shown in ((plain, ends), (relative, (ends - full[:, 1:2]) / unit)):
                axes.hlines(rows, shown[:, 0], shown[:, 2], color=COLOURS[form], lw=1.4)
                axes.plot(
                    shown[:, 1], rows, "o", ms=3, color=COLOURS[form], label=label if axes is plain else None
                )
    label_ticks(plain.yaxis, names)
    plain.set(xlabel="value", ylim=(len(names) - 0.5, -0.5))
    relative.set(xlabel=f"from the {source} value,\nin its larger error", ylim=plain.get_ylim(), yticks=[])
    drawn.legend(loc="outside upper center", ncols=len(sides))
    return drawn


def correlation_figure(forms: Forms) -> Figure | None:
    names, matrix = [poi["name"] for poi in _first(forms)["pois"]], _first(forms)["correlation"]["full"]
    return matrix_figure(names, np.array(matrix)) if matrix and len(names) > 1 else None


def scans_figure(forms: Forms, source: str) -> Figure:
    scans = _first(forms)["scans"]
    drawn, panels = _panels(len(scans), 2.1)
    for form, label, curves in _sides(forms, "scans", source):
        for axes, scan, t in zip(panels, scans, curves, strict=True):
            axes.plot(
                scan["mu"],
                np.array(t, dtype=float),
                label=label if axes is panels[0] else None,
                **_line(form),
            )
    for axes, scan in zip(panels, scans, strict=True):
        for level in (1, 4, 9):
            axes.axhline(level, color="#dddddd", lw=0.7, zorder=0)
        axes.set(xlabel=shortened(scan["name"]), ylabel="t", ylim=(0, 11), yticks=[0, 1, 4, 9])
        axes.locator_params(axis="x", nbins=5)
    drawn.legend(loc="outside upper center", ncols=5)
    return drawn


def contours_figure(forms: Forms, source: str) -> Figure | None:
    contours = _first(forms)["contours"]
    pairs = list(dict.fromkeys(tuple(one["names"]) for one in contours))
    if not pairs:
        return None
    drawn, panels = _panels(len(pairs), 2.7)
    for form, label, lines in _sides(forms, "contours", source):
        for contour, line in zip(contours, lines, strict=True):
            points, axes = (
                np.array([*line, line[0]], dtype=float),
                panels[pairs.index(tuple(contour["names"]))],
            )
            axes.plot(*points.T, label=label if contour is contours[0] else None, **_line(form))
    values = {poi["name"]: poi["full"]["value"] for poi in _first(forms)["pois"]}
    for axes, (first, second) in zip(panels, pairs, strict=True):
        axes.plot(values[first], values[second], "+", color=COLOURS["full"])
        axes.set(xlabel=shortened(first), ylabel=shortened(second))
    drawn.legend(loc="outside upper center", ncols=5)
    return drawn


def directions_figure(forms: Forms) -> Figure | None:
    """A row for each form, and a point for each direction."""
    if not _first(forms)["directions"]:
        return None
    levels = _first(forms)["directions"]["levels"]
    drawn = figure(5.4, len(levels) * (0.6 + 0.42 * len(forms)))
    panels = drawn.subplots(len(levels), 1)
    for at, (axes, level) in enumerate(zip(panels, levels, strict=True)):
        for row, (form, one) in enumerate(forms.items()):
            found = one["directions"]
            axes.barh(
                row, 200 * found["tolerance"], 0.9, -100 * found["tolerance"], color="#e3f1e3", zorder=0
            )
            for lane, (kind, marker) in enumerate(_MARKERS.items()):
                errors = np.array([r["errors"][at] for r in found["rows"] if r["kind"] == kind], dtype=float)
                heights = row + 0.28 * (lane - 1) + np.linspace(-0.08, 0.08, len(errors))
                axes.plot(
                    np.clip(100 * errors, -100, 100), heights, marker, ms=2.5, mew=0, color=COLOURS[form]
                )
        axes.set_xscale("symlog", linthresh=5)
        axes.set_xticks(ticks := [-50, -5, -2, 0, 2, 5, 50], map(str, ticks))
        axes.set(xlabel=f"error at t = {level:g}, in %", xlim=(-110, 110), ylim=(len(forms) - 0.5, -0.5))
        axes.minorticks_off()
        label_ticks(axes.yaxis, [_name(form) for form in forms])
    return drawn


def data_figure(model: Likelihood, x: Array) -> Figure:
    """The data against the best fit `x`. The background is what remains without the parameters of interest."""
    model = model.binned()
    observations, without = model.observations, x.copy()
    without[list(model.parameters.pois)] = 0
    with np.errstate(all="ignore"):
        counts, total, background = observations.counts, model.yields(x), np.nan_to_num(model.yields(without))
    errors, spread = np.sqrt(np.abs(counts)), np.sqrt(np.maximum(total, 1e-9))
    for rows, covariance in observations.gaussian:
        errors[rows] = spread[rows] = np.sqrt(np.diag(covariance))
    drawn = binned_figure(model.bins, 3.8, least=5.0)
    top, bottom = drawn.subplots(2, 1, sharex=True, height_ratios=[3, 1])
    places, edges, is_few = np.arange(len(counts)), np.arange(len(counts) + 1) - 0.5, len(counts) <= 500
    top.stairs(total, edges, baseline=background, fill=True, color="#f6c99f", label="fitted signal")
    if background.any():
        top.stairs(background, edges, fill=True, color="#c6dbef", label="fitted background")
    top.stairs(total, edges, baseline=None, color=COLOURS["slls"], lw=1)
    dots = {
        "fmt": "o",
        "ms": 3 if is_few else 0.6,
        "lw": 0.8,
        "color": COLOURS["full"],
        "rasterized": not is_few,
    }
    top.errorbar(places, counts, errors if is_few else None, label="observed", **dots)
    bottom.errorbar(places, (counts - total) / spread, **dots)
    bottom.axhspan(-1, 1, color="#eeeeee", zorder=0)
    if total.min() > 0 and total.max() > 30 * total.min():
        plain_log_scale(top)
        top.set_ylim(bottom=max(total.min() / 5, 1e-6 * total.max()))
    label_bins(bottom, model.bins)
    top.set(ylabel="yield", xlim=(edges[0], edges[-1]))
    bottom.set(ylabel="residual / σ")
    drawn.legend(loc="outside upper center", ncols=3)
    return drawn


def _first(forms: Forms) -> Mapping[str, Any]:
    return next(iter(forms.values()))


def _name(form: str) -> str:
    return FORM_NAMES.get(form, "Gaussian")


def _sides(forms: Forms, key: str, source: str) -> list[tuple[str, str, list[Any]]]:
    """For the full model and each form: its key, its label, and its side of every entry under `key`."""
    sides = [("full", source, [entry["full"] for entry in _first(forms)[key]])]
    made = {form: one for form, one in forms.items() if one["directions"]}
    return sides + [
        (form, _name(form), [entry["simplified"] for entry in one[key]]) for form, one in made.items()
    ]


def _ends(fit: Mapping[str, Any]) -> Array:
    return np.array([fit["interval"][0], fit["value"], fit["interval"][1]], dtype=float)


def _line(form: str) -> dict[str, Any]:
    return {"color": COLOURS[form], "ls": LINES[form], "lw": 2.2 if form == "full" else 1.4}


def _panels(count: int, height: float) -> tuple[Figure, list[Any]]:
    """Two abreast, which a phone can still show."""
    columns = min(count, 2)
    rows = -(-count // columns)
    drawn = figure(4.2 + columns, 0.3 + (height if rows > 1 else 3.0) * rows)
    return drawn, [drawn.add_subplot(rows, columns, at + 1) for at in range(count)]

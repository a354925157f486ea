"""The plots that compare simplified likelihoods with the full one. They draw validation documents."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hepsl.plots.figures import COLOURS, LINES, binned_figure, cls_bands, figure, label_bins, shortened
from hepsl.validation.result import FORM_NAMES
from hepsl.validation.unseen import CLOSE

Documents = Mapping[str, dict[str, Any]]
PULL_TITLES = {"best_fit": "at the best fit", "at_limit": "at the limit"}
_MOST_ROWS = 25
_MOST_EMPTY_BINS = 40


def _values(values: Any) -> Any:
    return np.array(values, dtype=float)


def source_name(document: Mapping[str, Any]) -> str:
    """What the records are compared with. Tables are no full model."""
    return "full" if document["full_model"] else "source"


def scan_figure(documents: Documents) -> Figure:
    first = next(iter(documents.values()))
    mu, full = first["scan"]["mu"], _values(first["scan"]["full"])
    curves = {form: document["scan"]["simplified"] for form, document in documents.items()}
    curves["gaussian"] = first["scan"]["gaussian"]
    drawn, source = figure(5.2, 4.4), source_name(first)
    top, bottom = drawn.subplots(2, 1, sharex=True, height_ratios=[2.4, 1])
    top.plot(mu, full, color=COLOURS["full"], lw=2.2, label=source)
    for form, t in curves.items():
        if t is not None:
            line = {"color": COLOURS[form], "ls": LINES[form], "lw": 1.6}
            top.plot(mu, _values(t), label=FORM_NAMES.get(form, "Gaussian"), **line)
            bottom.plot(mu, _values(t) - full, **line)
    tolerance = first["tolerance"]["delta_t"]
    worst = max((document["max_delta_t"] or 0 for document in documents.values()), default=0)
    bottom.axhspan(-tolerance, tolerance, color="#e3f1e3", zorder=0)
    bottom.axhline(0, color=COLOURS["full"], lw=0.6)
    reach = 1.3 * max(tolerance, worst, 1e-3)
    bottom.set(xlabel=shortened(first["poi"]), ylabel=f"t − {source} t", ylim=(-reach, reach))
    top.axvline(first["limit"]["full"], color="#bbbbbb", lw=0.8, label=f"{source} 95% CL limit")
    top.set(ylabel="t = −2 ln λ", ylim=(0, 1.3 * np.nanmax(full)))
    top.legend(loc="upper center", ncols=2)
    return drawn


def cls_figure(documents: Documents) -> Figure | None:
    first = next(iter(documents.values()))
    if first["cls"]["full"] is None:
        return None
    mu, expected = first["cls"]["mu"], _values(first["cls"]["full"]["expected"])
    drawn = figure(5.2, 4.4)
    axes = drawn.subplots()
    cls_bands(axes, mu, expected, 0.05, f"{source_name(first)}, expected")
    curves = {"full": first["cls"]["full"], **{form: d["cls"]["simplified"] for form, d in documents.items()}}
    for form, curve in curves.items():
        if curve is not None:
            name, line = FORM_NAMES.get(form, source_name(first)), {"color": COLOURS[form], "ls": LINES[form]}
            axes.plot(mu, curve["observed"], lw=2, label=f"{name}, observed", **line)
            axes.plot(mu, _values(curve["expected"])[:, 2], lw=0.8, label=f"{name}, median", **line)
    axes.set(xlabel=shortened(first["poi"]), ylabel="CLs", ylim=(2e-3, 1.2), xlim=(0, mu[-1]))
    axes.legend(loc="lower left", fontsize=7.5, frameon=True, framealpha=0.85, edgecolor="none")
    return drawn


def worst_first(rows: Iterable[dict[str, Any]]) -> list[dict[str, Any]]:
    """A validation's signals by their error. One for which the record has no limit leads, and the unjudged come last."""

    def error(row: dict[str, Any]) -> float:
        sizes = np.nan_to_num(np.abs(_values([row["observed_error"], row["expected_error"]])), nan=np.inf)
        return -1.0 if row["passed"] is None else sizes.max()

    return sorted(rows, key=error, reverse=True)


def untuned_figure(documents: Documents) -> Figure | None:
    tried = {form: one["untuned"]["signals"] for form, one in documents.items() if one["untuned"]}
    if not tried:
        return None
    errors = {
        (form, kind): {row["name"]: row[f"{kind}_error"] for row in rows}
        for form, rows in tried.items()
        for kind in ("observed", "expected")
    }
    names = dict.fromkeys(row["name"] for row in worst_first(chain(*tried.values())))
    return error_figure(list(names), errors, next(iter(documents.values()))["tolerance"]["limit"])


def error_figure(
    names: Sequence[str], errors: Mapping[tuple[str, str], Mapping[str, float | None]], tolerance: float = 0
) -> Figure:
    """The first of the signals `names`. `errors` are by form and "observed" or "expected", and then by signal."""
    names = names[:_MOST_ROWS]
    drawn = figure(5.2, 1.4 + 0.19 * len(names))
    axes = drawn.subplots()
    for share, colour in ((1, "#f1f8f1"), (CLOSE, "#d5ead5")) if tolerance else ():
        axes.axvspan(-100 * share * tolerance, 100 * share * tolerance, color=colour, zorder=0)
    axes.axvline(0, color=COLOURS["full"], lw=0.6)
    for (form, kind), own in errors.items():
        axes.plot(
            np.clip(100 * _values([own.get(name) for name in names]), -50, 50),
            np.arange(len(names)) + (0.15 if form == "slls" else -0.15),
            "o",
            ms=4.5,
            color=COLOURS[form],
            mfc=COLOURS[form] if kind == "observed" else "none",
            label=f"{FORM_NAMES[form]}, {kind}",
        )
    axes.set_yticks(range(len(names)), map(shortened, names), fontsize=8)
    axes.set(xlabel="error of the limit [%]", ylim=(len(names) - 0.5, -0.5))
    drawn.legend(loc="outside upper center", ncols=2)
    return drawn


def worst_shape_figure(documents: Documents, bins: Sequence[str]) -> Figure | None:
    shapes = {
        form: document["worst_shape"] for form, document in documents.items() if document["worst_shape"]
    }
    filled = dict.fromkeys(name for shape in shapes.values() for name in shape["yields"])
    if not filled:
        return None
    names = [
        name for name in dict.fromkeys([*bins, *filled]) if name in filled or len(bins) <= _MOST_EMPTY_BINS
    ]
    drawn = binned_figure(names, 2.6, least=5.5)
    axes, width = drawn.subplots(), 0.8 / len(shapes)
    for at, (form, shape) in enumerate(shapes.items()):
        errors = f"observed limit {shape['observed_error']:+.1%}, expected {shape['expected_error']:+.1%}"
        rows = np.array([row for row, name in enumerate(names) if name in shape["yields"]])
        heights = [shape["yields"][names[row]] for row in rows]
        position = rows + (at + 0.5) * width - 0.4
        axes.bar(position, heights, width, color=COLOURS[form], label=f"{FORM_NAMES[form]}: {errors}")
    label_bins(axes, names)
    axes.set(ylabel="signal at the limit", xlim=(-0.6, len(names) - 0.4))
    drawn.legend(loc="outside upper left")
    return drawn


def pull_figure(pulls: list[dict[str, Any]], point: str, source: str) -> Figure | None:
    """`point` is a key of `PULL_TITLES`."""
    rows = pulls[:_MOST_ROWS]
    if not rows:
        return None
    drawn = figure(5.2, 1.2 + 0.19 * len(rows))
    position, nominal = np.arange(len(rows)), _values([row["nominal"] for row in rows])
    unit = _values([row["prior"] or row["error"] for row in rows])
    axes = drawn.subplots()
    full, simplified = (
        (_values([row[point][side] for row in rows]) - nominal) / unit for side in ("full", "simplified")
    )
    axes.axvspan(-1, 1, color="#f0f0f0", zorder=0)
    errors = _values([row["error"] for row in rows]) / unit
    axes.errorbar(full, position, xerr=errors, fmt="o", ms=4, lw=0.9, color=COLOURS["full"], label=source)
    axes.plot(simplified, position, "x", ms=7, color=COLOURS["slls"], label="SLLS", zorder=5)
    axes.set(xlabel=f"(fitted − nominal) / σ, {PULL_TITLES[point]}", ylim=(len(rows) - 0.5, -0.5))
    names = [shortened(row["name"]) + ("" if row["prior"] else " (free)") for row in rows]
    axes.set_yticks(position, names, fontsize=8)
    drawn.legend(loc="outside upper right", ncols=2)
    return drawn

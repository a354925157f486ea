"""A release's patches at their masses: the exclusion contours of the full and a simplified model, and the errors."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure

from hepsl.inference.contours import Line, grid_contours
from hepsl.models.arrays import Array
from hepsl.plots.figures import COLOURS, plain_log_scale, shortened

Row = dict[str, Any]
_FEWEST_IN_SLICE = 4
_MOST_SLICES = 3
_FINENESS = 121
_SHADES = ["#08306b", "#2171b5", "#6baed6", "#c6dbef", "#f7f7f7", "#fdd0a2", "#fd8d3c", "#d94801", "#7f2704"]
_STEPS = (0.06, 0.2, 0.6, 1.0)
"""Of the tolerance: where the colour of an error changes."""
_SIMPLIFIED = "#00a35c"
_MARKS: dict[str, dict[str, Any]] = {
    "set aside for training": {"marker": "+", "color": "#777777"},
    "refused": {"marker": "x", "color": "#777777"},
    "no full limit": {"marker": "_", "color": "#777777"},
    "no simplified limit": {"marker": "X", "color": "#c62828", "ms": 7},
    "changes sides": {"marker": "o", "color": "#c62828", "mfc": "none", "ms": 11},
}


@dataclass(frozen=True)
class GridSlice:
    """Patches that differ in one or two numbers."""

    labels: tuple[str, ...]
    points: dict[str, tuple[float, ...]]
    condition: str
    """What they have in common, in a grid of more numbers."""


@dataclass(frozen=True)
class GridPanel:
    title: str
    rows: Sequence[Row]
    """Those of a validation's unseen patches."""


def slices_of(labels: Sequence[str], values: Mapping[str, Sequence[Any]]) -> list[GridSlice]:
    """A grid of three masses is usually a few planes, each with one mass or one mass difference held fixed."""
    if not values or any(len(row) != len(labels) for row in values.values()):
        return []
    left, found = dict(values), list[GridSlice]()
    while left and len(found) < _MOST_SLICES:
        one = _largest_slice(labels, left, list(range(len(labels))), [])
        if one is None or (found and len(one.points) < _FEWEST_IN_SLICE):
            break
        found.append(one)
        left = {name: row for name, row in left.items() if name not in one.points}
    return found


def _largest_slice(
    labels: Sequence[str], values: Mapping[str, Sequence[Any]], free: list[int], conditions: list[str]
) -> GridSlice | None:
    rows = list(values.values())
    free = [at for at in free if len({str(row[at]) for row in rows}) > 1]
    numeric = [at for at in free if all(type(row[at]) in (int, float) for row in rows)]
    if not numeric:
        return None
    if len(free) <= 2 and numeric == free:
        points = {name: tuple(float(row[at]) for at in free) for name, row in values.items()}
        return GridSlice(tuple(labels[at] for at in free), points, ", ".join(conditions))
    held = [(at, labels[at], [str(row[at]) for row in rows]) for at in free if at not in numeric]
    if not held:
        held = [(at, labels[at], [f"{row[at]:g}" for row in rows]) for at in reversed(free)]
        held += [
            (b, f"{labels[a]} − {labels[b]}", [f"{row[a] - row[b]:g}" for row in rows])
            for a, b in combinations(free, 2)
        ]
    at, what, keys = max(held, key=lambda one: Counter(one[2]).most_common(1)[0][1])
    key = Counter(keys).most_common(1)[0][0]
    inside = {name: row for (name, row), own in zip(values.items(), keys, strict=True) if own == key}
    return _largest_slice(
        labels, inside, [one for one in free if one != at], [*conditions, f"{what} = {key}"]
    )


def grid_figure(grid: GridSlice, panel: GridPanel, tolerance: float) -> Figure:
    """Each patch without a row is marked as one for training."""
    drawn = Figure((5.2, 4.7))
    # Placed by hand, since an automatic layout would draw everything twice.
    axes = drawn.add_axes((0.13, 0.27, 0.69, 0.66))
    steps = [100 * (tolerance or 0.05) * step for step in _STEPS]
    bounds = [*(-step for step in reversed(steps)), *steps]
    shading = ScalarMappable(BoundaryNorm(bounds, len(_SHADES), extend="both"), ListedColormap(_SHADES))
    _draw_panel(axes, grid, panel, shading)
    axes.set_title(panel.title, loc="left", fontweight="bold", fontsize=9.5)
    second = shortened(grid.labels[1]) if len(grid.labels) == 2 else "95% CL limit on μ"
    axes.set(xlabel=shortened(grid.labels[0]), ylabel=second)
    bar = drawn.add_axes((0.845, 0.27, 0.03, 0.66))
    drawn.colorbar(shading, bar, label="error of the limit [%]", format="%g")
    entries = {name: one for one, name in zip(*axes.get_legend_handles_labels(), strict=True)}
    drawn.legend(entries.values(), entries.keys(), loc="lower center", ncols=3, fontsize=8, columnspacing=1)
    return drawn


def _draw_panel(axes: Any, grid: GridSlice, panel: GridPanel, shading: ScalarMappable) -> None:
    by_name = {row["name"]: row for row in panel.rows}
    rows, where = [by_name.get(name) for name in grid.points], np.array(list(grid.points.values()))
    for key, kind, style in (("limit", "observed", "-"), ("median_limit", "expected", "--")):
        full, simplified = (
            np.array([row and row[key][side] for row in rows], dtype=float) for side in ("full", "simplified")
        )
        for limits, name, colour, width in (
            (full, "full", COLOURS["full"], 2.6),
            (simplified, "simplified", _SIMPLIFIED, 1.3),
        ):
            for line in _curves(where[full > 0], limits[full > 0]):
                dashes = {"dashes": (6 / width, 4 / width)} if style == "--" else {}
                axes.plot(*np.array(line).T, color=colour, lw=width, label=f"{name}, {kind}", **dashes)
    if len(grid.labels) == 1:
        limits = np.array([row and row["limit"]["full"] for row in rows], dtype=float)
        where = np.c_[where, np.where(limits > 0, limits, 1.0)]
        axes.axhline(1, color="#cc0000", lw=0.8)
        plain_log_scale(axes)
    states = np.array(list(map(_state, rows)))
    judged = np.isin(states, ["", "changes sides"])
    errors = [
        100 * max(row["observed_error"], row["expected_error"], key=abs)
        for row, ok in zip(rows, judged, strict=True)
        if row and ok
    ]
    size = 46 if len(rows) < 100 else 24
    if errors:
        axes.scatter(
            *where[judged].T,
            s=size,
            c=shading.to_rgba(np.array(errors)),
            edgecolors="#555555",
            lw=0.5,
            zorder=3,
        )
    for state, mark in _MARKS.items():
        if (states == state).any():
            axes.plot(*where[states == state].T, ls="none", label=state, zorder=4, **{"ms": 4.5, **mark})


def _state(row: Row | None) -> str:
    if row is None:
        return "set aside for training"
    if row["refused"]:
        return "refused"
    if row["passed"] is None:
        return "no full limit"
    pairs = [row["limit"], row["median_limit"]]
    if None in (row["observed_error"], row["expected_error"]):
        return "no simplified limit"
    return "changes sides" * any((pair["full"] < 1) != (pair["simplified"] < 1) for pair in pairs)


def _curves(where: Array, limits: Array) -> list[Line]:
    """In a plane, where the limit is 1. They break off beside a point without a limit, and do not bridge it."""
    from scipy.interpolate import LinearNDInterpolator
    from scipy.spatial import QhullError

    if where.shape[1] == 1:
        return [np.c_[where, limits][np.argsort(where[:, 0])].tolist()] if len(where) else []
    if len(where) < 3 or not np.ptp(where, axis=0).all():
        return []
    try:
        surface = LinearNDInterpolator(where, np.log(np.where(limits > 0, limits, np.nan)), rescale=True)
    except QhullError:
        return []
    x, y = (np.linspace(column.min(), column.max(), _FINENESS) for column in where.T)
    return grid_contours(x, y, surface(*np.meshgrid(x, y, indexing="ij")), 0.0)

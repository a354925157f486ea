"""The plots of what a record states."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hepsl.models.arrays import Array
from hepsl.models.binned import BinnedModel
from hepsl.models.simplified.sl_coefficients import SKEWNESS_BOUND
from hepsl.models.simplified.sl_record import SLRecord
from hepsl.plots.figures import (
    COLOURS,
    binned_figure,
    figure,
    label_bins,
    label_length,
    label_ticks,
    plain_log_scale,
)


def sl_yield_figure(record: SLRecord, signal_name: str = "signal") -> Figure:
    measured = record.statistical_covariance
    errors = None if measured is None else np.sqrt(np.diag(measured))
    return _yield_figure(
        record.bins,
        record.m1,
        np.sqrt(np.diag(record.m2)),
        record.signal,
        record.observed,
        errors,
        signal_name,
    )


def slls_yield_figure(model: BinnedModel) -> Figure:
    """At the expansion point."""
    x = model.parameters.init.copy()
    x[list(model.parameters.pois[:1])] = 0
    background = model.yields(x)
    x[list(model.parameters.pois[:1])] = 1
    signal = model.yields(x) - background if model.parameters.pois else None
    errors = np.sqrt(np.abs(model.observations.counts))
    for rows, covariance in model.observations.gaussian:
        errors[rows] = np.sqrt(np.diag(covariance))
    return _yield_figure(model.bins, background, 0 * background, signal, model.observations.counts, errors)


def correlation_figure(record: SLRecord) -> Figure | None:
    if len(record.bins) < 2:
        return None
    sigma = np.sqrt(np.diag(record.m2))
    return matrix_figure(record.bins, record.m2 / np.outer(*[np.where(sigma > 0, sigma, np.nan)] * 2))


def matrix_figure(names: Sequence[str], correlation: Array) -> Figure:
    side = min(5.2, 0.9 + 0.3 * len(names)) + label_length(names)
    drawn = figure(side + 0.9, side)
    axes = drawn.subplots()
    drawn.colorbar(
        axes.imshow(correlation, cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto"),
        label="correlation",
        shrink=0.7,
    )
    label_ticks(axes.xaxis, names)
    label_ticks(axes.yaxis, names)
    if label_length(names) > 0.3 or len(names) > 12:
        axes.tick_params(axis="x", labelrotation=90)
    if len(names) <= 12:
        for (row, column), value in np.ndenumerate(correlation):
            if np.isfinite(value):
                axes.text(
                    column,
                    row,
                    f"{value:.2f}",
                    ha="center",
                    va="center",
                    fontsize=7,
                    color="white" if abs(value) > 0.6 else "black",
                )
    return drawn


def skewness_figure(record: SLRecord) -> Figure | None:
    if record.m3 is None:
        return None
    variance = np.diag(record.m2)
    skewness = record.m3 / np.where(variance > 0, variance, np.inf) ** 1.5
    drawn = binned_figure(record.bins, 2.3, least=2.6)
    axes = drawn.subplots()
    shown = np.clip(skewness, -4, 4)
    axes.bar(
        range(len(shown)),
        shown,
        color=np.where(np.abs(skewness) > SKEWNESS_BOUND, "#cc0000", COLOURS["sl"]).tolist(),
    )
    for sign in (1, -1) if shown.min() < -1 else (1,):
        axes.axhline(
            sign * SKEWNESS_BOUND,
            color="#cc0000",
            lw=0.8,
            ls="--",
            label="bound: 8·m2³ = m3²" if sign > 0 else None,
        )
    axes.axhline(0, color=COLOURS["full"], lw=0.6)
    label_bins(axes, record.bins)
    axes.set(ylabel="skewness m3 / σ³", xlim=(-0.7, len(shown) - 0.3))
    drawn.legend(loc="outside upper right")
    return drawn


def _yield_figure(
    bins: tuple[str, ...],
    background: Array,
    sigma: Array,
    signal: Array | None,
    observed: Array | None,
    errors: Array | None,
    signal_name: str = "signal",
) -> Figure:
    drawn = binned_figure(bins, 3.2 if len(bins) > 6 else 2.6, least=4.2)
    axes = drawn.subplots()
    edges = np.arange(len(bins) + 1) - 0.5
    axes.stairs(background, edges, fill=True, color="#c6dbef", label="background")
    if signal is not None:
        total, label = background + signal, f"+ {signal_name} at μ = 1"
        axes.stairs(total, edges, baseline=background, fill=True, color="#f6c99f", label=label)
        axes.stairs(total, edges, baseline=None, color=COLOURS["slls"], lw=1.1)
    axes.stairs(background, edges, baseline=None, color=COLOURS["sl"], lw=1.1)
    if sigma.any():
        hatched: dict[str, Any] = {"fill": False, "hatch": "/////", "edgecolor": "#5b7f9b", "lw": 0}
        axes.stairs(background + sigma, edges, baseline=background - sigma, label="± √m2", **hatched)
    if observed is not None:
        bars = (np.sqrt(np.abs(observed)) if errors is None else errors) if len(bins) <= 500 else None
        size = 3.5 if len(bins) <= 500 else 0.6
        axes.errorbar(
            np.arange(len(bins)),
            observed,
            bars,
            fmt="o",
            ms=size,
            lw=0.8,
            color=COLOURS["full"],
            label="observed",
        )
    for artist in axes.get_children():
        artist.set_rasterized(len(bins) > 500 and artist in (*axes.lines, *axes.patches))
    positive = background[background > 0]
    if len(positive) == len(bins) and positive.max() > 10 * positive.min():
        plain_log_scale(axes)
        axes.set_ylim(bottom=max(positive.min() / 5, 1e-5 * positive.max()))
    elif (
        background.min() >= 0
        and (signal is None or (background + signal).min() >= 0)
        and (observed is None or observed.min() >= 0)
    ):
        axes.set_ylim(bottom=0)
    label_bins(axes, bins)
    axes.set(ylabel="yield", xlim=(edges[0], edges[-1]))
    drawn.legend(loc="outside upper center", ncols=4 if drawn.get_figwidth() > 6 else 2)
    return drawn

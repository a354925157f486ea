"""Plots of test statistics, CLs curves and yields, drawn from finished results."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hepsl.inference.sampling.results import (
    ClsScan,
    Comparison,
    SampledCls,
    SampledLimit,
    SampledSignificance,
)
from hepsl.inference.sampling.yield_tables import BinDraws
from hepsl.models.arrays import Array
from hepsl.plots.figures import cls_bands, figure, plain_log_scale, shortened, style

_COLOURS = {"background": "#0072b2", "signal": "#d55e00"}
_LABELS = {"background": "background only", "signal": "with signal"}
_STATISTICS = {"hybrid": "−2 ln [L(μ) / L(0)] at nominal yields", "toys": "profiled statistic q̃(μ)"}
_MOST_SAMPLES = 9


def result_figure(result: ClsScan | SampledCls | SampledLimit | SampledSignificance) -> Figure:
    with style():
        if isinstance(result, SampledLimit):
            return _limit_figure(result)
        drawn = figure(5.6, 3.8)
        axes = drawn.subplots()
        if isinstance(result, ClsScan):
            _cls_curves(axes, result, 0.05)
            return drawn
        assert result.statistic is not None
        name, labels = _STATISTICS.get(result.method, ""), _LABELS
        if isinstance(result, SampledCls):
            title = f"CLs = {result.observed:.3g} ± {result.observed_error:.1g} at μ = {result.mu:g}"
        else:
            p_value, z = (cell if result.is_bound else f"= {cell}" for cell in result.cells())
            title, name = (
                f"p {p_value}, z {z}",
                name if result.method == "hybrid" else "profiled statistic q(0)",
            )
        if isinstance(result, Comparison):
            name = f"Δ(−2 ln L) in favour of {shortened(result.preferred)}"
            labels = {"background": f"if {shortened(result.tested)} is true"}
        _statistic(axes, asdict(result.statistic), name, labels)
        axes.set_title(title)
        return drawn


def toy_comparison_figure(comparison: Mapping[str, Any]) -> Figure:
    """The toys' test statistic in the full and the simplified model, each against its asymptotic form."""
    with style():
        drawn = figure(9.4, 3.7)
        for axes, name in zip(drawn.subplots(1, 2, sharey=True), ("full", "simplified"), strict=True):
            side = comparison[name]
            if side["statistic"] is None:
                axes.set_title(f"{name}: too few toys")
                continue
            _statistic(
                axes, side["statistic"], f"{_STATISTICS['toys']} at μ = {comparison['mu']:.3g}", _LABELS
            )
            cls = side["cls"]
            axes.set_title(
                f"{name}: CLs = {cls['observed']:.3f} ± {cls['observed_error']:.3f}, asymptotic {cls['asymptotic']:.3f}"
            )
        return drawn


def bin_figure(draws: BinDraws) -> Figure:
    """The yields of one bin over the priors, its counts, and its largest systematic factors."""
    with style():
        drawn = figure(12.6 if draws.factors else 8.6, 3.8)
        drawn.suptitle(shortened(draws.yield_table.name, 90))
        yields, counts, *factors = drawn.subplots(1, 3 if draws.factors else 2)
        largest = sorted(draws.yields, key=lambda name: -abs(np.median(draws.yields[name])))[:_MOST_SAMPLES]
        curves = {shortened(name): draws.yields[name] for name in largest if draws.yields[name].any()}
        if len(draws.yield_table.backgrounds) > 1:
            curves["total background"] = draws.background
        _densities(yields, curves, "expected yield")
        _counts(counts, draws)
        for axes in factors:
            named = {
                f"{shortened(source, 24)} on {shortened(sample, 16)}": values
                for (sample, source), values in draws.factors.items()
            }
            _densities(axes, named, "factor from one systematic")
        return drawn


def _limit_figure(result: SampledLimit) -> Figure:
    panels = 1 + sum(
        part is not None for part in (result.statistic, result.toy_limits, result.limit_by_count)
    )
    drawn = figure(5.6 if panels == 1 else 10, 3.8 if panels < 3 else 7.2)
    places = iter([drawn.add_subplot((panels + 1) // 2, min(panels, 2), at + 1) for at in range(panels)])
    axes = next(places)
    _cls_curves(axes, result.scan, 1 - result.cl)
    axes.set_title(f"μ < {result.observed:.4g} ± {result.observed_error:.2g} at {100 * result.cl:g}% CL")
    if result.statistic is not None:
        name = f"{_STATISTICS[result.method]}, μ = {result.statistic_mu:.3g}"
        _statistic(next(places), asdict(result.statistic), name, _LABELS)
    if result.toy_limits is not None:
        _statistic(next(places), asdict(result.toy_limits), "upper limit on μ", _LABELS)
    if result.limit_by_count is not None:
        axes = next(places)
        axes.plot(*zip(*result.limit_by_count, strict=True), "o-", color="black", markersize=3)
        axes.set(xlabel="observed events", ylabel="upper limit on μ")
    return drawn


def _cls_curves(axes: Any, scan: ClsScan, alpha: float) -> None:
    order = np.argsort(scan.mu)
    mu, band, observed = (
        np.array(part, dtype=float)[order] for part in (scan.mu, scan.expected, scan.observed)
    )
    cls_bands(axes, mu, band, alpha)
    axes.plot(mu, band[:, 2], "--", color="black", linewidth=1, label="expected")
    errors = None if scan.observed_error is None else np.array(scan.observed_error, dtype=float)[order]
    marker = "o" if len(mu) < 30 else ""
    axes.errorbar(mu, observed, errors, color="black", marker=marker, markersize=3, label="observed")
    name = "posterior probability above μ" if scan.method == "bayes" else f"CLs ({scan.method})"
    axes.set(xlabel="signal strength μ", ylabel=name, ylim=(alpha / 50, 1.2))
    axes.legend(loc="lower left", frameon=True, framealpha=0.85, edgecolor="none")


def _statistic(axes: Any, histogram: Mapping[str, Any], name: str, labels: Mapping[str, str]) -> None:
    edges, smallest = np.array(histogram["edges"]), 1e-2
    for kind, colour in _COLOURS.items():
        if histogram.get(kind) is None:
            continue
        values = np.array(histogram[kind])
        smallest = min(smallest, values[values > 0].min())
        axes.stairs(values, edges, color=colour, label=labels[kind], linewidth=1.2)
        axes.stairs(values, edges, color=colour, fill=True, alpha=0.1)
        if f"asymptotic_{kind}" in histogram:
            # The last bin holds everything beyond it.
            centres, form = (edges[1:-1] + edges[:-2]) / 2, histogram[f"asymptotic_{kind}"][:-1]
            axes.plot(centres, form, "--", color=colour, linewidth=1.2, label=f"{labels[kind]}, asymptotic")
    axes.axvline(histogram["observed"], ymax=0.8, color="black", linewidth=1.2, label="observed")
    plain_log_scale(axes)
    floor = smallest / 2 if histogram.get("signal") is None else max(smallest / 2, 1e-5)
    axes.set(xlabel=name, ylabel="probability per bin, with overflow", ylim=(floor, floor**-0.25))
    axes.legend(loc="upper right", fontsize=7.5, ncols=2)


def _densities(axes: Any, curves: Mapping[str, Array], name: str) -> None:
    lines = []
    for at, values in enumerate(curves.values()):
        low, high = np.quantile(values, [0.001, 0.999])
        if high - low <= 1e-9 * abs(high):
            lines.append(axes.axvline(low, color=f"C{at}"))
            continue
        found, edges = np.histogram(values, 50, (low, high))
        lines.append(axes.stairs(found / found.max(), edges, color=f"C{at}", linewidth=1.2))
    axes.set(
        xlabel=name,
        ylabel="density, scaled to its peak",
        ylim=(0, 1.15 + 0.09 * len(curves)),
        yticks=[0, 0.5, 1],
    )
    # Given with their lines, labels that start with an underscore are kept.
    axes.legend(lines, [f" {label}" for label in curves], fontsize=7, loc="upper right")


def _counts(axes: Any, draws: BinDraws) -> None:
    observed, both = draws.yield_table.observed, np.concatenate(draws.counts)
    low, high = np.quantile(both, [0.0005, 0.9995])
    low, high = min(low, observed), max(high, observed)
    if (both % 1).any():
        edges = np.linspace(low, high, 51)
    else:
        step = np.ceil((high - low + 1) / 60)
        edges = np.arange(np.floor(low), high + 2 * step, step) - 0.5
    for kind, counts in zip(_COLOURS, draws.counts, strict=True):
        axes.stairs(
            np.histogram(counts, edges)[0] / len(counts),
            edges,
            color=_COLOURS[kind],
            label=_LABELS[kind],
            linewidth=1.2,
        )
    axes.axvline(observed, color="black", linewidth=1.2, label="observed")
    axes.set(xlabel="events", ylabel="probability per bin")
    axes.legend(fontsize=7.5)

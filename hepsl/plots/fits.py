"""Plots of scans and of impacts."""

import numpy as np
from matplotlib.figure import Figure

from hepsl.inference.impacts import ImpactResult
from hepsl.inference.plane import PlaneResult
from hepsl.inference.results import ScanResult
from hepsl.plots.figures import BANDS, COLOURS, figure, shortened

_MOST_IMPACTS = 20


def scan_figure(result: ScanResult) -> Figure:
    drawn = figure(5.5, 4)
    axes = drawn.subplots()
    axes.plot(
        *zip(*sorted(zip(result.mu, result.t, strict=True)), strict=True), "o-", ms=3, color=COLOURS["full"]
    )
    for level, name in ((1.0, "68%"), (3.84, "95%")):
        axes.axhline(level, color="#999999", lw=0.7, ls="--")
        axes.annotate(
            name, (1, level), xycoords=("axes fraction", "data"), ha="right", va="bottom", color="#666666"
        )
    axes.set(
        xlabel=shortened(result.poi),
        ylabel="t = −2 ln λ",
        ylim=(min(0, *result.t), min(max(5, *result.t) * 1.05, 30)),
    )
    return drawn


def plane_figure(result: PlaneResult) -> Figure:
    drawn = figure(5.8, 4.6)
    axes = drawn.subplots()
    mesh = axes.pcolormesh(
        result.mu,
        result.nu,
        np.array(result.t, dtype=float).T,
        cmap="Blues_r",
        vmin=0,
        vmax=15,
        shading="nearest",
    )
    drawn.colorbar(mesh, label="t = −2 ln λ", extend="max")
    for (name, lines), dashes in zip(result.contours.items(), ("-", "--"), strict=True):
        for count, line in enumerate(lines):
            axes.plot(*np.array(line).T, dashes, color=COLOURS["slls"], lw=1.8, label=None if count else name)
    axes.plot(*result.best_fit, "P", color="white", mec="black", ms=8, label="best fit")
    axes.set(xlabel=shortened(result.pois[0]), ylabel=shortened(result.pois[1]))
    drawn.legend(loc="outside upper center", ncols=3)
    return drawn


def impact_figure(result: ImpactResult) -> Figure:
    shown = result.impacts[:_MOST_IMPACTS]
    drawn = figure(9, 1.5 + 0.26 * len(shown))
    pulls, bars = drawn.subplots(1, 2, sharey=True)
    position = np.arange(len(shown))
    for sigmas, colour in zip((2, 1), BANDS, strict=True):
        pulls.axvspan(-sigmas, sigmas, color=colour, alpha=0.6, lw=0)
    values = np.array([[one.pull, one.constraint] for one in shown], dtype=float).reshape(-1, 2)
    pulls.errorbar(
        values[:, 0], position, xerr=np.nan_to_num(values[:, 1]), fmt="o", ms=4, color=COLOURS["full"]
    )
    pulls.set_yticks(position, [shortened(one.name, 44) for one in shown], fontsize=8)
    pulls.set(xlabel="pull, with its error after the fit [σ]", ylim=(len(shown) - 0.4, -0.6))
    for sign, colour, name in ((1, COLOURS["sl"], "+1σ"), (-1, COLOURS["slls"], "−1σ")):
        bars.barh(position, [sign * one.impact for one in shown], color=colour, alpha=0.85, label=name)
    bars.set(xlabel=f"impact on {shortened(result.poi)} = {result.value:.3g} ± {result.error:.2g}")
    drawn.legend(loc="outside upper right", ncols=2)
    return drawn

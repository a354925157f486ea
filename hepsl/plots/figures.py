"""What all plots share: a style in which names stay text, and a way into a page."""

import base64
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.text import Text

from hepsl.display import show

COLOURS = {
    "full": "#111111",
    "sl": "#0072b2",
    "slls": "#d55e00",
    "measurement": "#009e73",
    "gaussian": "#8a8a8a",
}
LINES: dict[str, Any] = {
    "full": "-",
    "sl": (0, (5, 2)),
    "slls": (0, (3, 1, 1, 1)),
    "measurement": (0, (2, 1.5)),
    "gaussian": ":",
}
BANDS = ("#f6e27f", "#8fd18f")
_MOST_TICKS = 64
_STYLE = {
    "text.parse_math": False,
    # Unhinted text is as wide in a PNG as a browser sets it, so one layout serves both.
    "text.hinting": "none",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.use_mathtext": False,
    "legend.frameon": False,
    "svg.hashsalt": "hepsl",
}


@contextmanager
def style() -> Iterator[None]:
    with rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.simplefilter("ignore")
        yield


def figure(width: float, height: float) -> Figure:
    return Figure((width, height), layout="constrained")


def labelled_by_data(drawn: Figure, is_blinded: bool) -> Figure:
    """Blinded data are an Asimov set, and no label calls them observed."""
    for text in drawn.findobj(Text) if is_blinded else ():
        text.set_text(re.sub(r"\b[Oo]bserved\b", "Asimov", text.get_text()))
    return drawn


def rendered(drawn: Figure, kind: str = "png", dpi: int = 130) -> bytes:
    buffer = io.BytesIO()
    undated = {"png": {"Software": None}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
    if (layout := drawn.get_layout_engine()) is not None:
        # Once, for every picture of it: `savefig` would draw all of it twice each time.
        layout.execute(drawn)
        drawn.set_layout_engine(None)
    drawn.savefig(buffer, format=kind, dpi=dpi, metadata=undated[kind])
    return buffer.getvalue()


def data_uri(drawn: Figure) -> str:
    """As SVG whose text the browser sets: small, sharp, and much quicker than drawing each glyph."""
    with rc_context({"svg.fonttype": "none"}):
        return "data:image/svg+xml;base64," + base64.b64encode(rendered(drawn, "svg")).decode()


def shortened(name: str, most: int = 34) -> str:
    name = show(name)
    return name if len(name) <= most else f"{name[: most // 2 - 1]}…{name[-(most // 2) :]}"


def label_ticks(axis: Any, names: Sequence[str], rotate: bool = False) -> None:
    step = -(-len(names) // _MOST_TICKS)
    labels = [shortened(name) for name in names[::step]]
    crowded = rotate and sum(map(len, labels)) > 70
    axis.set_ticks(
        range(0, len(names), step),
        labels,
        rotation=90 if crowded else 0,
        fontsize=6.5 if len(labels) > 20 else 8,
    )


def binned_figure(names: Sequence[str], height: float, least: float = 3.0) -> Figure:
    """As wide as its bins need, and `height` above their names."""
    width = min(10.5, max(least, 1.0 + 0.42 * len(names)))
    return figure(width, height + (label_length(names) if _are_crowded(names, width) else 0.15))


def label_bins(axes: Any, names: Sequence[str]) -> None:
    label_ticks(axes.xaxis, names)
    axes.tick_params(axis="x", labelrotation=90 if _are_crowded(names, axes.figure.get_figwidth()) else 0)


def label_length(names: Sequence[str]) -> float:
    """Of the longest, in inches."""
    return (0.058 if len(names) > 20 else 0.07) * max(len(shortened(name)) for name in names)


def _are_crowded(names: Sequence[str], width: float) -> bool:
    return len(names) * (label_length(names) + 0.08) > width - 0.8


def plain_log_scale(axes: Any) -> None:
    """A logarithmic y axis whose labels need no mathtext."""
    from matplotlib.ticker import FuncFormatter, NullFormatter

    axes.set_yscale("log")
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())


def cls_bands(axes: Any, mu: Any, expected: Any, alpha: float, label: str = "expected") -> None:
    """The ±2σ and ±1σ bands, and the level `alpha` that excludes. `expected` has five values for each μ."""
    for sigmas, colour in zip((2, 1), BANDS, strict=True):
        low, high = expected[:, 2 - sigmas], expected[:, 2 + sigmas]
        axes.fill_between(mu, low, high, color=colour, lw=0, label=f"{label} ±{sigmas}σ")
    axes.axhline(alpha, color="#cc0000", lw=0.8)
    plain_log_scale(axes)

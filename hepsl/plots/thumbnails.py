"""The pictures that HEPData shows beside tables, and those within a report."""

import io
from collections.abc import Callable, Mapping
from functools import cache

from matplotlib.figure import Figure

from hepsl.plots.figures import data_uri, labelled_by_data, rendered, style

Drawers = Mapping[str, Callable[[], Figure | None]]
_THUMBNAIL = (300, 300)


def pictures(drawers: Drawers, is_blinded: bool) -> Callable[[str], tuple[bytes, bytes] | None]:
    """From a drawer's name to its PNG image and thumbnail. Each is drawn once, and only if it is asked for."""

    @cache
    def picture(name: str) -> tuple[bytes, bytes] | None:
        from PIL import Image

        with style():
            drawn = drawers[name]() if name in drawers else None
            if drawn is None:
                return None
            whole = rendered(labelled_by_data(drawn, is_blinded), dpi=90)
        image, small = Image.open(io.BytesIO(whole)), io.BytesIO()
        image.thumbnail(_THUMBNAIL)
        image.save(small, "png")
        return whole, small.getvalue()

    return picture


def embedded(drawers: Drawers, is_blinded: bool) -> dict[str, str]:
    """By name, the address for a page of each figure that there is."""
    with style():
        drawn = {name: draw() for name, draw in drawers.items()}
        return {
            name: data_uri(labelled_by_data(one, is_blinded))
            for name, one in drawn.items()
            if one is not None
        }

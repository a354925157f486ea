"""The variables that say which bin a row is: its edges where it has some, and its name in any case."""

import math
from collections.abc import Sequence

from hepsl.formats import table_labels as labels
from hepsl.models.arrays import Array
from hepsl.models.bin_axes import BinAxis, BinPlace
from hepsl.writers.hepdata.tables import Layout, Variable, axis, column, edges_axis

BYTES_PER_PLACE = 300
"""What a row's region and edges add to a data file, at the most."""
_UNKNOWN = "Observable"
_LONGEST_MATRIX_EDGE = 12
"""Characters. Longer edges would outgrow the room that a matrix has, and readers tell edges apart by six digits."""


def by_bin(
    bins: Sequence[str], layout: Layout, columns: list[Variable], header: str = "Bin"
) -> tuple[list[Variable], list[Variable]]:
    """The independent and the dependent variables of a table with these `columns`.

    The site draws one independent variable as a histogram, so with edges the names are the last dependent one.
    """
    places = [layout.places.get(name) for name in bins]
    if not any(places):
        return [axis(header, bins)], columns
    independent = _edges([place for place in places if place]) if all(places) else None
    extra = (
        column(labels.BIN_NAME, bins, {})
        if independent
        else column(labels.BIN_RANGE, (place and _spelled(place) for place in places), {})
    )
    return independent or [axis(header, bins)], [*columns, extra | {"qualifiers": columns[0]["qualifiers"]}]


def matrix_edges(bins: Sequence[str], layout: Layout, cells: Sequence[Array]) -> list[Variable] | None:
    """The two axes of a matrix, if its bins follow each other on one observable."""
    places = [place for name in bins if (place := layout.places.get(name)) and len(place.axes) == 1]
    if len(places) < len(bins) or len({place.channel for place in places}) > 1:
        return None
    ranges, (own,) = [place.ranges[0] for place in places], places[0].axes
    ends = [end for pair in ranges for end in pair]
    are_short = all(float(f"{end:.6g}") == end and len(str(end)) <= _LONGEST_MATRIX_EDGE for end in ends)
    if ends != sorted(ends) or not are_short or not all(map(math.isfinite, ends)):
        return None
    return [
        edges_axis(f"{own.name or _UNKNOWN}, {which} bin", (ranges[at] for at in side.tolist()), own.units)
        for which, side in zip(("first", "second"), cells, strict=True)
    ]


def _edges(places: Sequence[BinPlace]) -> list[Variable] | None:
    """With the region first, if there are several. It names its observables if they differ between regions."""
    if len({len(place.axes) for place in places}) > 1:
        return None
    found, are_alike = [], True
    for at in range(len(places[0].axes)):
        ranges = [place.ranges[at] for place in places]
        # The validator allows one underflow bin and one overflow bin, each with a finite edge.
        open_ended = [[pair for pair in set(ranges) if math.isinf(pair[side])] for side in (0, 1)]
        if max(map(len, open_ended)) > 1 or (-math.inf, math.inf) in ranges:
            return None
        names, units = ({getattr(place.axes[at], key) for place in places} for key in ("name", "units"))
        are_alike &= len(names) == len(units) == 1
        unknown = _UNKNOWN + f" {at + 1}" * (len(places[0].axes) > 1)
        name = (names.pop() if len(names) == 1 else "") or unknown
        found.append(edges_axis(name, ranges, units.pop() if len(units) == 1 else None))
    if len({place.channel for place in places}) == 1:
        return found
    regions = (
        place.channel + f": {', '.join(map(_titled, place.axes))}" * (not are_alike) for place in places
    )
    return [axis("Region", regions), *found]


def _titled(own: BinAxis) -> str:
    return (own.name or _UNKNOWN) + f" [{own.units}]" * bool(own.units)


def _spelled(place: BinPlace) -> str:
    parts = zip(place.axes, place.ranges, strict=True)
    return "; ".join(f"{_titled(own)} from {low:.12g} to {high:.12g}" for own, (low, high) in parts)

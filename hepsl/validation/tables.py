"""What the terminal shows of a measurement's validations."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from math import floor, log10
from typing import Any

from hepsl.display import DisplayTable
from hepsl.validation.answers import BestFit
from hepsl.validation.measured import Measured

_MOST_CORRELATIONS = 10
"""With more parameters, only this many pairs are listed."""


def size(share: float | None) -> str:
    return "–" if share is None else f"{share:.1%}"


def estimate(fit: BestFit | Mapping[str, Any] | None) -> str:
    """The value and the distances to the ends of its interval, to three digits of the smaller."""
    if fit is None:
        return "–"
    fit = fit if isinstance(fit, BestFit) else BestFit(**fit)
    widths = [abs(width) for width in fit.half_widths if width]
    # An end on a bound may be a rounding error away.
    least = min((width for width in widths if width > 1e-4 * max(widths)), default=1.0)
    digits = 2 - floor(log10(least))

    def shown(number: float) -> str:
        return f"{round(number, digits) + 0.0:{f'.{max(digits, 0)}f' if -4 < digits < 8 else 'g'}}"

    low, high = ("∞" if width is None else shown(abs(width)) for width in fit.half_widths)
    return f"{shown(fit.value)} −{low} +{high}"


def measurement_tables(
    forms: Sequence[tuple[str, str, Measured]], source: str, is_blinded: bool
) -> list[DisplayTable]:
    """`forms` has the name, the verdict and the comparison of each. `source` is what the full model is called."""
    first, made = forms[0][2], [(name, one) for name, _, one in forms if one.directions]
    values = [
        [poi.name, estimate(poi.full), *(estimate(one.pois[at].simplified) for _, one in made)]
        for at, poi in enumerate(first.pois)
    ]
    title = "Best fit and 68% intervals" + ", on the Asimov data of a blinded analysis" * is_blinded
    tables = [DisplayTable(title, ["parameter", source, *(name for name, _ in made)], values)]
    if len(first.pois) > 1 and first.correlation.full:
        tables.append(_correlations([poi.name for poi in first.pois], first.correlation.full))
    rows = []
    for name, verdict, one in forms:
        found = one.directions
        figures = [""] * 4
        if found is not None:
            within = f"{found.within} of {found.judged} within {100 * found.tolerance:g}%"
            figures = [within, size(found.median), size(found.worst), size(found.level_worst[-1])]
        rows.append([name, verdict, *figures])
    title = "Errors of the distances to t = 1 and 4, " + (
        "in directions that did not shape the record"
        if len(first.pois) > 1
        else "down and up: one parameter has no other direction"
    )
    return [
        *tables,
        DisplayTable(title, ["form", "verdict", "directions", "median", "worst", "at t = 9"], rows),
    ]


def _correlations(names: Sequence[str], matrix: Sequence[Sequence[float]]) -> DisplayTable:
    if len(names) <= _MOST_CORRELATIONS:
        rows = [
            [
                f"{at + 1} {name}",
                *(f"{value:+.2f}" for value in matrix[at][:at]),
                "1",
                *[""] * (len(names) - at - 1),
            ]
            for at, name in enumerate(names)
        ]
        return DisplayTable("Correlations", ["", *(str(at + 1) for at in range(len(names)))], rows)
    pairs = sorted(combinations(range(len(names)), 2), key=lambda pair: -abs(matrix[pair[0]][pair[1]]))
    rows = [
        [names[one], names[other], f"{matrix[one][other]:+.2f}"] for one, other in pairs[:_MOST_CORRELATIONS]
    ]
    return DisplayTable("The largest correlations", ["", "", ""], rows)

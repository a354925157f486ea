"""What SModelS and MadAnalysis both state: numbers for each region, and covariances for sets of them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from hepsl.diagnostics import note, warn
from hepsl.errors import InputError, listing
from hepsl.formats.fields import brief
from hepsl.numerals import to_number
from hepsl.readers.tables.cells import Error
from hepsl.readers.tables.coordinates import Coordinate
from hepsl.readers.tables.parse.arrays import table_from_rows
from hepsl.readers.tables.table import Axis, Column, Table


@dataclass(frozen=True)
class RegionCounts:
    name: str
    observed: float | None
    background: float
    error: float | None
    third_moment: float | None = None


@dataclass(frozen=True)
class RegionSet:
    name: str
    regions: list[str]
    covariance: Any
    """Nested lists, in the order of the regions."""


def number_of(text: str | None, what: str, may_be_negative: bool = False) -> float | None:
    if text is None:
        return None
    number = to_number(text)
    if number is None or (number < 0 and not may_be_negative):
        raise InputError(
            f"{what} must be a finite number{' of at least 0' * (not may_be_negative)}, not {brief(text)}"
        )
    return number


def tables_of(
    regions: Sequence[RegionCounts], sets: Sequence[RegionSet], name: str, place: str
) -> list[Table]:
    """For each set its yields and its covariance; without sets, the yields of all regions."""
    by_name = {region.name: region for region in regions}
    for names in ([region.name for region in regions], *(one.regions for one in sets)):
        repeated = [text for text, count in Counter(names).items() if count > 1]
        if repeated:
            raise InputError(f"{place}: these regions are listed twice: {listing(repeated)}")
        if not set(names) <= by_name.keys():
            raise InputError(
                f"{place}: its covariance is about regions that it lacks: {listing(sorted({*names} - {*by_name}))}"
            )
    if not sets:
        if len(regions) > 1:
            note(
                "no_covariance",
                f"{place} has no covariance, so its {len(regions)} regions are taken to be independent; if they "
                "overlap, their events count twice, and --channel should pick one",
            )
        return [_yields(regions, name, place)]
    outside = [text for text in by_name if not any(text in one.regions for one in sets)]
    if outside:
        warn(
            "bins_left_out",
            f"{place}: these regions are in no covariance, and are left out: {listing(outside)}",
        )
    tables = []
    for one in sets:
        where = f"{place}, set '{one.name}'" if len(sets) > 1 else place
        yields = _yields([by_name[text] for text in one.regions], one.name, where)
        matrix = table_from_rows(
            one.covariance, f"{one.name} covariance", f"{where}, covariance", yields.axes[0].coordinates
        )
        tables += [yields, replace(matrix, is_whole_covariance=True)]
    return tables


def _yields(regions: Sequence[RegionCounts], name: str, place: str) -> Table:
    errors = {row: [Error("total", one.error)] for row, one in enumerate(regions) if one.error is not None}
    columns = [Column("Background", [region.background for region in regions], errors)]
    observed, thirds = [region.observed for region in regions], [region.third_moment for region in regions]
    if any(count is not None for count in observed):
        columns.append(Column("Observed", observed))
    if None not in thirds:
        columns.append(Column("Third moment", thirds))
    elif any(thirds):
        lacking = listing(region.name for region in regions if region.third_moment is None)
        note(
            "asymmetry_dropped",
            f"{place}: third moments count only if every region has one, and these have none: {lacking}",
        )
    return Table(name, place, [Axis("Region", [Coordinate(region.name) for region in regions])], columns)

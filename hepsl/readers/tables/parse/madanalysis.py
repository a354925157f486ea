"""The .info file of a MadAnalysis 5 analysis, which is XML."""

import math
import re
from typing import Any

from hepsl.diagnostics import note, warn
from hepsl.errors import InputError, listing, suggestion
from hepsl.formats.fields import naming
from hepsl.formats.files import File
from hepsl.readers.tables.parse.recasting_regions import RegionCounts, RegionSet, number_of, tables_of
from hepsl.readers.tables.table import Table

_FIRST_TAG = re.compile(r"<([A-Za-z]\w*)")
_NUMBERS = ("nobs", "nb", "deltanb", "deltanb_stat", "deltanb_syst")
_COVARIANCE = "covariance"

_Cells = dict[str, dict[str, dict[str, float | None]]]
"""By set, row and column."""


def is_madanalysis_info(file: File) -> bool:
    first = _FIRST_TAG.search(file.text[:20_000]) if file.text.lstrip().startswith("<") else None
    return first is not None and (
        first[1] == "analysis" or (file.basename.endswith(".info") and "<region" in file.text)
    )


def tables_from_madanalysis(file: File) -> list[Table]:
    root = _parsed(file)
    regions: list[RegionCounts] = []
    cells: _Cells = {}
    others = []
    for at, element in enumerate(root.findall("region"), start=1):
        name = element.get("id", "").strip()
        if element.get("type", "signal") != "signal":
            others.append(name)
            continue
        with naming(f"{file.name}, region {repr(name) if name else at}"):
            regions.append(_region(name, element))
            _add_covariances(name, element, root.get("cov_subset"), cells)
    if not regions:
        raise InputError(f'{file.name} has no <region type="signal">')
    if not root.get("cov_subset") and any(not one.get("cov_subset") for one in root.iter(_COVARIANCE)):
        warn(
            "matrix_reading",
            f"{file.name} has covariances without a cov_subset. They are used here, but MadAnalysis ignores them, "
            "so its limits differ",
        )
    if others:
        warn(
            "bins_left_out", f"{file.name}: these are no signal regions, and are left out: {listing(others)}"
        )
    for block in root.findall("pyhf"):
        note(
            "other_likelihood",
            f"{file.name} names a full likelihood too, {block.findtext('name', '').strip()}, which can be the source",
        )
    sets = [_set(name, rows, file.name) for name, rows in cells.items()]
    return tables_of(regions, sets, root.get("id") or file.basename, file.name)


def _parsed(file: File) -> Any:
    from defusedxml import DefusedXmlException, ElementTree

    try:
        return ElementTree.fromstring(file.text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"{file.name} is not valid XML: {error}") from None
    except DefusedXmlException:
        raise InputError(
            f"{file.name} defines XML entities, which are not read; write their text in place"
        ) from None


def _region(name: str, element: Any) -> RegionCounts:
    numbers: dict[str, float | None] = {}
    for child in (child for child in element if child.tag != _COVARIANCE):
        if child.tag not in _NUMBERS:
            raise InputError(f"unknown tag <{child.tag}>; {suggestion(child.tag, [*_NUMBERS, _COVARIANCE])}")
        if child.tag in numbers:
            raise InputError(f"<{child.tag}> is given twice; keep one")
        numbers[child.tag] = number_of(child.text or "", f"<{child.tag}>", may_be_negative=child.tag == "nb")
    background = numbers.get("nb")
    if background is None or not name:
        raise InputError("a region needs an id and <nb>")
    parts = [numbers[tag] or 0.0 for tag in ("deltanb_stat", "deltanb_syst") if tag in numbers]
    error = numbers.get("deltanb", math.hypot(*parts) if parts else None)
    if parts and error is not None and not math.isclose(error, math.hypot(*parts), rel_tol=0.05):
        warn(
            "errors_disagree",
            f"region '{name}' has a <deltanb> of {error:g}, and stat and syst parts that add up to "
            f"{math.hypot(*parts):.4g}; the parts are taken, as MadAnalysis does",
        )
        error = math.hypot(*parts)
    return RegionCounts(name, numbers.get("nobs"), background, error)


def _add_covariances(name: str, element: Any, default_set: str | None, cells: _Cells) -> None:
    for child in element.findall(_COVARIANCE):
        other = child.get("region", "").strip()
        subset = child.get("cov_subset") or default_set or "default"
        row = cells.setdefault(subset, {}).setdefault(name, {})
        if not other or other in row:
            raise InputError(f"each <covariance> needs a region of its own, and '{other}' is none")
        row[other] = number_of(child.text or "", f"the covariance with '{other}'", may_be_negative=True)


def _set(name: str, rows: dict[str, dict[str, float | None]], place: str) -> RegionSet:
    unknown = [other for row in rows.values() for other in row if other not in rows]
    if unknown:
        raise InputError(
            f"{place}: the set '{name}' has covariances with regions that have none in it: {listing(dict.fromkeys(unknown))}"
        )
    return RegionSet(name, list(rows), [[row.get(other) for other in rows] for row in rows.values()])

"""Checks of records, and of the verdicts of a release."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from hepsl.diagnostics import collecting
from hepsl.errors import InputError
from hepsl.formats.schemas import problems
from hepsl.pipeline.check.findings import code_of, of_diagnostics
from hepsl.readers.own_formats.read import RECORD_READERS
from hepsl.validation.check_numbers import covariance_findings, skewness_findings
from hepsl.validation.check_result import Finding

RECORD_NAMES = ("sl.json", "slls.json", "measurement.json", "validation.json")


def record_findings(document: dict[str, Any], place: str) -> Iterator[Finding]:
    kind = document["format"].removeprefix("hepsl.")
    if kind == "sl" and isinstance(document.get("bins"), list):
        document = {
            **document,
            "bins": [str(name) if type(name) is int else name for name in document["bins"]],
        }
    found = [Finding("error", "schema", place, problem) for problem in problems(document, kind)]
    if not found and kind == "sl":
        found += _of_moments(document, place)
    yield from found
    if any(finding.level == "error" for finding in found):
        return
    try:
        with collecting() as reported:
            model = RECORD_READERS[document["format"]](document)
    except InputError as error:
        yield Finding("error", "reading", place, str(error), code_of(error))
        return
    yield from of_diagnostics("info", "reading", place, (*reported, *model.diagnostics))


def verdict_findings(results: Mapping[str, Any], place: str) -> Iterator[Finding]:
    """`results` are validations by form, or by "likelihood/form". One without a full model has not failed."""
    verdicts: dict[str, list[Any]] = {}
    for key, result in results.items():
        verdicts.setdefault(key.rpartition("/")[0], []).append(result.get("passed"))
    for name, passed in verdicts.items():
        if all(one is False for one in passed):
            where = f"{place}, {name}" if name else place
            yield Finding(
                "error", "verdict", where, "no form passed its validation; the report says what to try"
            )


def _of_moments(document: dict[str, Any], place: str) -> Iterator[Finding]:
    """Arrays of the wrong shape are left to the reader, which names them."""
    bins = document["bins"]
    parts = [
        (document, place),
        *((p, f"{place}, partition '{p['name']}'") for p in document.get("partitions", ())),
    ]
    for part, where in parts:
        for key in ("m2", "statistical_covariance"):
            rows = part.get(key, ())
            if len(rows) == len(bins) and all(_is_vector(row, len(bins)) for row in rows):
                matrix = np.array(rows, dtype=float)
                # A partition of a few parameters is singular by its nature.
                found = covariance_findings(matrix, bins, f"{where}, {key}")
                yield from (one for one in found if part is document or one.level != "info")
                if key == "m2" and _is_vector(part.get("m3", ()), len(bins)):
                    yield from skewness_findings(
                        np.diag(matrix), np.array(part["m3"], dtype=float), bins, where
                    )


def _is_vector(values: list[float], size: int) -> bool:
    return len(values) == size and all(abs(value) < 1e300 for value in values)

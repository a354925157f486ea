"""A measurement's summary, from its parsed JSON or YAML."""

from typing import Any

import numpy as np

from hepsl import caps
from hepsl.errors import InputError
from hepsl.formats.fields import naming, number, numbers
from hepsl.formats.schemas import require_valid
from hepsl.models.arrays import Array
from hepsl.models.simplified.summary import SummaryModel
from hepsl.models.simplified.summary_record import Quantity, SourceShifts, Summary


def read_summary(document: dict[str, Any]) -> SummaryModel:
    """From a parsed `hepsl.measurement`. Its `groups` and `statistical_covariance` follow from the rest."""
    if isinstance(document.get("pois"), list):
        caps.require_at_most(len(document["pois"]), caps.SL_BINS, "the number of values of a measurement")
    require_valid(document, "measurement")
    pois, size = document["pois"], len(document["pois"])
    values, errors = (numbers([poi[key] for poi in pois], f"the {key}s") for key in ("value", "error"))
    correlation = np.array([numbers(row, "a row of correlation", size) for row in document["correlation"]])
    if len(correlation) != size or not np.allclose(np.diag(correlation), 1, rtol=0, atol=1e-6):
        raise InputError(f"correlation must be a {size}×{size} matrix with 1 on its diagonal")
    (minus, plus), (minus_99, plus_99) = (_errors(pois, key, values) for key in ("interval", "interval_99"))
    summary = Summary(
        quantities=tuple(map(_quantity, pois)),
        values=values,
        covariance=correlation * np.outer(errors, errors),
        minus=minus,
        plus=plus,
        minus_99=minus_99,
        plus_99=plus_99,
        sources=tuple(
            SourceShifts(one["name"], numbers(one["shifts"], "shifts"), tuple(one.get("groups", ())))
            for one in document.get("sources", ())
        ),
        axes=tuple(document.get("axes", ())),
        observable=document.get("observable"),
    )
    return SummaryModel(summary).with_provenance(document.get("provenance", {}))


def _errors(pois: list[dict[str, Any]], key: str, values: Array) -> tuple[Array | None, Array | None]:
    lacking = [poi["name"] for poi in pois if key not in poi]
    if len(lacking) == len(pois):
        return None, None
    if lacking:
        raise InputError(
            f"'{lacking[0]}' has no {key}; give one for every parameter of interest, or for none"
        )
    low, high = np.array([numbers(poi[key], f"the {key} of '{poi['name']}'") for poi in pois]).T
    return values - low, high - values


def _quantity(entry: dict[str, Any]) -> Quantity:
    with naming(f"'{entry['name']}'"):
        lower, upper = _with_infinite_ends(entry.get("bounds", (None, None)))
        return Quantity(
            name=entry["name"],
            label=entry.get("label"),
            edges=tuple(map(_with_infinite_ends, entry.get("edges", ()))),
            units=entry.get("units"),
            reference=number(entry["reference"], "reference") if "reference" in entry else None,
            predicted=number(entry["predicted"], "predicted") if "predicted" in entry else None,
            lower=lower,
            upper=upper,
        )


def _with_infinite_ends(pair: Any) -> tuple[float, float]:
    low, high = pair
    return -np.inf if low is None else number(low, "an end"), np.inf if high is None else number(
        high, "an end"
    )

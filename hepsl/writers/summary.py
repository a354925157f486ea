"""A measurement's summary as a document that satisfies its schema."""

from typing import Any

import numpy as np

from hepsl.diagnostics import as_json
from hepsl.errors import InputError
from hepsl.formats.schemas import require_valid
from hepsl.inference.results import plain
from hepsl.models.simplified.summary import SummaryModel
from hepsl.models.simplified.summary_record import Summary


def summary_document(model: SummaryModel) -> dict[str, Any]:
    """The content of `measurement.json`."""
    if model.parameters.fixed.any():
        raise InputError(
            "a summary has no place for a fixed value; convert it to 'measurement', which leaves that out"
        )
    summary = model.summary
    provenance = model.provenance | (as_json(model.diagnostics) if model.diagnostics else {})
    groups = [{"name": name, "errors": np.sqrt(np.diag(one))} for name, one in summary.groups.items()]
    document = plain(
        _stated(
            format="hepsl.measurement",
            version=1,
            observable=summary.observable,
            axes=summary.axes,
            pois=[_poi(summary, at) for at in range(len(summary.names))],
            correlation=summary.correlation,
            sources=[_stated(**vars(one)) for one in summary.sources],
            groups=groups,
            statistical_covariance=summary.statistical if summary.sources else None,
            provenance=_stated(**provenance),
        )
    )
    require_valid(document, "measurement")
    return document


def _poi(summary: Summary, at: int) -> dict[str, Any]:
    one, value = summary.quantities[at], summary.values[at]

    def interval(minus: Any, plus: Any) -> list[float] | None:
        return None if minus is None or plus is None else [value - minus[at], value + plus[at]]

    bounds = _open_ends((one.lower, one.upper))
    return _stated(
        name=one.name,
        value=value,
        error=summary.errors[at],
        interval=interval(summary.minus, summary.plus),
        interval_99=interval(summary.minus_99, summary.plus_99),
        bounds=None if bounds == [None, None] else bounds,
        label=one.label,
        edges=[_open_ends(pair) for pair in one.edges],
        units=one.units,
        reference=one.reference,
        predicted=one.predicted,
    )


def _open_ends(pair: tuple[float, float]) -> list[float | None]:
    return [float(end) if np.isfinite(end) else None for end in pair]


def _stated(**entries: Any) -> dict[str, Any]:
    return {
        key: value
        for key, value in entries.items()
        if value is not None and not (isinstance(value, list | tuple | dict) and not value)
    }

"""The validation report of a measurement."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hepsl.diagnostics import Diagnostic
from hepsl.models.arrays import Array
from hepsl.models.likelihood import Likelihood
from hepsl.models.simplified.summary import SummaryModel
from hepsl.plots import measurement as plots
from hepsl.plots.thumbnails import Drawers, embedded
from hepsl.validation.directions import KINDS, Direction
from hepsl.validation.result import Validation
from hepsl.writers.pages import page
from hepsl.writers.report import common_content, is_blinded

_MOST_GROUPS = 8


def drawers(full: Likelihood, best: Array, validations: Mapping[str, Validation]) -> Drawers:
    """Each draws its figure once, for the submission and for the report. `best` is the fit of `full`."""
    first, forms = next(iter(validations.values())), _compared(validations)
    source = "full" if first.full_model else "source"
    made = {form: one for form, one in forms.items() if one["directions"]} or forms
    found: dict[str, Callable[[], Figure | None]] = {
        "values": partial(plots.values_figure, made, source),
        "poi correlation": partial(plots.correlation_figure, made),
        "scans": partial(plots.scans_figure, made, source),
        "contours": partial(plots.contours_figure, made, source),
        "directions": partial(plots.directions_figure, made),
    }
    if not isinstance(full, SummaryModel):
        found["data"] = partial(plots.data_figure, full, best)
    return {name: cache(draw) for name, draw in found.items()}


def report_html(
    title: str | None,
    full: Likelihood,
    validations: Mapping[str, Validation],
    records: Mapping[str, Likelihood],
    figures: Drawers,
    submission_diagnostics: Sequence[Diagnostic],
    full_model: str | None = None,
) -> bytes:
    """The page, with nothing outside it.

    Args:
        title: By default it names the source.
        full: The model that the records were made from.
        validations: By form.
        records: By form.
        figures: From `drawers`.
        submission_diagnostics: What was found as the HEPData submission was written.
        full_model: The name under which the submission has the full model attached, if it has.
    """
    documents = {form: one.document for form, one in validations.items()}
    verdicts = [(name, verdict) for one in validations.values() for name, verdict, _ in one.compared]
    compared = [
        {**one, "form": form, "name": name, "verdict": verdict, "rows": _worst_first(one["directions"])}
        for (form, one), (name, verdict) in zip(_compared(validations).items(), verdicts, strict=True)
    ]
    summary = records.get("measurement")
    return page(
        "measurement.html",
        **common_content(title, "Measurement", full, documents, records, submission_diagnostics),
        compared=compared,
        kinds=KINDS,
        full_model=full_model,
        budget=_budget(summary) if isinstance(summary, SummaryModel) and summary.summary.sources else None,
        figures=embedded(figures, is_blinded(documents)),
    )


def _compared(validations: Mapping[str, Validation]) -> dict[str, Mapping[str, Any]]:
    """The plain Gaussian stands beside the forms."""
    documents = {form: one.document for form, one in validations.items()}
    gaussian = documents.get("measurement", {}).get("gaussian")
    return documents | ({"gaussian": gaussian} if gaussian else {})


def _worst_first(directions: Mapping[str, Any] | None) -> list[Direction]:
    rows = [Direction(**row) for row in directions["rows"]] if directions else []
    return sorted(rows, key=lambda row: (not row.decides, row.error is None, -(row.error or 0)))


def _budget(model: SummaryModel) -> dict[str, Any]:
    """The parts of each error, for the groups that matter most."""
    summary = model.summary
    groups = sorted(summary.groups.items(), key=lambda one: -(one[1].diagonal() / summary.errors**2).max())
    parts = [("Total", summary.covariance), ("Statistical", summary.statistical)]
    parts += [("Systematic", summary.covariance - summary.statistical), *groups[:_MOST_GROUPS]]
    errors = np.sqrt(np.maximum([covariance.diagonal() for _, covariance in parts], 0))
    return {
        "header": [name for name, _ in parts],
        "rows": list(zip(summary.names, errors.T.tolist(), strict=True)),
    }

"""The validation report of a release."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hepsl.converters.roles import channel_roles
from hepsl.models.binned import BinnedModel
from hepsl.models.blinded import blinded
from hepsl.models.likelihood import Likelihood
from hepsl.models.simplified.sl import SLModel
from hepsl.plots import records as record_plots
from hepsl.plots import validation as validation_plots
from hepsl.plots.figures import data_uri, labelled_by_data, style
from hepsl.plots.thumbnails import pictures
from hepsl.validation.result import FORM_NAMES, Validation
from hepsl.writers.hepdata.submission import Pictures
from hepsl.writers.pages import page


def report_html(
    title: str | None,
    full: Likelihood,
    validations: Mapping[str, Validation],
    records: Mapping[str, Likelihood],
    submission_notes: Sequence[str] = (),
) -> bytes:
    documents = {form: validation.document for form, validation in validations.items()}
    source = full.provenance.get("source", {})
    binned, sl = full.binned(), records.get("sl")
    shared = [
        note
        for note in next(iter(documents.values()))["notes"]
        if all(note in d["notes"] for d in documents.values())
    ]
    return page(
        "report.html",
        title=title or f"Simplified likelihoods of {source.get('name', 'a model')}",
        forms=documents,
        first=next(iter(documents.values())),
        names=FORM_NAMES,
        source=source,
        patches=full.provenance.get("patches", ()),
        options=next(iter(records.values())).provenance.get("options", {}),
        seed=next(iter(records.values())).provenance.get("seed"),
        sizes={"bins": len(binned.bins), "parameters": len(full.parameters)},
        roles=channel_roles(binned) if isinstance(binned, BinnedModel) else {},
        shared_notes=[*shared, *submission_notes],
        effective=isinstance(sl, SLModel) and sl.record.effective,
        moments=_moment_rows(sl) if isinstance(sl, SLModel) else [],
        figures=_figures(documents, records),
    )


def record_pictures(records: Mapping[str, Likelihood]) -> Pictures:
    """For the tables of a submission."""
    return pictures(_record_drawers(records), any(map(blinded, records.values())))


def _record_drawers(records: Mapping[str, Likelihood]) -> dict[str, Callable[[], Figure | None]]:
    sl, slls = records.get("sl"), records.get("slls")
    if isinstance(sl, SLModel):
        return {
            "yields": partial(record_plots.sl_yield_figure, sl.record),
            "correlation": partial(record_plots.correlation_figure, sl.record),
            "skewness": partial(record_plots.skewness_figure, sl.record),
        }
    return (
        {"slls yields": partial(record_plots.slls_yield_figure, slls)}
        if isinstance(slls, BinnedModel)
        else {}
    )


def _figures(documents: Mapping[str, dict[str, Any]], records: Mapping[str, Likelihood]) -> dict[str, str]:
    sl, slls = records.get("sl"), records.get("slls")
    is_blinded = any(document["blinded"] for document in documents.values())
    with style():
        drawn = {
            "scan": validation_plots.scan_figure(documents),
            "cls": validation_plots.cls_figure(documents),
            "untuned": validation_plots.untuned_figure(documents),
            "pulls": validation_plots.pull_figure(documents.get("slls", {}).get("pulls", [])),
        }
        if isinstance(sl, SLModel):
            drawn["yields"] = record_plots.sl_yield_figure(sl.record)
            drawn["correlation"] = record_plots.correlation_figure(sl.record)
            drawn["skewness"] = record_plots.skewness_figure(sl.record)
        elif isinstance(slls, BinnedModel):
            drawn["yields"] = record_plots.slls_yield_figure(slls)
        figures = {
            name: data_uri(labelled_by_data(figure, is_blinded))
            for name, figure in drawn.items()
            if figure is not None
        }
    for form, document in documents.items():
        if document["toys"]:
            from hepsl.plots.toys import toy_comparison_figure

            figures[f"toys {form}"] = data_uri(
                labelled_by_data(toy_comparison_figure(document["toys"]), is_blinded)
            )
    return figures


def _moment_rows(model: SLModel) -> list[list[Any]]:
    record = model.record
    sigma = np.sqrt(np.diag(record.m2))
    skewness = None if record.m3 is None else record.m3 / np.where(sigma > 0, sigma, np.inf) ** 3
    columns = [record.observed, record.signal, record.m1, sigma, record.m3, skewness]
    return [
        [name, *(None if c is None else float(c[at]) for c in columns)] for at, name in enumerate(record.bins)
    ]

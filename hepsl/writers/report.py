"""The validation report of a release."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hepsl.converters.roles import channel_roles
from hepsl.diagnostics import Diagnostic
from hepsl.models.likelihood import Likelihood
from hepsl.models.signal import Signal
from hepsl.models.simplified.sl import SLModel
from hepsl.plots import records as record_plots
from hepsl.plots import validation as validation_plots
from hepsl.plots.signal_grid import GridPanel, GridSlice, grid_figure, slices_of
from hepsl.plots.thumbnails import Drawers, embedded
from hepsl.validation import unseen
from hepsl.validation.result import FORM_NAMES
from hepsl.validation.weak_spots import GOOD
from hepsl.writers.footprint import footprint
from hepsl.writers.pages import page

Documents = Mapping[str, dict[str, Any]]
_USES = {
    "yields": "signal-region yields, with m3",
    "covariance": "signal-region yields, covariance only",
    "patch": "signals with uncertainties",
    "any": "signals with or without uncertainties",
}
_RULE = {
    "good": GOOD,
    "close": unseen.CLOSE,
    "most_close": unseen.MOST_CLOSE,
    "most_within": unseen.MOST_WITHIN,
    "enough_patches": unseen.ENOUGH_PATCHES,
}


def report_html(
    title: str | None,
    full: Likelihood,
    documents: Documents,
    records: Mapping[str, Likelihood],
    figures: Mapping[str, str],
    submission_diagnostics: Sequence[Diagnostic],
    slices: Sequence[GridSlice],
    grid_size: int,
    workspace_scope: str | None,
    full_model: str | None = None,
) -> bytes:
    """The page, with nothing outside it.

    Args:
        title: By default it names the source.
        full: The model that the records were made from.
        documents: Each form's validation, as in validation.json.
        records: Each form's record.
        figures: From `validation_figures` and `record_figures`.
        submission_diagnostics: What was found as the HEPData submission was written.
        slices: The planes of the signal grid that `figures` show.
        grid_size: The number of all patches.
        workspace_scope: How well the submission's pyhf workspace does, if it has one.
        full_model: The name under which the submission has the full model attached, if it has.
    """
    sl = records.get("sl")
    return page(
        "report.html",
        **common_content(title, "Simplified likelihoods", full, documents, records, submission_diagnostics),
        use_names=_USES,
        footprints={"Source": footprint(full)}
        | {FORM_NAMES[form]: footprint(one) for form, one in records.items()},
        roles=channel_roles(full.binned()),
        effective=isinstance(sl, SLModel) and sl.record.effective,
        moments=_moment_rows(sl) if isinstance(sl, SLModel) else [],
        slices=slices,
        grid_size=grid_size,
        figures=figures,
        rule=_RULE,
        worst_first=validation_plots.worst_first,
        hard={
            f"{FORM_NAMES[form]}, for {_USES[name]}": use["hard"]
            for form, document in documents.items()
            for name, use in document["uses"].items()
            if use["hard"]
        },
        workspace_scope=workspace_scope,
        full_model=full_model,
    )


def common_content(
    title: str | None,
    subject: str,
    full: Likelihood,
    documents: Documents,
    records: Mapping[str, Likelihood],
    submission_diagnostics: Sequence[Diagnostic],
) -> dict[str, Any]:
    """What `parts.html` needs. Without a `title`, the page is called `subject` of the source."""
    source, made = full.origin.source or {}, next(iter(records.values())).origin
    found = {
        form: [Diagnostic(**one) for one in document["diagnostics"]] for form, document in documents.items()
    }
    shared = [one for one in next(iter(found.values())) if all(one in own for own in found.values())]
    # Missing keywords are the submitter's concern, and the report is published.
    shared += [one for one in submission_diagnostics if one.code != "no_keywords"]
    return {
        "title": title or f"{subject} of {source.get('name', 'a model')}",
        "forms": documents,
        "first": next(iter(documents.values())),
        "names": FORM_NAMES,
        "source": source,
        "patches": full.origin.patches or (),
        "options": made.options or {},
        "seed": made.seed,
        "sizes": {"bins": len(full.binned().bins), "parameters": len(full.parameters)},
        "shared": shared,
        "diagnostics": found,
    }


def record_drawers(records: Mapping[str, Likelihood]) -> dict[str, Callable[[], Figure | None]]:
    """Each draws its figure once, for the submission and for the report."""
    sl, slls = records.get("sl"), records.get("slls")
    drawers: dict[str, Callable[[], Figure | None]] = {}
    if isinstance(sl, SLModel):
        drawers["yields"] = partial(record_plots.sl_yield_figure, sl.record)
        drawers["correlation"] = partial(record_plots.correlation_figure, sl.record)
        drawers["skewness"] = partial(record_plots.skewness_figure, sl.record)
    if slls is not None:
        drawers["slls yields"] = partial(record_plots.slls_yield_figure, slls.as_binned())
    return {name: cache(draw) for name, draw in drawers.items()}


def _has_one_bin(records: Mapping[str, Likelihood]) -> bool:
    return "sl" in records and len(records["sl"].bins) == 1


def validation_figures(
    documents: Documents,
    records: Mapping[str, Likelihood],
    slices: Sequence[GridSlice],
    stand_in: Signal | None = None,
) -> dict[str, str]:
    """Those that compare the records with the full model, as addresses for the page.

    `stand_in` is the signal that is shown for a model without one.
    """
    first = next(iter(documents.values()))
    drawers: dict[str, Callable[[], Figure | None]] = {
        "scan": partial(validation_plots.scan_figure, documents),
        "cls": partial(validation_plots.cls_figure, documents),
    }
    pulls, source = documents.get("slls", {}).get("pulls", []), validation_plots.source_name(first)
    for point in validation_plots.PULL_TITLES:
        drawers[f"pulls {point}"] = partial(validation_plots.pull_figure, pulls, point, source)
    for at, one in enumerate(slices):
        for panel in _panels(documents):
            drawers[f"grid {at} {panel.title}"] = partial(
                grid_figure, one, panel, first["tolerance"]["limit"]
            )
    if stand_in is not None and isinstance(sl := records.get("sl"), SLModel):
        record = replace(sl.record, signal=stand_in.on(sl.bins).yields)
        drawers["yields"] = partial(record_plots.sl_yield_figure, record, "stand-in signal")
    if not slices:
        drawers["untuned"] = partial(validation_plots.untuned_figure, documents)
    if not _has_one_bin(records):
        bins = next(iter(records.values())).bins
        drawers["worst shape"] = partial(validation_plots.worst_shape_figure, documents, bins)
    for form, document in documents.items():
        if document["toys"]:
            from hepsl.plots.toys import toy_comparison_figure

            drawers[f"toys {form}"] = partial(toy_comparison_figure, document["toys"])
    return embedded(drawers, is_blinded(documents))


def record_figures(documents: Documents, drawers: Drawers) -> dict[str, str]:
    """Those of `record_drawers`. The SL's yields stand for the SLLS's too."""
    shown = {name: draw for name, draw in drawers.items() if name != "slls yields" or "yields" not in drawers}
    return embedded(shown, is_blinded(documents))


def grid_slices(
    documents: Documents, labels: Sequence[str], values: Mapping[str, Sequence[Any]]
) -> list[GridSlice]:
    """`values` has the coordinates of every patch, by name."""
    return slices_of(labels, values) if _panels(documents) else []


def _panels(documents: Documents) -> list[GridPanel]:
    return [
        GridPanel(f"{FORM_NAMES[form]}: {_USES[name]}", use["patches"]["signals"])
        for form, document in documents.items()
        for name, use in document["uses"].items()
        if use["patches"]
    ]


def is_blinded(documents: Documents) -> bool:
    return any(document["blinded"] for document in documents.values())


def _moment_rows(model: SLModel) -> list[list[Any]]:
    record = model.record
    sigma = np.sqrt(np.diag(record.m2))
    skewness = None if record.m3 is None else record.m3 / np.where(sigma > 0, sigma, np.inf) ** 3
    columns = [record.observed, record.signal, record.m1, sigma, record.m3, skewness]
    return [
        [name, *(None if c is None else float(c[at]) for c in columns)] for at, name in enumerate(record.bins)
    ]

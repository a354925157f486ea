"""Puts records into a HEPData submission, with what is attached to them."""

from collections.abc import Mapping
from typing import Any

from hepsl.diagnostics import Diagnostic, collecting, note
from hepsl.errors import HepslError, InputError
from hepsl.formats import files
from hepsl.inference.fitted_yields import fitted_yields
from hepsl.models.blinded import blinded
from hepsl.models.likelihood import Likelihood
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.slls import SLLSModel
from hepsl.models.simplified.summary import SummaryModel
from hepsl.parallel import ParallelOptions, meanwhile
from hepsl.pipeline.analysis import Analysis
from hepsl.pipeline.loading.job import Job
from hepsl.pipeline.options import FORMS, ReleaseOptions
from hepsl.pipeline.publish.attached_workspace import AttachedWorkspace, attached_workspace
from hepsl.pipeline.publish.full_model import FullModel
from hepsl.validation.result import Validation
from hepsl.writers.hepdata import Submission
from hepsl.writers.hepdata.submission import REPORT_FILE, WORKSPACE_FILE, Pictures, require_metadata


def new_submission(job: Job) -> Submission:
    """Empty, or the one that --add-to names."""
    path = job.options(ReleaseOptions).add_to
    require_metadata(job.hepdata)
    if path is None:
        return Submission()
    opened = files.open_path(path)
    if not isinstance(opened, files.Folder):
        raise InputError(f"--add-to takes a submission's folder or archive, and {path} is neither")
    # Reading it all now marks it as input, which no output may overwrite.
    files.digest([opened])
    return Submission(opened)


def metadata_of(job: Job) -> dict[str, Any]:
    return {**job.hepdata, **({"m3_label": True} if job.options(ReleaseOptions).m3_label else {})}


def add_records(
    submission: Submission,
    records: Mapping[str, Likelihood],
    stored: Mapping[str, bytes],
    job: Job,
    pictures: Pictures | None = None,
) -> None:
    sl, slls, summary = map(records.get, FORMS)
    if records:
        submission.add(
            sl if isinstance(sl, SLModel) else None,
            slls if isinstance(slls, SLLSModel) else None,
            {f"{form}.json": stored[f"{form}.json"] for form in records},
            metadata_of(job),
            pictures=pictures,
            measurement=summary if isinstance(summary, SummaryModel) else None,
        )


def add_workspace(submission: Submission, workspace: AttachedWorkspace, job: Job) -> None:
    if workspace.data is None:
        note("no_workspace_attached", workspace.remark)
    else:
        submission.attach(WORKSPACE_FILE, workspace.data, metadata_of(job), workspace.remark)


def _add_yields(submission: Submission, analysis: Analysis) -> None:
    """A search's are fitted without signal, and a measurement's with it. Asimov data are never fitted."""
    model = analysis.model
    if not (analysis.is_full_model and model.binned().has_channels):
        return
    hidden = len(blinded(model))
    fits = not hidden or (hidden < len(model.regions()) and not analysis.is_measurement)
    try:
        found = fitted_yields(
            model, None if analysis.is_measurement else 0.0, fits=fits, with_covariance=False
        )
    except HepslError as error:
        note("no_yields_table", f"the submission has no table of yields by process: {error}")
    else:
        submission.add_yields(found, model, metadata_of(analysis.job))


def add_full_model(submission: Submission, analysis: Analysis, full: FullModel | None) -> str | None:
    """Its yields by process, and its files if they are given. Gives the name under which those are attached."""
    _add_yields(submission, analysis)
    if full is None:
        return None
    if full.kind is None:
        note(
            "full_model_untyped",
            "HEPData has types only for HistFactory and HS3 models, so its searches will not find the attached one",
        )
    return submission.attach(full.name, full.data, metadata_of(analysis.job), full.description, full.kind)


def reported_and_submitted(
    analysis: Analysis,
    validations: Mapping[str, Validation],
    records: Mapping[str, Likelihood],
    stored: Mapping[str, bytes],
    submission: Submission,
    full: FullModel | None,
) -> tuple[bytes, list[Diagnostic]]:
    """Adds the records that did not fail, with the report. Gives that, and the findings on the submission."""
    passed = {form: records[form] for form, validation in validations.items() if not validation.failures}
    write = _of_measurement if analysis.is_measurement else _of_search
    page, found = write(analysis, validations, records, passed, stored, submission, full)
    if passed:
        submission.attach(REPORT_FILE, page, metadata_of(analysis.job))
    return page, found


def _of_measurement(
    analysis: Analysis,
    validations: Mapping[str, Validation],
    records: Mapping[str, Likelihood],
    passed: Mapping[str, Likelihood],
    stored: Mapping[str, bytes],
    submission: Submission,
    full: FullModel | None,
) -> tuple[bytes, list[Diagnostic]]:
    from hepsl.plots.thumbnails import pictures
    from hepsl.writers import measurement_report as report

    job = analysis.job
    drawers = report.drawers(analysis.full, analysis.reference.profile.best().x, validations)
    with collecting() as found:
        add_records(submission, passed, stored, job, pictures(drawers, bool(blinded(analysis.model))))
        attached = add_full_model(submission, analysis, full) if passed else None
    title = job.options(ReleaseOptions).title
    return report.report_html(
        title, analysis.model, validations, records, drawers, found, full_model=attached
    ), found


def _of_search(
    analysis: Analysis,
    validations: Mapping[str, Validation],
    records: Mapping[str, Likelihood],
    passed: Mapping[str, Likelihood],
    stored: Mapping[str, bytes],
    submission: Submission,
    full: FullModel | None,
) -> tuple[bytes, list[Diagnostic]]:
    from hepsl.plots.thumbnails import pictures
    from hepsl.writers import report

    job, patchset = analysis.job, analysis.workspace.patchset if analysis.workspace else None
    documents = {form: validation.document for form, validation in validations.items()}
    masses = {patch.name: patch.values for patch in analysis.patches}
    slices = report.grid_slices(documents, patchset.labels if patchset else (), masses)
    drawers = report.record_drawers(records)
    if "sl" in passed:
        drawers.pop("slls yields", None)

    def the_rest() -> tuple[dict[str, str], AttachedWorkspace | None]:
        workspace = attached_workspace(analysis, passed, validations) if passed else None
        return report.validation_figures(documents, records, slices, analysis.borrowed), workspace

    with meanwhile(the_rest, job.options(ParallelOptions)) as rest, collecting() as found:
        add_records(submission, passed, stored, job, pictures(drawers, bool(blinded(analysis.model))))
        attached = add_full_model(submission, analysis, full) if passed else None
        figures, (comparisons, workspace) = report.record_figures(documents, drawers), rest()
        if workspace:
            add_workspace(submission, workspace, job)
    title = job.options(ReleaseOptions).title
    remark = workspace.remark if workspace and workspace.data else None
    page = report.report_html(
        title,
        analysis.model,
        documents,
        records,
        figures | comparisons,
        found,
        slices,
        len(masses),
        remark,
        full_model=attached,
    )
    return page, found

"""The main job: convert, validate, and write the records, the submission and the report."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from hepsl import caps
from hepsl.converters.records.scope import SIGNAL_CODES
from hepsl.diagnostics import Diagnostic, collecting, distinct
from hepsl.display import Displayed, DisplayTable
from hepsl.errors import HepslError, InputError
from hepsl.formats.atomic import require_no_inputs, require_writable, zipped
from hepsl.models.likelihood import Likelihood
from hepsl.models.validated import Validated
from hepsl.pipeline.analysis import Analysis
from hepsl.pipeline.judged_record import stored_diagnostics
from hepsl.pipeline.loading.data import require_real_data
from hepsl.pipeline.loading.job import Job
from hepsl.pipeline.loading.several import jobs_of
from hepsl.pipeline.next_steps import with_next_steps
from hepsl.pipeline.options import FORMS, ReleaseOptions
from hepsl.pipeline.publish.full_model import full_model_of
from hepsl.pipeline.publish.stored import as_stored, stored_records
from hepsl.pipeline.publish.submit import new_submission, reported_and_submitted
from hepsl.pipeline.reruns import write_outputs
from hepsl.pipeline.validate import Validator, as_background
from hepsl.pipeline.validate_measurement import MeasurementValidator
from hepsl.progress import progress, track
from hepsl.validation.result import Validation, summary_tables, validation_notes
from hepsl.writers.documents import to_json
from hepsl.writers.hepdata.submission import Submission
from hepsl.writers.junit import junit_xml, junit_xml_of_several
from hepsl.writers.pages import page

OUTPUTS = (
    *(f"{form}.json" for form in FORMS),
    "validation.json",
    "junit.xml",
    "report.html",
    "hepdata.zip",
)


@dataclass(frozen=True)
class Release(Displayed):
    """`validations` and `records` are by form: "sl", "slls" and, for a measurement's summary, "measurement".

    Of several likelihoods, they are by "NAME/sl".
    """

    folder: Path
    validations: Mapping[str, Validation]
    records: Mapping[str, Likelihood]
    passed: bool
    """Whether a form passed, and so did every required one; of each likelihood, if there are several.
    Without a full model, a form counts that did not fail."""
    written: tuple[str, ...]
    parts: Mapping[str, "Release"] = field(default_factory=dict)
    """The release of each of several likelihoods, by the name of its folder."""
    errors: Mapping[str, str] = field(default_factory=dict)
    """Why those of several likelihoods that have no release could not be released."""

    @property
    def notes(self) -> list[str]:
        return validation_notes(self.diagnostics)

    def to_dict(self) -> dict[str, Any]:
        failed = {name: {"error": error} for name, error in self.errors.items()}
        results: Mapping[str, Displayed] = self.parts or self.validations
        return {name: result.to_dict() for name, result in results.items()} | failed

    def tables(self) -> list[DisplayTable]:
        tables = [
            replace(table, title=f"{name}: {table.title}")
            for name, part in self.parts.items()
            for table in summary_tables(list(part.validations.values()))
        ] or summary_tables(list(self.validations.values()))
        if self.errors:
            tables.append(DisplayTable("Not released", ["", ""], list(self.errors.items())))
        return [*tables, DisplayTable(f"Written to {self.folder}", [""], [["  ".join(self.written)]])]


def release(job: Job, folder: str | Path) -> Release:
    folder, jobs = Path(folder), jobs_of(job)
    submission = new_submission(job)
    _require_writable(folder, list(jobs))
    result, outputs = _several(job, jobs, folder, submission) if jobs else _one(job, folder, submission)
    if submission:
        contents = submission.files()
        outputs |= _within("hepdata", contents) | {"hepdata.zip": zipped(contents)}
    found = write_outputs(folder, outputs, OUTPUTS)
    progress("Writing", 1, 1)
    written = dict.fromkeys(name.split("/")[0] + "/" * ("/" in name) for name in outputs)
    return replace(result.with_diagnostics(found), written=tuple(written))


def _one(job: Job, folder: Path, submission: Submission) -> tuple[Release, dict[str, bytes]]:
    """Adds what passed to the submission, and gives the other files."""
    options = job.options(ReleaseOptions)
    forms = [form for form in FORMS if form in options.forms or form in options.require]
    if not forms:
        raise InputError("--forms names no form; give sl, slls or both")
    analysis = Analysis(job)
    require_real_data(analysis.model)
    require_no_inputs(folder / name for name in (*OUTPUTS, "hepdata"))
    full = full_model_of(analysis)
    records, outputs, validations = _judged(analysis, forms)
    validations = with_next_steps(analysis, validations, records, partial(_passes, job))
    with collecting() as idle:
        analysis.note_idle_options()
    progress("Writing", 0, 1)
    for form, validation in validations.items():
        if form in records:
            records[form] = records[form].replace(validated=Validated.of(validation.summary()))
            outputs[f"{form}.json"] = _with_validation(outputs[f"{form}.json"], records[form])
    report, submitted = reported_and_submitted(analysis, validations, records, outputs, submission, full)
    validations = {form: one.with_diagnostics([*submitted, *idle]) for form, one in validations.items()}
    passed = {form for form, validation in validations.items() if not validation.failures}
    found = distinct(*(one.diagnostics for one in validations.values()))
    result = Release(
        folder, validations, records, bool(passed) and set(options.require) <= passed, (), diagnostics=found
    )
    outputs["validation.json"] = to_json(result.to_dict()).encode()
    outputs["junit.xml"] = junit_xml(list(validations.values()), options.require)
    outputs["report.html"] = report
    return replace(result, written=tuple(outputs)), outputs


def _judged(
    analysis: Analysis, forms: Sequence[str]
) -> tuple[dict[str, Likelihood], dict[str, bytes], dict[str, Validation]]:
    """The records by form, their files by name, and each form's validation."""
    if analysis.is_measurement:
        skipped = _not_for_measurement(analysis, forms)
        forms = [form for form in FORMS if form in (*forms, "measurement") and form not in skipped]
        records, outputs, unmade = stored_records(analysis, forms)
        return records, outputs, MeasurementValidator(analysis).validate(records, skipped | unmade)
    if "measurement" in forms:
        raise InputError("this model is taken for a search, which has no summary; give --as measurement")
    _ = analysis.reference.limit
    validator, skipped = Validator(analysis), _too_large(analysis, forms)
    with validator.refereeing():
        records, outputs, unmade = stored_records(analysis, [form for form in forms if form not in skipped])
        validations = validator.validate(records, skipped | unmade)
    if "sl" in records and analysis.has_signal and analysis.is_full_model:
        validations["sl"] = as_background(validations["sl"])
        if validations["sl"].background_only:
            records["sl"], outputs["sl.json"] = as_stored(_without_signal(records["sl"], validations["sl"]))
    return records, outputs, validations


def _without_signal(sl: Likelihood, validation: Validation) -> Likelihood:
    """Its notes say why, and no longer speak of the signal."""
    notes = [one for one in stored_diagnostics(sl) if one.code not in SIGNAL_CODES]
    notes += [one for one in validation.diagnostics if one.code == "published_as_background"]
    return sl.binned().without_signal().with_origin(signal=None).replace(diagnostics=distinct(notes))


def _passes(job: Job, form: str, values: Mapping[str, Any]) -> bool:
    """Whether the form passes when it is made with these option values."""
    with collecting(), suppress(HepslError):
        return not _judged(Analysis(replace(job, values=values)), [form])[2][form].failures
    return False


def _too_large(analysis: Analysis, forms: Sequence[str]) -> dict[str, str]:
    """An SL that nobody asked for by name may not hold up the SLLS. Its time grows with the cube of its bins."""
    options, bins = analysis.job.options(ReleaseOptions), int(analysis.probes.in_signal_region.sum())
    is_asked = "forms" in options.changed() or "sl" in options.require or analysis.model.kind == "sl"
    reason = (
        f"it is not made unasked with over {caps.SL_BINS_UNASKED:,} bins, and would have {bins:,}; "
        "--require sl makes it, which takes long, and HEPData may not take a submission of that size"
    )
    return {"sl": reason} if "sl" in forms and bins > caps.SL_BINS_UNASKED and not is_asked else {}


def _not_for_measurement(analysis: Analysis, forms: Sequence[str]) -> dict[str, str]:
    """Those of the forms that would add nothing, each with the reason."""
    if analysis.model.kind == "measurement":
        return {
            form: "the source has values, and no bins of events" for form in forms if form != "measurement"
        }
    parameters = analysis.model.parameters
    count = sum(not parameters.fixed[poi] for poi in parameters.pois)
    reason = f"an SL has one signal, and this measurement has {count} parameters of interest"
    return {"sl": reason} if count > 1 and "sl" in forms else {}


def _several(
    whole: Job, jobs: Mapping[str, Job], folder: Path, submission: Submission
) -> tuple[Release, dict[str, bytes]]:
    """One that cannot be released does not stand in the way of the others."""
    options = whole.options(ReleaseOptions)
    parts: dict[str, Release] = {}
    errors: dict[str, HepslError] = {}
    outputs: dict[str, bytes] = {}
    for name, job in track(jobs.items(), "Releasing each likelihood"):
        title = f"{options.title}: {name}" if options.title else f"Simplified likelihoods of {name}"
        titled = (
            job
            if job.values.get("title") != options.title
            else replace(job, values={**job.values, "title": title})
        )
        try:
            with submission.all_or_nothing():
                parts[name], own = _one(titled, folder / name, submission)
        except HepslError as error:
            errors[name] = error
        else:
            outputs |= _within(name, own)
    if not parts:
        name, first = next(iter(errors.items()))
        raise type(first)(f"none of the {len(jobs)} likelihoods can be released; {name}: {first}")
    validations = {name: part.validations for name, part in parts.items()}
    reasons = {name: str(error) for name, error in errors.items()}
    result = Release(
        folder,
        {f"{name}/{form}": one for name, forms in validations.items() for form, one in forms.items()},
        {f"{name}/{form}": one for name, part in parts.items() for form, one in part.records.items()},
        not errors and all(part.passed for part in parts.values()),
        (),
        parts,
        reasons,
        diagnostics=_of_parts(parts),
    )
    outputs["validation.json"] = to_json(result.to_dict()).encode()
    outputs["junit.xml"] = junit_xml_of_several(validations, reasons, options.require)
    title = options.title or f"Simplified likelihoods of {len(jobs)} models"
    outputs["report.html"] = page("several.html", title=title, parts=validations, errors=reasons)
    return result, outputs


def _of_parts(parts: Mapping[str, Release]) -> tuple[Diagnostic, ...]:
    """A finding names its likelihood, unless all of them have it."""
    shared = set.intersection(*(set(part.diagnostics) for part in parts.values()))
    return distinct(
        one if one in shared else replace(one, text=f"{name}: {one.text}")
        for name, part in parts.items()
        for one in part.diagnostics
    )


def _with_validation(stored: bytes, record: Likelihood) -> bytes:
    """The rest stays as it was judged."""
    document = json.loads(stored)
    document.setdefault("provenance", {})["validated"] = record.provenance["validated"]
    return to_json(document).encode()


def _within(folder: str, contents: Mapping[str, bytes]) -> dict[str, bytes]:
    return {f"{folder}/{name}": data for name, data in contents.items()}


def _require_writable(folder: Path, parts: Sequence[str]) -> None:
    """Said before the work, and not after it."""
    require_no_inputs(folder / name for name in (*OUTPUTS, "hepdata", *parts))
    require_writable(folder, is_folder=True)
    # A release's folders have its validation.json in or beside them.
    marks = {"hepdata": folder, "hepdata.zip": folder} | {name: folder / name for name in parts}
    for name, home in marks.items():
        if (folder / name).exists() and not (home / "validation.json").exists():
            raise InputError(
                f"{folder / name} is not from a release and would be replaced; choose another folder"
            )

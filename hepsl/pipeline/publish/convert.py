"""Converts a source, and writes it for us or for another program."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from hepsl.diagnostics import as_json, collecting, distinct, note
from hepsl.display import Displayed, DisplayTable
from hepsl.errors import HepslError, InputError
from hepsl.formats.atomic import write_file, write_files, zipped
from hepsl.models.likelihood import Likelihood
from hepsl.pipeline.analysis import Analysis
from hepsl.pipeline.loading.data import require_real_data
from hepsl.pipeline.loading.job import Job
from hepsl.pipeline.options import FORMS, TARGETS, ExportOptions, ReleaseOptions
from hepsl.pipeline.publish.attached_workspace import attached_workspace
from hepsl.pipeline.publish.export import export, note_idle_exporter_options
from hepsl.pipeline.publish.full_model import full_model_of
from hepsl.pipeline.publish.quick_check import checked_record
from hepsl.pipeline.publish.stored import as_stored
from hepsl.pipeline.publish.submit import add_full_model, add_records, add_workspace, new_submission
from hepsl.writers.documents import encoded
from hepsl.writers.records import record_document


@dataclass(frozen=True)
class Conversion(Displayed):
    """What was written, and in which format."""

    to: str
    written: tuple[str, ...]
    method: str | None = None
    loss: dict[str, Any] = field(default_factory=dict)
    """For an export, how far the other program's likelihood is from the record's."""

    def to_dict(self) -> dict[str, Any]:
        found = {"to": self.to, "written": list(self.written), "method": self.method}
        return {**found, **as_json(self.diagnostics), "loss": self.loss or None}

    def tables(self) -> list[DisplayTable]:
        rows = [["written", name] for name in self.written] + (
            [["method", self.method]] if self.method else []
        )
        loss = [[key.replace("_", " "), value] for key, value in self.loss.items()]
        return [
            DisplayTable(f"Converted to {self.to}", ["", ""], rows),
            *([DisplayTable("Loss in the export", ["", ""], loss)] if loss else []),
        ]


def save(record: Likelihood, path: str | Path) -> None:
    write_file(path, encoded(record_document(record), path))


def convert(job: Job, output: str | Path) -> Conversion:
    target = job.options(ExportOptions).to
    if target is None:
        raise InputError(f"say what to convert to with --to: one of {', '.join(TARGETS)}")
    note_idle_exporter_options(job, target)
    if target != "hepdata":
        job.note_idle(["add_to", "attach_full", "m3_label"], "without --to hepdata")
    if target in FORMS:
        job.note_idle(["forms"], f"with --to {target}")
    analysis = Analysis(job)
    with collecting() as found:
        if target in FORMS:
            result = _to_record(analysis, target, output)
        elif target == "hepdata":
            result = _to_hepdata(analysis, Path(output))
        else:
            written, loss = export(analysis, target, Path(output))
            result = Conversion(target, written, loss=dict(loss))
    analysis.note_idle_options()
    return replace(result, diagnostics=distinct(result.diagnostics, analysis.unvalidated_findings, found))


def _to_record(analysis: Analysis, form: str, output: str | Path) -> Conversion:
    record = checked_record(analysis, form)
    save(record, output)
    method = "; ".join(filter(None, [record.origin.method, record.origin.reason]))
    return Conversion(form, (str(output),), method, diagnostics=record.diagnostics)


def _to_hepdata(analysis: Analysis, output: Path) -> Conversion:
    options = analysis.job.options(ReleaseOptions)
    require_real_data(analysis.model)
    is_record = analysis.model.is_record
    forms = options.forms if "forms" in options.changed() else _default_forms(analysis)
    collected = new_submission(analysis.job)
    full = full_model_of(analysis)
    records, stored, errors = {}, {}, []
    for form in forms:
        try:
            records[form], stored[f"{form}.json"] = as_stored(checked_record(analysis, form))
        except HepslError as error:
            errors.append(error)
            note(
                "form_not_made",
                f"the {'summary' if form == 'measurement' else form.upper()} could not be made: {error}",
            )
    if not records:
        raise errors[0] if errors else InputError("--forms names no form; give sl, slls or measurement")
    if not is_record:
        note(
            "not_validated",
            "these records are not validated; `hepsl release` submits only those that pass",
        )
    add_records(collected, records, stored, analysis.job)
    if not analysis.is_measurement and records.keys() & {"sl", "slls"}:
        add_workspace(collected, attached_workspace(analysis, records, {}), analysis.job)
    add_full_model(collected, analysis, full)
    submission = collected.files()
    if output.suffix.lower() == ".zip":
        write_file(output, zipped(submission))
    else:
        _require_own_folder(output, submission)
        write_files(output, submission)
    return Conversion("hepdata", (str(output),))


def _default_forms(analysis: Analysis) -> Sequence[str]:
    """A record is submitted as it is. An SL of bins has room for one parameter of interest."""
    if analysis.model.is_record:
        return [analysis.model.kind]
    if not analysis.is_measurement:
        return ReleaseOptions().forms
    return ["measurement", "slls", *["sl"] * (len(analysis.model.parameters.pois) == 1)]


def _require_own_folder(folder: Path, submission: dict[str, bytes]) -> None:
    """HEPData refuses a folder with files that the submission does not mention."""
    stray = (
        sorted(item.name for item in folder.iterdir() if item.name not in submission)
        if folder.is_dir()
        else []
    )
    if stray:
        raise InputError(
            f"{folder} holds '{stray[0]}', which is no part of this submission; choose an empty folder, "
            "and give a submission to extend with --add-to"
        )

"""The main job: convert, validate, and write the records, the submission and the report."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hepsl.converters.records.scope import VALIDATED
from hepsl.display import Displayed, DisplayTable
from hepsl.errors import InputError
from hepsl.formats import files
from hepsl.formats.atomic import require_no_inputs, write_files, zipped
from hepsl.messages import collecting_notes, progress
from hepsl.models.likelihood import Likelihood
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.slls import SLLSModel
from hepsl.pipeline.analysis import Analysis
from hepsl.pipeline.edits.data import require_real_data
from hepsl.pipeline.job import Job
from hepsl.pipeline.options import FORMS, ReleaseOptions
from hepsl.pipeline.records.stored import stored_records
from hepsl.pipeline.validate import Validator
from hepsl.validation.result import Validation, summary_tables
from hepsl.writers.documents import to_json
from hepsl.writers.junit import junit_xml

OUTPUTS = ("sl.json", "slls.json", "validation.json", "junit.xml", "report.html", "hepdata", "hepdata.zip")


@dataclass(frozen=True)
class Release(Displayed):
    """`validations` and `records` are by form: "sl" and "slls"."""

    folder: Path
    validations: Mapping[str, Validation]
    records: Mapping[str, Likelihood]
    passed: bool
    """Whether a form passed, and so did every required one."""
    written: tuple[str, ...]

    @property
    def notes(self) -> list[str]:
        found = [note for validation in self.validations.values() for note in validation.notes]
        return list(dict.fromkeys(found))

    def to_dict(self) -> dict[str, Any]:
        return {form: validation.to_dict() for form, validation in self.validations.items()}

    def tables(self) -> list[DisplayTable]:
        return [
            *summary_tables(list(self.validations.values())),
            DisplayTable(f"Written to {self.folder}", [""], [["  ".join(self.written)]]),
        ]


def release(job: Job, folder: str | Path) -> Release:
    from hepsl.writers.report import report_html

    folder, options = Path(folder), job.options(ReleaseOptions)
    forms = [form for form in FORMS if form in options.forms or form in options.require]
    if not forms:
        raise InputError("--forms names no form; give sl, slls or both")
    analysis = Analysis(job)
    require_real_data(analysis.model)
    existing = existing_submission(options.add_to)
    _require_writable(folder)
    _ = analysis.reference.limit
    validator = Validator(analysis)
    with validator.refereeing():
        records, outputs, errors = stored_records(analysis, forms)
        if not records:
            raise errors[forms[0]]
        unmade = {form: f"it could not be made: {error}" for form, error in errors.items()}
        validations = validator.validate(records, unmade)

    progress("Writing", 0, 1)
    for form, record in records.items():
        record.provenance = {**record.provenance, VALIDATED: validations[form].summary()}
        outputs[f"{form}.json"] = _with_provenance(outputs[f"{form}.json"], record)
    passed = {form: records[form] for form, validation in validations.items() if validation.passed}
    outputs["validation.json"] = to_json(
        {form: found.to_dict() for form, found in validations.items()}
    ).encode()
    outputs["junit.xml"] = junit_xml(list(validations.values()), options.require)
    with collecting_notes() as notes:
        submission = submission_of(passed, outputs, job, existing) if passed else {}
    outputs["report.html"] = report_html(options.title, analysis.model, validations, records, notes)
    if passed:
        outputs.update(_with_folder("hepdata", submission))
        outputs["hepdata.zip"] = zipped(submission)
    write_files(folder, outputs, remove=OUTPUTS)
    progress("Writing", 1, 1)
    written = tuple(dict.fromkeys(name.split("/")[0] + "/" * ("/" in name) for name in outputs))
    return Release(
        folder, validations, records, bool(passed) and set(options.require) <= set(passed), written
    )


def _with_provenance(stored: bytes, record: Likelihood) -> bytes:
    return to_json({**json.loads(stored), "provenance": record.provenance}).encode()


def existing_submission(path: str | None) -> files.Folder | None:
    if path is None:
        return None
    opened = files.open_path(path)
    if not isinstance(opened, files.Folder):
        raise InputError(f"--add-to takes a submission's folder or archive, and {path} is neither")
    # Reading it all now marks it as input, which no output may overwrite.
    files.digest([opened])
    return opened


def submission_of(
    records: Mapping[str, Likelihood], stored: Mapping[str, bytes], job: Job, existing: files.Folder | None
) -> dict[str, bytes]:
    from hepsl.writers.hepdata import submission_files

    sl, slls = records.get("sl"), records.get("slls")
    return submission_files(
        sl if isinstance(sl, SLModel) else None,
        slls if isinstance(slls, SLLSModel) else None,
        {f"{form}.json": stored[f"{form}.json"] for form in records},
        job.hepdata,
        existing=existing,
    )


def _with_folder(folder: str, contents: Mapping[str, bytes]) -> Iterator[tuple[str, bytes]]:
    return ((f"{folder}/{name}", data) for name, data in contents.items())


def _require_writable(folder: Path) -> None:
    """Said before the work, and not after it."""
    require_no_inputs(folder / name for name in OUTPUTS)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; -o takes the folder to write to")
    foreign = [name for name in ("hepdata", "hepdata.zip") if (folder / name).exists()]
    if foreign and not (folder / "validation.json").exists():
        raise InputError(
            f"{folder / foreign[0]} is not from a release and would be replaced; choose another folder"
        )

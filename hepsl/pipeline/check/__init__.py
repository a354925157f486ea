"""Checks a submission, a table, a record or a release before anyone relies on it."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from hepsl.diagnostics import Diagnostic, collecting
from hepsl.errors import InputError
from hepsl.formats.files import File, Folder, exists
from hepsl.formats.schemas import problems
from hepsl.formats.submission_files import submission_contents, submission_member
from hepsl.pipeline.check.findings import TOO_LARGE, code_of, of_diagnostics
from hepsl.pipeline.check.records import RECORD_NAMES, record_findings, verdict_findings
from hepsl.pipeline.check.tables import table_findings
from hepsl.pipeline.check.validator import validator_findings
from hepsl.readers.detect import open_source, read_model
from hepsl.readers.hepdata.client import open_identifier
from hepsl.readers.hepdata.identifiers import is_identifier
from hepsl.readers.options import ReadOptions
from hepsl.readers.recognition import classify
from hepsl.validation.check_result import CheckResult, Finding

__all__ = ["CheckResult", "Finding", "check"]

_RELEASE_ZIP = "hepdata.zip"


def check(path: str | Path, options: ReadOptions) -> CheckResult:
    """Faults of the content are findings. Only what cannot be opened at all raises.

    Args:
        path: A file, folder, archive or HEPData identifier.
        options: How its tables are read.
    """
    is_remote = isinstance(path, str) and not exists(path) and is_identifier(path)
    opened = (
        open_identifier(str(path), options, tables_only=True) if is_remote else open_source(path, options)
    )
    findings = _of_folder(opened, options) if isinstance(opened, Folder) else _of_file(opened, options)
    # Tables are read in several trial ways, and what counts of that is among the findings.
    with collecting():
        result = CheckResult.of(str(path), list(_guarded(findings, opened.name)))
    if not result.count("warning"):
        return result
    return result.with_diagnostics(
        [Diagnostic.warning("check_warnings", "some findings of the check are warnings")]
    )


def _guarded(findings: Iterator[Finding], place: str) -> Iterator[Finding]:
    """What stops one part of the check is a finding too, and the other parts still run."""
    try:
        yield from findings
    except InputError as error:
        yield replace(Finding.without_place("error", "reading", place, str(error)), code=code_of(error))


def _of_file(file: File, options: ReadOptions) -> Iterator[Finding]:
    kind, document = classify(file)
    if kind == "record":
        yield from record_findings(document, file.name)
    elif kind == "recipe":
        yield from _against_schema(document, kind, file.name)
    elif results := _validation_results(document):
        for form, result in results.items():
            yield from _against_schema(result, "validation", f"{file.name}, {form}")
        yield from verdict_findings(results, file.name)
    elif kind == "hepdata":
        yield from _of_tables(file, options)
    else:
        yield from _of_model(file, options)


def _against_schema(document: Any, name: str, place: str) -> Iterator[Finding]:
    return (Finding("error", "schema", place, problem) for problem in problems(document, name))


def _validation_results(document: Any) -> dict[str, Any]:
    """One result, or those of a release, by form."""
    candidates = {"result": document, **document} if isinstance(document, dict) else {}
    for name, part in list(candidates.items())[1:]:
        # A release of several likelihoods has those of each under its name.
        candidates |= {f"{name}/{form}": one for form, one in part.items()} if isinstance(part, dict) else {}
    return {
        form: one
        for form, one in candidates.items()
        if isinstance(one, dict) and one.get("format") == "hepsl.validation"
    }


def _of_folder(folder: Folder, options: ReadOptions) -> Iterator[Finding]:
    records = [name for name in folder.members if name.endswith(RECORD_NAMES) and name.count("/") < 2]
    for name in records:
        member = folder.open(name)
        if isinstance(member, File):
            yield from _guarded(_of_file(member, options), member.name)
    if submission_member(folder) is not None:
        yield from _of_tables(folder, options)
        yield from _stale_copies(folder, records)
    elif not records:
        has_model = any(_is_model(folder, name) for name in folder.members)
        yield from _of_model(folder, options) if has_model else _of_tables(folder, options)


def _is_model(folder: Folder, name: str) -> bool:
    member = folder.open(name) if name.endswith((".json", ".json.gz", ".xml")) else None
    return isinstance(member, File) and classify(member)[0] != "hepdata"


def _of_tables(opened: File | Folder, options: ReadOptions) -> Iterator[Finding]:
    found = list(_guarded(table_findings(opened, options), opened.name))
    yield from found
    # The validator has no guard against what our own limits refuse.
    if not any(finding.code == TOO_LARGE for finding in found):
        yield from validator_findings(opened)


def _of_model(opened: File | Folder, options: ReadOptions) -> Iterator[Finding]:
    with collecting() as reported:
        _, model = read_model([opened], options)
    yield from of_diagnostics("info", "reading", opened.name, (*reported, *model.diagnostics))


def _stale_copies(folder: Folder, records: list[str]) -> Iterator[Finding]:
    """A release holds its submission twice, and its records twice."""
    if "/" not in (submission_member(folder) or ""):
        return
    contents = submission_contents(folder)
    home = (submission_member(folder) or "").rpartition("/")[0]
    for name in (name for name in records if not name.startswith(f"{home}/")):
        part, _, base = name.rpartition("/")
        own = [other for other in contents if other == base or other.endswith(f"_{base}")]
        attached = [
            contents[other]
            for other in own
            if not part or other == f"{part.lower().replace('-', '_')}_{base}"
        ]
        record = folder.open(name)
        if attached and isinstance(record, File) and record.data not in attached:
            yield Finding("error", "consistency", record.name, "differs from the copy in the submission")
    zipped = folder.open(_RELEASE_ZIP) if _RELEASE_ZIP in folder.members else None
    if isinstance(zipped, Folder) and submission_contents(zipped) != contents:
        yield Finding("error", "consistency", zipped.name, "differs from the submission folder beside it")

"""Runs hepdata-validator on a copy, since it unpacks archives unchecked and writes into the working directory."""

import gzip
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from hepsl.errors import InputError
from hepsl.formats.atomic import write_files
from hepsl.formats.documents import parse_documents
from hepsl.formats.files import File, Folder, exists, open_path
from hepsl.formats.submission_files import SUBMISSION, hidden_entries, submission_contents, submission_member
from hepsl.readers.tables.parse.yaml_tables import is_data_document
from hepsl.validation.check_result import Finding
from hepsl.writers.hepdata.submission import DATA_FILE_BYTES, UPLOAD_BYTES, upload_bytes

_CHECK = "hepdata-validator"
_LONGEST_MESSAGE = 300


def validator_findings(opened: File | Folder) -> Iterator[Finding]:
    if isinstance(opened, File) and opened.basename == SUBMISSION and exists(opened.name):
        is_split = not any(map(is_data_document, parse_documents(opened)))
        opened = open_path(Path(opened.name).parent) if is_split else opened
    if isinstance(opened, File):
        yield from _of_file(opened)
    elif submission_member(opened) is not None:
        yield from _of_submission(opened)
    else:
        yield Finding(
            "warning", _CHECK, opened.name, f"there is no {SUBMISSION}, so this cannot be uploaded as it is"
        )
        for member in (opened.open(name) for name in opened.members if name.endswith((".yaml", ".yml"))):
            if isinstance(member, File):
                yield from _of_file(member)


def _of_submission(folder: Folder) -> Iterator[Finding]:
    from hepdata_validator.full_submission_validator import FullSubmissionValidator

    contents = submission_contents(folder)
    if (size := upload_bytes(contents)) > UPLOAD_BYTES:
        yield Finding(
            "error",
            "size",
            folder.name,
            f"takes {size:,} bytes as a zip, and HEPData allows {UPLOAD_BYTES:,}",
        )
    home = f"{folder.name}/{submission_member(folder)}".rpartition("/")[0]
    validator = FullSubmissionValidator(autoload_remote_schemas=False)
    yield from _run(validator, contents | dict.fromkeys(hidden_entries(folder), b""), "directory", "", home)


def _of_file(file: File) -> Iterator[Finding]:
    from hepdata_validator.data_file_validator import DataFileValidator
    from hepdata_validator.full_submission_validator import FullSubmissionValidator

    try:
        tables = (
            list(filter(is_data_document, parse_documents(file)))
            if "dependent_variables" in file.text
            else []
        )
    except InputError:
        return
    if not tables:
        yield Finding("info", _CHECK, file.name, "not run: this is not in the format of a submission")
    elif len(tables) == 1 and "name" not in tables[0]:
        if len(file.data) > DATA_FILE_BYTES:
            yield Finding(
                "error", "size", file.name, f"HEPData allows {DATA_FILE_BYTES:,} bytes in a data file"
            )
        yield from _run(DataFileValidator(), {"table.yaml": file.data}, "file_path", "table.yaml", file.name)
    else:
        # Only for a compressed file does it keep its scratch files in a folder of its own.
        validator, name = FullSubmissionValidator(autoload_remote_schemas=False), "whole.yaml.gz"
        yield from _run(validator, {name: gzip.compress(file.data, 1)}, "file", name, file.name)


def _run(
    validator: Any, files: Mapping[str, bytes], argument: str, target: str, place: str
) -> Iterator[Finding]:
    with tempfile.TemporaryDirectory(prefix="hepsl-check-") as scratch:
        write_files(scratch, files)
        try:
            validator.validate(**{argument: str(Path(scratch, target))})
        except Exception as error:
            # It raises all kinds on malformed documents, and the site would refuse those too.
            yield Finding(
                "error", _CHECK, place, f"it stops at a malformed document: {type(error).__name__}: {error}"
            )
    for name, messages in validator.get_messages().items():
        where = place if target else f"{place}{str(name).removeprefix(scratch)}"
        texts = [(m.level, " ".join(m.message.replace(f"{scratch}/", "").split())) for m in messages]
        for level, text in [
            pair for pair in texts if not pair[1].endswith("is invalid HEPData YAML.")
        ] or texts:
            short = text if len(text) <= _LONGEST_MESSAGE else f"{text[:180]} … {text[-100:]}"
            yield Finding("error" if level == "error" else "info", _CHECK, where, short)

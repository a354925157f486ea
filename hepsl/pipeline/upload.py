"""Checks and packs a submission for HEPData's sandbox, and tells what became of it there."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal

from hepsl.diagnostics import as_json
from hepsl.display import Displayed, DisplayTable
from hepsl.errors import InputError
from hepsl.formats.atomic import zipped
from hepsl.formats.documents import parse_documents
from hepsl.formats.files import File, Folder, open_path
from hepsl.formats.submission_files import SUBMISSION, submission_contents, submission_member
from hepsl.pipeline.check import CheckResult, check
from hepsl.readers.hepdata.sandbox import Sandbox
from hepsl.readers.options import ReadOptions
from hepsl.readers.tables.parse.yaml_tables import is_data_document

_MEANINGS = {
    "ready": "HEPData shows {tables} tables",
    "failed": "HEPData could not process it, and sends the reasons by e-mail",
    "processing": "HEPData has not finished with it; open the link later, and do not send it again",
    "sent": "HEPData has queued it",
}


@dataclass(frozen=True)
class Package:
    name: str
    data: bytes
    files: int
    check: CheckResult

    def __str__(self) -> str:
        return f"{self.files} file{'s' * (self.files != 1)} in {len(self.data):,} bytes"


@dataclass(frozen=True)
class UploadResult(Displayed):
    url: str
    state: Literal["ready", "failed", "processing", "sent"]
    table_count: int | None

    def tables(self) -> list[DisplayTable]:
        meaning = _MEANINGS[self.state].format(tables=self.table_count)
        rows = [["link", self.url], ["as a source", self.identifier]]
        return [DisplayTable(meaning, ["", ""], rows if self.state == "ready" else rows[:1])]

    @property
    def identifier(self) -> str:
        return f"sandbox:{self.url.rpartition('/')[2]}"

    def to_dict(self) -> dict[str, Any]:
        return {**asdict(self), "identifier": self.identifier, **as_json(self.diagnostics)}


def package(path: str | Path) -> Package:
    """Only the submission itself: of a release, neither the forms that failed nor anything else beside it."""
    path = Path(path)
    opened = open_path(path)
    if isinstance(opened, File):
        if _is_whole_submission(opened):
            return Package(SUBMISSION, opened.data, 1, check(path, ReadOptions()))
        if path.name == SUBMISSION:
            return package(path.parent)
        raise InputError(
            f"{path} is no HEPData submission; give the folder or the hepdata.zip that `hepsl release` wrote"
        )
    if submission_member(opened) is None and "validation.json" in opened.members:
        raise InputError(
            f"{path} is a release without a submission, since no form passed; see its report.html"
        )
    contents = submission_contents(opened)
    return Package(
        "submission.zip", _as_zip(path, opened, contents), len(contents), check(path, ReadOptions())
    )


def outcome(sandbox: Sandbox, link: str, seconds: float) -> UploadResult:
    if not seconds:
        return UploadResult(link, "sent", None)
    count = sandbox.tables(link, seconds)
    return UploadResult(link, "processing" if count is None else "ready" if count else "failed", count)


def _is_whole_submission(file: File) -> bool:
    """HEPData also takes one YAML file, in which each table has its name and its data."""
    return b"dependent_variables" in file.data and any(
        is_data_document(document) and "name" in document for document in parse_documents(file)
    )


def _as_zip(path: Path, folder: Folder, contents: dict[str, bytes]) -> bytes:
    """A zip that holds the submission and nothing else goes as it is."""
    if path.is_file() and contents.keys() == folder.members.keys() and not folder.hidden:
        data = path.read_bytes()
        if data.startswith(b"PK"):
            return data
    return zipped(contents)

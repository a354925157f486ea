"""Downloads a HEPData record, table or resource."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hepsl.diagnostics import as_json, note
from hepsl.display import Displayed, DisplayTable
from hepsl.errors import InputError, listing
from hepsl.formats.atomic import write_files
from hepsl.formats.files import Folder, from_bytes
from hepsl.formats.submission_files import submission_contents
from hepsl.readers.hepdata.client import Client, Download
from hepsl.readers.hepdata.resources import ModelResource
from hepsl.readers.options import ReadOptions

_FILE_SUFFIXES = (".zip", ".tar", ".gz", ".tgz", ".xz", ".yaml", ".yml", ".json", ".csv", ".txt", ".root")


@dataclass(frozen=True)
class FetchResult(Displayed):
    """What was downloaded from HEPData."""

    identifier: str
    record: dict[str, Any]
    """Its number, version, DOI and title, as far as they are known."""
    files: list[str]
    likelihoods: list[str]
    """Those of the files that are HistFactory or HS3 models."""

    def tables(self) -> list[DisplayTable]:
        rows = [*self.record.items(), ("files", listing(self.files, most=4))]
        rows += [("likelihood", path) for path in self.likelihoods]
        return [DisplayTable(f"Fetched {self.identifier}", ["", ""], rows)]

    def to_dict(self) -> dict[str, Any]:
        return {
            "identifier": self.identifier,
            **self.record,
            "files": self.files,
            "likelihoods": self.likelihoods,
            **as_json(self.diagnostics),
        }


def fetch(
    identifier: str, output: str | Path | None, options: ReadOptions, likelihood_only: bool = False
) -> FetchResult:
    """`output` is a folder, into which a submission is unpacked, or a file's name, told by its ending."""
    client = Client(identifier, options)
    attached = _named(client.models()) if client.is_whole_record or likelihood_only else []
    if likelihood_only and not attached and (attached := _named(client.models(derived=True))):
        note(
            "source_chosen",
            f"{identifier} has no full model, so the simplified workspace that hepsl attached is fetched",
        )
    if likelihood_only and not attached:
        raise InputError(f"--likelihood: {identifier} has no HistFactory or HS3 resource")
    downloads = attached if likelihood_only else [client.download()]
    first = downloads[0]
    target = Path(output if output is not None else first.stem if first.what == "submission" else ".")
    models = [download.name for download in downloads if likelihood_only]
    if target.suffix.lower() in _FILE_SUFFIXES and not target.is_dir():
        if len(downloads) > 1:
            raise InputError(f"{identifier} has {len(downloads)} likelihoods; give a folder as the output")
        target, files, models = target.parent, {target.name: first.data}, [target.name] * len(models)
    elif first.what == "submission":
        files = _unpacked(first)
        # They are usually in the submission too, but --offline looks for them on their own.
        archives = {download.name: download.data for download in attached}
        files, models = files | archives, list(archives)
    else:
        files = {download.name: download.data for download in downloads}
    write_files(target, files)
    written, likelihoods = ([str(target / name) for name in names] for names in (files, models))
    return FetchResult(identifier, _summary(client.record), written, likelihoods)


def _named(models: list[ModelResource]) -> list[Download]:
    """Different files of one name must not overwrite each other."""
    counts = Counter(model.name for model in models)
    return [
        Download(one.name if counts[one.name] == 1 else f"{one.resource.id}-{one.name}", one.data, "resource")
        for one in models
    ]


def _unpacked(download: Download) -> dict[str, bytes]:
    folder = from_bytes(download.name, download.data)
    assert isinstance(folder, Folder), "the client accepts only an archive as a submission"
    return submission_contents(folder)


def _summary(record: dict[str, Any]) -> dict[str, Any]:
    paper = record["record"] if isinstance(record.get("record"), dict) else {}
    found = {
        "recid": record.get("recid"),
        "version": record.get("version"),
        "doi": paper.get("hepdata_doi"),
        "title": paper.get("title"),
    }
    return {
        key: value for key, value in found.items() if type(value) in (int, str) and value not in ("", "None")
    }

"""A whole HEPData submission: submission.yaml, data files and resources, within the site's limits."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from hepsl.errors import InputError, listing
from hepsl.formats.atomic import zipped
from hepsl.formats.documents import parse_yaml
from hepsl.formats.fields import naming
from hepsl.formats.files import Folder
from hepsl.formats.schemas import require_valid
from hepsl.formats.submission_files import SUBMISSION, submission_contents
from hepsl.formats.text import decode
from hepsl.messages import note, track
from hepsl.models.blinded import blinded
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.slls import SLLSModel
from hepsl.writers.documents import to_yaml
from hepsl.writers.hepdata import moments
from hepsl.writers.hepdata.data_file import data_file
from hepsl.writers.hepdata.error_sources import error_source_tables
from hepsl.writers.hepdata.tables import DataTable, SimpleTable, from_simple

DATA_FILE_BYTES = 10_485_760
UPLOAD_BYTES = 52_000_000
_NAME_LENGTH = 64
_MATRIX_FILE = "sl_second_moments.csv"
_COMMENT = "Simplified likelihoods, made with hepsl."
_BLINDED = "The analysis is blinded: no real data are given."
_RESOURCES = {
    "sl.json": "Simplified likelihood in moments (arXiv:1809.05548), as a hepsl record.",
    "slls.json": "Simplified likelihood with linearised systematics (arXiv:2301.05676), as a hepsl record.",
    _MATRIX_FILE: "Covariance of the simplified likelihood, which is too large for a table.",
}
# HEPData takes a resource whose name holds one of these words for a link.
_LINK_WORDS = re.compile("http|www|github|bitbucket|rivet|zenodo|sourceforge")


def submission_files(
    sl: SLModel | None,
    slls: SLLSModel | None,
    attachments: Mapping[str, bytes],
    metadata: Mapping[str, Any],
    tables: Sequence[SimpleTable] = (),
    existing: Folder | None = None,
) -> dict[str, bytes]:
    """Every file of the submission, by name. With `existing`, its files and what is added to them."""
    with naming("the hepdata metadata"):
        require_valid(dict(metadata), "hepdata-metadata")
    prefix = metadata.get("prefix")
    attached = dict(attachments)
    data_tables = _sl_tables(sl, prefix, attached) if sl else []
    if slls is not None:
        data_tables.append(moments.linearised_yields_table(slls))
    if any(blinded(record) for record in (sl, slls) if record):
        data_tables = [replace(table, description=f"{table.description} {_BLINDED}") for table in data_tables]
    data_tables += map(from_simple, tables)
    if not data_tables:
        raise InputError("a HEPData submission needs a table, and there is none to write")

    files: dict[str, bytes] = {}
    documents = [_add_table(files, table, metadata) for table in track(data_tables, "Writing tables")]
    resources = [_add_resource(files, name, data, metadata) for name, data in attached.items()]
    resources += metadata.get("links", [])
    if existing is None:
        head = {"comment": metadata.get("comment", _COMMENT)}
        head |= {"additional_resources": resources} if resources else {}
        files = {SUBMISSION: to_yaml(head, *documents).encode(), **files}
    else:
        # The record's own first document stays as it is, so the resources go with our first table.
        documents[0] |= {"additional_resources": resources} if resources else {}
        if "comment" in metadata:
            note(f"{existing.name} keeps its own comment; the one in the hepdata metadata is not used")
        files = _added_to(existing, documents, files)
    _require_uploadable(files)
    return files


def _sl_tables(sl: SLModel, prefix: str | None, attached: dict[str, bytes]) -> list[DataTable]:
    record = replace(sl.record, observed=None) if blinded(sl) else sl.record
    matrix = moments.second_moment_table(record, DATA_FILE_BYTES)
    if matrix is None:
        note(
            f"the covariance of {len(record.bins)} bins is too large for a HEPData table, and is attached as CSV"
        )
        attached[_MATRIX_FILE] = moments.second_moment_csv(record)
    tables = [moments.first_moment_table(record), matrix, moments.third_moment_table(record)]
    return error_source_tables(record, prefix, DATA_FILE_BYTES) + [table for table in tables if table]


def _add_table(files: dict[str, bytes], table: DataTable, metadata: Mapping[str, Any]) -> dict[str, Any]:
    name = " ".join(filter(None, [metadata.get("prefix"), table.name]))
    if len(name) > _NAME_LENGTH:
        raise InputError(f"HEPData allows {_NAME_LENGTH} characters in a table's name, and '{name}' has more")
    dependent = [
        {**variable, "qualifiers": [*metadata.get("qualifiers", ()), *variable["qualifiers"]]}
        for variable in table.dependent
    ]
    data = data_file(table.independent, dependent)
    if len(data) > DATA_FILE_BYTES:
        raise InputError(f"table '{name}' takes {len(data):,} bytes, and HEPData allows {DATA_FILE_BYTES:,}")
    keywords = metadata.get("keywords", {})
    document = {
        "name": name,
        "description": " ".join(filter(None, [table.description, metadata.get("description")])),
        "location": metadata.get("location"),
        "keywords": [
            {"name": key, "values": values if isinstance(values, list) else [values]}
            for key, values in keywords.items()
        ],
        "data_file": _add_file(files, f"{_slug(name)}.yaml", data),
        "data_license": metadata.get("license"),
    }
    return {key: value for key, value in document.items() if value is not None}


def _add_resource(
    files: dict[str, bytes], name: str, data: bytes, metadata: Mapping[str, Any]
) -> dict[str, Any]:
    location = f"{_slug(metadata['prefix'])}_{name}" if "prefix" in metadata else name
    resource = {"location": _add_file(files, location, data), "description": _RESOURCES.get(name, name)}
    return resource | ({"license": metadata["license"]} if "license" in metadata else {})


def _add_file(files: dict[str, bytes], name: str, data: bytes) -> str:
    if name in files or name == SUBMISSION:
        raise InputError(f"two parts of the submission would both be written to '{name}'; rename one")
    files[name] = data
    return name


def _slug(text: str) -> str:
    words = re.sub(r"[^a-z0-9]+", "_", text.lower()).strip("_") or "table"
    return _LINK_WORDS.sub(lambda word: "_".join(word[0]), words)


def _added_to(existing: Folder, documents: list[dict[str, Any]], files: dict[str, bytes]) -> dict[str, bytes]:
    old = submission_contents(existing)
    place = f"{existing.name}/{SUBMISSION}"
    if SUBMISSION not in old:
        raise InputError(f"{existing.name}: HEPData needs the name {SUBMISSION} in lower case")
    text = decode(old[SUBMISSION], place)
    names = [document.get("name") for document in parse_yaml(text, place) if isinstance(document, dict)]
    taken = [document["name"] for document in documents if document["name"] in names]
    taken += [name for name in files if name in map(str.lower, old)]
    if taken:
        raise InputError(
            f"{existing.name} already has {listing(taken)}; set another `prefix` in the recipe's hepdata block"
        )
    is_plain = old[SUBMISSION].replace(b"\r", b"").removeprefix(b"\xef\xbb\xbf") == text.encode()
    kept = old[SUBMISSION] if is_plain else text.encode()
    last = [line for line in text.splitlines() if line.strip() and not line.startswith("#")][-1:]
    joint = ("" if text.endswith("\n") else "\n") + ("" if last in ([], ["---"]) else "---\n")
    return {**old, SUBMISSION: kept + (joint + to_yaml(*documents)).encode(), **files}


def upload_bytes(files: Mapping[str, bytes]) -> int:
    """Their size, as a zip if that could matter."""
    size = sum(map(len, files.values()))
    return size if size <= UPLOAD_BYTES else len(zipped(files))


def _require_uploadable(files: Mapping[str, bytes]) -> None:
    if (size := upload_bytes(files)) > UPLOAD_BYTES:
        raise InputError(
            f"the submission takes {size:,} bytes as a zip, and HEPData allows {UPLOAD_BYTES:,}; "
            "release fewer bins at a time, with --channel"
        )

"""A whole HEPData submission: submission.yaml, data files and resources, within the site's limits."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from typing import Any

from hepsl.diagnostics import Diagnostic, note, report
from hepsl.errors import InputError
from hepsl.formats.atomic import zipped
from hepsl.formats.fields import naming
from hepsl.formats.files import Folder
from hepsl.formats.schemas import require_valid
from hepsl.formats.submission_files import SUBMISSION
from hepsl.formats.table_labels import DERIVED_WORKSPACE
from hepsl.inference.fitted_yields import FittedYields
from hepsl.models.blinded import blinded
from hepsl.models.likelihood import Likelihood
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.slls import SLLSModel
from hepsl.models.simplified.summary import SummaryModel
from hepsl.progress import track
from hepsl.writers.documents import to_yaml
from hepsl.writers.hepdata.data_file import data_file
from hepsl.writers.hepdata.extension import RESOURCES, extended, has_comment
from hepsl.writers.hepdata.likelihood import MATRIX_FILE, SYMMETRIC_MATRIX_FILE, layout_of, likelihood_tables
from hepsl.writers.hepdata.process_yields import process_tables
from hepsl.writers.hepdata.tables import NAME_LENGTH, DataTable, SimpleTable, from_simple

DATA_FILE_BYTES = 10_485_760
UPLOAD_BYTES = 52_000_000
REPORT_FILE = "hepsl_report.html"
FULL_MODEL = "full_model"
"""What the name of the attached full model starts with."""
WORKSPACE_FILE = "simplified_workspace.json"
Pictures = Callable[[str], tuple[bytes, bytes] | None]
"""From the name of a table's figure to its PNG image and thumbnail."""
_COMMENT = "Simplified likelihoods, made with hepsl."
_RESOURCES = {
    "sl.json": "Simplified likelihood in moments (arXiv:1809.05548), as a hepsl record.",
    "slls.json": "Simplified likelihood with linearised systematics (arXiv:2301.05676), as a hepsl record.",
    "measurement.json": "Summary of the measurement, with its likelihood and error sources, as a hepsl record.",
    MATRIX_FILE: "Covariance of the simplified likelihood, which is too large for a table.",
    SYMMETRIC_MATRIX_FILE: "Covariance of the symmetric simplified likelihood, which is too large for a table.",
    REPORT_FILE: "Report of the comparison with the full model.",
    WORKSPACE_FILE: f"{DERIVED_WORKSPACE}: a small background-only pyhf workspace. It is not the full model.",
}
# HEPData takes a resource whose name holds one of these words for a link.
_LINK_WORDS = re.compile("http|www|github|bitbucket|rivet|zenodo|sourceforge")
# In a description, these override a resource's type.
_TYPE_WORDS = re.compile("hs3|simpleanalysis", re.I)


class Submission:
    """Collects the tables and resources of one or more likelihoods. `metadata` is a recipe's hepdata block."""

    def __init__(self, existing: Folder | None = None) -> None:
        self._existing = existing
        self._files: dict[str, bytes] = {}
        self._tables: list[dict[str, Any]] = []
        self._resources: list[dict[str, Any]] = []
        self._links: list[dict[str, Any]] = []
        self._comment: str | None = None

    def __bool__(self) -> bool:
        return bool(self._tables)

    @contextmanager
    def all_or_nothing(self) -> Iterator[None]:
        """An error inside takes back what was added."""
        before = {name: copy(value) for name, value in vars(self).items() if name != "_existing"}
        try:
            yield
        except BaseException:
            vars(self).update(before)
            raise

    def add(
        self,
        sl: SLModel | None,
        slls: SLLSModel | None,
        attachments: Mapping[str, bytes],
        metadata: Mapping[str, Any],
        tables: Sequence[SimpleTable] = (),
        pictures: Pictures | None = None,
        measurement: SummaryModel | None = None,
    ) -> None:
        require_metadata(metadata)
        data_tables, matrices = likelihood_tables(sl, slls, metadata, DATA_FILE_BYTES, measurement)
        data_tables += map(from_simple, tables)
        self._add_tables(data_tables, metadata, pictures)
        for name, data in {**attachments, **matrices}.items():
            self.attach(name, data, metadata)
        self._links += [link for link in metadata.get("links", ()) if link not in self._links]
        self._comment = metadata.get("comment") if self._comment is None else self._comment
        if self._existing is not None and "comment" in metadata and has_comment(self._existing):
            note(
                "comment_kept",
                f"{self._existing.name} keeps its own comment; the one in the hepdata metadata is not used",
            )
        report(keyword_warnings(metadata))

    def add_yields(self, yields: FittedYields, model: Likelihood, metadata: Mapping[str, Any]) -> None:
        """The tables of the full `model`'s yields by process."""
        layout = layout_of(model, metadata, DATA_FILE_BYTES)
        self._add_tables(process_tables(yields, layout, set(blinded(model))), metadata, None)

    def _add_tables(
        self, tables: list[DataTable], metadata: Mapping[str, Any], pictures: Pictures | None
    ) -> None:
        for table in track(tables, "Writing tables"):
            document = _add_table(self._files, table, metadata)
            if pictures and table.figure and (images := pictures(table.figure)):
                document[RESOURCES] = _add_images(self._files, document["data_file"], images)
            self._tables.append(document)

    def attach(
        self, name: str, data: bytes, metadata: Mapping[str, Any], remark: str = "", kind: str | None = None
    ) -> str:
        """As a resource of the whole record, which gets a DOI. `kind` is its type on the site. Gives its file's name."""
        prefix = metadata.get("prefix")
        first = _RESOURCES.get(name) or ("" if remark else name)
        description = " ".join(filter(None, [first, remark, prefix and f"For {prefix}."]))
        location = _add_file(self._files, f"{_slug(prefix)}_{name}" if prefix else name, data)
        resource = {
            "location": location,
            "description": description if kind == "HS3" else _without_type_words(description),
            "type": "HistFactory" if name == WORKSPACE_FILE else kind,
            "license": metadata.get("license"),
        }
        self._resources.append({key: value for key, value in resource.items() if value is not None})
        return location

    def files(self) -> dict[str, bytes]:
        """Every file, by name; with those of the existing submission, if there is one."""
        if not self._tables:
            raise InputError("a HEPData submission needs a table, and there is none to write")
        resources = self._resources + self._links
        if self._existing is None:
            head = {"comment": _COMMENT if self._comment is None else self._comment}
            text = to_yaml(head | ({RESOURCES: resources} if resources else {}), *self._tables)
            files = {SUBMISSION: text.encode(), **self._files}
        else:
            files = extended(self._existing, self._tables, resources, self._files, self._comment)
        _require_uploadable(files)
        return files


def submission_files(
    sl: SLModel | None,
    slls: SLLSModel | None,
    attachments: Mapping[str, bytes],
    metadata: Mapping[str, Any],
    tables: Sequence[SimpleTable] = (),
    existing: Folder | None = None,
) -> dict[str, bytes]:
    """The submission of one likelihood, or of plain tables."""
    submission = Submission(existing)
    submission.add(sl, slls, attachments, metadata, tables)
    return submission.files()


def keyword_warnings(metadata: Mapping[str, Any]) -> list[Diagnostic]:
    require_metadata(metadata)
    if any(metadata.get("keywords", {}).values()):
        return []
    text = (
        "the HEPData tables have no keywords, so searches by energy or reaction will miss them; "
        "set `keywords` in the hepdata metadata"
    )
    return [Diagnostic.warning("no_keywords", text)]


def require_metadata(metadata: Mapping[str, Any]) -> None:
    with naming("the hepdata metadata"):
        require_valid(dict(metadata), "hepdata-metadata")


def _add_table(files: dict[str, bytes], table: DataTable, metadata: Mapping[str, Any]) -> dict[str, Any]:
    name = " ".join(filter(None, [metadata.get("prefix"), table.name]))
    if len(name) > NAME_LENGTH:
        raise InputError(f"HEPData allows {NAME_LENGTH} characters in a table's name, and '{name}' has more")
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


def _add_images(files: dict[str, bytes], data_name: str, images: tuple[bytes, bytes]) -> list[dict[str, str]]:
    """The site shows a table's resource beside it if its name starts with thumb_."""
    name = data_name.removesuffix(".yaml") + ".png"
    return [
        {"location": _add_file(files, name, images[0]), "description": "Image file"},
        {"location": _add_file(files, f"thumb_{name}", images[1]), "description": "Thumbnail image file"},
    ]


def _add_file(files: dict[str, bytes], name: str, data: bytes) -> str:
    if name in files or name == SUBMISSION:
        raise InputError(f"two parts of the submission would both be written to '{name}'; rename one")
    files[name] = data
    return name


def _without_type_words(text: str) -> str:
    return _TYPE_WORDS.sub(lambda word: f"{word[0][:2]} {word[0][2:]}", text)


def _slug(text: str) -> str:
    words = re.sub(r"[^a-z0-9]+", "_", text.lower()).strip("_") or "table"
    return _LINK_WORDS.sub(lambda word: "_".join(word[0]), words)


def upload_bytes(files: Mapping[str, bytes]) -> int:
    """Their size, as a zip if that could matter."""
    size = sum(map(len, files.values()))
    return size if size <= UPLOAD_BYTES else len(zipped(files))


def _require_uploadable(files: Mapping[str, bytes]) -> None:
    if (size := upload_bytes(files)) > UPLOAD_BYTES:
        raise InputError(
            f"the submission takes {size:,} bytes as a zip, and HEPData allows {UPLOAD_BYTES:,}; "
            + ("leave out --attach-full, or " if any(FULL_MODEL in name for name in files) else "")
            + "release fewer bins at a time, with --channel"
        )

"""A record's attached files, and which of them are statistical models.

The site's own tags do not settle that: a word in a description overrides the type that the submitter gave.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from hepsl.diagnostics import collecting, note
from hepsl.errors import InputError
from hepsl.formats import files
from hepsl.formats.files import File, Folder
from hepsl.formats.table_labels import DERIVED_WORKSPACE
from hepsl.readers.hepdata.transport import Reply
from hepsl.readers.recognition import classify, models_in

_HOSTED = re.compile(r"/record/resource/([0-9]+)")
_MODEL_WORDS = re.compile(r"histfactory|pyhf|likelihood|workspace|statistical model", re.I)
_MODEL_ENDINGS = ("zip", "tar", "gz", "tgz", "xz", "bz2", "json")
_TAGS = ("histfactory", "hs3", "simpleanalysis")
_HS3_KEY = re.compile(rb'"(?:distributions|hs3_version)"\s*:')


@dataclass(frozen=True)
class Resource:
    id: int
    name: str = ""
    """The site tells it only for a resource with a DOI."""
    type: str = ""
    """In lower case."""
    description: str = ""
    doi: str = ""
    table: str | None = None
    """The table that it is attached to, if not to the record."""


@dataclass(frozen=True)
class ModelResource:
    resource: Resource
    name: str
    data: bytes
    opened: File | Folder
    format: str
    """'HistFactory' or 'HS3'."""

    @property
    def rank(self) -> tuple[bool, bool]:
        """The lowest is the record's model. HS3 beside HistFactory is usually its export."""
        return self.resource.table is not None, self.format == "HS3"

    def holds(self, member: str) -> bool:
        names = self.opened.members if isinstance(self.opened, Folder) else ()
        return any(f"/{member.strip('/')}/" in f"/{name}/" or member.startswith(f"{name}/") for name in names)


def objects(value: Any) -> list[dict[str, Any]]:
    """The objects of what should be a JSON list of them."""
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []


def hosted_resources(listed: dict[str, Any], record: dict[str, Any]) -> list[Resource]:
    """From the site's resource list, without its links to other sites."""
    names = {item.get("doi"): item.get("filename") for item in objects(record.get("resources_with_doi"))}
    found = []
    for item in objects(listed.get("submission_items")):
        table = None if item.get("type") == "submission" else str(item.get("name"))
        for entry in objects(item.get("resources")):
            if hosted := _HOSTED.match(str(entry.get("location"))):
                doi, kind, description = (
                    str(entry.get(key) or "") for key in ("doi", "file_type", "file_description")
                )
                name = str(names.get(doi) or "") if doi else ""
                found.append(Resource(int(hosted[1]), name, kind.lower(), description, doi, table))
    return found


def combine_links(listed: dict[str, Any]) -> list[str]:
    """CMS publishes its models elsewhere, and the record only links to them."""
    entries = (
        entry for item in objects(listed.get("submission_items")) for entry in objects(item.get("resources"))
    )
    links = (
        str(entry.get("location")) for entry in entries if str(entry.get("file_type")).lower() == "combine"
    )
    return [link for link in dict.fromkeys(links) if not _HOSTED.match(link)]


def model_resources(
    resources: Sequence[Resource], download: Callable[[Resource], Reply], derived: bool = False
) -> list[ModelResource]:
    """Each model once. Older records have no tags, and only say so in a description.

    With `derived`, the small workspaces that hepsl attaches are taken, in place of all others.
    """
    resources = [one for one in resources if one.description.startswith(DERIVED_WORKSPACE) == derived]
    tagged = [one for one in resources if one.type in _TAGS]
    described = [
        one
        for one in resources
        if one.type in (*_MODEL_ENDINGS, "resource") and _MODEL_WORDS.search(one.description)
    ]
    found: dict[bytes, ModelResource] = {}
    for candidates in (tagged, described):
        for resource in sorted(candidates, key=lambda one: one.table is not None):
            if model := _as_model(resource, download):
                found.setdefault(model.data, model)
        if found:
            break
    return list(found.values())


def _as_model(resource: Resource, download: Callable[[Resource], Reply]) -> ModelResource | None:
    is_sure = resource.type == "histfactory"
    if not is_sure and "." in resource.name and not resource.name.lower().endswith(_MODEL_ENDINGS):
        return None
    name, data = download(resource)
    opened = files.from_bytes(name, data)
    try:
        with collecting():
            models = [] if is_sure else _models(opened)
    except InputError as error:
        note("file_skipped", f"the resource {name} is not taken for a model: {error}")
        return None
    if not (is_sure or models):
        return None
    is_hs3 = not is_sure and all(_HS3_KEY.search(model.data) for model in models)
    return ModelResource(resource, name, data, opened, "HS3" if is_hs3 else "HistFactory")


def _models(opened: File | Folder) -> list[File]:
    if isinstance(opened, Folder):
        return list(models_in(opened).values())
    if not opened.data.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{"):
        return []
    return [opened] if _HS3_KEY.search(opened.data) or classify(opened)[0] == "workspace" else []

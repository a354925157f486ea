"""HistFactory: pyhf workspaces with their patches, and ROOT's XML."""

import re
from typing import Any

from hepsl.readers.protocol import Reader, Source, no_model

_XML_TOP = re.compile(r"<(Combination|Channel)[\s>]")
_XML_COMMENT = re.compile(r"<!--.*?(?:-->|\Z)", re.S)


def is_workspace(document: Any) -> bool:
    return isinstance(document, dict) and "channels" in document and not {"format", "model"} & set(document)


def is_patchset(document: Any) -> bool:
    return isinstance(document, dict) and "patches" in document


def is_patch(document: Any) -> bool:
    return (
        isinstance(document, list)
        and bool(document)
        and all(isinstance(step, dict) and "op" in step for step in document)
    )


def _has_workspace(source: Source) -> bool:
    document = source.mapping("channels")
    return is_workspace(document) or "observations" in document


def _xml_top(source: Source) -> str | None:
    found = source.text.lstrip().startswith("<") and _XML_TOP.search(_XML_COMMENT.sub("", source.text))
    return found[1] if found else None


# Their errors may be those of a patch or of a channel's file, which they name themselves.
WORKSPACE = Reader(_has_workspace, f"{__name__}.workspace:read", names_file=False)
XML = Reader(lambda source: _xml_top(source) == "Combination", f"{__name__}.xml_model:read", names_file=False)
XML_CHANNEL = no_model(
    lambda source: _xml_top(source) == "Channel",
    "this is one channel of HistFactory XML; give the file whose <Combination> lists it",
)
PATCH = no_model(
    lambda source: source.is_json and is_patch(source.document),
    "this is a JSON patch; give its workspace as the source, and this with --patch",
)
PATCHSET = no_model(
    lambda source: is_patchset(source.mapping("patches")),
    "this is a patchset; give its workspace as the source, and this with --patchset",
)

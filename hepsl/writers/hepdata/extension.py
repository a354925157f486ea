"""Adds tables and resources to someone's submission, and leaves what it has as it was written."""

from collections.abc import Iterator
from contextlib import suppress
from textwrap import indent
from typing import Any

import yaml

from hepsl.errors import InputError, listing
from hepsl.formats.documents import parse_yaml
from hepsl.formats.files import Folder
from hepsl.formats.submission_files import SUBMISSION, submission_contents
from hepsl.formats.text import decode
from hepsl.writers.documents import to_yaml

RESOURCES = "additional_resources"
Document = dict[str, Any]


def extended(
    existing: Folder, tables: list[Document], resources: list[Document], files: dict[str, bytes]
) -> dict[str, bytes]:
    old = submission_contents(existing)
    place = f"{existing.name}/{SUBMISSION}"
    if SUBMISSION not in old:
        raise InputError(f"{existing.name}: HEPData needs the name {SUBMISSION} in lower case")
    text = decode(old[SUBMISSION], place)
    documents = _documents(text, place)
    names = [document.get("name") for document in documents if isinstance(document, dict)]
    taken = [table["name"] for table in tables if table["name"] in names]
    taken += [name for name in files if name in map(str.lower, old)]
    if taken:
        raise InputError(
            f"{existing.name} already has {listing(taken)}",
            advice="set another `prefix` in the recipe's hepdata block",
            code="names_taken",
        )
    text = text if text.endswith("\n") else text + "\n"
    if resources:
        text = _with_resources(text, documents, resources, place)
    last = [line for line in text.splitlines() if line.strip() and not line.startswith("#")][-1:]
    text += ("" if last in ([], ["---"]) else "---\n") + to_yaml(*tables)
    if b"\r\n" in old[SUBMISSION]:
        text = text.replace("\r\n", "\n").replace("\n", "\r\n")
    return {**old, SUBMISSION: text.encode(), **files}


def _documents(text: str, place: str) -> list[Any]:
    return [document for document in parse_yaml(text, place) if document is not None]


def _with_resources(text: str, documents: list[Any], resources: list[Document], place: str) -> str:
    """Only those of the first document get DOIs. They are numbered in order, so ours come last."""
    head = documents[0] if documents else None
    if not isinstance(head, dict) or "data_file" in head or "name" in head:
        lines = (line for line in text.splitlines() if line.strip() and not line.startswith("#"))
        return to_yaml({RESOURCES: resources}) + ("" if next(lines, "").startswith("---") else "---\n") + text
    if not isinstance(head.get(RESOURCES) or [], list):
        raise InputError(f"{place}: {RESOURCES} must be a list")
    head = {**head, RESOURCES: [*(head.get(RESOURCES) or []), *resources]}
    for edited in _edits(text, head, resources):
        with suppress(InputError):
            if _documents(edited, place) == [head, *documents[1:]]:
                return edited
    raise InputError(f"{place}: resources cannot be added to its first document; write it as plain YAML")


def _edits(text: str, head: Document, resources: list[Document]) -> Iterator[str]:
    """Lines put into the text, which keeps its comments; and else the first document written anew."""
    node = next(one for one in yaml.compose_all(text, yaml.SafeLoader) if isinstance(one, yaml.MappingNode))
    listed = next((value for key, value in node.value if key.value == RESOURCES), None)
    if listed is None:
        at, added = node.end_mark.index, indent(to_yaml({RESOURCES: resources}), " " * node.start_mark.column)
    else:
        at = listed.end_mark.index - listed.end_mark.column
        added = indent(yaml.safe_dump(resources, sort_keys=False), " " * listed.start_mark.column)
    yield text[:at] + added + text[at:]
    yield text[: node.start_mark.index] + to_yaml(head) + text[node.end_mark.index :]

"""Adds tables and resources to someone's submission, and leaves what it has as it was written."""

from collections.abc import Iterator
from contextlib import suppress
from textwrap import indent
from typing import Any

import yaml

from hepsl.errors import InputError, listing
from hepsl.formats.documents import parse_yaml
from hepsl.formats.files import Folder, as_file
from hepsl.formats.submission_files import SUBMISSION, submission_contents, submission_member
from hepsl.formats.text import decode
from hepsl.writers.documents import to_yaml

RESOURCES = "additional_resources"
Document = dict[str, Any]


def has_comment(existing: Folder) -> bool:
    file = as_file(existing.open(submission_member(existing) or SUBMISSION))
    return _has_comment(_documents(file.text, file.name))


def _has_comment(documents: list[Any]) -> bool:
    return (
        bool(documents)
        and isinstance(documents[0], dict)
        and bool(str(documents[0].get("comment") or "").strip())
    )


def extended(
    existing: Folder,
    tables: list[Document],
    resources: list[Document],
    files: dict[str, bytes],
    comment: str | None,
) -> dict[str, bytes]:
    """`comment` is written if the submission has none."""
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
        text = _with_entry(text, RESOURCES, resources, place)
    if comment and not _has_comment(documents):
        text = _with_entry(text, "comment", comment, place)
    last = [line for line in text.splitlines() if line.strip() and not line.startswith("#")][-1:]
    text += ("" if last in ([], ["---"]) else "---\n") + to_yaml(*tables)
    if b"\r\n" in old[SUBMISSION]:
        text = text.replace("\r\n", "\n").replace("\n", "\r\n")
    return {**old, SUBMISSION: text.encode(), **files}


def _documents(text: str, place: str) -> list[Any]:
    return [document for document in parse_yaml(text, place) if document is not None]


def _with_entry(text: str, key: str, value: Any, place: str) -> str:
    """In the first document. Only its resources get DOIs, which are numbered in order, so ours come last."""
    documents = _documents(text, place)
    head = documents[0] if documents else None
    if not isinstance(head, dict) or "data_file" in head or "name" in head:
        lines = (line for line in text.splitlines() if line.strip() and not line.startswith("#"))
        return _block(key, value) + ("" if next(lines, "").startswith("---") else "---\n") + text
    if not isinstance(head.get(RESOURCES) or [], list):
        raise InputError(f"{place}: {RESOURCES} must be a list")
    head = {**head, key: [*(head.get(key) or []), *value] if key == RESOURCES else value}
    for edited in _edits(text, head, key, value):
        with suppress(InputError):
            if _documents(edited, place) == [head, *documents[1:]]:
                return edited
    raise InputError(f"{place}: {key} cannot be added to its first document; write it as plain YAML")


def _block(key: str, value: Any) -> str:
    return (
        yaml.safe_dump({key: value}, allow_unicode=True) if isinstance(value, str) else to_yaml({key: value})
    )


def _edits(text: str, head: Document, key: str, value: Any) -> Iterator[str]:
    """Lines put into the text, which keeps its comments; and else the first document written anew."""
    node = next(one for one in yaml.compose_all(text, yaml.SafeLoader) if isinstance(one, yaml.MappingNode))
    listed = next((entry for name, entry in node.value if name.value == key), None)
    if listed is None:
        at, added = node.end_mark.index, indent(_block(key, value), " " * node.start_mark.column)
    else:
        at = listed.end_mark.index - listed.end_mark.column
        added = indent(yaml.safe_dump(value, sort_keys=False), " " * listed.start_mark.column)
    yield text[:at] + added + text[at:]
    yield text[: node.start_mark.index] + to_yaml(head) + text[node.end_mark.index :]

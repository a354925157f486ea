"""The members of a submission as they are stored, for copying it and for checking it."""

import posixpath
from typing import Any

from hepsl.errors import InputError, listing
from hepsl.formats.files import Folder

SUBMISSION = "submission.yaml"


def is_whole_site_table(document: Any) -> bool:
    """Whether it is a table in the site's own JSON, with its numbers."""
    return isinstance(document, dict) and "headers" in document and bool(document.get("values"))


def submission_member(folder: Folder) -> str | None:
    """The path of the folder's submission.yaml, at any depth."""
    found = [name for name in folder.members if posixpath.basename(name).lower() == SUBMISSION]
    depth = min((name.count("/") for name in found), default=0)
    found = [name for name in found if name.count("/") == depth]
    if len(found) > 1:
        raise InputError(f"{folder.name} holds {len(found)} submissions; give one of them: {listing(found)}")
    return found[0] if found else None


def submission_contents(folder: Folder) -> dict[str, bytes]:
    """submission.yaml and all that lies beside or below it, with compressed resources left compressed."""
    member = submission_member(folder)
    if member is None:
        raise InputError(f"{folder.name} is no HEPData submission: it holds no {SUBMISSION}")
    home = member[: -len(SUBMISSION)]
    return {
        name[len(home) :]: _stored_bytes(folder, name) for name in folder.members if name.startswith(home)
    }


def hidden_entries(folder: Folder) -> list[str]:
    """What lies beside submission.yaml that readers pass over, like .DS_Store, and that HEPData refuses."""
    home = posixpath.dirname(submission_member(folder) or "")
    inside = [posixpath.relpath(name, home or ".").split("/")[0] for name in folder.hidden]
    return sorted({name for name in inside if name.startswith(".") and name.strip(".")})


def _stored_bytes(folder: Folder, member: str) -> bytes:
    # Opening applies the limits on size and place, but gives only the unpacked content.
    folder.open(member)
    return folder.stored[member]()

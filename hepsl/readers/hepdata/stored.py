"""The members of a submission as they are stored, for copying it and for checking it."""

import posixpath
import tarfile
import zipfile
from pathlib import Path
from typing import Any

from hepsl.errors import InputError, listing
from hepsl.readers.files import Folder, exists

SUBMISSION = "submission.yaml"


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
    path = Path(folder.name)
    if not exists(path):
        return []
    if path.is_dir():
        return sorted(item.name for item in (path / home).iterdir() if item.name.startswith("."))
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as zipped:
                names = zipped.namelist()
        else:
            with tarfile.open(path) as tarred:
                names = tarred.getnames()
    except (OSError, EOFError, tarfile.TarError, zipfile.BadZipFile):
        return []
    parts = [posixpath.split(posixpath.normpath(name)) for name in names]
    return sorted(
        {name for parent, name in parts if parent == home and name.startswith(".") and name.strip(".")}
    )


def _stored_bytes(folder: Folder, member: str) -> bytes:
    # Opening applies the limits on size and place, but gives only the unpacked content.
    folder.open(member)
    opener: Any = folder.members[member]
    origin = opener.args[-1]
    return origin.read_bytes() if isinstance(origin, Path) else origin()

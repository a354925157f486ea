"""Writes a release or a grid over an earlier one. Only what hepsl wrote is replaced or removed."""

import json
import zipfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path

from hepsl.diagnostics import Diagnostic
from hepsl.errors import listing
from hepsl.formats.atomic import write_files

_SUBMISSION = "hepdata"


def write_outputs(folder: Path, files: Mapping[str, bytes], names: Sequence[str]) -> list[Diagnostic]:
    """Writes all files or none, and says what became of the user's own files in the submission's folder.

    Args:
        folder: Where an earlier run may have written.
        files: By their relative paths.
        names: Of all files that such a job can write beside its submission. Those not among `files` are stale.
    """
    submitted = _submitted(folder)
    inside = [path for path in sorted((folder / _SUBMISSION).rglob("*")) if path.is_file()]
    found = {path.relative_to(folder).as_posix(): path for path in inside}
    # hepdata.zip is the proof of what hepsl put into the folder.
    own = [name for name, path in found.items() if name in submitted and path.read_bytes() == submitted[name]]
    theirs = [name for name in found if name not in own]
    displaced = [name for name in theirs if name in files and found[name].read_bytes() != files[name]]
    kept = next(f"replaced-{number}" for number in count(1) if not (folder / f"replaced-{number}").exists())
    stale = [*names, *own, *(f"{part}/{name}" for part in _parts(folder) for name in names)]
    write_files(
        folder, {**files, **{f"{kept}/{name}": found[name].read_bytes() for name in displaced}}, stale
    )
    findings = []
    if displaced:
        text = f"{listing(displaced)} had been edited, and is written anew; your version is in {kept}/"
        findings.append(Diagnostic.warning("edited_output_replaced", text))
    if others := [name for name in theirs if name not in files]:
        text = f"{listing(others)} is not hepsl's and stays, but is no part of the submission in hepdata.zip"
        findings.append(Diagnostic.note("own_files_kept", text))
    return findings


def _submitted(folder: Path) -> dict[str, bytes]:
    with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(folder / f"{_SUBMISSION}.zip") as archive:
        return {f"{_SUBMISSION}/{name}": archive.read(name) for name in archive.namelist()}
    return {}


def _parts(folder: Path) -> list[str]:
    """The folders of an earlier release of several likelihoods, which its validation.json names."""
    with suppress(OSError, ValueError, TypeError, AttributeError):
        entries = json.loads((folder / "validation.json").read_bytes()).items()
        # A single release names its forms there, and a folder of such a name is another release.
        named = {name for name, entry in entries if isinstance(entry, dict) and "format" not in entry}
        return [path.parent.name for path in folder.glob("*/validation.json") if path.parent.name in named]
    return []

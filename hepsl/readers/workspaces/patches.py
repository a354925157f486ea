"""JSON patches and pyhf patchsets, as lone files or beside their workspace in an archive."""

import copy
import json
import posixpath
from dataclasses import dataclass
from typing import Any

from hepsl.errors import InputError, listing, suggestion
from hepsl.formats import files
from hepsl.formats.documents import digest, parse_document
from hepsl.formats.fields import mapping, naming, sequence, text
from hepsl.formats.files import File, Folder
from hepsl.messages import note
from hepsl.readers.options import ReadOptions


@dataclass(frozen=True)
class Patch:
    name: str
    operations: list[Any]
    values: tuple[Any, ...] = ()

    def applied_to(self, workspace: dict[str, Any]) -> dict[str, Any]:
        import jsonpatch
        import jsonpointer

        # A round trip through JSON copies several times faster than deepcopy.
        patched = json.loads(json.dumps(workspace))
        try:
            return jsonpatch.apply_patch(patched, copy.deepcopy(self.operations), in_place=True)
        except (jsonpatch.JsonPatchException, jsonpointer.JsonPointerException, TypeError, KeyError) as error:
            raise InputError(
                f"the patch '{self.name}' does not fit the workspace: {str(error)[:150]}"
            ) from None

    def digest(self) -> str:
        return digest(self.operations)


@dataclass(frozen=True)
class PatchSet:
    name: str
    patches: dict[str, Patch]
    labels: tuple[str, ...]
    digests: dict[str, str]

    def named(self, name: str) -> Patch:
        if name not in self.patches:
            raise InputError(f"{self.name} has no patch '{name}'; {suggestion(name, self.patches)}")
        return self.patches[name]

    def verify(self, digests: dict[str, str], ignore: bool) -> None:
        """`digests` are the workspace's own, by algorithm."""
        for algorithm, expected in self.digests.items():
            found = digests.get(algorithm, expected)
            if str(expected).lower() == str(found).lower():
                continue
            problem = (
                f"{self.name} was made for another workspace: its {algorithm} digest is {str(expected)[:12]}…, "
                f"but the workspace's is {found[:12]}…"
            )
            if not ignore:
                raise InputError(f"{problem}; if the two do belong together, add --ignore-digest")
            note(f"{problem}; used all the same, as asked")


def is_patchset(document: Any) -> bool:
    return isinstance(document, dict) and "patches" in document


def read_patchset(
    options: ReadOptions, beside: File | None = None, folder: Folder | None = None
) -> PatchSet | None:
    if options.patchset is not None:
        file = _find(options.patchset, beside, folder) or files.open_file(options.patchset)
        return _patchset(file, parse_document(file))
    if beside is None or folder is None:
        return None
    home = posixpath.dirname(beside.name.removeprefix(folder.name).lstrip("/"))
    found = [
        name
        for name in folder.members
        if posixpath.dirname(name) == home and "patchset" in name[len(home) :].lower()
    ]
    if len(found) > 1:
        # Archives of several models pair NAME_bkgonly.json with NAME_patchset.json.
        shared = {
            name: len(posixpath.commonprefix([posixpath.basename(name), beside.basename])) for name in found
        }
        found = [name for name in found if shared[name] == max(shared.values())]
    if len(found) > 1:
        note(
            f"{folder.name} holds several patchsets, so none is used; --patchset picks one of {listing(found)}"
        )
    if len(found) != 1:
        return None
    file = files.as_file(folder.open(found[0]))
    return _patchset(file, parse_document(file))


def read_patches(
    options: ReadOptions, patchset: PatchSet | None, beside: File | None = None, folder: Folder | None = None
) -> tuple[Patch, ...]:
    patches = []
    for name in options.patch:
        file = None if patchset and name in patchset.patches else _find(name, beside, folder)
        if file is None and patchset is not None:
            patches.append(patchset.named(name))
            continue
        if file is None:
            raise InputError(f"{name}: no such patch file; to pick a patch by its name, add --patchset FILE")
        document = parse_document(file)
        if is_patchset(document):
            raise InputError(
                f"{file.name} is a patchset: give it with --patchset, and a patch's name with --patch"
            )
        stem = file.basename.removesuffix(".gz").removesuffix(".json").removeprefix("patch.")
        patches.append(Patch(stem, sequence(document, f"{file.name}: a JSON patch")))
    return tuple(patches)


def _find(name: str, beside: File | None, folder: Folder | None) -> File | None:
    if files.exists(name):
        return files.open_file(name)
    if beside is None or folder is None:
        return None
    home = posixpath.dirname(beside.name.removeprefix(folder.name).lstrip("/"))
    spellings = [name, *(f"{prefix}{name}.json{end}" for prefix in ("", "patch.") for end in ("", ".gz"))]
    for member in [posixpath.join(home, spelling) for spelling in spellings] + [name]:
        if member in folder.members:
            return files.as_file(folder.open(member))
    return None


def _patchset(file: File, document: Any) -> PatchSet:
    with naming(file.name):
        mapping(document, "a patchset", ["patches", "metadata"], ["version"])
        patches = {}
        for entry in sequence(document["patches"], "patches"):
            about = mapping(entry, "a patch", ["metadata", "patch"])["metadata"]
            name = text(about.get("name") if isinstance(about, dict) else None, "a patch's name")
            if name in patches:
                raise InputError(f"two patches are named '{name}'")
            values = tuple(sequence(about.get("values", []), f"the values of '{name}'"))
            patches[name] = Patch(name, sequence(entry["patch"], f"the patch '{name}'"), values)
        about = document["metadata"]
        if not isinstance(about, dict) or not isinstance(about.get("digests"), dict):
            raise InputError("the patchset's metadata lack its digests")
        labels = tuple(text(label, "a label") for label in sequence(about.get("labels", []), "labels"))
    return PatchSet(file.name, patches, labels, about["digests"])

"""JSON patches and pyhf patchsets, as lone files, as a folder, or beside their workspace in an archive."""

import copy
import json
import posixpath
import re
from dataclasses import dataclass
from typing import Any

from hepsl.diagnostics import note
from hepsl.errors import InputError, listing, suggestion
from hepsl.formats import files
from hepsl.formats.documents import digest, parse_document
from hepsl.formats.fields import mapping, naming, number, sequence, text
from hepsl.formats.files import File, Folder
from hepsl.formats.inline import InlineDocument
from hepsl.readers.options import ReadOptions
from hepsl.readers.workspaces import is_patchset, is_workspace

_NUMBER = re.compile(r"\d{1,15}(?:[p.]\d+)?")


class PatchMisfitError(InputError):
    """An operation of a patch cannot be applied to the workspace."""


@dataclass(frozen=True)
class Patch:
    name: str
    operations: list[Any]
    values: tuple[Any, ...] = ()
    file: str = ""

    def applied_to(self, workspace: dict[str, Any]) -> dict[str, Any]:
        import jsonpatch
        import jsonpointer

        # A round trip through JSON copies several times faster than deepcopy.
        patched = json.loads(json.dumps(workspace))
        for at, step in enumerate(copy.deepcopy(self.operations), start=1):
            try:
                patched = jsonpatch.apply_patch(patched, [step], in_place=True)
            except (
                jsonpatch.JsonPatchException,
                jsonpointer.JsonPointerException,
                TypeError,
                KeyError,
            ) as error:
                raise PatchMisfitError(
                    f"{self.place} does not fit the workspace, at operation {at}: {str(error)[:150]}"
                ) from None
        return patched

    @property
    def place(self) -> str:
        """What messages call it."""
        return f"{self.file}: " * bool(self.file) + f"the patch '{self.name}'"

    def digest(self) -> str:
        return digest(self.operations)


@dataclass(frozen=True)
class PatchSet:
    name: str
    patches: dict[str, Patch]
    labels: tuple[str, ...]
    digests: dict[str, str]
    document: Any = None
    """As it was read, if it is one file."""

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
                raise InputError(
                    problem,
                    advice="if the two do belong together, add --ignore-digest",
                    options=["ignore_digest"],
                )
            note("digest_mismatch", f"{problem}; used all the same, as asked")


def read_patchset(
    options: ReadOptions, beside: File | None = None, folder: Folder | None = None
) -> PatchSet | None:
    """The one that the options name, or else the one beside the workspace in its folder."""
    if options.patchset is not None:
        path = str(options.patchset)
        opened = _find(options.patchset, beside, folder) or _subfolder(path, beside, folder)
        opened = opened or files.open_path(path)
        return (
            _from_folder(opened) if isinstance(opened, Folder) else _patchset(opened, parse_document(opened))
        )
    if beside is None or folder is None:
        return None
    home = _home(beside, folder)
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
            "file_skipped",
            f"{folder.name} holds several patchsets, so none is used; --patchset picks one of {listing(found)}",
        )
    if not found:
        return _patches_beside(beside, folder, bool(options.patch))
    if len(found) != 1:
        return None
    file = files.as_file(folder.open(found[0]))
    return _patchset(file, parse_document(file))


def read_patches(
    options: ReadOptions, patchset: PatchSet | None, beside: File | None = None, folder: Folder | None = None
) -> tuple[Patch, ...]:
    patches = []
    for name in options.patch:
        is_named = patchset and name in patchset.patches
        file = None if is_named else _find(name, beside, folder)
        if file is None and patchset is not None:
            patches.append(patchset.named(str(name)))
            continue
        if file is None:
            raise InputError(
                f"{name}: no such patch file",
                advice="to pick a patch by its name, add --patchset FILE",
                options=["patchset"],
            )
        if isinstance(file, Folder) and len(file.members) > 1:
            raise InputError(
                f"{file.name} is a folder: give it with --patchset, and a patch's name with --patch"
            )
        file = files.as_file(file)
        document = parse_document(file)
        if is_patchset(document):
            raise InputError(
                f"{file.name} is a patchset: give it with --patchset, and a patch's name with --patch"
            )
        operations = sequence(document, f"{file.name}: a JSON patch")
        patches.append(
            Patch(_stem(file.basename), operations, (), file.name * (not isinstance(name, InlineDocument)))
        )
    return tuple(patches)


def _home(file: File, folder: Folder) -> str:
    return posixpath.dirname(file.name.removeprefix(folder.name).lstrip("/"))


def _stem(basename: str) -> str:
    return basename.removesuffix(".gz").removesuffix(".json").removeprefix("patch.")


def _is_json(member: str) -> bool:
    return member.lower().removesuffix(".gz").endswith((".json", ".patch", ".jsonpatch"))


def _find(name: str | InlineDocument, beside: File | None, folder: Folder | None) -> File | Folder | None:
    if isinstance(name, InlineDocument):
        return name.opened()
    if files.exists(name):
        return files.open_path(name)
    if beside is None or folder is None:
        return None
    home = _home(beside, folder)
    spellings = [name, *(f"{prefix}{name}.json{end}" for prefix in ("", "patch.") for end in ("", ".gz"))]
    for member in [posixpath.join(home, spelling) for spelling in spellings] + [name]:
        if member in folder.members:
            return folder.open(member)
    return None


def _subfolder(name: str, beside: File | None, folder: Folder | None) -> Folder | None:
    """A folder within the archive that holds the workspace."""
    if beside is None or folder is None:
        return None
    for path in map(posixpath.normpath, (posixpath.join(_home(beside, folder), name), name)):
        members = {
            m.removeprefix(f"{path}/"): one for m, one in folder.members.items() if m.startswith(f"{path}/")
        }
        if members:
            return Folder(f"{folder.name}/{path}", members)
    return None


def _patches_beside(workspace: File, folder: Folder, is_one_chosen: bool) -> PatchSet | None:
    """Before patchsets, a workspace was published with a file for each patch."""
    home = _home(workspace, folder)
    near = [name for name in folder.members if posixpath.dirname(name) == home and _is_json(name)]
    members = {name: folder.members[name] for name in near if "patch" in posixpath.basename(name).lower()}
    # With another workspace there too, nothing says whose they are.
    if len(members) < 1 + is_one_chosen or len(near) > len(members) + 1:
        return None
    try:
        patchset = _from_folder(Folder(folder.name, members))
    except InputError:
        # A file that nobody asked for does not stand in the way of the model, or of the chosen patch.
        if is_one_chosen or len(members) == 1:
            return None
        raise
    which = f"the {len(members)} patch files" if len(members) > 1 else "the patch file"
    note("source_chosen", f"the patchset is taken to be {which} beside {workspace.basename}")
    return patchset


def _from_folder(folder: Folder) -> PatchSet:
    """Its patch files, or else the one patchset that it holds."""
    opened = {name: files.as_file(folder.open(name)) for name in folder.members if _is_json(name)}
    if not opened and len(folder.members) == 1:
        opened = {"": files.as_file(folder)}
    documents = {name: parse_document(file) for name, file in opened.items()}
    # A list is meant as a patch, so a fault in it is reported when it is applied.
    members = [name for name, document in documents.items() if isinstance(document, list)]
    patchsets = [name for name, document in documents.items() if is_patchset(document)]
    if len(patchsets) == 1 and not members:
        return _patchset(opened[patchsets[0]], documents[patchsets[0]])
    if patchsets or not members:
        raise InputError(
            f"{folder.name} must hold JSON patches, or else one patchset, but it has {len(members)} patches and "
            f"{len(patchsets)} patchsets" + f"; give one of {listing(patchsets)}" * bool(patchsets)
        )
    if others := [name for name in documents if name not in members and not is_workspace(documents[name])]:
        note(
            "file_skipped",
            f"these files of {folder.name} are no JSON patches, and are left out: {listing(others)}",
        )
    names = [_stem(posixpath.basename(member)) for member in members]
    if len(set(names)) < len(names):
        names = [_stem(member).replace("/", "_") for member in members]
    if len(set(names)) < len(names):
        raise InputError(f"{folder.name} holds two patches named '{max(names, key=names.count)}'")
    values = _values_in(names)
    patches = {
        name: Patch(name, documents[member], own, opened[member].name)
        for name, member, own in zip(names, members, values, strict=True)
    }
    return PatchSet(folder.name, patches, tuple(f"x{at + 1}" for at in range(len(values[0]))), {})


def _values_in(names: list[str]) -> list[tuple[float, ...]]:
    """The numbers that differ between names of one pattern, like the masses in C1N2_300p5_100."""
    if len({_NUMBER.sub("#", name) for name in names}) > 1:
        return [()] * len(names)
    rows = [[float(word.replace("p", ".")) for word in _NUMBER.findall(name)] for name in names]
    varying = [at for at, column in enumerate(zip(*rows, strict=True)) if len(set(column)) > 1]
    return [tuple(row[at] for at in varying) for row in rows]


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
            for value in values:
                if not isinstance(value, str):
                    number(value, f"a value of the patch '{name}'")
            patches[name] = Patch(name, sequence(entry["patch"], f"the patch '{name}'"), values, file.name)
        about = document["metadata"]
        if not isinstance(about, dict) or not isinstance(about.get("digests"), dict):
            raise InputError("the patchset's metadata lack its digests")
        labels = tuple(text(label, "a label") for label in sequence(about.get("labels", []), "labels"))
    return PatchSet(file.name, patches, labels, about["digests"], document)

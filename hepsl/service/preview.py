"""What the page shows before a job: the choices that the files offer, and the model once it is chosen."""

import posixpath
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from inspect import signature
from pathlib import Path
from typing import Any

import hepsl
from hepsl.diagnostics import as_json, collecting
from hepsl.errors import HepslError, InputError
from hepsl.formats import files
from hepsl.formats.files import File, Folder
from hepsl.formats.submission_files import SUBMISSION, submission_member
from hepsl.pipeline.loading.job import Job
from hepsl.pipeline.loading.several import jobs_of
from hepsl.readers.hepdata.resources import objects
from hepsl.readers.recognition import classify, models_in
from hepsl.readers.tables.parse.catalogue import entries_of
from hepsl.service.uploads import PARTS, TABLE, checked_recipe, is_named, kind_of, sources_of

_NO_MODELS = (TABLE, "patch", "patchset", "validation", *PARTS)
_ARCHIVE_ENDINGS = (".zip", ".tar", ".tgz", ".tar.gz", ".tar.xz", ".tar.bz2")
_OF_MODEL = ("source", "member")
_INFERRED = ("patch", "patchset", "signal")


@dataclass(frozen=True)
class Candidate:
    """A model among the uploads."""

    label: str
    source: str
    member: str | None = None
    folder: Folder | None = None
    """The archive that it lies in, if any, under the name `path`."""
    path: str = ""

    def beside(self) -> list[str]:
        """The JSON files in or below its folder, by their paths from there."""
        home = posixpath.dirname(self.path)
        prefix = f"{home}/" if home else ""
        return sorted(
            name.removeprefix(prefix)
            for name in (self.folder.members if self.folder else ())
            if name.startswith(prefix) and name != self.path and name.lower().endswith((".json", ".json.gz"))
        )

    def analyses(self) -> list[str]:
        file = self.folder.open(self.path) if self.folder else files.open_path(self.source)
        if not isinstance(file, File) or b"analyses" not in file.data:
            return []
        kind, document = classify(file)
        listed = document.get("analyses") if kind == "hs3" else None
        return [str(one.get("name")) for one in objects(listed)]

    def holds_patch(self, name: str) -> bool:
        assert self.folder is not None
        if "patch" in name.lower():
            return "patchset" not in name.lower()
        opened = self.folder.open(posixpath.join(posixpath.dirname(self.path), name))
        return isinstance(opened, File) and opened.data.lstrip().startswith(b"[") and b'"op"' in opened.data


@dataclass
class Preview:
    kinds: dict[str, str] = field(default_factory=dict)
    """Of each file; 'unreadable' for one that must go."""
    models: list[dict[str, Any]] = field(default_factory=list)
    chosen: int | None = None
    groups: list[dict[str, Any]] = field(default_factory=list)
    """Models that can be released at once: a `label`, their `names`, and the `options` that mean them."""
    analyses: list[str] = field(default_factory=list)
    """Of an HS3 file, where they play the part of measurements."""
    patch_files: list[str] = field(default_factory=list)
    patchsets: list[str] = field(default_factory=list)
    submissions: list[str] = field(default_factory=list)
    table_names: list[str] = field(default_factory=list)
    """If the model is read from tables."""
    options: dict[str, Any] = field(default_factory=dict)
    """What a job needs, beyond the options given, to mean the same model."""
    signal: str | None = None
    hepdata: dict[str, Any] = field(default_factory=dict)
    model: dict[str, Any] | None = None
    error: str | None = None

    def to_dict(self) -> dict[str, Any]:
        return vars(self)


def preview(names: list[str], values: dict[str, Any]) -> Preview:
    """A fault is part of the result, since the choices are what the user needs to mend it."""
    found = Preview()
    try:
        _fill(found, names, values)
    except HepslError as error:
        found.error = str(error)
    return found


def _fill(found: Preview, names: list[str], values: dict[str, Any]) -> None:
    _tell_kinds(found, names, values)
    kinds = found.kinds
    found.patch_files, found.patchsets = (
        [name for name in names if kinds[name] == kind] for kind in ("patch", "patchset")
    )
    is_settled = "recipe" in kinds.values() or SUBMISSION in names
    others = {key: value for key, value in values.items() if key not in _OF_MODEL}
    candidates = [] if is_settled else list(_candidates(found, [n for n in names if not is_named(n, others)]))
    chosen = _chosen(candidates, values)
    if len(candidates) > 1:
        found.models = [{"label": c.label, "source": c.source, "member": c.member} for c in candidates]
        found.chosen = None if chosen is None else candidates.index(chosen)
        found.groups = list(_groups(candidates, names, others, kinds))
        if chosen is None and values.keys().isdisjoint(_OF_MODEL):
            return
        if any(
            group["options"] == {k: values[k] for k in _OF_MODEL if k in values} for group in found.groups
        ):
            found.chosen = None
            return
    if len(found.patch_files) > 1 and not is_settled and "patch" not in values:
        found.options["patch"] = values["patch"] = []
    if chosen is not None:
        found.patch_files += filter(chosen.holds_patch, chosen.beside())
        found.patchsets += [name for name in chosen.beside() if "patchset" in name.lower()]
        found.analyses = chosen.analyses()
        rivals = {one.source for one in candidates} - {chosen.source}
        names = [name for name in names if name not in rivals]
    with collecting() as of_uploads:
        # A source that is named stops all inference, so a job gets what is inferred here as its options.
        is_named_source = chosen is not None and values.pop("source", None) is not None
        given = set(values)
        sources = sources_of(names, values, kinds.__getitem__)
        if is_named_source:
            found.options |= {key: values[key] for key in _INFERRED if key in values.keys() - given}
    found.signal, found.hepdata = values.get("signal"), checked_recipe(sources).hepdata
    if chosen is None or chosen.member is None:
        found.table_names = _table_names(found, sources)
    inspection = inspected(sources, {**values, "strict": False})
    found.model = {**inspection.to_dict(), **as_json([*of_uploads, *inspection.diagnostics])}


def inspected(sources: list[Path], values: dict[str, Any]) -> "hepsl.Inspection":
    """`hepsl.inspect`, given the options of any job: the page sends the same ones for all."""
    taken = signature(hepsl.inspect).parameters
    return hepsl.inspect(sources, **{name: value for name, value in values.items() if name in taken})


def _groups(
    candidates: list[Candidate], names: list[str], values: dict[str, Any], kinds: dict[str, str]
) -> Iterator[dict[str, Any]]:
    """Each archive of several models, and the models that came as files of their own."""
    if not {"patch", "patchset", TABLE}.isdisjoint(kinds.values()):
        # Nothing says which model a dropped signal is for.
        return
    choices: dict[str, dict[str, Any]] = {}
    if len(loose := [one.source for one in candidates if kinds[one.source] != "archive"]) > 1:
        choices["the files"] = {"source": loose}
    for one in candidates:
        if inner := (one.member or "").removesuffix(one.path).rstrip("/"):
            choices[inner] = {"source": one.source, "member": inner}
        elif one.member:
            choices[one.source] = {"source": one.source}
    shared = {key: value for key, value in values.items() if key not in _INFERRED}
    for label, options in choices.items():
        given = {**shared, **options}
        with suppress(InputError):
            sources = sources_of(names, given)
            checked_recipe(sources)
            if jobs := jobs_of(Job.of(sources, given)):
                yield {"label": label, "names": list(jobs), "options": options}


def _table_names(found: Preview, sources: list[Path]) -> list[str]:
    names = []
    for source in sources:
        if found.kinds.get(str(source), "archive") in (TABLE, "archive"):
            # What is wrong with them is said when the model is read.
            with suppress(InputError):
                names += [entry.name for entry in entries_of(files.open_path(source))]
    return names


def _tell_kinds(found: Preview, names: list[str], values: dict[str, Any]) -> None:
    faults = []
    for name in names:
        try:
            found.kinds[name] = kind_of(name)
        except InputError as error:
            # A file that an option or a recipe names is judged by its reader.
            found.kinds[name] = "other" if is_named(name, values) else "unreadable"
            faults += [] if is_named(name, values) else [error]
            continue
        opened = files.open_path(name) if found.kinds[name] == "archive" else None
        if isinstance(opened, Folder) and submission_member(opened):
            found.submissions.append(name)
    if faults and SUBMISSION not in names:
        raise faults[0]


def _candidates(found: Preview, names: list[str]) -> Iterator[Candidate]:
    for name in names:
        kind = found.kinds[name]
        if kind == "archive":
            folder = files.open_path(name)
            assert isinstance(folder, Folder)
            if name in found.submissions:
                yield Candidate(f"the tables of {name}", name)
            yield from _inside(folder, name, "" if len(names) == 1 else f"{name}: ")
        elif kind not in (*_NO_MODELS, "opthylic"):
            yield Candidate(name, name)


def _inside(folder: Folder, source: str, label: str, prefix: str = "") -> Iterator[Candidate]:
    for path in sorted(models_in(folder)):
        yield Candidate(label + prefix + path, source, prefix + path, folder, path)
    for path in sorted(folder.members):
        if path.lower().endswith(_ARCHIVE_ENDINGS) and isinstance(inner := folder.open(path), Folder):
            yield from _inside(inner, source, label, f"{prefix}{path}/")


def _chosen(candidates: list[Candidate], values: dict[str, Any]) -> Candidate | None:
    """The one that the options leave. Unasked, a submission means its tables, as it does for a command."""
    member = values.get("member")
    left = [
        one
        for one in candidates
        if values.get("source", one.source) in (one.source, [one.source])
        and (member is None or f"/{str(member).strip('/')}/" in f"/{one.member}/")
    ]
    if len({one.source for one in left}) == 1 and (len(left) == 1 or left[0].member is None):
        return left[0]
    return None

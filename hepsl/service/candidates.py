"""The models among a job's files, which the page offers one by one and in groups."""

import posixpath
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from hepsl.errors import InputError
from hepsl.formats import files
from hepsl.formats.files import File, Folder
from hepsl.formats.submission_files import submission_member
from hepsl.pipeline.loading.job import Job
from hepsl.pipeline.loading.several import jobs_of
from hepsl.readers.hepdata.resources import objects
from hepsl.readers.recognition import classify, models_in, root_models_in
from hepsl.service.uploads import ARCHIVE_ENDINGS, NO_MODELS, TABLE, checked_recipe, sources_of

INFERRED = ("patch", "patchset", "signal")
"""The options that follow from the files."""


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


def candidates_in(name: str, kind: str, is_alone: bool) -> list[Candidate]:
    """The models in one file. `is_alone` says that their labels need not name it."""
    if kind != "archive":
        return [] if kind in (*NO_MODELS, "opthylic") else [Candidate(name, name)]
    folder = files.open_path(name)
    assert isinstance(folder, Folder)
    inside = list(_inside(folder, name, "" if is_alone else f"{name}: "))
    has_tables = submission_member(folder) or not inside
    return [Candidate(f"the tables of {name}", name), *inside] if has_tables else inside


def _inside(folder: Folder, source: str, label: str, prefix: str = "") -> Iterator[Candidate]:
    for path in sorted(models_in(folder) or root_models_in(folder)):
        yield Candidate(label + prefix + path, source, prefix + path, folder, path)
    for path in sorted(folder.members):
        if path.lower().endswith(ARCHIVE_ENDINGS) and isinstance(inner := folder.open(path), Folder):
            yield from _inside(inner, source, label, f"{prefix}{path}/")


def chosen_among(candidates: list[Candidate], values: dict[str, Any]) -> Candidate | None:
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


def groups_of(
    candidates: list[Candidate], names: list[str], values: dict[str, Any], kinds: dict[str, str]
) -> Iterator[dict[str, Any]]:
    """Each archive of several models, and the models that came as files of their own."""
    if any(kinds[name] in ("patch", "patchset", TABLE) for name in names):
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
    shared = {key: value for key, value in values.items() if key not in INFERRED}
    for label, options in choices.items():
        given = {**shared, **options}
        with suppress(InputError):
            sources = sources_of(names, given, kinds.__getitem__)
            checked_recipe(sources)
            if jobs := jobs_of(Job.of(sources, given)):
                yield {"label": label, "names": list(jobs), "options": options}

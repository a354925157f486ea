"""Tells from a job's files which is the model, and which are its patches and its signal."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from hepsl.diagnostics import note
from hepsl.errors import InputError, listing
from hepsl.formats import files
from hepsl.formats.submission_files import SUBMISSION, submission_member
from hepsl.options import declarations
from hepsl.pipeline.options import RECIPE_OPTIONS
from hepsl.readers.recipe import Recipe, as_recipe
from hepsl.readers.recognition import classify, models_in
from hepsl.service.submission import refuse_server_options

TABLE = "hepdata"
PARTS = ("histograms", "histfactory channel", "grammar")
"""Files that a model refers to."""
_READ_TABLES_THEMSELVES = {"unbinned", "combine", "opthylic"}


def kind_of(name: str) -> str:
    opened = files.open_path(name)
    if isinstance(opened, files.Folder):
        only = opened.open(next(iter(opened.members))) if len(opened.members) == 1 else None
        packed = classify(only)[0] if isinstance(only, files.File) and b'"op"' in only.data else ""
        return packed if packed in ("patch", "patchset") else "archive"
    if name.endswith(".dtd"):
        return "grammar"
    return "histograms" if opened.data.startswith((b"root\0", b"\x93NUMPY")) else classify(opened)[0]


def sources_of(
    names: list[str], values: dict[str, Any], kind_of: Callable[[str], str] = kind_of
) -> list[Path]:
    """The source that the options name, or else the one that the files show. What else they show goes into `values`."""
    if "source" in values:
        given = values.pop("source")
        return [Path(str(name)) for name in (given if isinstance(given, list) else [given])]
    if SUBMISSION in names:
        return [Path(".")]
    by_kind: dict[str, list[str]] = {}
    for name in names:
        if not is_named(name, values):
            by_kind.setdefault(kind_of(name), []).append(name)
    if "recipe" in by_kind:
        return [Path(name) for name in by_kind["recipe"]]
    if "patch" in by_kind and "patchset" not in by_kind.keys() | values.keys():
        loose = [name for name in names if name.endswith((".json", ".json.gz")) and kind_of(name) == "patch"]
        if len(loose) > 1 and set(by_kind["patch"]) <= set(loose):
            note("upload_role_inferred", f"the {len(loose)} patch files are taken as a patchset")
            values["patchset"] = "."
            del by_kind["patch"]
    for kind in ("patch", "patchset"):
        _assign(kind, by_kind.pop(kind, []), values)
    for kind in PARTS:
        by_kind.pop(kind, None)
    by_kind.pop("histfactory channel", None)
    if _READ_TABLES_THEMSELVES & by_kind.keys():
        by_kind.pop(TABLE, None)
    elif TABLE in by_kind and (
        by_kind.keys() - {TABLE, "archive"} or any(map(_is_model, by_kind.get("archive", ())))
    ):
        _assign("signal", by_kind.pop(TABLE), values)
    sources = [name for found in by_kind.values() for name in found]
    if not sources:
        raise InputError(
            f"there is no model among {listing(names)}; add its file, or name it in the option 'source'"
        )
    if len(by_kind) > 1 and not by_kind.keys() <= {TABLE, "archive"}:
        raise InputError(
            f"it is not clear which file is the model, of {listing(sources)}; name it in the option 'source'"
        )
    return [Path(name) for name in sources]


def checked_recipe(sources: list[Path]) -> Recipe:
    """The source, if it is a recipe, and else an empty one. No recipe may set what is the server's to set."""
    recipes = [as_recipe(files.open_path(source), declarations(*RECIPE_OPTIONS)) for source in sources]
    for recipe in filter(None, recipes):
        refuse_server_options(recipe.values)
    return (recipes[0] if len(recipes) == 1 else None) or Recipe((), {})


def is_named(name: str, values: dict[str, Any]) -> bool:
    """Whether an option gives the file its role."""
    texts = [
        str(item) for value in values.values() for item in (value if isinstance(value, list) else [value])
    ]
    return any(
        text == name or text.rpartition("=")[2].startswith(f"{name}:") or text.endswith(f"={name}")
        for text in texts
    )


def _assign(option: str, candidates: list[str], values: dict[str, Any]) -> None:
    if not candidates:
        return
    if option in values:
        them = "them" if candidates[1:] else "it"
        note(
            "upload_unused",
            f"{listing(candidates)}: not used, since the option '{option}' does not name {them}",
        )
    elif len(candidates) > 1:
        raise InputError(
            f"it is not clear which {option} is meant: {listing(candidates)}; name it in the option '{option}'"
        )
    else:
        values[option] = candidates[0]
        if option == "signal":
            note("upload_role_inferred", f"{candidates[0]} is taken as the signal's yields")


def _is_model(archive: str) -> bool:
    """As opposed to tables, which a further table would join."""
    folder = files.open_path(archive)
    return isinstance(folder, files.Folder) and not submission_member(folder) and bool(models_in(folder))

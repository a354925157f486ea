"""Tells from a job's files which is the model, and which are its patches and its signal."""

import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from hepsl.diagnostics import collecting, note
from hepsl.errors import InputError, listing
from hepsl.formats import files
from hepsl.formats.documents import looks_like_json
from hepsl.formats.files import File, Folder
from hepsl.formats.submission_files import SUBMISSION, submission_member
from hepsl.formats.text import ROOT_MAGIC
from hepsl.models.prediction import Prediction
from hepsl.options import declarations
from hepsl.pipeline.options import RECIPE_OPTIONS
from hepsl.readers.eft.predictions import read_prediction
from hepsl.readers.recipe import Recipe, as_recipe
from hepsl.readers.recognition import classify, models_in, root_models_in
from hepsl.readers.tables import NUMPY_MAGIC
from hepsl.readers.tables.parse.catalogue import entries_of
from hepsl.readers.tables.parse.spreadsheet import is_workbook
from hepsl.readers.tables.table import NotATableError
from hepsl.service.submission import refuse_server_options

TABLE = "hepdata"
STRAY = "stray"
"""Such as a note or a picture, which a job passes over."""
PARTS = ("histograms", "histfactory channel", "grammar")
"""Files that a model refers to."""
ROOT_MODELS = ("rooworkspace", "combine fit")
"""Beside another model, these are its parts too."""
NO_MODELS = (TABLE, STRAY, "patch", "patchset", "prediction", "validation", *PARTS)
ARCHIVE_ENDINGS = (".zip", ".tar", ".tgz", ".tar.gz", ".tar.xz", ".tar.bz2")
_DATA_ENDINGS = (".json", ".yaml", ".yml", ".csv", ".tsv", ".xlsx", ".xml", ".root", ".npy")
_READ_TABLES_THEMSELVES = {"unbinned", "combine", "opthylic"}


def kind_of(name: str) -> str:
    opened = files.open_path(name)
    if isinstance(opened, Folder):
        return _kind_of_archive(opened)
    if name.endswith(".dtd"):
        return "grammar"
    if opened.data.startswith(NUMPY_MAGIC):
        return "histograms"
    if not (opened.is_text or opened.data.startswith(ROOT_MAGIC) or is_named_as_data(name)):
        return STRAY
    try:
        kind = classify(opened)[0]
    except InputError as error:
        if error.code != "only_histograms":
            raise
        return "histograms"
    if kind == TABLE and _is_prediction(opened):
        return "prediction"
    return STRAY if kind == TABLE and not is_named_as_data(name) and _is_no_table(opened) else kind


def is_named_as_data(name: str) -> bool:
    """A file with such a name was meant as input, so it is not passed over if it is broken."""
    return name.lower().removesuffix(".gz").endswith(_DATA_ENDINGS)


def _is_no_table(opened: File | Folder) -> bool:
    """As opposed to a table with a fault, which is left to its reader."""
    try:
        with collecting():
            entries_of(opened)
    except InputError as error:
        has_no_data = isinstance(opened, Folder) and not any(map(is_named_as_data, opened.members))
        return has_no_data or isinstance(error, NotATableError)
    return False


def prediction_in(name: str) -> Prediction | None:
    with suppress(InputError), collecting():
        return read_prediction(name)
    return None


def _is_prediction(file: File) -> bool:
    """A table without products of coefficients could as well hold yields."""
    is_json = looks_like_json(file)
    found = prediction_in(file.name) if is_json or re.search(r"[*^²]", file.text[:2000]) else None
    if found is None:
        return False
    is_polynomial = found.is_relative is not None or found.constant is not None
    return max(map(len, found.terms)) > 1 or (is_json and is_polynomial and _is_no_table(file))


def _kind_of_archive(folder: Folder) -> str:
    if submission_member(folder) or any(name.lower().endswith(ARCHIVE_ENDINGS) for name in folder.members):
        return "archive"
    try:
        if models_in(folder) or root_models_in(folder):
            return "archive"
        members = [folder.open(name) for name in folder.members]
        kinds = [classify(one)[0] for one in members if isinstance(one, File) and b'"op"' in one.data]
    except InputError:
        # The member that is broken may not be the one that the job reads.
        return "archive"
    if "patch" in kinds or "patchset" in kinds:
        return kinds[0] if len(members) == 1 else "patchset"
    if _is_no_table(folder):
        return STRAY
    return TABLE if is_workbook(folder) else "archive"


def sources_of(
    names: list[str], values: dict[str, Any], kind_of: Callable[[str], str] = kind_of
) -> list[Path]:
    """The source that the options name, or else the one that the files show. What else they show goes into `values`."""
    if values.get("signal") == "":
        # It is given, so no table is taken for it, and it is none.
        values["signal"] = None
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
    if idle := by_kind.pop(STRAY, []) + by_kind.pop("prediction", []) + by_kind.pop("validation", []):
        note("upload_unused", f"{listing(idle)}: no model, patch or table, and so not used")
    if not by_kind.keys() <= {TABLE, "archive", *ROOT_MODELS} or any(
        map(_is_model, by_kind.get("archive", ()))
    ):
        by_kind = {kind: found for kind, found in by_kind.items() if kind not in ROOT_MODELS}
    if _READ_TABLES_THEMSELVES & by_kind.keys():
        by_kind.pop(TABLE, None)
    elif TABLE in by_kind and (
        by_kind.keys() - {TABLE, "archive"} or any(map(_is_model, by_kind.get("archive", ())))
    ):
        _assign("signal", by_kind.pop(TABLE), values)
    sources = [name for found in by_kind.values() for name in found]
    if not sources:
        raise InputError(
            f"there is no model among {listing(names)}",
            advice="add its file, or name it in the option 'source'",
            code="no_model",
        )
    if len(by_kind) > 1 and not by_kind.keys() <= {TABLE, "archive"}:
        raise InputError(
            f"it is not clear which file is the model, of {listing(sources)}",
            advice="name it in the option 'source'",
            options=["source"],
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
            f"it is not clear which {option} is meant: {listing(candidates)}",
            advice=f"name it in the option '{option}'",
            options=[option],
        )
    else:
        values[option] = candidates[0]
        if option == "signal":
            note("upload_role_inferred", f"{candidates[0]} is taken as the signal's yields")


def _is_model(archive: str) -> bool:
    """As opposed to tables, which a further table would join."""
    folder = files.open_path(archive)
    return isinstance(folder, Folder) and not submission_member(folder) and bool(models_in(folder))

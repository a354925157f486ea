"""Recipes: a source with all its options, for pipelines."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from hepsl.errors import InputError
from hepsl.formats import files
from hepsl.formats.fields import naming
from hepsl.formats.files import File
from hepsl.formats.schemas import require_valid, schema
from hepsl.options import Declaration, python_name
from hepsl.readers.detect import Opened
from hepsl.readers.recognition import classify

_LARGEST = 1_000_000


@dataclass(frozen=True)
class Recipe:
    sources: tuple[str, ...]
    values: dict[str, Any]
    """Options by name."""
    hepdata: dict[str, Any] = field(default_factory=dict)


def as_recipe(opened: Opened, declared: Mapping[str, Declaration]) -> Recipe | None:
    """The recipe in a file, with its paths made relative to where the command runs. None for other files.

    `declared` are the options that a recipe may set.
    """
    if not isinstance(opened, File) or len(opened.data) > _LARGEST or not opened.is_text:
        return None
    text = opened.text
    if "hepsl.recipe" not in text and "source" not in text:
        return None
    kind, document = classify(opened)
    if kind != "recipe":
        return None
    with naming(opened.name):
        return recipe_from(document, os.path.dirname(opened.name), declared)


def recipe_from(document: dict[str, Any], home: str, declared: Mapping[str, Declaration]) -> Recipe:
    for key, value in document.items():
        if value is None:
            raise InputError(f"'{key}' has no value; give it one, or remove it")
    document = {python_name(key): value for key, value in document.items()}
    # The schema does not know the options of plug-ins, which are checked as they are parsed.
    plugins = declared.keys() - schema("recipe", 1)["properties"].keys()
    require_valid({key: value for key, value in document.items() if key not in plugins}, "recipe")
    require_valid(document.get("hepdata", {}), "hepdata-metadata")
    values = {
        key: _located(value, home) if key == "source" or declared[key].path else value
        for key, value in document.items()
        if key not in ("format", "version", "hepdata", "description")
    }
    source = values.pop("source")
    return Recipe(
        tuple(source if isinstance(source, list) else [source]), values, document.get("hepdata", {})
    )


def _located(value: Any, home: str) -> Any:
    """A value that starts with the name of a file beside the recipe gets the recipe's folder in front."""
    if isinstance(value, list):
        return [_located(item, home) for item in value]
    if isinstance(value, dict):
        return {key: _located(item, home) for key, item in value.items()}
    if not isinstance(value, str):
        return str(value)
    ends = [at for at, character in enumerate(value) if character == ":" and at] + [len(value)]
    is_file = any(files.exists(os.path.join(home, value[:end])) for end in ends)
    if not is_file and "=" in value:
        head, _, reference = value.partition("=")
        return f"{head}={_located(reference, home)}"
    return os.path.join(home, value) if is_file else value

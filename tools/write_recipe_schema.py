"""Writes schemas/recipe.v1.schema.json from the option classes. A test keeps the two in step."""

import json
from dataclasses import fields
from pathlib import Path
from typing import Any

from hepsl.option_values import Named, Plain
from hepsl.options import Declaration, declaration
from hepsl.pipeline.options import RECIPE_OPTIONS

TARGET = Path(__file__).resolve().parents[1] / "schemas" / "recipe.v1.schema.json"
# Names such as a patch called 500 arrive from YAML as numbers.
_TYPES = {str: ["string", "number"], bool: "boolean", int: "integer", float: "number"}


def option_schema(declared: Declaration) -> dict[str, Any]:
    one: dict[str, Any] = (
        {"enum": list(declared.plain.choices)}
        if declared.plain.choices
        else {"type": _TYPES[declared.plain.kind]}
    )
    if declared.plain.least is not None:
        one["minimum"] = declared.plain.least
    if declared.many:
        pairs = (
            [{"type": "object", "additionalProperties": one}] if isinstance(declared.syntax, Named) else []
        )
        one = {"anyOf": [one, {"type": "array", "items": one}, *pairs]}
        one["anyOf"] += [{"type": "boolean"}] if declared.bare else []
    return {"description": declared.help, **one, **({"x-path": True} if declared.path else {})}


def recipe_schema() -> dict[str, Any]:
    source = Declaration(
        "Files, folders or HEPData identifiers, relative to the recipe.", Plain(), many=True, path=True
    )
    options = {
        item.name.removesuffix("_"): option_schema(declaration(item))
        for options in RECIPE_OPTIONS
        for item in fields(options)
    }
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "A source with its options. Each option is the flag of the same name.",
        "type": "object",
        "properties": {
            "format": {"const": "hepsl.recipe"},
            "version": {"const": 1},
            "description": {"type": "string"},
            "source": option_schema(source),
            **dict(sorted(options.items())),
            "hepdata": {"description": "Follows hepdata-metadata.v1.schema.json.", "type": "object"},
        },
        "required": ["format", "version", "source"],
        "additionalProperties": False,
    }


if __name__ == "__main__":
    TARGET.write_text(json.dumps(recipe_schema(), indent=2) + "\n", encoding="utf-8")

"""The reference of every key in hepsl's files, from the schemas."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tools.site.contents import ROOT
from tools.site.references import plain_text

Schema = dict[str, Any]


def page_of_schema(path: Path) -> str:
    return (
        "keys.md" if path.is_dir() else f"keys-{path.name.removesuffix('.schema.json').replace('.', '-')}.md"
    )


def key_reference() -> dict[str, str]:
    """A page for each schema, and one that lists them."""
    pages = {page_of_schema(path): _page(path) for path in sorted((ROOT / "schemas").glob("*.schema.json"))}
    introduction = "These pages are made from the JSON Schemas. [Formats](formats.md) is the introduction."
    listing = "\n".join(["```{toctree}", ":maxdepth: 1", *pages, "```"])
    return {"keys.md": f"# Every key of every file\n\n{introduction}\n\n{listing}\n", **pages}


def _page(path: Path) -> str:
    schema = json.loads(path.read_text(encoding="utf-8"))
    name, version = path.name.split(".")[:2]
    parts = [
        f"# {name}, version {version[1:]}",
        plain_text(schema["title"].rstrip(".")) + ". A key in bold is required.",
        "\n".join(_keys(schema)),
    ]
    for title, part in schema.get("$defs", {}).items():
        parts += [f"## {title}", plain_text(part.get("description", ""))]
        parts.append("\n".join(_keys(part)) or f"Its type is {_type(part)}.")
    return "\n\n".join(parts)


def _keys(schema: Schema, indent: str = "") -> Iterator[str]:
    """A nested list, with the keys of an object, or of a list's entries, under its own key."""
    for key, part in schema.get("properties", {}).items():
        name = f"**`{key}`**" if key in schema.get("required", ()) else f"`{key}`"
        yield f"{indent}- {name} ({_type(part)}). {plain_text(part.get('description', ''))}"
        yield from _keys(part, indent + "  ")
    for inner in [schema.get("items"), schema.get("additionalProperties"), *_choices(schema)]:
        if isinstance(inner, dict):
            yield from _keys(inner, indent)


def _choices(schema: Schema) -> list[Schema]:
    return schema.get("anyOf", []) + schema.get("oneOf", [])


def _type(schema: Schema) -> str:
    if "$ref" in schema:
        name = schema["$ref"].rpartition("/")[2]
        return f"[{name}](#{name})" if schema["$ref"].startswith("#") else "object"
    if "const" in schema or "enum" in schema:
        return ", ".join(f"`{value}`" for value in schema.get("enum") or [schema["const"]])
    kinds = schema.get("type", [])
    names = [
        f"list of {_type(schema['items'])}" if kind == "array" and "items" in schema else kind
        for kind in ([kinds] if isinstance(kinds, str) else kinds)
    ]
    return " or ".join(dict.fromkeys([*names, *map(_type, _choices(schema))])) or "any"

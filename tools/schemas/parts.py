"""The pieces that all schemas are made of."""

from collections.abc import Iterable, Mapping
from typing import Any

Schema = dict[str, Any]

NUMBER: Schema = {"type": "number"}
POSITIVE: Schema = {**NUMBER, "exclusiveMinimum": 0}
NOT_NEGATIVE: Schema = {**NUMBER, "minimum": 0}
TEXT: Schema = {"type": "string"}
BOOLEAN: Schema = {"type": "boolean"}


def described(description: str, schema: Schema) -> Schema:
    return {"description": description, **{k: v for k, v in schema.items() if k != "description"}}


def array(items: Schema, **rules: Any) -> Schema:
    return {"type": "array", "items": items, **rules}


def enum(values: Iterable[Any]) -> Schema:
    return {"enum": list(values)}


def closed(properties: Mapping[str, Schema], required: Iterable[str], **rules: Any) -> Schema:
    """An object with no other keys than these, so that a misspelt one is an error."""
    shape = {"type": "object", "properties": dict(properties), "required": list(required)}
    return {**shape, "additionalProperties": False, **rules}


def extended(schema: Schema, **properties: Schema) -> Schema:
    """An object of a later version: with these keys added or replaced."""
    return {**schema, "properties": {**schema["properties"], **properties}}


def document(name: str, version: int, title: str, body: Schema) -> Schema:
    """The whole schema of `hepsl.<name>`, whose other keys are those of the object `body`."""
    header = {"format": {"const": f"hepsl.{name}"}, "version": {"const": version}}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": title,
        **body,
        "properties": {**header, **body["properties"]},
        "required": [*header, *body["required"]],
    }


VECTOR, MATRIX, TEXTS = array(NUMBER), array(array(NUMBER)), array(TEXT)

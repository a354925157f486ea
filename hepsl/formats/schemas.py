"""Checks documents against the project's versioned JSON Schemas."""

import json
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from hepsl.errors import InputError, suggestion
from hepsl.formats.fields import brief

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the schemas inside the package; a checkout keeps them beside it.
FOLDER = _PACKAGE / "schemas" if (_PACKAGE / "schemas").is_dir() else _PACKAGE.parent / "schemas"
_PLAIN_TYPES: dict[str, set[type]] = {
    "number": {int, float},
    "integer": {int},
    "string": {str},
    "object": {dict},
}


@cache
def schema(name: str, version: int) -> dict[str, Any]:
    return json.loads((FOLDER / f"{name}.v{version}.schema.json").read_text(encoding="utf-8"))


def versions(name: str) -> list[int]:
    return sorted(int(path.name.split(".")[1][1:]) for path in FOLDER.glob(f"{name}.v*.schema.json"))


def problems(document: Any, name: str) -> list[str]:
    """What keeps the document from being a `hepsl.<name>`, each with its place."""
    known = versions(name)
    version = document.get("version", known[-1]) if isinstance(document, dict) else known[-1]
    if type(version) is not int:
        return [f"version must be a whole number, written like {known[-1]}, and not {brief(version)}"]
    if version not in known:
        return [
            f"version {brief(version)} of hepsl.{name} is unknown to this hepsl, which reads {known}; upgrade it"
        ]
    errors = _validator(name, version).iter_errors(document)
    # A misspelt key is also a missing one, and the misspelling says more.
    return [
        _explain(error)
        for error in sorted(errors, key=lambda error: error.validator != "additionalProperties")
    ]


def require_valid(document: Any, name: str) -> None:
    found = problems(document, name)
    if found:
        raise InputError(found[0])


@cache
def _validator(name: str, version: int) -> Any:
    from jsonschema import Draft202012Validator, validators

    def items(validator: Any, item_schema: Any, instance: Any, parent: Any) -> Iterator[Any]:
        """Long lists of plain values are checked at once, which is some hundred times faster."""
        is_plain = (
            isinstance(instance, list) and isinstance(item_schema, dict) and list(item_schema) == ["type"]
        )
        if not (is_plain and set(map(type, instance)) <= _PLAIN_TYPES.get(str(item_schema["type"]), set())):
            yield from Draft202012Validator.VALIDATORS["items"](validator, item_schema, instance, parent)

    return validators.extend(Draft202012Validator, {"items": items})(schema(name, version))


def _explain(error: Any) -> str:
    if error.context:
        return _explain(
            max(error.context, key=lambda inner: (len(inner.absolute_path), inner.validator != "type"))
        )
    place = "".join(
        f"[{step}]" if isinstance(step, int) else f".{step}" for step in error.absolute_path
    ).lstrip(".")
    if error.validator == "additionalProperties":
        known = error.schema.get("properties", {})
        key = next(key for key in error.instance if key not in known)
        message = f"unknown key '{key}'; {suggestion(key, known)}"
    elif error.validator == "enum":
        message = f"{brief(error.instance)} is not allowed; {suggestion(error.instance, map(str, error.validator_value))}"
    else:
        message = error.message.replace(repr(error.instance), brief(error.instance))
    return f"{place}: {message}" if place else message

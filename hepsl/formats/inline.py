"""Documents that the Python API is given in place of files: pyhf's objects, and their plain dicts and lists."""

import json
from collections.abc import Mapping
from typing import Any

from hepsl.errors import InputError
from hepsl.formats import files
from hepsl.formats.files import File


class InlineDocument(str):
    """Stands in an option for a file's name, and carries that file's content."""

    data: bytes

    @classmethod
    def of(cls, document: Any, name: str) -> "InlineDocument":
        inline = cls(name)
        try:
            inline.data = json.dumps(document, default=_plain).encode()
        except (TypeError, ValueError, RecursionError) as error:
            raise InputError(f"{name} holds what JSON cannot: {error}") from None
        return inline

    def opened(self) -> File:
        """A path that it mentions is relative to the working directory."""
        return File(str(self), self.data, files.open_path)


def with_inline_patches(values: Mapping[str, Any]) -> dict[str, Any]:
    """The options, with each patchset or patch that is an object made an `InlineDocument`."""
    found = dict(values)
    patchset, patch = values.get("patchset"), values.get("patch")
    if hasattr(patchset, "patches") and hasattr(patchset, "metadata"):
        given: Any = patchset
        entries = [{"metadata": one.metadata, "patch": one.patch} for one in given.patches]
        patchset = {"metadata": given.metadata, "patches": entries}
    if isinstance(patchset, Mapping):
        found["patchset"] = InlineDocument.of(patchset, "the given patchset")
    if patch is not None:
        is_several = isinstance(patch, list | tuple) and not any(isinstance(step, Mapping) for step in patch)
        found["patch"] = [_inline_patch(one) for one in patch] if is_several else _inline_patch(patch)
    return found


def _inline_patch(patch: Any) -> Any:
    operations = getattr(patch, "patch", patch)
    if not isinstance(operations, list | tuple):
        return patch
    return InlineDocument.of(operations, str(getattr(patch, "name", "given")))


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"a value of the type {type(value).__name__}")

"""What the Python API is given in place of files: pyhf's objects, their plain dicts and lists, and yields.

Options are declared with these, so numpy is imported only when there are numbers to read.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from hepsl.errors import InputError
from hepsl.formats import files
from hepsl.formats.files import File
from hepsl.option_values import Plain, Syntax


@dataclass(frozen=True)
class InlineDocument:
    """The content of a JSON file that was never written."""

    name: str
    data: bytes = field(repr=False)

    @classmethod
    def of(cls, document: Any, name: str) -> "InlineDocument":
        try:
            return cls(name, json.dumps(document, default=_plain).encode())
        except (TypeError, ValueError, RecursionError) as error:
            raise InputError(f"{name} holds what JSON cannot: {error}") from None

    def opened(self) -> File:
        """A path that it mentions is relative to the working directory."""
        return File(self.name, self.data, files.open_path)

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True, eq=False)
class InlineSignal:
    """Yields at μ = 1: an array in the order of the bins, or a dict of arrays by bin or channel."""

    yields: Any

    def __str__(self) -> str:
        return f"given yields {_mark(self.yields)}"


class SignalSyntax(Syntax):
    """A table's name, or an `InlineSignal`."""

    annotation, spelling = "SignalLike", "TABLE[:COLUMN]"
    in_python = (
        "A table's name; or an array or list in the order of the model's bins; or a dict by bin or channel."
    )

    def parse(self, given: Any, flag: str) -> str | InlineSignal:
        if isinstance(given, InlineSignal):
            return given
        if isinstance(given, str | PathLike):
            return Plain(Path).parse(given, flag)
        # A pandas Series has names only if its index is text.
        entries = list(given.items()) if hasattr(given, "items") else []
        if not isinstance(given, Mapping) and not any(isinstance(name, str) for name, _ in entries):
            return InlineSignal(_finite(given, "the signal", dimensions=1))
        yields = {str(name): _finite(value, f"the signal in '{name}'") for name, value in entries}
        if len(yields) < len(entries):
            raise InputError("the signal names a bin twice")
        return InlineSignal(yields)


class PatchSyntax(Syntax):
    """A file or a name in the patchset, or an `InlineDocument` with the operations."""

    annotation, spelling = "PatchLike", "FILE|NAME"
    in_python = "Or a pyhf patch, or its list of operations."

    def items(self, given: Any) -> list[Any]:
        found = super().items(given)
        return [given] if any(isinstance(step, Mapping) for step in found) else found

    def parse(self, given: Any, flag: str) -> str | InlineDocument:
        operations = getattr(given, "patch", given)
        if not isinstance(operations, list | tuple):
            return given if isinstance(given, InlineDocument) else Plain(Path).parse(given, flag)
        data = InlineDocument.of(operations, "the given patch").data
        return InlineDocument(str(getattr(given, "name", f"given {_mark(data.decode())}")), data)


class PatchSetSyntax(Syntax):
    """A path, or an `InlineDocument`."""

    annotation, in_python = "PatchSetLike", "Or a `pyhf.PatchSet`, or its dict."

    def parse(self, given: Any, flag: str) -> str | InlineDocument:
        if hasattr(given, "patches") and hasattr(given, "metadata"):
            entries = [{"metadata": one.metadata, "patch": one.patch} for one in given.patches]
            given = {"metadata": given.metadata, "patches": entries}
        if isinstance(given, Mapping):
            return InlineDocument.of(given, "the given patchset")
        return given if isinstance(given, InlineDocument) else Plain(Path).parse(given, flag)


def _mark(content: Any) -> str:
    """A record knows its signal by name, so different ones without a name must not share one."""
    return hashlib.sha256(json.dumps(content, default=_plain).encode()).hexdigest()[:8]


def _finite(values: Any, what: str, dimensions: int = 0) -> Any:
    import numpy as np

    try:
        array: Any = np.ma.filled(np.ma.array(values, dtype=float, copy=True, ndmin=dimensions), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numbers, or else the name of a table") from None
    if not np.isfinite(array).all():
        place = f" (number {np.argmin(np.isfinite(array.ravel())) + 1})" * (array.size > 1)
        raise InputError(f"{what} has a value{place} that is no finite number; write 0 for no signal")
    return array


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"a value of the type {type(value).__name__}")

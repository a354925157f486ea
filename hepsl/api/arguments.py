"""What the API's functions take, beyond the text and numbers of a command line."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

from hepsl.models.arrays import Array


class PyhfPatch(Protocol):
    """A `pyhf.patchset.Patch` or a `jsonpatch.JsonPatch`. Naming them would cost the import of pyhf."""

    patch: Any


class PyhfPatchSet(Protocol):
    """A `pyhf.PatchSet`."""

    @property
    def patches(self) -> Any: ...

    @property
    def metadata(self) -> Any: ...


FilePath = str | Path
Numbers = Sequence[float] | Array
SignalLike = FilePath | Numbers | Mapping[str, float | Numbers]
"""A table; or the yields, in the order of the bins or by the name of each bin or channel."""
PatchLike = FilePath | PyhfPatch | Sequence[Mapping[str, Any]]
"""A file, a name in the patchset, a patch, or its list of operations."""
PatchSetLike = FilePath | PyhfPatchSet | Mapping[str, Any]

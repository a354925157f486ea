"""What the Python API is given in place of files: pyhf's objects, their plain dicts and lists, and yields."""

import hashlib
import json
from collections.abc import Collection, Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np

from hepsl.errors import InputError, listing, suggestion
from hepsl.formats import files
from hepsl.formats.files import File
from hepsl.messages import note
from hepsl.models.arrays import Array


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


class InlineSignal(str):
    """Stands in an option for a table's name, and carries the yields: in order, or by bin or channel."""

    yields: Array | dict[str, Array]

    def in_bins(self, bins: Sequence[str], optional: Collection[str], own: int) -> Array:
        """The bins in `optional` are 0 if they are not given. An array may stop after `own` bins."""
        if isinstance(self.yields, dict):
            values = _by_name(self.yields, bins, optional)
        elif self.yields.shape in ((own,), (len(bins),)):
            values = np.pad(self.yields, (0, len(bins) - len(self.yields)))
        else:
            raise InputError(
                f"the signal has the shape {self.yields.shape}, but needs {own} yields: for {listing(bins[:own])}"
                + ("; cls_batch and limit_batch take many signals" if self.yields.ndim == 2 else "")
            )
        if (values < 0).any():
            note(f"the signal is negative in {listing(np.array(bins)[values < 0])}")
        return values


def inline_signal(signal: Any) -> Any:
    """An `InlineSignal` of numbers; a table's name stays as it is."""
    if signal is None or isinstance(signal, str | PathLike):
        return signal
    yields: Array | dict[str, Array]
    # A pandas Series has names only if its index is text.
    if isinstance(signal, Mapping) or (
        hasattr(signal, "items") and any(isinstance(k, str) for k, _ in signal.items())
    ):
        yields = {str(name): _finite(value, f"the signal in '{name}'") for name, value in signal.items()}
        if len(yields) < len(list(signal.items())):
            raise InputError("the signal names a bin twice")
    else:
        yields = np.atleast_1d(_finite(signal, "the signal"))
    inline = InlineSignal(f"given yields {_mark(yields)}")
    inline.yields = yields
    return inline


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
    data = InlineDocument.of(operations, "the given patch").data
    return InlineDocument.of(operations, str(getattr(patch, "name", f"given {_mark(data.decode())}")))


def _mark(content: Any) -> str:
    """A record knows its signal by name, so different ones without a name must not share one."""
    return hashlib.sha256(json.dumps(content, default=_plain).encode()).hexdigest()[:8]


def _finite(values: Any, what: str) -> Array:
    try:
        array: Array = np.ma.filled(np.ma.array(values, dtype=float, copy=True), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numbers, or else the name of a table") from None
    if not np.isfinite(array).all():
        raise InputError(f"{what} has a value that is no finite number; write 0 for no signal")
    return array


def _by_name(yields: Mapping[str, Array], bins: Sequence[str], optional: Collection[str]) -> Array:
    known = set(bins)
    found: dict[str, float] = {}
    for name, values in yields.items():
        places = [name] if name in known else [one for one in bins if one.startswith(f"{name}[")]
        if not places:
            raise InputError(
                f"the signal names '{name}', which is no bin or channel; {suggestion(name, bins)}"
            )
        if values.size != len(places) or values.ndim > 1:
            raise InputError(f"the signal has {values.size} values for '{name}', which takes {len(places)}")
        if twice := [place for place in places if place in found]:
            raise InputError(f"the signal names {listing(twice)} twice")
        found.update(zip(places, values.ravel(), strict=True))
    lacking = [name for name in bins if name not in found]
    if needed := [name for name in lacking if name not in optional]:
        raise InputError(f"the signal has no yield for {listing(needed)}; write 0 where there is none")
    if lacking:
        note(f"the signal has no yield for {listing(lacking)}, where it is taken to be 0")
    return np.array([found.get(name, 0.0) for name in bins])


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"a value of the type {type(value).__name__}")

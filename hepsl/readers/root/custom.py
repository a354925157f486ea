"""The classes that write themselves in a way of their own, whatever layout the file states for them."""

import struct
from collections.abc import Callable
from functools import partial

import numpy as np

from hepsl.readers.root.objects import BULK, WORD, DecodingError, KeyBuffer, RootObject

TARRAYS = {
    f"TArray{letter}": np.dtype(">" + code)
    for letter, code in {"C": "b", "S": "h", "I": "i", "L": "q", "L64": "q", "F": "f", "D": "d"}.items()
}

Streamer = Callable[[RootObject, int], int | None]
"""Gives an object the members that start at a position. Returns their end, or None if the layout holds after all."""


def custom_streamer(kind: str) -> Streamer | None:
    return _STREAMERS.get(kind) or (_streamer_element if kind.startswith("TStreamer") else None)


def _skipped(target: RootObject, at: int) -> int:
    return target.buffer.end_of(at)


def _tobject(target: RootObject, at: int) -> int:
    buffer = target.buffer
    (target.decoded["fUniqueID"],) = WORD.unpack_from(buffer.data, buffer.header(at)[1])
    return buffer.after_tobject(at)


def _tref(target: RootObject, at: int) -> int:
    return at + 12


def _tnamed(target: RootObject, at: int) -> int:
    buffer = target.buffer
    target.decoded["fName"], at = buffer.text(buffer.after_tobject(buffer.header(at)[1]))
    target.decoded["fTitle"], at = buffer.text(at)
    return at


def _string(target: RootObject, at: int) -> int:
    """Files that ROOT did not write may lack this layout."""
    target.decoded["fString"], at = target.buffer.text(_tobject(target, target.buffer.header(at)[1]))
    return at


def read_tarray(dtype: np.dtype, buffer: KeyBuffer, at: int) -> tuple[np.ndarray, int]:
    return buffer.array(at + 4, dtype, WORD.unpack_from(buffer.data, at)[0])


def _tarray(dtype: np.dtype, target: RootObject, at: int) -> int:
    target.decoded["fArray"], at = read_tarray(dtype, target.buffer, at)
    return at


def read_symmetric_matrix(buffer: KeyBuffer, at: int) -> tuple[np.ndarray, int]:
    """A TMatrixDSym is its base, and then its upper triangle."""
    (size,) = WORD.unpack_from(buffer.data, buffer.after_tobject(buffer.header(at)[1]))
    triangle, at = buffer.array(buffer.end_of(at), np.dtype(">f8"), size * (size + 1) // 2)
    buffer.spend(size * size // BULK)
    matrix, (rows, columns) = np.zeros((size, size)), np.triu_indices(size)
    matrix[rows, columns] = matrix[columns, rows] = triangle
    return matrix, at


def _collection(named: bool, gap: int, options: bool, target: RootObject, start: int) -> int:
    """Pointers, under the name `items`. A TObjArray's empty slots are left out."""
    buffer = target.buffer
    version, at, end = buffer.header(start)
    at = buffer.after_tobject(at)
    count, at = buffer.count(buffer.text(at)[1] if named else at)
    buffer.spend(count)
    at, items = at + gap, []
    for _ in range(count):
        item, at = buffer.pointer(at)
        at = buffer.text(at)[1] if options else at
        if item is not None:
            items.append(item)
    if not named and version in (2, 3):  # A RooLinkedList then had its name at the end.
        at = buffer.text(at)[1]
    if end is not None and at > end:
        raise DecodingError("it states a false length")
    target.decoded["items"] = items
    return at if end is None else end


def _derived(base: str, target: RootObject, start: int) -> int:
    """Only its first base matters."""
    target.pending.append((base, target.buffer.header(start)[1]))
    return target.buffer.end_of(start)


def _real_var(target: RootObject, start: int) -> int:
    buffer, members = target.buffer, target.decoded
    version, at, _ = buffer.header(start)
    if version < 2:
        raise DecodingError("its version is too old")
    target.pending.append(("RooAbsRealLValue", at))
    at = buffer.end_of(at)
    members["_error"], members["_asymErrLo"], members["_asymErrHi"] = struct.unpack_from(
        ">3d", buffer.data, at
    )
    members["_binning"], at = buffer.pointer(at + 24)
    return buffer.end_of(start)


def _category(target: RootObject, at: int) -> int | None:
    return _derived("RooAbsCategoryLValue", target, at) if target.buffer.header(at)[0] < 3 else None


def _basket(target: RootObject, at: int) -> int:
    """A TKey, a TBasket's own header, perhaps the entries' offsets, and then its buffer, which repeats the first two."""
    buffer = target.buffer
    (key_length,) = struct.unpack_from(">H", buffer.data, at + 14)
    at += key_length
    last, flag = struct.unpack_from(">IB", buffer.data, at - 5)
    if flag not in (11, 12):
        raise DecodingError("it holds no entries")
    if flag == 11:
        count, at = buffer.count(at)
        at += 4 * count
    buffer.spend(last // BULK)
    target.decoded["fBuffer"] = buffer.data[at + key_length : at + last]
    return at + last


def _streamer_info(target: RootObject, start: int) -> int:
    buffer, members = target.buffer, target.decoded
    at = _tnamed(target, buffer.header(start)[1])
    members["fCheckSum"], members["fClassVersion"] = struct.unpack_from(">Ii", buffer.data, at)
    members["fElements"], at = buffer.pointer(at + 8)
    return at


def _streamer_element(target: RootObject, start: int) -> int:
    """Any class derived from TStreamerElement."""
    buffer, members = target.buffer, target.decoded
    at = buffer.header(start)[1]
    if target.kind == "TStreamerSTLstring":
        at = buffer.header(at)[1]
    at = _tnamed(target, buffer.header(base := at)[1])
    members["fType"], _, members["fArrayLength"] = struct.unpack_from(">3i", buffer.data, at)
    members["fTypeName"], _ = buffer.text(at + 36)
    if target.kind in ("TStreamerBasicPointer", "TStreamerLoop"):
        members["fCountName"], _ = buffer.text(buffer.end_of(base) + 4)
    return buffer.end_of(start)


_STREAMERS: dict[str, Streamer] = {
    "TObject": _tobject,
    "TNamed": _tnamed,
    "TObjString": _string,
    "TRef": _tref,
    "TBasket": _basket,
    "TStreamerInfo": _streamer_info,
    **{kind: partial(_tarray, dtype) for kind, dtype in TARRAYS.items()},
    **dict.fromkeys(("TList", "THashList"), partial(_collection, True, 0, True)),
    "TObjArray": partial(_collection, True, 4, False),
    "RooLinkedList": partial(_collection, False, 0, False),
    "RooRealVar": _real_var,
    "RooCategory": _category,
    # CodeRepo holds the source of custom classes, which is never looked at.
    **dict.fromkeys(
        (
            "RooWorkspace::CodeRepo",
            "RooRefArray",
            "RooPrintable",
            "RooDirItem",
            "RooAbsBinning",
            "RooWorkspaceHandle",
        ),
        _skipped,
    ),
}

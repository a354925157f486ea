"""The class layouts that a ROOT file carries (its TStreamerInfos), and the decoding of objects by them.

A layout is data: a list of members and their types. No code is made from it.
"""

import re
import struct
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from itertools import groupby
from typing import Any

import numpy as np

from hepsl import caps
from hepsl.readers.root.containers import StlContainers
from hepsl.readers.root.custom import TARRAYS, custom_streamer, read_symmetric_matrix, read_tarray
from hepsl.readers.root.objects import (
    BULK,
    LENGTH_MARK,
    WORD,
    DecodingError,
    Deferred,
    KeyBuffer,
    Read,
    RootObject,
)

# TVirtualStreamerInfo::EReadWrite. A fixed array adds 20 to its type, and one with a stored length 40.
_NUMBERS = dict(
    zip((1, 2, 3, 4, 5, 6, 8, 9, 11, 12, 13, 14, 15, 16, 17, 18), "bhiqfidfBHIQIqQ?", strict=True)
)
_DTYPES = {code: np.dtype(">" + letter) for code, letter in _NUMBERS.items()}
_TSTRING, _OBJECTS, _POINTERS = 65, (61, 62, 63, 66, 67, 68), (64, 69)


@dataclass(frozen=True)
class StreamerElement:
    name: str
    is_base: bool
    code: int
    type_name: str
    length: int
    """Of a fixed array, or 0."""
    counter: str
    """The member that holds the length of an array."""

    @property
    def is_number(self) -> bool:
        return self.code in _NUMBERS and not (self.length or self.is_base or self.counter)


class StreamerInfo:
    """The layout of one version of a class."""

    def __init__(self, stored: RootObject, streamers: "Streamers") -> None:
        self._stored, self._streamers = stored, streamers
        self.version, self.checksum = stored.integer("fClassVersion"), stored.integer("fCheckSum")

    @cached_property
    def elements(self) -> list[StreamerElement]:
        return [
            StreamerElement(
                one.text("fName"),
                one.kind == "TStreamerBase",
                one.integer("fType"),
                _plain(one.text("fTypeName")),
                one.integer("fArrayLength"),
                one.get("fCountName", ""),
            )
            for one in self._stored.children("fElements")
        ]

    @cached_property
    def steps(self) -> list[tuple[StreamerElement, Read | None]]:
        """With what reads each. Bases, and arrays with a counter, need the object and so have nothing."""
        return [
            (one, None if one.is_base or one.counter else self._streamers.reader(one))
            for one in self.elements
        ]

    @cached_property
    def runs(self) -> list[tuple[Any, Read | struct.Struct | None]]:
        """The same, but numbers that follow each other are read at once: as their names and a `Struct`."""
        runs: list[tuple[Any, Read | struct.Struct | None]] = []
        for are_numbers, group in groupby(self.steps, lambda step: step[0].is_number):
            if are_numbers:
                elements = [element for element, _ in group]
                form = struct.Struct(">" + "".join(_NUMBERS[one.code] for one in elements))
                runs.append(([one.name for one in elements], form))
            else:
                runs += group
        return runs


class Streamers:
    """All layouts of a file."""

    def __init__(self, stored: list[RootObject]) -> None:
        self._infos: dict[str, list[StreamerInfo]] = {}
        self._found: dict[tuple[str, int | None, int | None], StreamerInfo] = {}
        self._containers = StlContainers(self)
        for one in stored:
            if one.kind == "TStreamerInfo":
                self._infos.setdefault(_plain(one.text("fName")), []).append(StreamerInfo(one, self))

    def decode(self, target: RootObject, kind: str, at: int) -> int:
        buffer, members, data = target.buffer, target.decoded, target.buffer.data
        if (custom := custom_streamer(kind)) and (end := custom(target, at)) is not None:
            return end
        version, at, end = buffer.header(at)
        if (info := self._found.get((kind, version, None))) is None:
            info, at = self.info(buffer, kind, version, at)
        buffer.spend(len(info.elements) + 1 + len(members) // BULK)
        # A member hides one of the same name in a base, which is decoded later.
        hiding = members.copy()
        for element, read in info.runs:
            if isinstance(read, struct.Struct):
                members.update(zip(element, read.unpack_from(data, at)))  # noqa: B905
                at += read.size
            elif read:
                members[element.name], at = read(buffer, at)
            elif element.is_base and element.name not in TARRAYS and data[at] & LENGTH_MARK:
                target.pending.append((element.name, at))
                at = buffer.end_of(at)
            elif element.is_base:
                at = self.decode(target, element.name, at)
            else:
                members[element.name], at = _counted_array(target, element, at)
        members.update(hiding)
        if end is not None and at != end:
            raise DecodingError(f"its bytes do not fit the layout of {kind}")
        return at

    def named_at(self, buffer: KeyBuffer, kind: str, at: int) -> int | None:
        for _ in range(caps.NESTING):
            if kind == "TNamed":
                return at
            buffer.spend(1)
            if not buffer.data[at] & LENGTH_MARK:
                return None
            # After its length and version, a class of version 0 has a checksum.
            at += 6 if buffer.data[at + 4] or buffer.data[at + 5] else 10
            infos = self._infos.get(kind) or self._infos.get(_plain(kind))
            if infos is None:
                # Without a layout, a TNamed is known by its TObject, which alone states no length.
                kind = "TNamed" if buffer.data[at + 4 : at + 8] == b"\0\1\0\1" else ""
            elif infos[0].elements and infos[0].elements[0].is_base:
                kind = infos[0].elements[0].name
            else:
                return None
        return None

    def reader(self, element: StreamerElement) -> Read:
        code, kind = element.code, element.type_name.rstrip("*")
        if element.length and (code in _NUMBERS or code - 20 in _NUMBERS):
            dtype = _DTYPES[code % 20]
            return lambda buffer, at: buffer.array(at, dtype, element.length)
        if code in _NUMBERS:
            return partial(_number, struct.Struct(">" + _NUMBERS[code]))
        if code == _TSTRING:
            return KeyBuffer.text
        if code in _OBJECTS and kind in TARRAYS:
            return partial(read_tarray, TARRAYS[kind])
        if code in _OBJECTS and kind in ("TMatrixTSym<double>", "TMatrixDSym"):
            return read_symmetric_matrix
        if code in _OBJECTS:
            return partial(self.inline, kind)
        if code in _POINTERS:
            return KeyBuffer.pointer if "Proxy" in kind else _deferred_pointer
        read = partial(self._containers.member, element)
        return lambda buffer, at: (Deferred(read, at), buffer.end_of(at))

    def info(self, buffer: KeyBuffer, kind: str, version: int | None, at: int) -> tuple[StreamerInfo, int]:
        """A class that has no version of its own is known by a checksum. If none is stated, any layout does."""
        checksum = None
        if version == 0:
            (checksum,), at = WORD.unpack_from(buffer.data, at), at + 4
        if (key := (kind, version, checksum)) not in self._found:
            infos = self._infos.get(_plain(kind), [])
            fitting = [
                one
                for one in infos
                if (one.checksum == checksum if version == 0 else version in (None, one.version))
            ]
            if not fitting:
                raise DecodingError(f"the file has no layout for version {version} of {kind}")
            self._found[key] = fitting[0]
        return self._found[key], at

    def inline(self, kind: str, buffer: KeyBuffer, at: int) -> tuple[Any, int]:
        one = RootObject(buffer, kind, at)
        if buffer.data[at] & LENGTH_MARK:
            return one, buffer.end_of(at)
        one.pending.clear()
        return one, self.decode(one, kind, at)


def _number(form: struct.Struct, buffer: KeyBuffer, at: int) -> tuple[Any, int]:
    return form.unpack_from(buffer.data, at)[0], at + form.size


def _deferred_pointer(buffer: KeyBuffer, at: int) -> tuple[Any, int]:
    """Most objects that are pointed to are never asked for. A proxy is, as `inputs` looks for those."""
    if buffer.data[at] & LENGTH_MARK:
        return Deferred(_pointed_to, at), buffer.end_of(at)
    return buffer.pointer(at)


def _pointed_to(buffer: KeyBuffer, at: int) -> RootObject | None:
    return buffer.pointer(at)[0]


def _counted_array(target: RootObject, element: StreamerElement, at: int) -> tuple[Any, int]:
    """A byte says whether it is there."""
    buffer = target.buffer
    if element.code - 40 not in _NUMBERS:
        return None, buffer.end_of(at)
    if not buffer.data[at]:
        return None, at + 1
    return buffer.array(at + 1, _DTYPES[element.code - 40], target.integer(element.counter))


@lru_cache(maxsize=4096)
def _plain(type_name: str) -> str:
    """One spelling of a C++ type."""
    return re.sub(r"\bconst |std::| (?=[>*])|(?<=,) ", "", type_name[:1024])

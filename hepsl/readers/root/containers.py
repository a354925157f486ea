"""Members that are strings or containers of the C++ standard library."""

import re
import struct
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from hepsl.readers.root.objects import DecodingError, KeyBuffer, Read, RootObject

if TYPE_CHECKING:
    from hepsl.readers.root.streamers import StreamerElement, StreamerInfo, Streamers

MEMBER_WISE = 0x4000
_STATES_VERSION = 8
"""From this version of TStreamerInfo on, a container that is stored member-wise states its entries' version."""
_NUMBER_NAMES = {
    name: np.dtype(">" + code)
    for code, names in {
        "d": "double,Double_t",
        "f": "float,Float_t",
        "h": "short,Short_t",
        "i": "int,Int_t",
        "I": "unsigned int,unsigned,UInt_t",
        "q": "long,long long,Long_t,Long64_t",
        "Q": "unsigned long,unsigned long long,size_t,ULong_t,ULong64_t",
        "?": "bool,Bool_t",
    }.items()
    for name in names.split(",")
}
_CONTAINER = re.compile(r"(?:unordered_|multi)?(vector|list|deque|set|map|pair)<(.*)>")


class StlContainers:
    """A vector of numbers becomes an array, a map a dict, and any other a list."""

    def __init__(self, streamers: "Streamers") -> None:
        self._streamers = streamers

    def member(self, element: "StreamerElement", buffer: KeyBuffer, at: int) -> Any:
        kind = element.type_name.rstrip("*")
        if element.length or not (kind == "string" or _CONTAINER.fullmatch(kind)):
            raise DecodingError(f"its {element.name} is a {kind}, which is not read")
        return self._column(kind, buffer, at, 1)[0][0]

    def _column(self, kind: str, buffer: KeyBuffer, at: int, count: int) -> tuple[Any, int]:
        """One member of `count` objects. Strings and containers share one header."""
        if kind != "string" and not _CONTAINER.fullmatch(kind):
            return self._values(kind, buffer, at, count)
        end = buffer.end_of(at)
        version, at, _ = buffer.header(at)
        if version & MEMBER_WISE:
            values, at = self._member_wise(kind, buffer, at, count, version ^ MEMBER_WISE)
        else:
            values, at = self._values(kind, buffer, at, count)
        if at != end:
            raise DecodingError(f"its bytes do not fit a {kind}")
        return values, at

    def _values(self, kind: str, buffer: KeyBuffer, at: int, count: int) -> tuple[Any, int]:
        if kind in _NUMBER_NAMES:
            return buffer.array(at, _NUMBER_NAMES[kind], count)
        buffer.spend(count)
        read = self._value_reader(kind)
        values = []
        for _ in range(count):
            value, at = read(buffer, at)
            values.append(value)
        return values, at

    def _value_reader(self, kind: str) -> Read:
        if kind in ("string", "TString"):
            return KeyBuffer.text
        if kind.endswith("*") or kind.startswith("unique_ptr<"):
            return KeyBuffer.pointer
        return partial(self._container if _CONTAINER.fullmatch(kind) else self._streamers.inline, kind)

    def _container(self, kind: str, buffer: KeyBuffer, at: int) -> tuple[Any, int]:
        """Stored entry by entry."""
        outer, inner = _arguments(kind)
        if outer == "pair":
            version, at, _ = buffer.header(at)
            columns, at = self._columns(inner, buffer, at + (4 if version == 0 else 0), 1)
            return _pairs(columns)[0], at
        count, at = buffer.count(at)
        if outer != "map":
            return self._values(inner[0], buffer, at, count)
        buffer.spend(count)
        pairs = []
        for _ in range(count):
            keys, at = self._values(inner[0], buffer, at, 1)
            values, at = self._values(inner[1], buffer, at, 1)
            pairs += _pairs([keys, values])
        return _as_dict(pairs), at

    def _member_wise(
        self, kind: str, buffer: KeyBuffer, at: int, containers: int, stored_by: int
    ) -> tuple[list[Any], int]:
        """Stored as all first members, then all second ones."""
        outer, inner = _arguments(kind)
        version = None
        if stored_by >= _STATES_VERSION:
            (version,), at = struct.unpack_from(">H", buffer.data, at), at + 2
        if outer != "map" and inner[0].startswith("pair<"):
            inner = _arguments(inner[0])[1]
        elif outer != "map":
            info, at = self._streamers.info(buffer, inner[0], version, at)
            inner = inner[:1]
        if len(inner) == 2 and version == 0:
            at += 4
        found: list[Any] = []
        for _ in range(containers):
            count, at = buffer.count(at)
            buffer.spend(count + 1)
            if len(inner) == 2:
                columns, at = self._columns(inner, buffer, at, count)
                found.append(_as_dict(_pairs(columns)) if outer == "map" else _pairs(columns))
            else:
                found.append([RootObject(buffer, inner[0], at) for _ in range(count)])
                at = self._fill(found[-1], info, at) if count else at
        return found, at

    def _columns(self, kinds: list[str], buffer: KeyBuffer, at: int, count: int) -> tuple[list[Any], int]:
        columns = []
        for kind in kinds if count else ():
            column, at = self._column(kind, buffer, at, count)
            columns.append(column)
        return columns, at

    def _fill(self, objects: list[RootObject], info: "StreamerInfo", at: int) -> int:
        buffer = objects[0].buffer
        buffer.spend(len(objects) * len(info.steps))
        for one in objects:
            one.pending.clear()
        for element, read in info.steps:
            if element.name == "TObject":
                for _ in objects:
                    at = buffer.after_tobject(at)
            elif element.is_base:
                at = self._fill(objects, self._streamers.info(buffer, element.name, None, at)[0], at)
            elif read is None:
                raise DecodingError(f"a vector of {objects[0].kind} is not read")
            elif element.type_name == "string" or _CONTAINER.fullmatch(element.type_name):
                column, at = self._column(element.type_name, buffer, at, len(objects))
                for one, value in zip(objects, column, strict=True):
                    one.decoded[element.name] = value
            else:
                for one in objects:
                    one.decoded[element.name], at = read(buffer, at)
        return at


@lru_cache(maxsize=4096)
def _arguments(kind: str) -> tuple[str, list[str]]:
    """A container's name and what it holds: one type, or two for a map or pair."""
    outer, _, inside = kind[:-1].partition("<")
    outer = outer.removeprefix("unordered_").removeprefix("multi")
    parts, depth = [""], 0
    for letter in inside:
        depth += (letter == "<") - (letter == ">")
        if letter == "," and not depth:
            parts.append("")
        else:
            parts[-1] += letter
    return outer, [*parts, ""][: 2 if outer in ("map", "pair") else 1]


def _pairs(columns: list[Any]) -> list[tuple[Any, ...]]:
    return list(zip(*(one.tolist() if isinstance(one, np.ndarray) else one for one in columns), strict=True))


def _as_dict(pairs: list[tuple[Any, ...]]) -> dict[Any, Any]:
    if not all(isinstance(key, str | int | float) for key, _ in pairs):
        raise DecodingError("a map has keys that are neither texts nor numbers")
    return dict(pairs)

"""A ROOT file's directories and keys."""

import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import cramjam
import xxhash

from hepsl import caps
from hepsl.errors import InputError, suggestion
from hepsl.readers.root.objects import DAMAGE, DecodingError, KeyBuffer, RootObject
from hepsl.readers.root.streamers import Streamers

_KEY = struct.Struct(">iHiIHh")
_LARGE_KEY, _LARGE_FILE = 1000, 1_000_000
"""From these versions on, positions take 8 bytes."""
_BLOCK_HEADER = 9
_MEMBERS_PER_BYTE = 5
"""A member takes a byte at least, and some are looked at again."""
_DIRECTORIES = ("TDirectory", "TDirectoryFile")


class TKey(NamedTuple):
    kind: str
    name: str
    cycle: int
    start: int
    stored_bytes: int
    key_length: int
    object_length: int


class RootFile:
    """Objects by their paths, as `directory/name` or `directory/name;cycle`."""

    def __init__(self, label: str, data: bytes) -> None:
        if not data.startswith(b"root"):
            raise InputError(f"{label} is not a ROOT file")
        self.label, self._data = label, data
        self._unpacked = self._spent = 0
        self.derived: dict[object, Any] = {}
        """What `RootObject.derived` has made."""
        with self._decoding():
            version, begin = struct.unpack_from(">II", data, 4)
            form = ">QQ8xI5xQ" if version >= _LARGE_FILE else ">II8xI5xI"
            end, _, name_bytes, self._streamers_at = struct.unpack_from(form, data, 12)
            if end > len(data):
                raise DecodingError(f"it has {len(data):,} of {end:,} bytes")
            self._keys = self._all_keys(begin + name_bytes)

    @cached_property
    def kinds(self) -> dict[str, str]:
        """The class of everything but the directories."""
        return {
            path: key.kind
            for path, key in self._keys.items()
            if ";" not in path and key.kind not in _DIRECTORIES
        }

    def kind_of(self, path: str) -> str | None:
        key = self._find(path)
        return key.kind if key else None

    def object(self, path: str) -> RootObject:
        """Each call unpacks it anew, which counts towards the limit on unpacked bytes."""
        key = self._find(path)
        if key is None:
            raise InputError(f"{self.label} holds no '{path}'; {suggestion(path, self.kinds)}")
        label = f"'{path}' of {self.label}"
        return KeyBuffer(self, label, self._unpack(key), key.key_length, key.kind, self._streamers).top

    def spend(self, members: int) -> None:
        """Counts what is decoded. Objects that overlap would else cost the square of the file's size."""
        self._spent += members
        if self._spent > min(caps.ROOT_MEMBERS, _MEMBERS_PER_BYTE * self._unpacked):
            caps.require_at_most(
                self._spent, caps.ROOT_MEMBERS, f"{self.label}: the number of members decoded"
            )
            raise InputError(f"{self.label} is damaged: its objects overlap, or state false lengths")

    def bytes_at(self, at: int) -> bytes:
        """Of a key that no directory lists, such as a tree's basket."""
        with self._decoding():
            return self._unpack(self._key(at)[0])

    def _find(self, path: str) -> TKey | None:
        return self._keys.get(path) or self._keys.get("/".join(filter(None, path.split("/"))))

    @cached_property
    def _streamers(self) -> Streamers:
        with self._decoding():
            if not self._streamers_at:
                raise DecodingError("it has no class layouts, as if it was never closed")
            key = self._key(self._streamers_at)[0]
        label = f"the list of classes of {self.label}"
        return Streamers(
            KeyBuffer(self, label, self._unpack(key), key.key_length, "TList", Streamers([])).top.children()
        )

    def _all_keys(self, top: int) -> dict[str, TKey]:
        keys: dict[str, TKey] = {}
        directories, seen, total = [("", top)], set(), 0
        for prefix, at in directories:
            (version,) = struct.unpack_from(">H", self._data, at)
            (listed,) = struct.unpack_from(
                *((">Q", self._data, at + 34) if version > _LARGE_KEY else (">I", self._data, at + 26))
            )
            if not listed:
                raise DecodingError("a directory has no list of keys, as if the file was never closed")
            if listed in seen or prefix.count("/") > caps.NESTING or len(prefix) > 4096:
                raise DecodingError("its directories hold each other, or are nested too deeply")
            seen.add(listed)
            at = listed + self._key(listed)[0].key_length
            (count,) = struct.unpack_from(">I", self._data, at)
            total, at = total + count, at + 4
            if total * _KEY.size > len(self._data):
                raise DecodingError("a directory states a false number of keys")
            caps.require_at_most(total, caps.ROOT_KEYS, f"{self.label}: the number of objects")
            for _ in range(count):
                key, at = self._key(at)
                path = prefix + key.name
                keys[f"{path};{key.cycle}"] = key
                if path not in keys and key.kind in _DIRECTORIES:
                    directories.append((path + "/", key.start + key.key_length))
                if path not in keys or keys[path].cycle < key.cycle:
                    keys[path] = key
        return keys

    def _key(self, at: int) -> tuple[TKey, int]:
        data = self._data
        stored_bytes, version, object_length, _, key_length, cycle = _KEY.unpack_from(data, at)
        form = ">QQ" if version > _LARGE_KEY else ">II"
        start, _ = struct.unpack_from(form, data, at + _KEY.size)
        at += _KEY.size + struct.calcsize(form)
        texts = []
        for _ in ("class", "name", "title"):
            size, at = data[at], at + 1
            if size == 255:
                (size,), at = struct.unpack_from(">I", data, at), at + 4
            texts.append(data[at : at + min(size, 4096)].decode(errors="replace"))
            at += size
        return TKey(texts[0], texts[1], abs(cycle), start, stored_bytes, key_length, object_length), at

    def _unpack(self, key: TKey) -> bytes:
        at, end = key.start + key.key_length, key.start + key.stored_bytes
        if not at <= end <= len(self._data) or key.object_length < 0:
            raise self._damaged(f"'{key.name}' states a false length")
        self._unpacked += key.object_length
        caps.require_at_most(
            self._unpacked, caps.UNPACKED_BYTES, f"{self.label}: the number of unpacked bytes"
        )
        if key.object_length <= end - at:
            return self._data[at : at + key.object_length]
        blocks, missing = [], key.object_length
        while missing:
            head = self._data[at : at + _BLOCK_HEADER]
            packed, size = int.from_bytes(head[3:6], "little"), int.from_bytes(head[6:9], "little")
            at += _BLOCK_HEADER + packed
            if at > end or not 0 < size <= missing:
                raise self._damaged(f"'{key.name}' states a false length")
            blocks.append(_decompress(head[:2], self._data[at - packed : at], size))
            if len(blocks[-1]) != size:
                raise self._damaged(f"'{key.name}' does not decompress to what it states")
            missing -= size
        return b"".join(blocks)

    def _damaged(self, reason: Exception | str) -> InputError:
        return InputError(f"{self.label} is damaged or cut short: {reason}")

    @contextmanager
    def _decoding(self) -> Iterator[None]:
        try:
            yield
        except (*DAMAGE, OverflowError) as error:
            reason = error if isinstance(error, DecodingError) else "it points beyond its end"
            raise self._damaged(reason) from None


def _decompress(algorithm: bytes, packed: bytes, size: int) -> bytes:
    """Never makes much more than the `size` that the block states. A damaged block gives nothing."""
    try:
        if algorithm in (b"ZL", b"CS"):
            stream = zlib.decompressobj(zlib.MAX_WBITS if algorithm == b"ZL" else -zlib.MAX_WBITS)
            block = stream.decompress(packed, size + 1)
            return block if stream.eof else b""
        if algorithm == b"L4":
            is_whole = xxhash.xxh64_digest(packed[8:]) == packed[:8]
            return bytes(cramjam.lz4.decompress_block(packed[8:], output_len=size)) if is_whole else b""
        if algorithm in (b"XZ", b"ZS"):
            room = bytearray(size)
            filled = (cramjam.xz if algorithm == b"XZ" else cramjam.zstd).decompress_into(packed, room)
            return bytes(room[:filled])
    except (zlib.error, cramjam.DecompressionError, OSError):
        pass
    return b""

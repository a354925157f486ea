"""The objects in one key of a ROOT file, each decoded when it is first asked for.

An object opens with its length and version, and a pointer is the position of an object. So whatever is not asked for
is stepped over, and the cycles among pointers are never followed.
"""

import struct
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import numpy as np

from hepsl.errors import InputError
from hepsl.models.arrays import Array

if TYPE_CHECKING:
    from hepsl.readers.root.file import RootFile

Read = Callable[["KeyBuffer", int], tuple[Any, int]]
"""Gives the value at a position, and the position after it."""
Derived = TypeVar("Derived")

HAS_LENGTH = 0x40000000
LENGTH_MARK = HAS_LENGTH >> 24
"""The same flag, in an object's first byte."""
NEW_CLASS = 0xFFFFFFFF
KNOWN_CLASS = 0x80000000
LONGEST_CLASS_NAME = 1024
BULK = 32
"""So many numbers of an array, or letters of a text, cost as much as one member."""
HEADER = struct.Struct(">IH")
WORD = struct.Struct(">I")


class DecodingError(Exception):
    """Bytes are not what their class's layout says. `RootObject` makes an `InputError` of it."""


DAMAGE = (DecodingError, struct.error, IndexError, RecursionError)


class Deferred:
    """A member that was stepped over."""

    __slots__ = ("at", "read")

    def __init__(self, read: Callable[["KeyBuffer", int], Any], at: int) -> None:
        self.read, self.at = read, at


class Decoder(Protocol):
    def decode(self, target: "RootObject", kind: str, at: int) -> int:
        """Gives `target` the members of class `kind` that start at `at`, and returns where they end."""

    def named_at(self, buffer: "KeyBuffer", kind: str, at: int) -> int | None:
        """Where the TNamed starts that an object opens with."""


class KeyBuffer:
    """The uncompressed bytes of a key. Each method that reads returns a value and the position after it."""

    def __init__(
        self, file: "RootFile", label: str, data: bytes, key_length: int, kind: str, decoder: Decoder
    ) -> None:
        self.file, self.label, self.data, self.decoder = file, label, data, decoder
        self._origin = key_length + 2
        self._objects: dict[int, RootObject] = {}
        self.spend, self._size = file.spend, len(data)
        self.top = RootObject(self, kind, 0)

    def header(self, at: int) -> tuple[int, int, int | None]:
        """An object's version, where its members start, and its end if it states one."""
        word, version = HEADER.unpack_from(self.data, at)
        if not word & HAS_LENGTH:
            return word >> 16, at + 2, None
        end = at + 4 + (word ^ HAS_LENGTH)
        if not at + 6 <= end <= self._size:
            raise DecodingError("it states a false length")
        return version, at + 6, end

    def end_of(self, at: int) -> int:
        length: int = WORD.unpack_from(self.data, at)[0] ^ HAS_LENGTH
        if not 2 <= length <= self._size - at - 4:
            raise DecodingError("it states a false length")
        return at + 4 + length

    def count(self, at: int) -> tuple[int, int]:
        (count,) = WORD.unpack_from(self.data, at)
        if count > len(self.data) - at:
            raise DecodingError("it states a false length")
        return count, at + 4

    def text(self, at: int) -> tuple[str, int]:
        size, at = self.data[at], at + 1
        if size == 255:
            size, at = self.count(at)
            self.spend(size // BULK)
        if at + size > len(self.data):
            raise DecodingError("it states a false length")
        return self.data[at : at + size].decode(errors="replace"), at + size

    def array(self, at: int, dtype: np.dtype[Any], count: int) -> tuple[np.ndarray, int]:
        end = at + count * dtype.itemsize
        if count < 0 or end > self._size:
            raise DecodingError("it states a false length")
        return np.frombuffer(self.data, dtype, count, at), end

    def after_tobject(self, at: int) -> int:
        at += 6 if self.data[at] & LENGTH_MARK else 2
        is_referenced = self.data[at + 7] & 16
        return at + (10 if is_referenced else 8)

    def pointer(self, at: int) -> tuple["RootObject | None", int]:
        (word,) = WORD.unpack_from(self.data, at)
        if word & HAS_LENGTH:
            return self._object_at(at), self.end_of(at)
        if word < 2:
            return self.top if word else None, at + 4
        return self._object_at(word - self._origin), at + 4

    def _object_at(self, at: int) -> "RootObject":
        if at not in self._objects:
            word, tag = struct.unpack_from(">II", self.data, max(at, 0))
            named = at + 8 if tag == NEW_CLASS else (tag ^ KNOWN_CLASS) - self._origin + 4
            stop = self.data.find(b"\0", named, named + LONGEST_CLASS_NAME)
            is_tagged = named >= 8 and self.data[named - 4 : named] == b"\xff\xff\xff\xff"
            if at < 0 or not word & HAS_LENGTH or stop < 0 or not is_tagged:
                raise DecodingError("a pointer leads to no object")
            kind = self.data[named:stop].decode(errors="replace")
            self._objects[at] = RootObject(self, kind, stop + 1 if tag == NEW_CLASS else at + 8)
        return self._objects[at]


class RootObject:
    """An instance of a C++ class, with the members of its bases too. One stored object is one `RootObject`.

    `object[member]` is a number, a text, an array, an object, None, or a list, pair or dict of these. A file can
    put anything under any name, so the typed methods are the safe way in: they raise `InputError`.
    """

    __slots__ = ("_name", "at", "buffer", "decoded", "kind", "pending")

    def __init__(self, buffer: KeyBuffer, kind: str, at: int) -> None:
        self.buffer, self.at = buffer, at
        self.kind = kind
        """The name of its class."""
        self.decoded: dict[str, Any] = {}
        self.pending = [(kind, at)]
        """The classes, its own and then its bases, whose members are not yet in `decoded`."""
        self._name: str | None = None

    def __repr__(self) -> str:
        return f"the {self.kind} '{self.name}'" if self.name else f"a {self.kind}"

    @property
    def name(self) -> str:
        """Empty unless it is a TNamed. Even an object whose class is unknown has one."""
        if self._name is None:
            buffer = self.buffer
            try:
                at = buffer.decoder.named_at(buffer, self.kind, self.at)
                self._name = "" if at is None else buffer.text(buffer.after_tobject(buffer.header(at)[1]))[0]
            except DAMAGE:
                raise InputError(
                    f"{buffer.label} is damaged: the name of a {self.kind} cannot be read"
                ) from None
        return self._name

    def derived(self, make: Callable[["RootObject"], Derived], in_any_key: bool = False) -> Derived:
        """`make(self)`, made once for all copies, as of the observable that thousands of templates each hold.

        Pointers are positions in the key, so within one key, objects with the same bytes are equal. So they
        are `in_any_key`, if all that they point to lies within them.
        """
        buffer = self.buffer
        try:
            end = buffer.end_of(self.at)
        except DAMAGE:
            return make(self)
        buffer.spend((end - self.at) // BULK)
        made, key = buffer.file.derived, (make, in_any_key or buffer, self.kind, buffer.data[self.at : end])
        if key not in made:
            made[key] = make(self)
        found: Derived = made[key]
        return found

    def forget(self) -> None:
        """Frees its members, which are decoded again if they are asked for."""
        self.decoded, self.pending = {}, [(self.kind, self.at)]

    def damaged(self, reason: object) -> InputError:
        said = "it ends too soon" if isinstance(reason, struct.error | IndexError) else reason
        return InputError(f"{self.buffer.label} is damaged, or stored in an unknown way: {self}: {said}")

    def __contains__(self, member: str) -> bool:
        while member not in self.decoded and self.pending:
            self._decode_next()
        return member in self.decoded

    def __iter__(self) -> Iterator[str]:
        while self.pending:
            self._decode_next()
        return iter(self.decoded)

    def __getitem__(self, member: str) -> Any:
        while member not in self.decoded:
            if not self.pending:
                raise self.damaged(f"it has no member {member}")
            self._decode_next()
        value = self.decoded[member]
        if type(value) is Deferred:
            try:
                value = self.decoded[member] = value.read(self.buffer, value.at)
            except DAMAGE as error:
                raise self.damaged(error) from None
        return value

    def get(self, member: str, default: Any = None) -> Any:
        return self[member] if member in self else default  # noqa: SIM401

    def number(self, member: str) -> float:
        return float(self.typed(member, (int, float)))

    def integer(self, member: str) -> int:
        """Or a truth value."""
        return int(self.typed(member, int))

    def text(self, member: str) -> str:
        return str(self.typed(member, str))

    def array(self, member: str) -> Array:
        """A copy, as floats. A vector of pairs, or of vectors of one length, has a row for each."""
        stored = self.typed(member, (np.ndarray, list))
        if len(stored) >= BULK:
            self.buffer.spend(len(stored) // BULK)
        if isinstance(stored, np.ndarray) and stored.itemsize == 8:
            return stored.astype(float)
        try:
            with np.errstate(invalid="ignore"):  # A signalling NaN of single precision.
                return np.array(stored, dtype=float)
        except (TypeError, ValueError):
            raise self.damaged(f"its {member} is no array of numbers") from None

    def child(self, member: str) -> "RootObject":
        """An object that it holds or points to."""
        found: RootObject = self.typed(member, RootObject)
        return found

    def children(self, member: str | None = None) -> list["RootObject"]:
        """The objects in a vector, or in any of ROOT's or RooFit's collections. By default it is one itself."""
        found = self if member is None else self[member]
        for inner in ("_list", "items"):
            if isinstance(found, RootObject) and inner in found:
                found = found[inner]
        if not isinstance(found, list) or not all(type(one) is RootObject for one in found):
            raise self.damaged(f"its {member or 'content'} is no list of objects")
        self.buffer.spend(len(found))
        return found

    def mapping(self, member: str, values: Any) -> dict[Any, Any]:
        """A std::map, whose values are of the type `values`."""
        found: dict[Any, Any] = self.typed(member, dict)
        if not all(isinstance(one, values) for one in found.values()):
            raise self.damaged(f"its {member} is of an unexpected type")
        return found

    def typed(self, member: str, expected: Any) -> Any:
        value = self.decoded.get(member)
        if value is None or type(value) is Deferred:
            value = self[member]
        if not isinstance(value, expected):
            raise self.damaged(f"its {member} is {'empty' if value is None else 'of an unexpected type'}")
        return value

    def _decode_next(self) -> None:
        kind, at = self.pending.pop(0)
        try:
            self.buffer.decoder.decode(self, kind, at)
        except DAMAGE as error:
            # It must fail again, and not seem to lack the member.
            self.forget()
            raise self.damaged(error) from None

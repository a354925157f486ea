"""The one way in for bytes: size limits, decompression, and archives, which are never unpacked to disk."""

import bz2
import gzip
import hashlib
import io
import lzma
import os
import posixpath
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import IO, Any

from hepsl import caps
from hepsl.errors import InputError, TooLarge, suggestion
from hepsl.formats.text import decode, marked_encoding

_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile, RuntimeError)

_confinement: ContextVar[Path | None] = ContextVar("confinement", default=None)
_inputs: ContextVar[set[Path] | None] = ContextVar("inputs", default=None)


class DamagedFileError(InputError):
    """A file is there, but it cannot be unpacked."""


def missing_file(path: str | Path, cause: str) -> InputError:
    """The error for a file that is named, but is not there."""
    return InputError(cause, code="missing_file", file=str(path))


@contextmanager
def confined_to(folder: Path) -> Iterator[None]:
    """Inside the block, readers open nothing outside `folder`, and nothing on the network."""
    token = _confinement.set(folder.resolve())
    try:
        yield
    finally:
        _confinement.reset(token)


def is_confined() -> bool:
    return _confinement.get() is not None


@contextmanager
def tracking_inputs() -> Iterator[set[Path]]:
    """Gather the files read inside the block, so that no output overwrites one. Nested blocks share them."""
    known = _inputs.get()
    token = _inputs.set(inputs := set() if known is None else known)
    try:
        yield inputs
    finally:
        _inputs.reset(token)


def inputs_read() -> frozenset[Path]:
    return frozenset(_inputs.get() or ())


def without_folders(text: str) -> str:
    """Without the absolute folders of the files that were read, which are nothing to a record's readers."""
    folders = {str(folder) + os.sep for path in inputs_read() for folder in path.parents[:-1]}
    found = sorted((re.escape(one) for one in folders if one in text), key=len, reverse=True)
    return re.sub(rf"(?<![\w./\\])(?:{'|'.join(found)})", "", text) if found else text


@dataclass(frozen=True, eq=False)
class File:
    name: str
    """What messages call it."""
    data: bytes
    """Decompressed."""
    beside: Callable[[str], "File | Folder"]
    """Opens a path that the file mentions, relative to where the file is."""

    @cached_property
    def text(self) -> str:
        """Decoded, with plain newlines."""
        return decode(self.data, self.name)

    @cached_property
    def is_text(self) -> bool:
        """False if it is binary, so that `text` would raise an `InputError`."""
        try:
            return self.text is not None
        except InputError:
            return False

    @property
    def basename(self) -> str:
        return posixpath.basename(self.name.replace("\\", "/"))

    def digest(self) -> str:
        return hashlib.sha256(self.data).hexdigest()


@dataclass(frozen=True, eq=False)
class Folder:
    """A directory or an archive."""

    name: str
    members: dict[str, Callable[[], "File | Folder"]]
    """Opens each file, by its relative path with forward slashes."""
    stored: dict[str, Callable[[], bytes]] = field(default_factory=dict)
    """Reads each as it is stored, which may be compressed."""
    hidden: list[str] = field(default_factory=list)
    """What is no member, like .DS_Store."""

    def open(self, member: str) -> "File | Folder":
        key = posixpath.normpath(member.replace("\\", "/"))
        if key not in self.members:
            raise missing_file(member, f"{self.name} holds no '{member}'; {suggestion(key, self.members)}")
        return self.members[key]()

    @property
    def basename(self) -> str:
        return Path(self.name).resolve().name if self.name in (".", "..") else Path(self.name).name


def exists(path: str | Path) -> bool:
    """False too for what is no valid path, or lies outside the confinement."""
    try:
        return _resolved(path).exists()
    except (OSError, ValueError):
        return False


def open_path(path: str | Path) -> File | Folder:
    try:
        real = _resolved(path)
        if real.is_dir():
            return _directory(Path(path))
        if not real.exists():
            raise missing_file(path, f"{path}: no such file or folder")
        with real.open("rb") as stream:
            data = _read_capped(
                stream, caps.FILE_BYTES, f"{path}: the size is beyond the limit of {caps.FILE_BYTES:,} bytes"
            )
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None
    _track(path, real)
    return from_bytes(str(path), data, lambda other: open_path(Path(path).parent / other))


def lines_of(path: str | Path) -> Iterator[str]:
    """The lines of a text file of any length, which may be compressed, one at a time."""
    try:
        real = _resolved(path)
        if not real.is_file():
            raise InputError(
                f"{path}: no such file" + (" (it is a folder or a pipe)" if real.exists() else "")
            )
        _track(path, real)
        with real.open("rb") as stream:
            head = stream.read(8)
        opener = next((opener for magic, opener in _DECOMPRESSORS.items() if head.startswith(magic)), open)
        with opener(real, "rb") as stream:
            encoding = marked_encoding(stream.read(400))
            stream.seek(0)
            text = io.TextIOWrapper(stream, encoding or "utf-8", "strict" if encoding else "surrogateescape")
            while line := text.readline(caps.FILE_BYTES):
                plain = line.isascii() and "\0" not in line and "\x1a" not in line
                yield line if plain else decode(line.encode("utf-8", "surrogateescape"), str(path))
    except InputError:
        raise
    except (*_DAMAGE, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None


def open_file(path: str | Path) -> File:
    return as_file(open_path(path))


def as_file(opened: File | Folder) -> File:
    """The file itself, or the only member of an archive."""
    if isinstance(opened, File):
        return opened
    if len(opened.members) == 1:
        only = next(iter(opened.members.values()))()
        if isinstance(only, File):
            return only
    raise InputError(f"{opened.name} is a folder or an archive, but one file is needed here")


@dataclass(frozen=True)
class _Unpacking:
    """One allowance for an archive and all that is packed again inside it."""

    sizes: dict[str, int] = field(default_factory=dict)
    depth: int = 0

    def room(self, name: str) -> int:
        return caps.UNPACKED_BYTES - sum(size for other, size in self.sizes.items() if other != name)


def from_bytes(name: str, data: bytes, beside: Callable[[str], File | Folder] | None = None) -> File | Folder:
    """A file or an archive, told by its content."""
    return _unpacked(name, data, beside or partial(_nothing_beside, name), _Unpacking())


def _unpacked(
    name: str, data: bytes, beside: Callable[[str], File | Folder], unpacking: _Unpacking
) -> File | Folder:
    too_large = f"{name}: the unpacked size is beyond the limit of {caps.UNPACKED_BYTES:,} bytes"
    try:
        # Twice: a server may compress what already is.
        for _ in range(2):
            for magic, opener in _DECOMPRESSORS.items():
                if data.startswith(magic):
                    with opener(io.BytesIO(data)) as stream:
                        data = _read_capped(stream, unpacking.room(name), too_large)
                    unpacking.sizes[name] = len(data)
                    break
        is_zip = data.startswith((b"PK\x03\x04", b"PK\x05\x06"))
        if not is_zip and data[257:262] != b"ustar":
            return File(name, data, beside)
        caps.require_at_most(unpacking.depth + 1, caps.ARCHIVE_DEPTH, f"{name}: the nesting of archives")
        members = list(islice(_zip_members(data) if is_zip else _tar_members(data), caps.ARCHIVE_MEMBERS + 1))
    except _DAMAGE as error:
        raise DamagedFileError(f"{name} is damaged or cut short: {error}") from None
    caps.require_at_most(len(members), caps.ARCHIVE_MEMBERS, f"{name}: the number of members")
    unpacking.sizes[name] = sum(size for _, size, _ in members)
    if unpacking.sizes[name] > unpacking.room(name):
        raise TooLarge(too_large)
    return _archive(name, members, _Unpacking(unpacking.sizes, unpacking.depth + 1))


def _track(path: str | Path, real: Path) -> None:
    if (inputs := _inputs.get()) is not None:
        # Messages have the path as it was given, which may lead through a link.
        inputs.update([real, Path(os.path.abspath(path))])


def _nothing_beside(name: str, other: str) -> File:
    raise missing_file(other, f"{name} refers to '{other}', which did not come with it")


def _resolved(path: str | Path) -> Path:
    real = Path(path).resolve()
    root = _confinement.get()
    if root is not None and not real.is_relative_to(root):
        raise missing_file(path, f"{path} lies outside the job's own files")
    return real


def _read_capped(stream: IO[bytes], cap: int, refusal: str) -> bytes:
    buffer = io.BytesIO()
    while chunk := stream.read(2**22):
        if buffer.tell() + len(chunk) > cap:
            raise TooLarge(refusal)
        buffer.write(chunk)
    return buffer.getvalue()


def _is_clutter(member: str) -> bool:
    return any(part.startswith(".") or part == "__MACOSX" for part in member.split("/"))


def _directory(path: Path) -> Folder:
    folder, items = Folder(str(path), {}), sorted(islice(path.rglob("*"), caps.ARCHIVE_MEMBERS + 1))
    caps.require_at_most(len(items), caps.ARCHIVE_MEMBERS, f"{path}: the number of files")
    for item in items:
        member = item.relative_to(path).as_posix()
        if _is_clutter(member):
            folder.hidden.append(member)
        elif item.is_file():
            folder.members[member], folder.stored[member] = partial(open_path, item), item.read_bytes
    return folder


_Member = tuple[str, int, Callable[[], bytes]]


def _zip_members(data: bytes) -> Iterator[_Member]:
    archive = zipfile.ZipFile(io.BytesIO(data))

    def read(info: zipfile.ZipInfo) -> bytes:
        with archive.open(info) as stream:
            return _read_capped(
                stream, info.file_size, f"{info.filename} is larger than its archive declares"
            )

    for info in archive.infolist():
        if not info.is_dir():
            yield info.filename, info.file_size, partial(read, info)


def _tar_members(data: bytes) -> Iterator[_Member]:
    archive = tarfile.TarFile(fileobj=io.BytesIO(data))

    def read(info: tarfile.TarInfo) -> bytes:
        stream = archive.extractfile(info)
        return stream.read() if stream else b""

    for info in archive:
        if info.isfile():
            yield info.name, info.size, partial(read, info)


def _archive(name: str, members: list[_Member], unpacking: _Unpacking) -> Folder:
    folder = Folder(name, {})

    def open_member(member: str, read: Callable[[], bytes]) -> File | Folder:
        try:
            data = read()
        except _DAMAGE as error:
            raise InputError(f"{name}: '{member}' cannot be unpacked: {error}") from None
        home = posixpath.dirname(member)
        return _unpacked(
            f"{name}/{member}", data, lambda other: folder.open(posixpath.join(home, other)), unpacking
        )

    for raw, _, read in members:
        member = posixpath.normpath(raw.replace("\\", "/"))
        if member.startswith("/") or member.split("/")[0] == "..":
            raise InputError(f"{name}: the member '{raw}' points outside the archive")
        if _is_clutter(member):
            folder.hidden.append(member)
        else:
            folder.members[member], folder.stored[member] = partial(open_member, member, read), read
    return folder


def digest(opened: Sequence[File | Folder]) -> str:
    """The SHA-256 of one file's content; of several, that of their digests."""
    if len(opened) == 1 and isinstance(opened[0], File):
        return opened[0].digest()
    parts = [[item.digest()] if isinstance(item, File) else _member_digests(item) for item in opened]
    return hashlib.sha256("".join(text for part in parts for text in part).encode()).hexdigest()


def _member_digests(folder: Folder) -> Iterator[str]:
    """A member that cannot be opened was not used, and counts by its name."""
    for name, read in folder.members.items():
        try:
            yield digest([read()])
        except InputError:
            yield name

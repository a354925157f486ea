"""The one way out for bytes: all of an output appears or none does, and no input is overwritten."""

import io
import os
import shutil
import tempfile
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from hepsl.errors import InputError
from hepsl.formats.files import inputs_read


def write_file(path: str | Path, data: bytes) -> None:
    path = Path(path)
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder; give the name of a file to write")
    if os.path.exists(path) and not path.is_file():
        raise InputError(f"{path} is not an ordinary file, and is not replaced")
    write_files(path.parent, {path.name: data})


def write_files(folder: str | Path, files: Mapping[str, bytes], remove: Iterable[str] = ()) -> None:
    """Put `files`, named by relative paths, into `folder`, and leave its other entries alone.

    A sub-folder that is written replaces the old one whole. The entries in `remove` are outputs of an
    earlier run, which must not stay beside the new ones.
    """
    folder = Path(folder)
    entries = list(dict.fromkeys(name.split("/")[0] for name in files))
    stale = [name for name in remove if name not in entries]
    require_no_inputs(folder / name for name in entries + stale)
    for name in entries:
        if name in files and os.path.isdir(folder / name):
            raise InputError(f"{folder / name} is a folder, and is not replaced by a file")
    try:
        with _staging(folder) as stage:
            for name, data in files.items():
                target = stage / "new" / name
                if not target.resolve().is_relative_to(stage.resolve() / "new"):
                    raise InputError(f"'{name}' would be written outside {folder}")
                target.parent.mkdir(parents=True, exist_ok=True)
                with target.open("wb") as stream:
                    stream.write(data)
                    stream.flush()
                    os.fsync(stream.fileno())
            _swap(stage, folder, entries, stale)
    except OSError as error:
        raise InputError(
            f"cannot write to {folder}: {error.strerror or error}; nothing there was changed"
        ) from None


def require_no_inputs(targets: Iterable[Path]) -> None:
    inputs = inputs_read()
    for target in targets:
        real = target.resolve()
        for path in inputs:
            if path.is_relative_to(real):
                raise InputError(f"writing {target} would overwrite the input {path}; choose another output")


def zipped(files: Mapping[str, bytes]) -> bytes:
    """A zip archive without time stamps, so that the same files give the same bytes."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, data in files.items():
            info = zipfile.ZipInfo(name)
            info.external_attr = 0o644 << 16
            archive.writestr(info, data, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


@contextmanager
def _staging(folder: Path) -> Iterator[Path]:
    """A scratch folder on the same disk. After a failure, the folders made for it go too."""
    missing = [path for path in (folder, *folder.parents) if not path.exists()]
    stage = None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        stage = Path(tempfile.mkdtemp(prefix=".hepsl-", dir=folder))
        yield stage
        missing = []
    finally:
        if stage is not None:
            shutil.rmtree(stage, ignore_errors=True)
        for path in missing:
            with suppress(OSError):
                path.rmdir()


def _swap(stage: Path, folder: Path, entries: list[str], stale: list[str]) -> None:
    if len(entries) == 1 and not stale and (stage / "new" / entries[0]).is_file():
        os.replace(stage / "new" / entries[0], folder / entries[0])
        return
    (stage / "old").mkdir()
    moves = [
        (folder / name, stage / "old" / name) for name in entries + stale if os.path.lexists(folder / name)
    ]
    moves += [(stage / "new" / name, folder / name) for name in entries]
    begun = []
    try:
        for source, target in moves:
            begun.append((source, target))
            os.replace(source, target)
    except BaseException:
        for source, target in reversed(begun):
            if not os.path.lexists(source):
                os.replace(target, source)
        raise

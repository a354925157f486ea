"""The one way out for bytes: all of an output appears or none does, and no input is overwritten."""

import io
import os
import shutil
import signal
import tempfile
import threading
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
    """Puts `files`, named by relative paths, into `folder`, and leaves all its other files alone.

    `remove` names files of an earlier run, which must not stay beside the new ones. A sub-folder that they leave
    empty goes with them.
    """
    folder = Path(folder)
    stale = [name for name in dict.fromkeys(remove) if name not in files and os.path.isfile(folder / name)]
    require_no_inputs(folder / name for name in [*files, *stale])
    for name in files:
        if os.path.isdir(folder / name):
            raise InputError(f"{folder / name} is a folder, and is not replaced by a file")
    with _staging(folder) as stage:
        for name in [*files, *stale]:
            if not (stage / "new" / name).resolve().is_relative_to(stage.resolve() / "new"):
                raise InputError(f"'{name}' would be written outside {folder}")
        for name, data in files.items():
            target = stage / "new" / name
            target.parent.mkdir(parents=True, exist_ok=True)
            with target.open("wb") as stream:
                stream.write(data)
                stream.flush()
                os.fsync(stream.fileno())
        _swap(stage, folder, list(files), stale)
    _remove_if_empty(folder, stale)


def require_writable(path: str | Path, is_folder: bool = False) -> None:
    """Tries the place of an output before the work that fills it. Nothing is left behind."""
    path = Path(path)
    if os.path.exists(path) and os.path.isdir(path) != is_folder:
        kind, needed = ("a file", "folder") if is_folder else ("a folder", "file")
        raise InputError(f"{path} is {kind}; give the name of a {needed} to write")
    with _staging(path if is_folder else path.parent):
        pass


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
    """A scratch folder on the same disk. The folders made for it go with it, unless something was put there."""
    missing = [path for path in (folder, *folder.parents) if not os.path.exists(path)]
    stage = None
    with _unwinding_on_sigterm():
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stage = Path(tempfile.mkdtemp(prefix=".hepsl-", dir=folder))
            yield stage
        except OSError as error:
            raise InputError(
                f"cannot write to {folder}: {error.strerror or error}; nothing there was changed"
            ) from None
        finally:
            if stage is not None:
                shutil.rmtree(stage, ignore_errors=True)
            for path in missing:
                with suppress(OSError):
                    path.rmdir()


class _Terminated(BaseException):
    pass


@contextmanager
def _unwinding_on_sigterm() -> Iterator[None]:
    """By default SIGTERM ends a process where it stands. Here it first lets the block clean up."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL:
        yield
        return

    def unwind(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        raise _Terminated

    signal.signal(signal.SIGTERM, unwind)
    try:
        yield
    finally:
        if signal.signal(signal.SIGTERM, signal.SIG_DFL) is signal.SIG_IGN:
            signal.raise_signal(signal.SIGTERM)


def _swap(stage: Path, folder: Path, names: list[str], stale: list[str]) -> None:
    """Moves the old files out and the new ones in, and undoes that if any move fails."""
    old = [name for name in names + stale if os.path.lexists(folder / name)] if len(names + stale) > 1 else []
    moves = [(folder / name, stage / "old" / name) for name in old]
    moves += [(stage / "new" / name, folder / name) for name in names]
    begun = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            begun.append((source, target))
            os.replace(source, target)
    except BaseException:
        for source, target in reversed(begun):
            if not os.path.lexists(source):
                os.replace(target, source)
        _remove_if_empty(folder, names)
        raise


def _remove_if_empty(folder: Path, names: Iterable[str]) -> None:
    """The sub-folders that these files are or were in."""
    for parent in sorted({parent for name in names for parent in Path(name).parents[:-1]}, reverse=True):
        with suppress(OSError):
            (folder / parent).rmdir()

import errno
import os
import signal
import subprocess
import sys

import pytest

import hepsl
from hepsl.formats.atomic import require_writable, write_files

OLD = {"a.json": b"old", "sub/x": b"old", "stale": b"old"}
NEW = {"a.json": b"new", "sub/y": b"new", "b.json": b"new"}


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }


def failing(real, after, error):
    calls = iter(range(10**6))

    def call(*arguments):
        if next(calls) == after:
            raise error
        return real(*arguments)

    return call


def test_outputs_are_replaced_and_other_files_stay(tmp_path):
    write_files(tmp_path, {**OLD, "mine.txt": b"mine", "sub/mine": b"mine", "gone/z": b"old"})
    write_files(tmp_path, NEW, remove=["stale", "sub/x", "gone/z", "sub"])
    assert contents(tmp_path) == {**NEW, "mine.txt": b"mine", "sub/mine": b"mine"}
    assert not (tmp_path / "gone").exists()


@pytest.mark.parametrize(
    ("step", "after"), [("fsync", 0), ("fsync", 2), *(("replace", count) for count in range(6))]
)
@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_full_disk_or_ctrl_c_leaves_earlier_outputs_whole(tmp_path, monkeypatch, step, after, error):
    write_files(tmp_path, OLD)
    monkeypatch.setattr(os, step, failing(getattr(os, step), after, error))
    with pytest.raises(hepsl.InputError if isinstance(error, OSError) else KeyboardInterrupt):
        write_files(tmp_path, NEW, remove=["stale", "sub/x"])
    assert contents(tmp_path) == OLD and sorted(os.listdir(tmp_path)) == ["a.json", "stale", "sub"]


def test_a_failed_first_run_leaves_no_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", failing(os.fsync, 1, OSError(errno.ENOSPC, "No space left on device")))
    with pytest.raises(hepsl.InputError, match="No space"):
        write_files(tmp_path / "deep/out", NEW)
    assert not os.listdir(tmp_path)


def test_sigterm_leaves_no_staging_folder(tmp_path):
    write_files(tmp_path, OLD)
    code = (
        "import os, signal, sys; from hepsl.formats.atomic import write_files;"
        "os.fsync = lambda _: signal.raise_signal(signal.SIGTERM); write_files(sys.argv[1], {'a.json': b'new'})"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    assert (
        subprocess.run([sys.executable, "-c", code, tmp_path], env=environment).returncode == -signal.SIGTERM
    )
    assert contents(tmp_path) == OLD and sorted(os.listdir(tmp_path)) == ["a.json", "stale", "sub"]


def test_trying_an_outputs_place_leaves_nothing(tmp_path):
    (tmp_path / "file").write_text("")
    require_writable(tmp_path / "new/deep/out.json")
    with pytest.raises(hepsl.InputError, match="cannot write to"):
        require_writable(tmp_path / "file/out", is_folder=True)
    assert os.listdir(tmp_path) == ["file"]

import errno
import os

import pytest

import hepsl
from hepsl.formats.atomic import write_files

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
    write_files(tmp_path, {**OLD, "mine.txt": b"mine"})
    write_files(tmp_path, NEW, remove=["stale"])
    assert contents(tmp_path) == {**NEW, "mine.txt": b"mine"}


@pytest.mark.parametrize(
    ("step", "after"), [("fsync", 0), ("fsync", 2), *(("replace", count) for count in range(6))]
)
@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_full_disk_or_ctrl_c_leaves_earlier_outputs_whole(tmp_path, monkeypatch, step, after, error):
    write_files(tmp_path, OLD)
    monkeypatch.setattr(os, step, failing(getattr(os, step), after, error))
    with pytest.raises(hepsl.InputError if isinstance(error, OSError) else KeyboardInterrupt):
        write_files(tmp_path, NEW, remove=["stale"])
    assert contents(tmp_path) == OLD and sorted(os.listdir(tmp_path)) == ["a.json", "stale", "sub"]


def test_a_failed_first_run_leaves_no_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", failing(os.fsync, 1, OSError(errno.ENOSPC, "No space left on device")))
    with pytest.raises(hepsl.InputError, match="No space"):
        write_files(tmp_path / "deep/out", NEW)
    assert not os.listdir(tmp_path)

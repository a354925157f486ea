"""Input beyond the stated limits is refused quickly, by a process whose memory is capped."""

import gzip
import io
import os
import resource
import subprocess
import sys
import tarfile
import zipfile

import pytest

import hepsl
from hepsl import caps
from hepsl.formats.files import confined_to
from tests.workspaces import SMALLEST_SL, sample, workspace, written

_MEMORY = 1500 * 2**20


def refusal(*arguments):
    done = subprocess.run(
        [sys.executable, "-m", "hepsl", *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=120,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (_MEMORY, _MEMORY)),
    )
    assert done.returncode == 2 and "Traceback" not in done.stderr, done.stderr
    return done.stderr


def test_a_huge_file(tmp_path):
    (tmp_path / "big.json").touch()
    os.truncate(tmp_path / "big.json", 16 * caps.FILE_BYTES)
    assert "beyond the limit" in refusal("fit", tmp_path / "big.json")


def test_a_file_that_unpacks_to_gigabytes(tmp_path):
    (tmp_path / "bomb.json.gz").write_bytes(gzip.compress(b" " * 2**24) * 256)
    assert "unpacked size" in refusal("fit", tmp_path / "bomb.json.gz")


def test_archive_members_that_unpack_again_share_one_limit(tmp_path):
    member = gzip.compress(b" " * 2**24) * 20
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for count in range(12):
            archive.writestr(f"{count}.json.gz", member)
    assert "unpacked size" in refusal("fit", tmp_path / "a.zip")


@pytest.mark.parametrize(("name", "start"), [("deep.json", ""), ("deep.yaml", "format: ")])
def test_deep_nesting(tmp_path, name, start):
    (tmp_path / name).write_text(start + "[" * 200_000 + "]" * 200_000)
    assert "nest" in refusal("fit", tmp_path / name)


def test_yaml_aliases_that_multiply(tmp_path):
    levels = [f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 10)}]" for n in range(1, 12)]
    (tmp_path / "r.yaml").write_text("\n".join(["format: hepsl.sl", "a0: &a0 [1]", *levels]))
    assert "aliases" in refusal("fit", tmp_path / "r.yaml")


def test_too_many_bins_toys_and_points(tmp_path):
    size = caps.BINS + 1
    assert "number of bins" in refusal(
        "fit", written(tmp_path, workspace(SR=([1] * size, sample("b", [1] * size))))
    )
    record = written(tmp_path, SMALLEST_SL)
    assert "toys" in refusal("limit", record, "--method", "toys", "--toys", 10 * caps.TOYS)
    assert "scan points" in refusal("scan", record, "--mu", "0:1:1e12")


@pytest.mark.parametrize("name", ["../escaped.json", "/tmp/escaped.json", "a/../../escaped.json"])
def test_archive_members_cannot_point_outside(tmp_path, name):
    with tarfile.open(tmp_path / "a.tar", "w") as archive:
        archive.addfile(tarfile.TarInfo(name), io.BytesIO())
    with pytest.raises(hepsl.InputError, match="outside the archive"):
        hepsl.load(tmp_path / "a.tar")


def test_a_confined_reader_follows_no_link_out(tmp_path):
    (tmp_path / "job").mkdir()
    (tmp_path / "job/link.json").symlink_to(written(tmp_path, SMALLEST_SL))
    with confined_to(tmp_path / "job"), pytest.raises(hepsl.InputError, match="outside"):
        hepsl.load(tmp_path / "job/link.json")


def test_a_cut_archive_is_named(tmp_path):
    (tmp_path / "w.json.gz").write_bytes(gzip.compress(os.urandom(1000))[:500])
    with pytest.raises(hepsl.InputError, match=r"w\.json\.gz is damaged"):
        hepsl.load(tmp_path / "w.json.gz")

"""Writing over an earlier run."""

import json

import pytest

from hepsl.formats.atomic import zipped
from hepsl.pipeline.reruns import write_outputs

NAMES = ("sl.json", "slls.json", "hepdata.zip")


def run(folder, tables, **records):
    files = {f"hepdata/{name}": data for name, data in tables.items()} | {"hepdata.zip": zipped(tables)}
    return write_outputs(folder, files | {f"{name}.json": data for name, data in records.items()}, NAMES)


@pytest.fixture
def folder(tmp_path):
    assert run(tmp_path, {"a.yaml": b"a", "b.yaml": b"b"}, sl=b"1", slls=b"2") == []
    return tmp_path


def test_stale_outputs_go(folder):
    assert run(folder, {"a.yaml": b"new"}, slls=b"3") == []
    assert sorted(path.name for path in folder.rglob("*.*")) == ["a.yaml", "hepdata.zip", "slls.json"]


def test_a_users_files_stay(folder):
    for name in ("notes.txt", "hepdata/mine.png", "hepdata/b.yaml"):
        (folder / name).write_bytes(b"mine")
    (found,) = run(folder, {"a.yaml": b"new"})
    assert found.code == "own_files_kept"
    assert all(
        (folder / name).read_bytes() == b"mine"
        for name in ("notes.txt", "hepdata/mine.png", "hepdata/b.yaml")
    )


def test_each_edit_of_an_output_is_kept(folder):
    for number, edit in enumerate((b"first", b"second"), 1):
        (folder / "hepdata/a.yaml").write_bytes(edit)
        (found,) = run(folder, {"a.yaml": b"new"})
        assert found.code == "edited_output_replaced"
        assert (folder / f"replaced-{number}/hepdata/a.yaml").read_bytes() == edit
        assert (folder / "hepdata/a.yaml").read_bytes() == b"new"


@pytest.mark.parametrize(
    ("entry", "stays"),
    [({"format": "hepsl.validation"}, True), ({"sl": {"format": "hepsl.validation"}}, False)],
)
def test_a_folder_goes_only_if_it_was_a_part_of_the_release(folder, entry, stays):
    (folder / "validation.json").write_text(json.dumps({"measurement": entry}))
    run(folder / "measurement", {}, slls=b"inner", validation=b"{}")
    run(folder, {"a.yaml": b"new"})
    assert (folder / "measurement/slls.json").exists() == stays

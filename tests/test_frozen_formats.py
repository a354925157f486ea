"""What earlier releases stored still opens, and means the same."""

import json
import shutil
from dataclasses import asdict

import pytest

import hepsl
from hepsl.formats.schemas import problems
from tests.support import ROOT


def versions_with(name):
    """A version's folder may hold only the formats that changed in it."""
    folders = sorted(path.parent for path in ROOT.glob(f"fixtures/formats/v*/{name}"))
    assert folders
    return pytest.mark.parametrize("folder", folders, ids=lambda path: path.name)


@versions_with("limits.json")
def test_records_recipes_and_submissions_give_the_same_limits(folder):
    limits = json.loads((folder / "limits.json").read_text())
    assert {name: hepsl.limit(folder / name).observed for name in limits} == pytest.approx(limits, rel=1e-5)


@versions_with("sl.json")
def test_records_still_take_their_patches(folder):
    options = {"patchset": folder / "patchset.json", "patch": "signal_900_0"}
    full = hepsl.limit(folder / "workspace.json", **options).observed
    for name in ("sl.json", "slls.json"):
        assert hepsl.limit(folder / name, **options).observed == pytest.approx(full, rel=0.03)


def test_a_purely_linear_record_of_version_3_takes_a_patch_as_version_2_did():
    """The expected limit is that of the last release that wrote version 2, for the same conversion."""
    folder = ROOT / "fixtures/formats/v3"
    found = hepsl.limit(folder / "slls.json", patchset=folder / "patchset.json", patch="signal_900_0")
    assert found.observed == pytest.approx(0.4438224, rel=1e-5)


def test_a_record_keeps_its_weak_spots():
    path = ROOT / "fixtures/formats/v3-release/sl_weak_shapes.json"
    record, stored = hepsl.load(path), json.loads(path.read_text())["provenance"]["validated"]["uses"]
    assert any(use["weak_spots"]["shapes"] for use in stored.values())
    for name, use in record.validated.uses.items():
        assert json.loads(json.dumps(asdict(use.weak_spots))) == stored[name]["weak_spots"]
    signals = [[3] * 9, [0, 0, 0, 0, 3, 0, 0, 0, -1]]
    assert hepsl.limit_batch(record, signals).status.tolist() == ["ok", "unvalidated"]


@versions_with("validation.json")
def test_validations_keep_their_keys(folder):
    frozen = json.loads((folder / "validation.json").read_text())["slls"]
    assert not problems(frozen, "validation")
    assert set(frozen) <= set(hepsl.validate(folder / "recipe.yaml", folder / "slls.json").to_dict())


@versions_with("grid")
def test_a_grids_folder_is_taken_up(folder, tmp_path):
    shutil.copytree(folder / "grid", tmp_path / "grid")
    frozen = {
        point["name"]: point
        for point in (json.loads(path.read_text()) for path in folder.glob("grid/points/*"))
    }
    result = hepsl.grid(
        folder / "workspace.json",
        tmp_path / "grid",
        patchset=folder / "patchset.json",
        forms="slls",
        workers=1,
    )
    for point in result.points:
        assert point["full"]["cls"]["observed"] == pytest.approx(
            frozen[point["name"]]["full"]["cls"]["observed"], rel=1e-3
        )

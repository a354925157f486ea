"""What a job makes of its files, in this process."""

import io
import json
import zipfile

import pytest

from hepsl.errors import InputError
from hepsl.formats.documents import digest
from hepsl.service.submission import parsed_options
from hepsl.service.tasks import perform
from hepsl.service.verdicts import form_verdicts
from tests.readers.hepdata.server import TABLE_NAME, submission
from tests.support import ROOT
from tests.workspaces import normsys, sample, signal, workspace


def background(observed):
    return workspace(SR=([observed], sample("b", [50], normsys("x", 0.95, 1.05))))


def patch(events):
    return [{"op": "add", "path": "/channels/0/samples/1", "value": signal([events])}]


def patchset(*events):
    patches = [{"metadata": {"name": f"m{n}", "values": [n]}, "patch": patch(n)} for n in events]
    return {
        "metadata": {"digests": {"sha256": digest(background(48))}, "labels": ["mass"]},
        "patches": patches,
    }


def as_bytes(content):
    return content if isinstance(content, bytes) else json.dumps(content).encode()


def archive(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as packed:
        for name, content in members.items():
            packed.writestr(name, as_bytes(content))
    return buffer.getvalue()


REGIONS = archive(
    {
        "A/BkgOnly.json": background(48),
        "A/patch.light.json": patch(9),
        "B/BkgOnly.json": background(52),
        "B/patch.heavy.json": patch(12),
        "B/signals/other.json": patch(15),
    }
)
CSV = b"bin,signal\nSR,7\n"


@pytest.fixture
def job(tmp_path, monkeypatch):
    (tmp_path / "in").mkdir()
    monkeypatch.chdir(tmp_path / "in")

    def run(kind, files, **options):
        for name, content in files.items():
            (tmp_path / "in" / name).write_bytes(as_bytes(content))
        perform({"kind": kind, "files": list(files), "options": options}, tmp_path / "out")
        return json.loads((tmp_path / "out/result.json").read_text())

    return run


def counts(model):
    """Observed, and signal."""
    channel = model["channels"][0]
    return channel["observed"][0], sum(one["yields"][0] for one in channel["samples"] if one["signal"])


def test_an_archive_offers_its_models_and_then_their_patches(job):
    found = job("preview", {"r.zip": REGIONS})
    assert [one["member"] for one in found["models"]] == ["A/BkgOnly.json", "B/BkgOnly.json"]
    assert (found["model"], found["error"]) == (None, None)
    offered = job("preview", {"r.zip": REGIONS}, member="B/BkgOnly.json")["patch_files"]
    models = [job("inspect", {"r.zip": REGIONS}, member="B/BkgOnly.json", patch=name) for name in offered]
    assert [counts(model) for model in models] == [(52, 12), (52, 15)]


@pytest.mark.parametrize(
    "files",
    [
        {"r.zip": REGIONS},
        {"record.zip": archive({"submission.yaml": b"comment: c", "r.zip": REGIONS})},
        {"A.json": background(48), "B.json": background(52)},
    ],
    ids=["archive", "submission", "files"],
)
def test_all_models_at_once_are_offered(job, files):
    (group,) = job("preview", files)["groups"]
    assert group["names"] == ["A", "B"]
    assert [job("preview", files, **group["options"])[key] for key in ("model", "error")] == [None, None]
    assert list(job("release", files, forms=["slls"], skip_reuse=True, **group["options"])) == ["A", "B"]


def test_a_submission_means_its_tables_and_offers_the_models_in_it(job):
    files = {"record.zip": submission(200, 1)}
    found = job("preview", files)
    assert (found["chosen"], found["table_names"], found["model"]["kind"]) == (0, [TABLE_NAME], "sl")
    assert counts(job("preview", files, member=found["models"][1]["member"])["model"]) == (53, 5)


@pytest.mark.parametrize("model", [background(48), archive({"w.json": background(48)})], ids=["file", "zip"])
def test_a_table_beside_a_workspace_is_its_signal(job, model):
    assert counts(job("inspect", {"model": model, "s.csv": CSV})) == (48, 7)
    with pytest.raises(InputError, match="not clear which signal"):
        job("inspect", {"model": model, "s.csv": CSV, "t.csv": CSV})


def test_a_job_with_the_previews_options_means_the_same_model(job):
    files = {"a.json": background(48), "b.json": background(52), "p.json": patch(9)}
    found = job("preview", files, source="b.json")
    assert (
        counts(found["model"])
        == counts(job("inspect", files, source="b.json", **found["options"]))
        == (52, 9)
    )


def test_several_loose_patches_are_a_patchset(job):
    files = {"w.json": background(48), "p.json": patch(9), "q.json": patch(12)}
    assert job("preview", files)["model"]["patches"] == ["p", "q"]
    assert [counts(job("inspect", files, patch=[name])) for name in ("q", "q.json")] == [(48, 12)] * 2
    assert len(job("grid", files)["points"]) == 2


def test_a_patch_may_come_packed(job):
    assert counts(job("inspect", {"w.json": background(48), "p.zip": archive({"p.json": patch(9)})})) == (
        48,
        9,
    )


def test_the_analyses_of_an_hs3_file_are_offered(job, data):
    found = job("preview", {"m": (data / "hs3/atlas_twins/rjr_300_100.hs3.json.gz").read_bytes()})
    assert sorted(found["analyses"]) == ["simPdf_asimovData", "simPdf_obsData"]


def test_a_grid(job, tmp_path):
    found = job("grid", {"w.json": background(48), "s.json": patchset(9, 18)})
    once, twice = (point["full"]["limit"]["observed"] for point in found["points"])
    assert once == pytest.approx(2 * twice, rel=1e-2)
    assert (tmp_path / "out/report.html").exists() and not (tmp_path / "out/points").exists()


CARD = b"""imax 2
shapes * a in/a.root $PROCESS
shapes * b b.root $PROCESS
bin a b
observation 1 1
bin a a b b
process s b s b
process 0 1 0 1
rate 1 1 1 1
"""
BROKEN = {
    "empty.json": (b"", ""),
    "cut.json": (as_bytes(patchset(9))[:50], ""),
    "cut.zip": (REGIONS[:99], ""),
    "cut.root": (b"root\0" + bytes(99), ""),
    "inside.zip": (archive({"w.json": b"{"}), ""),
    "page.json": (b"<!DOCTYPE html><html>404</html>", ""),
    "package.json": ({"name": "x", "version": "1"}, ""),
    "words.csv": (b"name,role\nAnna,convener\n", ""),
    "config.yaml": (b"a: [1,\n b: }", ""),
    "other.json": ({**patchset(9), "metadata": {"digests": {"sha256": "0"}}}, "patchset"),
    "bare.json": ({"patches": []}, "patchset"),
    "misfit.json": ([{"op": "remove", "path": "/channels/9"}], "patch"),
    "bins.csv": (b"bin,signal\nA,1\nB,2\n", "signal"),
    "model.json": ({"channels": 3}, "model"),
    "sl.json": ({"format": "hepsl.sl", "version": 1}, "model"),
    "model.zip": (archive({"m.json": {"channels": 3}}), "model"),
    "tables.zip": (archive({"a.csv": b"x,y\n1,2\n", "b.csv": b"x,y\n1,3\n"}), "model"),
    "submission.yaml": (b"comment: c\n", "model"),
    "card.txt": (CARD, "model"),
    "recipe.yaml": (b"format: hepsl.recipe\nversion: 1\nsource: w.json\npatchsett: x\n", "model"),
}


@pytest.mark.parametrize("name", BROKEN)
def test_the_fault_is_laid_on_the_broken_file(job, name):
    content, role = BROKEN[name]
    found = job("preview", {"w.json": background(48), name: content})
    assert [(one["file"], one["role"]) for one in found["faults"]] == [(name, role)]


def test_a_recipe_is_not_blamed_for_its_files(job):
    recipe = b"format: hepsl.recipe\nversion: 1\nsource: w.json\npatchset: s.json\n"
    for files, name in (
        ({"w.json": background(52), "s.json": patchset(9)}, "s.json"),
        ({"w.json": {"channels": 3}, "s.json": patchset(9)}, "w.json"),
    ):
        assert [one["file"] for one in job("preview", {"r.yaml": recipe, **files})["faults"]] == [name]


def test_a_card_asks_for_all_its_files(job):
    (fault,) = job("preview", {"card.txt": CARD})["faults"]
    assert (fault["code"], fault["missing"]) == ("missing_file", ["in/a.root", "b.root"])


@pytest.mark.parametrize(
    "content",
    [b"Ask Anna.", b"run events\n1 200\n", b"%PDF-1.5\n\0", archive({"a.png": b"\0"})],
    ids=range(4),
)
def test_a_stray_file_is_marked_and_is_not_the_signal(job, content):
    files = {"w.json": background(48), "notes.txt": content}
    found = job("preview", files)
    assert (found["unused"], found["faults"], found["signal"]) == (["notes.txt"], [], None)
    assert counts(job("inspect", files, **found["options"])) == (48, 0)


def test_a_choice_that_the_files_do_not_have_is_stale(job):
    files = {"w.json": background(48), "s.json": patchset(9)}
    found = job("preview", files, patch=["m18"])
    assert (found["stale"], found["patches"]) == (["patch"], ["m9"])
    assert job("preview", files, measurement="gone", patch=["m9"])["stale"] == ["measurement"]
    assert job("preview", files, member="A/BkgOnly.json")["stale"] == ["member"]
    assert job("preview", {**files, "s.json": b"{"}, patch=["m9"])["stale"] == []


def test_a_dropped_prediction_is_fitted(job):
    files = {"values.csv": b"bin,Measured ratio,stat\nA,1.2,0.1\n", "p.csv": b"bin,SM,c,c^2\nA,1,0.5,0\n"}
    assert job("preview", files)["predictions"] == {"p.csv": ["c"]}
    (c,) = job("fit", files, statistics="gaussian", prediction_scale="absolute")["pois"]
    assert c["value"] == pytest.approx((1.2 - 1) / 0.5, abs=1e-3)


def test_flags_become_options():
    flags = (
        "--mass 125 --blind --poi-range=-5:5 --skip-bin 'a b' --skip-bin 3 --forms sl,slls --seed 2 --strict"
    )
    assert parsed_options('{"seed": 1, "title": "t"}', flags) == {
        **{"mass": 125, "blind": True, "poi_range": ["-5:5"], "skip_bin": ["a b", "3"]},
        **{"forms": ["sl", "slls"], "seed": 2, "strict": True, "title": "t"},
    }
    for wrong, words in (("--mas 1", "--mass"), ("--mass", "needs a value"), ("--workers 9", "server")):
        with pytest.raises(InputError, match=words):
            parsed_options("", wrong)


def test_verdicts_of_an_earlier_release_and_partial_ones(tmp_path):
    earlier = form_verdicts(ROOT / "fixtures/formats/v1")
    assert [(one.form, one.partial) for one in earlier] == [("sl", False), ("slls", False)]
    results = {"sl": {"passed": False, "partial": False}, "slls": {"passed": True, "partial": True}}
    (tmp_path / "validation.json").write_text(json.dumps(results))
    assert [(one.passed, one.partial) for one in form_verdicts(tmp_path)] == [(False, False), (True, True)]

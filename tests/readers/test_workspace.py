import copy
import gzip
import io
import json
import random
import tarfile
import zipfile

import pyhf
import pytest

import hepsl
from tests.workspaces import modifier, random_workspace, sample, signal, workspace, written


def packed(path, members):
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "w") as archive:
            for name, data in members.items():
                archive.writestr(name, data)
        return path
    with tarfile.open(path, "w:" + path.suffix[1:].replace("tar", "")) as archive:
        for name, data in members.items():
            info = tarfile.TarInfo(name)
            info.size = len(data)
            archive.addfile(info, io.BytesIO(data))
    return path


@pytest.mark.parametrize("name", ["a.zip", "a.tar", "a.tar.gz", "a.tar.xz", "a.tar.bz2"])
def test_archives_as_hepdata_serves_them(example, tmp_path, name):
    members = {
        "likelihoods/README.md": b"# Read me\nrate your experience",
        "likelihoods/._BkgOnly.json": b"\0\5",
        "likelihoods/BkgOnly.json": (example / "workspace.json").read_bytes(),
        "likelihoods/patchset.json.gz": gzip.compress((example / "patchset.json").read_bytes()),
    }
    found = hepsl.limit(packed(tmp_path / name, members), patch="signal_900_250")
    assert found == hepsl.limit(example / "recipe.yaml")


def test_an_archive_of_several_models_asks_which(run, data):
    folder = data / "pyhf/atlas_sbottom"
    assert "--member" in run("fit", folder, status=2).stderr
    found = run("limit", folder, "--member", "RegionA", "--patch", "sbottom_900_250_60", "--json").json
    assert found["observed"] == pytest.approx(0.22123, rel=0.002)


def test_a_digest_mismatch_is_an_error_that_a_flag_overrides(run, data):
    folder = data / "pyhf/atlas_1lbb_simplified"
    arguments = ["inspect", folder / "BkgOnly.json.gz", "--patchset", folder / "patchset.json.gz", "--json"]
    assert "--ignore-digest" in run(*arguments, status=2).stderr
    outcome = run(*arguments, "--ignore-digest")
    assert len(outcome.json["patches"]) == 125 and "another workspace" in outcome.stderr


def test_measurements(run, tmp_path):
    document = workspace(SR=([20], signal([5]), sample("b", [10], modifier("k", "normfactor"))))
    document["measurements"] = [
        {"name": name, "config": {"poi": "mu", "parameters": [{"name": "k", "fixed": True, "inits": [k]}]}}
        for name, k in (("one", 1), ("half", 0.5))
    ]
    path = written(tmp_path, document)
    assert [hepsl.fit(path, measurement=name).pois[0].value for name in (None, "half")] == pytest.approx(
        [2, 3]
    )
    assert "did you mean 'half'" in run("fit", path, "--measurement", "haf", status=2).stderr


def test_messages_say_what_to_do(run, example):
    source, patchset = example / "workspace.json", example / "patchset.json"
    assert "--patch" in run("limit", source, status=2).stderr
    assert (
        "did you mean 'signal_900_250'"
        in run("limit", source, "--patchset", patchset, "--patch", "signal_900_25", status=2).stderr
    )
    assert "--patchset" in run("limit", source, "--patch", patchset, status=2).stderr
    assert "its workspace" in run("limit", patchset, status=2).stderr
    assert "--mass" in run("limit", source, "--mass", "125", status=2).stderr
    assert "no such file" in run("limit", example / "missing.json", status=2).stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings_and_line_ends(tmp_path, encoding):
    document = workspace(Région=([20], signal([5]), sample("b", [10])))
    (tmp_path / "w.json").write_bytes(
        json.dumps(document, indent=1, ensure_ascii=False).replace("\n", "\r\n").encode(encoding)
    )
    assert hepsl.load(tmp_path / "w.json").bins == ("Région",)


def damaged(document, rng):
    """With one value replaced, or one entry removed."""
    document = copy.deepcopy(document)
    node = document
    while True:
        key = rng.choice(list(node) if isinstance(node, dict) else range(len(node)))
        if not isinstance(node[key], dict | list) or not node[key] or rng.random() < 0.15:
            break
        node = node[key]
    if rng.random() < 0.25:
        del node[key]
    else:
        node[key] = rng.choice(
            [None, "x", "", -1, 0, 1e308, 1e-300, 10**400, float("nan"), [], {}, [[]], True, [1.0] * 7]
        )
    return document


@pytest.mark.parametrize("kind", ["workspace", "patchset", "sl", "slls"])
def test_damaged_documents_never_give_a_traceback(run, example, released, tmp_path, kind):
    rng = random.Random(kind)
    origin = {
        "patchset": example / "patchset.json",
        "sl": released / "sl.json",
        "slls": released / "slls.json",
    }
    document = random_workspace(1) if kind == "workspace" else json.loads(origin[kind].read_text())
    if kind == "patchset":
        document["patches"] = document["patches"][:1]
    statuses = set()
    for _ in range(150):
        path = written(tmp_path, damaged(document, rng))
        arguments = (
            [example / "workspace.json", "--patchset", path, "--patch", "signal_700_0"]
            if kind == "patchset"
            else [path]
        )
        statuses.add(run("fit", *arguments, "--json", status=None).status)
    assert {0, 2} <= statuses <= {0, 2, 3}


def test_a_staterror_across_channels_has_a_factor_for_each_of_their_bins(tmp_path):
    """Channels of several bins, out of alphabetical order, so that a wrong offset makes two bins share a factor."""
    bins = {"SR": [(6.0, 9.0, 14), (3.0, 4.0, 2)], "CR": [(0.5, 80.0, 66), (1.0, 50.0, 61), (2.0, 20.0, 13)]}
    bins["VR"] = [(2.0, 12.0, 19), (4.0, 7.0, 4)]
    channels, observations = [], []
    for name, rows in bins.items():
        signal_yields, background, observed = map(list, zip(*rows, strict=True))
        error = {"name": "mc", "type": "staterror", "data": [0.8 * value**0.5 for value in background]}
        samples = [
            {
                "name": "s",
                "data": signal_yields,
                "modifiers": [{"name": "mu", "type": "normfactor", "data": None}],
            },
            {"name": "b", "data": background, "modifiers": [error]},
        ]
        channels.append({"name": name, "samples": samples})
        observations.append({"name": name, "data": observed})
    measurements = [{"name": "search", "config": {"poi": "mu", "parameters": []}}]
    document = {"channels": channels, "observations": observations, "measurements": measurements}
    theirs = pyhf.Workspace({**document, "version": "1.0.0"})
    expected = float(pyhf.infer.hypotest(1.0, theirs.data(theirs.model()), theirs.model()))
    assert hepsl.cls(written(tmp_path, dict(theirs))).observed == pytest.approx(expected, rel=1e-3)

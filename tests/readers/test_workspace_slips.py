"""Nothing in a workspace or a patch is guessed at, or passed over, in silence."""

import json
import math

import numpy as np
import pyhf
import pytest

import hepsl
from fixtures.root_files import write_histograms
from tests.readers.test_workspace import packed
from tests.workspaces import modifier, normsys, sample, signal, workspace, written


def with_poi(poi, norm, name="s"):
    document = workspace(
        SR=(
            [30, 20],
            sample(name, [2, 3], modifier(norm, "normfactor")),
            sample("b", [20, 10], normsys("x", 0.9, 1.1)),
        )
    )
    document["measurements"][0]["config"]["poi"] = poi
    return document


def background():
    return workspace(SR=([14], sample("b", [10], normsys("x", 0.7, 1.3))))


def adding(value, path="/channels/0/samples/0"):
    return {"op": "add", "path": path, "value": value}


def setting(**entry):
    return adding(entry, "/measurements/0/config/parameters/-")


@pytest.mark.parametrize(
    ("poi", "norm", "name"),
    [
        ("mu_SIG", "mu_sig", "s"),
        ("mu_SIG", "muSIG", "s"),
        ("mu_SGI", "mu_SIG", "s"),
        ("mu_stop", "mu_sotp", "s"),
        ("mu_Higgs", "mu_Higs", "s"),
        ("mu_SIG", "mu", "s"),
        ("mu", "mu_signal", "s"),
        ("mu", "SigXsecOverSM", "s"),
        ("mu", "xsec", "signal_ggH"),
    ],
)
def test_a_misspelt_poi_is_refused(poi, norm, name):
    with pytest.raises(hepsl.InputError, match=f"did you mean '{norm}'"):
        hepsl.load(with_poi(poi, norm, name))


def test_poi_settles_a_misspelt_one(run, tmp_path):
    path = written(tmp_path, with_poi("mu_SIG", "mu_sig"))
    assert "--poi mu_sig" in run("release", path, "-o", tmp_path / "o", status=2).stderr
    assert hepsl.limit(path, poi="mu_sig").observed == pytest.approx(
        hepsl.limit(with_poi("k", "k")).observed, rel=1e-4
    )


@pytest.mark.parametrize(
    ("poi", "norm"), [("mu_SIG", "mu_ST"), ("mu", "mu_W"), ("mu_SIG", "mu_SingleTop"), ("mu_1", "mu_2")]
)
def test_a_background_may_name_an_absent_poi(poi, norm):
    model = hepsl.load(with_poi(poi, norm, "top"))
    assert not model.parameters.pois and any(norm in note and "--poi" in note for note in model.notes)


def test_published_backgrounds_still_load(data):
    for path in (data / "pyhf/background_only/atlas_2l2j.json.gz", data / "pyhf/atlas_staus/BkgOnly.json.gz"):
        assert not hepsl.load(path).parameters.pois


@pytest.mark.parametrize(
    ("name", "meant"),
    [
        ("alpha_x", "x"),
        ("X", "x"),
        ("gamma_stat_SR_bin_0", "staterror_SR"),
        ("staterror_SR[1]", "staterror_SR"),
        ("mu_BG", None),
    ],
)
def test_a_setting_that_matches_nothing_is_noted(name, meant):
    top = sample("b", [20, 10], normsys("x", 0.7, 1.3), modifier("staterror_SR", "staterror", [1, 1]))
    [note] = hepsl.load(workspace([{"name": name, "fixed": True}], SR=([25, 9], signal([2, 3]), top))).notes
    assert f"'{name}' matches no modifier" in note
    assert f"did you mean '{meant}'" in note if meant else "did you mean" not in note


@pytest.mark.parametrize("control", ["CR", "Z"])
def test_a_shapefactor_spans_channels_of_different_sizes(control):
    free = modifier("sf", "shapefactor")
    channels = {
        "SR": ([12, 6], signal([2, 4]), sample("b", [10, 4], free)),
        control: ([55, 20, 4], sample("b", [50, 20, 5], free)),
    }
    model = hepsl.load(workspace(**channels))
    # pyhf 0.7.6's, where the longer channel comes first. Otherwise it has too few factors, and cannot referee.
    assert hepsl.limit(model).observed == pytest.approx(1.783, abs=1e-3)
    assert (model.workspace is None) == (control == "Z")


@pytest.mark.parametrize(
    ("operation", "words"),
    [
        (adding(signal([math.nan])), "finite number"),
        (adding(signal([1, 2])), "2 entries"),
        (adding(sample("b", [1])), "repeated"),
        ({"op": "remove", "path": "/channels/3"}, "at operation 1"),
    ],
)
def test_a_patch_is_blamed_for_its_own_faults(tmp_path, operation, words):
    source = written(tmp_path, background(), "background.json")
    good, bad = (
        written(tmp_path, [setting(name="x", inits=[0.1])], "good.json"),
        written(tmp_path, [operation], "bad.json"),
    )
    with pytest.raises(hepsl.InputError, match=words) as raised:
        hepsl.load(source, patch=[good, bad])
    assert str(raised.value).startswith(str(bad)) and "background.json" not in str(raised.value)


def test_a_workspace_is_blamed_for_its_own(tmp_path):
    source = written(tmp_path, workspace(SR=([14], sample("b", [math.nan]))), "background.json")
    with pytest.raises(hepsl.InputError, match=r"^\S*background\.json: sample 'b'"):
        hepsl.load(source, patch=[adding(signal([4]))])


def test_operations_without_effect_are_noted():
    document = background()
    document["measurements"].append({"name": "other", "config": {"poi": "mu", "parameters": []}})
    for operation, words in (
        (setting(name="y", fixed=True), "'y' matches no modifier"),
        (
            adding({"name": "x", "fixed": True}, "/measurements/1/config/parameters/-"),
            "changes the measurement 'other'",
        ),
        (adding({"name": "sr", "data": [3]}, "/observations/-"), "sr belong to no channel"),
    ):
        assert words in " ".join(hepsl.load(document, patch=[adding(signal([4])), operation]).notes)
    assert "changes nothing" in " ".join(
        hepsl.load(background(), patch=[{"op": "test", "path": "/version", "value": "1.0.0"}]).notes
    )


@pytest.mark.parametrize("form", ["sl", "slls"])
def test_a_record_refuses_what_it_cannot_follow(form):
    record, shared = (
        hepsl.convert(background(), form),
        adding(signal([4], normsys("x", 0.9, 1.1), normsys("own", 0.8, 1.2))),
    )
    stripped = {"op": "replace", "path": "/channels/0/samples/1/modifiers", "value": []}
    for operation in (setting(name="x", fixed=True, inits=[1]), setting(name="x", auxdata=[1]), stripped):
        with pytest.raises(hepsl.InputError, match="a record cannot follow"):
            hepsl.load(record, patch=[shared, operation])
    fixed = hepsl.limit(record, patch=[shared, setting(name="own", fixed=True)])
    assert fixed.observed == pytest.approx(
        hepsl.limit(record, patch=[adding(signal([4], normsys("x", 0.9, 1.1)))]).observed, rel=1e-4
    )


def test_binary_files_are_called_what_they_are(run, example, tmp_path):
    write_histograms(tmp_path / "h.root", {"top": [1, 2]})
    np.save(tmp_path / "a.npy", np.zeros(500))
    (tmp_path / "noise").write_bytes(b"\0\0\xd8\xd8" * 300)
    assert "is a ROOT file" in run("fit", tmp_path / "h.root", status=2).stderr
    assert (
        "is a ROOT file"
        in run("fit", example / "workspace.json", "--patch", tmp_path / "h.root", status=2).stderr
    )
    assert "is a NumPy array" in run("fit", tmp_path / "a.npy", status=2).stderr
    assert "is a binary file" in run("fit", tmp_path / "noise", status=2).stderr


def test_a_folder_of_patch_files_is_a_patchset(run, tmp_path):
    source, folder = written(tmp_path, background()), tmp_path / "patches"
    folder.mkdir()
    for name, size in (("patch.C1N2_300p5_0", 4), ("patch.C1N2_400_50", 8)):
        written(folder, [adding(signal([size]))], f"{name}.json")
    (folder / "README.md").write_text("Signals")
    archive = packed(tmp_path / "p.zip", {path.name: path.read_bytes() for path in folder.iterdir()})
    direct = hepsl.limit(source, patch=[adding(signal([8]))]).observed
    for patchset in (folder, archive):
        assert hepsl.limit(source, patchset=patchset, patch="C1N2_400_50").observed == direct
    written(folder, background(), "BkgOnly.json")
    for arguments in ([source, "--patchset", folder], [folder]):
        found = run("inspect", *arguments, "--json").json
        assert (found["patches"], found["patch_values"]) == (
            ["C1N2_300p5_0", "C1N2_400_50"],
            [[300.5, 0], [400, 50]],
        )
    record = hepsl.convert(source, "slls", patchset=folder)
    assert hepsl.limit(record, patchset=folder, patch="C1N2_400_50").observed == pytest.approx(
        direct, rel=0.05
    )


def test_pyhfs_objects_and_their_dicts_are_sources(example):
    base, patches = (json.loads((example / f"{name}.json").read_text()) for name in ("workspace", "patchset"))
    name, patchset = "signal_900_250", pyhf.PatchSet(patches)
    expected = hepsl.limit(example / "recipe.yaml").observed
    for source, options in (
        (base, {"patchset": patches, "patch": name}),
        (pyhf.Workspace(base), {"patchset": patchset, "patch": name}),
        (base, {"patch": patchset[name]}),
        (patchset.apply(pyhf.Workspace(base), name), {}),
    ):
        assert hepsl.limit(source, **options).observed == expected
    with pytest.raises(hepsl.InputError, match="made for another workspace"):
        hepsl.load(background(), patchset=patchset)
    with pytest.raises(hepsl.InputError, match="holds what JSON cannot"):
        hepsl.load({**base, "version": object()})


def test_a_record_of_objects_can_be_saved(tmp_path):
    document = background()
    document["observations"][0]["data"] = np.array([14.0])
    hepsl.save(hepsl.convert(document, "slls", patch=[adding(signal([4]))]), tmp_path / "slls.yaml")
    assert hepsl.load(tmp_path / "slls.yaml").observations.counts.tolist() == [14]


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("patchset.json", '```json\n{"patches": []}\n```', "Markdown fence"),
        ("patchset.json", '// signals\n{"patches": []}', "starts with a comment"),
        ("patchset.json", '{"patches": [],\n}', "line 2, column 1: not valid JSON: the comma before"),
        ("recipe.yaml", "format:\u00a0hepsl.recipe\nversion: 1\nsource: a", "no-break spaces"),
        ("recipe.yaml", "format: hepsl.recipe\nversion: 1\nsource: a\npatch:", "'patch' has no value"),
    ],
)
def test_slips_of_copying_are_named(tmp_path, name, content, words):
    (path := tmp_path / name).write_text(content, encoding="utf-8")
    with pytest.raises(hepsl.InputError, match=words):
        hepsl.load(path) if name == "recipe.yaml" else hepsl.load(background(), patchset=path)


def test_a_patch_whose_signal_has_another_factor_is_refused():
    patch = [adding(sample("stop", [4], modifier("xs", "normfactor")))]
    with pytest.raises(hepsl.InputError, match="add --poi xs"):
        hepsl.load(background(), patch=patch)
    named = hepsl.limit(background(), patch=patch, poi="xs")
    assert named.observed == pytest.approx(hepsl.limit(background(), patch=[adding(signal([4]))]).observed)


def test_a_patch_that_forgets_the_signal_strength_in_one_channel():
    document = workspace(A=([14], sample("b", [10])), B=([5], sample("b", [4])))
    for second, count in ((sample("s", [2]), 1), (signal([2]), 0)):
        notes = hepsl.load(
            document, patch=[adding(signal([4])), adding(second, "/channels/1/samples/0")]
        ).notes
        assert sum(note.startswith("warning: the patch adds 's' in 'B' without") for note in notes) == count


def test_a_record_says_why_it_lacks_the_modifier_that_a_patch_changes():
    change = {"op": "replace", "path": "/channels/0/samples/0/modifiers/0/data/hi", "value": 1.6}
    with pytest.raises(hepsl.InputError, match="a record cannot follow"):
        hepsl.limit(hepsl.convert(background(), "slls"), patch=[change, adding(signal([4]))])


@pytest.mark.parametrize("form", ["sl", "slls"])
def test_a_record_refuses_a_signal_that_is_copied_from_its_background(form):
    document = workspace(A=([14], sample("b", [10], normsys("x", 0.7, 1.3))), B=([5], sample("b", [4])))
    record = hepsl.convert(document, form)
    copy = {"op": "copy", "from": "/channels/0/samples/0", "path": "/channels/1/samples/1"}
    rename = {"op": "replace", "path": "/channels/1/samples/1/name", "value": "s"}
    scale = {"op": "add", "path": "/channels/1/samples/1/modifiers/-", "value": modifier("mu", "normfactor")}
    with pytest.raises(hepsl.InputError, match="copies from the background of 'A'"):
        hepsl.limit(record, patch=[copy, rename, scale])
    of_signal = [adding(signal([4]), "/channels/0/samples/0"), copy]
    assert hepsl.limit(record, patch=of_signal).observed == pytest.approx(
        hepsl.limit(document, patch=of_signal).observed, rel=0.02
    )


def test_a_record_refuses_a_background_that_is_removed_and_added_again_without_its_modifiers():
    patch = [
        {"op": "remove", "path": "/channels/0/samples/0"},
        adding(sample("b", [10])),
        adding(signal([4])),
    ]
    with pytest.raises(hepsl.InputError, match="replaces the modifiers of 'b'"):
        hepsl.limit(hepsl.convert(background(), "slls"), patch=patch)

import json

import pytest

import hepsl
from tests.workspaces import modifier, normsys, pyhf_cls, sample, signal, workspace, written


def analysis(*signals):
    stat = modifier("stat", "staterror", [2.0, 1.0])
    return workspace(SR=([12, 3], *signals, sample("b", [10, 4], stat, normsys("x", 0.9, 1.1))))


def test_a_new_signal_is_the_workspace_with_that_signal(tmp_path):
    """The old signal shares the staterror, and must leave no trace in its width."""
    path = written(tmp_path, analysis(signal([30, 20], modifier("stat", "staterror", [0.1, 0.1]))))
    (tmp_path / "new.csv").write_text("bin,signal\nSR[1],3\nSR[0],1\n")
    limit = hepsl.limit(path, signal=tmp_path / "new.csv").observed
    assert pyhf_cls(analysis(signal([1, 3])), limit)[0] == pytest.approx(0.05, rel=1e-3)
    hepsl.save(hepsl.convert(path, "slls"), tmp_path / "slls.json")
    assert hepsl.limit(tmp_path / "slls.json", signal=tmp_path / "new.csv").observed == pytest.approx(
        limit, rel=0.01
    )
    assert hepsl.validate(path, tmp_path / "slls.json", signal=tmp_path / "new.csv").document["referee"][
        "agreed"
    ]


@pytest.mark.parametrize("form", ["sl", "slls"])
def test_a_record_takes_patches_and_tables(example, released, form):
    record, workspace_file = released / f"{form}.json", example / "workspace.json"
    for options in (
        {"patchset": example / "patchset.json", "patch": "signal_1300_500"},
        {"signal": example / "signal.csv"},
    ):
        assert hepsl.limit(record, **options).observed == pytest.approx(
            hepsl.limit(workspace_file, **options).observed, rel=0.03
        )


@pytest.mark.parametrize("form", ["sl", "slls"])
def test_a_mismatch_lists_the_bins(run, released, tmp_path, example, form):
    (tmp_path / "s.csv").write_text(
        (example / "signal.csv").read_text().replace("SR_4jets[3]", "SR_5jets[0]")
    )
    message = run("limit", released / f"{form}.json", "--signal", tmp_path / "s.csv", status=2).stderr
    assert "SR_4jets[3]" in message and "SR_5jets[0]" in message


def test_a_patch_that_changes_the_background_is_refused_on_a_record(run, released, tmp_path):
    patch = written(
        tmp_path, [{"op": "replace", "path": "/channels/0/samples/0/data", "value": [1.0]}], "patch.json"
    )
    assert "CR_top" in run("limit", released / "slls.json", "--patch", patch, status=2).stderr


def test_a_very_uncertain_patch_keeps_its_own_modifiers(tmp_path):
    path = written(tmp_path, analysis())
    added = signal([3, 3], normsys("theory", 0.4, 2.5))
    patch = written(tmp_path, [{"op": "add", "path": "/channels/0/samples/1", "value": added}], "patch.json")
    for form in ("sl", "slls"):
        limit = hepsl.limit(hepsl.convert(path, form), patch=patch).observed
        assert pyhf_cls(analysis(added), limit)[0] == pytest.approx(0.05, rel=0.05)


def test_a_signal_uncertainty_is_a_gaussian_factor(tmp_path):
    document = analysis(signal([3, 3]))
    limit = hepsl.limit(written(tmp_path, document), signal_uncertainty=0.25).observed
    lumi = {"name": "lumi", "auxdata": [1], "sigmas": [0.25], "inits": [1], "bounds": [[0, 3]]}
    same = json.loads(json.dumps(analysis(signal([3, 3], modifier("lumi", "lumi")))))
    same["measurements"][0]["config"]["parameters"] = [lumi]
    assert pyhf_cls(same, limit)[0] == pytest.approx(0.05, rel=1e-3)


def test_single_channels(tmp_path):
    first = ([12], signal([3]), sample("b", [10], normsys("x", 0.8, 1.2)))
    path = written(tmp_path, workspace(A=first, B=([1], signal([9]), sample("b", [2]))))
    assert pyhf_cls(workspace(A=first), hepsl.limit(path, channel="A").observed)[0] == pytest.approx(
        0.05, rel=1e-3
    )


@pytest.mark.parametrize("options", [{}, {"exact": "none"}])
def test_a_records_provenance_changes_no_limit(tmp_path, options):
    """Whether a patch's signal is linearised shows in the limit, if its uncertainty is asymmetric."""
    slope = modifier("x", "histosys", {"lo_data": [9, 3.5], "hi_data": [11, 4.5]})
    path = written(tmp_path, workspace(SR=([12, 3], sample("b", [10, 4], slope))))
    patches = [
        written(tmp_path, [{"op": "add", "path": "/channels/0/samples/1", "value": added}], f"{name}.json")
        for name, added in (
            ("own", signal([3, 3], normsys("theory", 0.6, 1.3))),
            ("small", signal([2, 3], normsys("theory", 0.8, 1.1))),
            ("large", signal([2, 3], normsys("theory", 0.6, 1.3))),
        )
    ]
    hepsl.save(hepsl.convert(path, "slls", patch=patches[0], **options), tmp_path / "slls.json")
    document = json.loads((tmp_path / "slls.json").read_text())

    def answers(provenance):
        record = written(tmp_path, {**document, "provenance": provenance}, "edited.json")
        models = [hepsl.load(record, patch=patch) for patch in patches]
        return [model.is_linear for model in models], [hepsl.limit(model).observed for model in models]

    stored = document["provenance"]
    found = answers(stored)
    assert found[0] == ([True, True, False] if options else [False] * 3)
    # The outline of the workspace is what a patch applies to, and describes nothing.
    assert answers({"workspace": stored["workspace"]}) == found
    assert answers({**stored, "variations": 7, "patches": [{"name": "large", "sha256": "0"}]}) == found

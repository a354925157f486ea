"""Nothing is published as observed that was not."""

import json
import re

import numpy as np
import pytest

import hepsl
from hepsl.models.blinded import blinded
from tests.pipeline.test_edits import ZEROS, workspace
from tests.support import ROOT
from tests.workspaces import SMALLEST_SL, modifier, sample, signal
from tests.workspaces import workspace as plain_workspace


def written(folder, document, name="source.json"):
    (folder / name).write_text(json.dumps(document))
    return folder / name


def submission(folder):
    return "".join(path.read_text() for path in (folder / "hepdata").glob("*.yaml"))


def test_zeros_are_not_released(run, tmp_path):
    assert "add --blind" in run("release", ZEROS, "-o", tmp_path / "out", status=2).stderr
    assert not (tmp_path / "out").exists()


def test_a_blinded_release_says_so_and_does_not_depend_on_the_hidden_data(run, tmp_path):
    records = []
    for count in (37, 3):
        source, out = written(tmp_path, workspace(count, 450)), tmp_path / f"out{count}"
        found = run("release", source, "--blind", "SR", "--skip-reuse", "-o", out, "--json").json
        records.append([json.loads((out / f"{form}.json").read_text()) for form in ("sl", "slls")])
    sl, slls = records[0]
    for one, other in zip(*records, strict=True):
        assert {**one, "provenance": None} == {**other, "provenance": None}
        assert one["provenance"]["workspace"]["outline"] == other["provenance"]["workspace"]["outline"]
    # The control region holds k on its bound of 10.
    assert "observed" not in sl
    assert sl["asimov"] == pytest.approx([24])
    assert [(c.get("asimov"), c.get("observed")) for c in slls["channels"]] == [
        (sl["asimov"], None),
        (None, [450]),
    ]
    assert found["sl"]["blinded"] == ["SR"]
    assert "blinded" in submission(out)
    assert "observed" not in submission(out).lower()
    report = (out / "report.html").read_text()
    assert "<b>Blinded.</b>" in report
    assert "Observed" not in report
    assert re.search(r'class="warning">Warning: .{1,6}k.{1,6} rests on its upper bound', report)
    for form in ("sl", "slls"):
        assert run("limit", out / f"{form}.json", "--json").json["blinded"] == ["SR"]


def test_a_table_without_data(run, tmp_path):
    (tmp_path / "t.csv").write_text("bin,background,error\nA,10,2\nB,4.4,1\n")
    (tmp_path / "s.csv").write_text("bin,signal\nA,3\nB,2\n")
    out = tmp_path / "out"
    run("release", tmp_path / "t.csv", "--skip-reuse", "-o", out)
    assert "observed" not in submission(out).lower()
    for name in ("sl.json", "slls.json"):
        assert '"observed": [' not in (out / name).read_text()
        assert "there are no data" in run("limit", out / name, "--signal", tmp_path / "s.csv").stderr


def test_measurements_without_data_stay_so_through_a_submission(tmp_path):
    record = {**SMALLEST_SL, "statistical_covariance": [[9, 0], [0, 1]]}
    del record["observed"]
    hepsl.export(written(tmp_path, record), "hepdata", tmp_path / "hepdata")
    assert "observed" not in submission(tmp_path).lower()
    again = hepsl.load(tmp_path / "hepdata")
    assert blinded(again) == ("SR1", "SR2")
    np.testing.assert_allclose(again.record.statistical_covariance, record["statistical_covariance"])


@pytest.mark.parametrize("form", ["sl", "slls"])
def test_a_combination_with_a_blinded_record_is_blinded(tmp_path, form):
    source = written(tmp_path, workspace(17))
    parts = [hepsl.convert(source, form, blind=names) for names in (None, "SR")]
    hepsl.save(hepsl.combine(parts, prefix=["a_", "b_"]), tmp_path / "both.json")
    assert blinded(hepsl.load(tmp_path / "both.json")) == ("b_SR",)


def test_bins_that_are_added_up_stay_blinded(tmp_path):
    pruned = hepsl.prune(written(tmp_path, SMALLEST_SL), blind="SR2", aggregate="all=SR*", skip_reuse=True)
    assert blinded(pruned.record) == ("all",)


def test_convert_says_what_rests_on_a_bound(run, tmp_path):
    source = written(tmp_path, workspace(34, 450))
    assert "'k' rests" in run("convert", source, "--to", "slls", "-o", tmp_path / "r.json").stderr


def two_channels(signal_region, control_region):
    background = sample("b", [12.4], modifier("k", "normfactor"))
    return plain_workspace(
        SR=([signal_region], signal([5]), background),
        CR=([control_region], sample("b", [100.3], modifier("k", "normfactor"))),
    )


@pytest.mark.parametrize(
    ("counts", "hidden"),
    [
        ((12.4, 100.3), ("SR", "CR")),
        ((17.4, 100.3), ("SR", "CR")),
        ((12.4, 120), ("SR",)),
        ((round(12.4 * 120 / 100.3, 2), 120), ("SR",)),
        ((12, 100), ()),
    ],
)
def test_an_expectation_that_is_typed_in_as_data_is_not_observed(counts, hidden):
    model = hepsl.load(two_channels(*counts))
    assert blinded(model) == hidden
    assert model.observations.counts.tolist() == list(counts)


def test_an_sl_whose_data_are_its_means_is_not_published_as_observed(tmp_path):
    record = {**SMALLEST_SL, "m1": [10.2, 2.3], "observed": [10.2, 2.3]}
    hepsl.export(written(tmp_path, record), "hepdata", tmp_path / "hepdata")
    assert "observed" not in submission(tmp_path).lower()


def test_other_fractions_of_events_are_doubted():
    model = hepsl.load(two_channels(13.37, 120))
    assert not blinded(model)
    assert any(note.startswith("warning: the counts of SR are not whole") for note in model.notes)


@pytest.mark.parametrize("target", ["pyhf", "fastprof"])
def test_a_blinded_export_reads_back_as_blinded(tmp_path, target):
    for names in ("SR", None):
        hepsl.export(workspace(17), target, tmp_path / f"{names}.json", blind=names)
        assert bool(blinded(hepsl.load(tmp_path / f"{names}.json"))) == bool(names)


def test_a_fastprof_model_without_data(run, tmp_path):
    whole = ROOT / "fixtures/fastprof/search.json"
    bare = written(tmp_path, {"model": json.loads(whole.read_text())["model"]})
    assert "--blind" in run("limit", bare, status=2).stderr
    assert hepsl.limit(bare, blind=True).expected == pytest.approx(hepsl.limit(whole, blind=True).expected)


def test_a_batch_says_what_rests_on_a_bound():
    for counts, count in ((450, 1), (150, 0)):
        notes = hepsl.limit_batch(workspace(34, counts), np.array([[3.0, 0.0], [5.0, 0.0]])).notes
        assert sum("'k' rests on its upper bound" in note for note in notes) == count

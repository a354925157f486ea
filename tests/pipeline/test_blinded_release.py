"""Nothing is published as observed that was not."""

import json
import re

import numpy as np
import pytest

import hepsl
from hepsl.models.blinded import blinded
from tests.pipeline.test_edits import ZEROS, workspace
from tests.workspaces import SMALLEST_SL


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

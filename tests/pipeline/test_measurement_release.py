"""The release of a measurement, and of a source that is no full model."""

import json

import pytest

import hepsl
from hepsl.examples.unfolding import files
from tests.support import ROOT

TWO_POIS = """\
imax 3
jmax 2
kmax 2
bin a b c
observation 1100 40 12
bin      a  a  a   b  b  b   c  c  c
process  s1 s2 bkg s1 s2 bkg s1 s2 bkg
process  -1 0  1   -1 0  1   -1 0  1
rate     1000 0 100 0 20 20  0  2  10
na lnN   - - 1.05  - - -     - - -
nb lnN   - - -     - - 3.0   - - 1.3
"""
ONE_BIN = (
    "imax 1\njmax *\nkmax 1\nbin a\nobservation {}\nbin a a\nprocess s b\nprocess {} 2\nrate {}\nn lnN {}\n"
)


def card(folder, text):
    (folder / "card.txt").write_text(text)
    return folder / "card.txt"


def codes(verdict):
    return {one["code"] for one in verdict["diagnostics"]}


@pytest.fixture(scope="module")
def unfolded(tmp_path_factory, run):
    folder = tmp_path_factory.mktemp("unfolding")
    run("example", "--kind", "unfolding", folder)
    return folder / "out", run("release", folder / "recipe.yaml", "-o", folder / "out")


def test_the_example_has_values_and_no_limit(unfolded):
    folder, outcome = unfolded
    verdicts = json.loads((folder / "validation.json").read_text())
    assert {form: one["passed"] for form, one in verdicts.items()} == {
        "sl": False,
        "slls": True,
        "measurement": True,
    }
    summary = verdicts["measurement"]
    assert summary["gaussian"]["passed"] is False and summary["limit"]["full"] is None
    assert summary["referee"]["agreed"] and summary["goodness"]["ndf"] == 13 - 7
    assert "mu_6" in outcome.stdout and "limit" not in outcome.stdout.replace(str(folder), "")
    assert not (folder / "sl.json").exists() and (folder / "hepdata" / "measurement.json").exists()
    assert b'failures="0"' in (folder / "junit.xml").read_bytes().splitlines()[1]
    assert (folder / "report.html").read_text().count("<img") == 6


def test_the_fixture_is_the_example():
    assert json.loads((ROOT / "fixtures/unfolding/workspace.json").read_text()) == json.loads(
        files()["workspace.json"]
    )


def test_a_measurements_record_says_what_it_is_for(unfolded, run):
    record = unfolded[0] / "slls.json"
    assert "not for limits" in hepsl.load(record).validated.statement()
    assert "validated_as_measurement" in codes(run("significance", record, "--json").json)
    assert "validated_as_measurement" not in codes(run("fit", record, "--json").json)


def test_the_second_parameter_is_judged_too(run, tmp_path):
    source = [card(tmp_path, TWO_POIS), "--poi-per-process", "--poi", "r_s1,r_s2"]
    verdicts = run("release", *source, "-o", tmp_path / "out", "--json").json
    assert verdicts["slls"]["passed"] and "SLLS" in verdicts["measurement"]["failures"][-1]
    assert hepsl.fit(tmp_path / "out/slls.json").pois[1].interval[1] == pytest.approx(1.778, abs=0.01)
    assert not (tmp_path / "out/hepdata/measurement.json").exists()
    run("convert", *source, "--to", "slls", "--exact", "none", "-o", tmp_path / "linear.json")
    assert not run("validate", *source, tmp_path / "linear.json", "--json", status=1).json["passed"]


def test_no_background_needs_no_fit_at_zero(run, tmp_path):
    source = card(tmp_path, ONE_BIN.format(2000, 0, "2000 0", "1.03 -"))
    summary = run("release", source, "-o", tmp_path / "out", "--json").json["measurement"]
    low, high = summary["fit"]["simplified"]["interval"]
    assert summary["passed"] and "low_counts" not in codes(summary)
    assert (high - low) / 2 == pytest.approx((0.0296**2 + 1 / 2000) ** 0.5, rel=0.01)


@pytest.mark.parametrize(
    ("observed", "chosen", "is_measurement"),
    [(80, None, True), (80, "search", False), (30, "measurement", True)],
)
def test_the_user_may_say_what_it_is(tmp_path, observed, chosen, is_measurement):
    source = card(tmp_path, ONE_BIN.format(observed, 0, "60 20", "- 1.25"))
    found = hepsl.validate(source, hepsl.convert(source, "slls", as_=chosen), skip_reuse=True)
    assert found.measurement is is_measurement and (found.shown.limit.full is None) is is_measurement


def test_pruning_keeps_every_interval(unfolded):
    pruned = hepsl.prune(unfolded[0] / "slls.json", budget=0.1)
    assert pruned.passed and pruned.dropped and pruned.validation.measured.directions.worst < 0.1


def test_a_bad_fit_and_a_card_without_signal_are_warnings(run, tmp_path):
    source = card(tmp_path, ONE_BIN.format(400, 1, "80 20", "1.02 1.02"))
    outcome = run("release", source, "-o", tmp_path / "out", "--skip-reuse", "--forms", "sl")
    assert "[poor_fit]" in outcome.stderr and "[no_signal_process]" in outcome.stderr
    assert "a stand-in of 1 events" in outcome.stdout


def test_tables_are_published_and_never_said_to_pass(run, tmp_path):
    hepsl.save(hepsl.sl_from_arrays([30, 9], [[16, 3], [3, 4]], observed=[33, 8]), tmp_path / "sl.json")
    folder = tmp_path / "out"
    outcome = run("release", tmp_path / "sl.json", "-o", folder, "--forms", "sl", "--skip-reuse")
    files = ("report.html", "sl.json", "hepdata/submission.yaml")
    for text in (outcome.stdout, *((folder / name).read_text() for name in files)):
        assert "not validated against a full model" in " ".join(text.split()) and "PASSED" not in text
    assert json.loads((folder / "validation.json").read_text())["sl"]["passed"] is None


@pytest.mark.slow
def test_a_published_cross_section(data, run, tmp_path):
    source = data / "measurements/atlas_ttz/ttz_3l4l.json.gz"
    verdicts = run("release", source, "--poi", "mu_XS_ttZ,mu_WZ,mu_ZZ", "-o", tmp_path, "--json").json
    assert [verdicts[form]["passed"] for form in ("slls", "measurement")] == [True, True]
    assert verdicts["measurement"]["gaussian"]["passed"] is False

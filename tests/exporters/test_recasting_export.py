"""The files for SModelS, MadAnalysis and CheckMATE, read back by hepsl and as their formats are described."""

import ast
import json
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hepsl
from hepsl.errors import InputError
from tests.workspaces import SMALLEST_SL, written

TARGETS = {"smodels": "entry", "madanalysis": "a.info", "checkmate": "cm"}
GIVEN = ["--integrated-luminosity", 139, "--sqrts", 13, "--analysis-id", "ATLAS-TEST-01"]


@pytest.fixture
def record(tmp_path):
    return written(tmp_path, SMALLEST_SL)


@pytest.mark.parametrize("target", TARGETS)
def test_hepsl_reads_back_the_moments_that_are_meant_for_each_program(run, released, tmp_path, target):
    stored, output = json.loads((released / "sl.json").read_text()), tmp_path / TARGETS[target]
    run("convert", released / "sl.json", "--to", target, "-o", output, *GIVEN)
    found, moments = hepsl.load(output).record, stored if target == "smodels" else stored["symmetric"]
    assert list(found.bins) == stored["bins"] and found.observed.tolist() == stored["observed"]
    assert_allclose(found.m1, moments["m1"], rtol=1e-12)
    assert_allclose(found.m2, moments["m2"], rtol=1e-9)
    assert found.m3.tolist() == moments.get("m3", [0] * len(found.bins))


@pytest.mark.parametrize("target", ["smodels", "checkmate"])
def test_a_folder_can_be_an_archive(record, tmp_path, target):
    hepsl.export(record, target, tmp_path / "out.zip")
    assert_allclose(hepsl.load(tmp_path / "out.zip").record.m2, SMALLEST_SL["m2"])


def test_the_older_keys_of_smodels_stand_alone(record, tmp_path):
    hepsl.export(record, "smodels", tmp_path / "entry")
    info = tmp_path / "entry/globalInfo.txt"
    fields = dict(line.split(": ", 1) for line in info.read_text().splitlines())
    assert ast.literal_eval(fields["datasetOrder"]) == SMALLEST_SL["bins"]
    info.write_text("".join(f"{key}: {fields[key]}\n" for key in ("id", "datasetOrder", "covariance")))
    assert_allclose(hepsl.load(tmp_path / "entry").record.m2, SMALLEST_SL["m2"])


def test_checkmate_finds_its_regions_in_the_analysis_file_and_keeps_the_rest_of_that(record, tmp_path):
    path = tmp_path / "cm/cm_var.j"
    path.parent.mkdir()
    path.write_text('{"author": "A. Physicist", "likelihoods": "n"}')
    hepsl.export(record, "checkmate", path.parent)
    found = json.loads(path.read_text())
    assert (found["author"], found["likelihoods"]) == ("A. Physicist", "cov")
    assert list(found["mb_signal_regions"].values()) == [SMALLEST_SL["bins"]]
    regions = [found["reference_data"][name] for name in SMALLEST_SL["bins"]]
    assert_allclose(
        [[float(one[key]) for one in regions] for key in ("obs", "bkg", "bkg_err")],
        [SMALLEST_SL["observed"], SMALLEST_SL["m1"], np.sqrt(np.diag(SMALLEST_SL["m2"]))],
    )
    assert (path.parent / "cm_ref.dat").exists()
    path.write_text("[1]")
    with pytest.raises(InputError, match=r"cm_var\.j is no JSON object"):
        hepsl.export(record, "checkmate", path.parent)


def test_madanalysis_gets_only_the_tags_that_it_knows(run, record, tmp_path):
    run("convert", record, "--to", "madanalysis", "-o", tmp_path / "a.info", *GIVEN)
    root = ElementTree.parse(tmp_path / "a.info").getroot()
    assert (
        root.get("id") == "ATLAS-TEST-01" and root.get("cov_subset") and float(root.findtext("lumi")) == 139
    )
    assert [(tag.tag, tag.get("region"), float(tag.text)) for tag in root.find("region[@type='signal']")] == [
        ("nobs", None, 12),
        ("nb", None, 10),
        ("deltanb", None, 2),
        ("covariance", "SR1", 4),
        ("covariance", "SR2", 0.6),
    ]


@pytest.mark.parametrize("target", ["madanalysis", "checkmate"])
def test_the_loss_is_what_spey_loses_without_third_moments(tmp_path, target):
    import spey

    record = {**SMALLEST_SL, "m3": [10.0, 0.5]}
    path = written(tmp_path, record)
    result = hepsl.export(path, target, tmp_path / TARGETS[target])
    numbers = [record[key] for key in ("signal", "m1", "observed", "m2")]
    models = (
        spey.get_backend("default.correlated_background")(*numbers),
        spey.get_backend("default.third_moment_expansion")(*numbers, record["m3"]),
    )
    mu = np.linspace(0, 1.1 * hepsl.limit(path).observed, 21)
    t = [2 * (np.array([one.likelihood(x) for x in mu]) - one.maximize_likelihood()[1]) for one in models]
    assert result.loss["max_delta_t"] == pytest.approx(np.abs(t[0] - t[1]).max(), rel=0.02)
    assert result.loss["yields_worst_error"] >= result.loss["yields_median_error"] > 0.005
    assert any("m3 is just left out" in note for note in result.notes)


@pytest.mark.parametrize("target", TARGETS)
def test_any_name_stays_one_name(tmp_path, target):
    bins = ["../<a b>\n#'", "_._<a_b>___"]
    result = hepsl.export(
        written(tmp_path, {**SMALLEST_SL, "bins": bins}), target, tmp_path / TARGETS[target]
    )
    assert hepsl.load(tmp_path / TARGETS[target]).bins == ("..__a_b____", "_.__a_b____")
    assert any("are written so" in note for note in result.notes)


def test_a_skewness_beyond_its_bound_is_written_as_it_was_repaired(tmp_path):
    hepsl.export(written(tmp_path, {**SMALLEST_SL, "m3": [30.0, 0.1]}), "smodels", tmp_path / "entry")
    assert_allclose(hepsl.load(tmp_path / "entry").record.m3, [0.99 * np.sqrt(8 * 4**3), 0.1], rtol=1e-6)


def test_no_luminosity_is_made_up(run, record, tmp_path):
    result = run("convert", record, "--to", "smodels", "-o", tmp_path / "entry")
    assert "--integrated-luminosity and --sqrts" in result.stderr
    assert not any("fb" in path.read_text() for path in (tmp_path / "entry").rglob("*.txt"))


@pytest.mark.parametrize("stray", ["SR1/T1.txt", "old/dataInfo.txt"])
def test_an_entry_with_more_in_it_is_left_alone(record, tmp_path, stray):
    for _ in range(2):
        hepsl.export(record, "smodels", tmp_path / "entry")
    (tmp_path / "entry" / stray).parent.mkdir(exist_ok=True)
    (tmp_path / "entry" / stray).write_text("mine")
    with pytest.raises(InputError, match=stray):
        hepsl.export(record, "smodels", tmp_path / "entry")
    assert (tmp_path / "entry" / stray).read_text() == "mine"


def test_what_the_programs_cannot_take_is_said(tmp_path):
    odd = {**SMALLEST_SL, "m1": [10.0, -0.1], "m2": [[4.0, 2.0], [2.0, 1.0]], "m3": [0, 0]}
    notes = " ".join(hepsl.export(written(tmp_path, odd), "checkmate", tmp_path / "cm").notes)
    assert "not positive in SR2" in notes and "singular" in notes
    gaussian = written(tmp_path, {**SMALLEST_SL, "statistical_covariance": [[1, 0], [0, 1]]}, "g.json")
    with pytest.raises(InputError, match="MadAnalysis takes counts"):
        hepsl.export(gaussian, "madanalysis", tmp_path / "a.info")

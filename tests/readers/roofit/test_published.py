"""CMS's and ATLAS's models, against what Combine and ROOT give for them."""

import json

import pytest
from scipy.special import ndtri

import hepsl
from hepsl.exporters.hs3.document import hs3_document
from hepsl.inference.asymptotic import Asymptotics
from tests.cards import point
from tests.hs3_files import read

pytestmark = pytest.mark.filterwarnings("ignore::hepsl.HepslWarning")
HCC = {"poi_map": [".*/*hcc*:r[1,-500,500]", ".*/zcc:z[1,-5,5]"]}
HWW = {-0.9: 0.39922, 1.1: 6.80248, 3.1: 17.44435}
HMUMU = "roofit/hmumu_multipdf/datacard_RooMultiPdf.txt.gz"


@pytest.mark.parametrize(
    ("source", "options", "expected"),
    [
        ("gauss_exp_unbinned/datacard-3-parametric-analysis.txt", {"mass": 125}, {0: 6.59098, 4: 3.69106}),
        ("hzz4l_histpdf_weighted/hzz4l_datacard.txt", {}, {0: 17.62754, 2: 8.60558}),
        (
            "abcd_parametric_hist/combined_mPhi_1500_2018.txt",
            {"poi_range": "-2:5"},
            {-0.5: 1.55987, 1: 11.23516},
        ),
        ("sm_spline_rateparam/simple_sm_datacard.txt", {"mass": 125, "poi_range": "0:2000"}, {500: 1.23196}),
        ("hcc_extarg/data/ci/datacard_RooParametricHist.txt.gz", HCC, {0: 3.0889}),
        ("hww_datahist/combined.txt.gz", {"poi_range": "-10:10"}, HWW),
        ("hww_datahist/combined_withmasks.root", {"poi_range": "-10:10"}, HWW),
        ("histfactory/results_combined_NominalMeasurement_model.root", {}, {0: 2.0727, 2: 4.557}),
        ("histfactory/results_combined_NormalMeasurement_model.root", {}, {0: 0.5245, 20: 3.2659}),
    ],
)
def test_profiles(data, source, options, expected):
    found = hepsl.scan(data / "roofit" / source, mu=list(expected), **options)
    assert found.t == pytest.approx(list(expected.values()), abs=2e-3)


def test_formulas_by_bin_survive_an_export_to_hs3(data):
    model = hepsl.load(data / "roofit/abcd_parametric_hist/combined_mPhi_1500_2018.txt")
    exported, moved = read(hs3_document(model)), {"r": 2, "BkgRate": 0.5, "Bkg_C_region_bin_2": 7e4}
    assert exported.yields(point(exported, **moved)) == pytest.approx(model.yields(point(model, **moved)))


def test_the_mass_is_120_unless_it_is_given(data):
    found = hepsl.fit(data / "roofit/gauss_exp_unbinned/datacard-3-parametric-analysis.txt", poi_range="-2:1")
    assert found.to_dict()["pois"][0]["value"] == pytest.approx(-1.092, abs=5e-3)
    assert "default_assumed" in [one.code for one in found.diagnostics if one.level == "warning"]


def test_splines_between_their_points(data):
    model = hepsl.load(data / "roofit/sm_spline_rateparam/simple_sm_datacard.txt", mass=126.25)
    assert model.yields(point(model)) - 100 == pytest.approx([0.4 * 0.002269930417 * 47.72213054])


def test_each_alternative_is_combines(data):
    model = hepsl.load(data / HMUMU, mass=125.38)
    stated = json.loads((data / "roofit/answers.json").read_text())["hmumu_multipdf"]["values"][0]["values"]
    found = {
        f"index {index}, r={r}": model.twice_nll(point(model, r=r, pdf_index_ggh=index))
        - model.twice_nll(point(model))
        for index in range(3)
        for r in (0, 1)
    }
    assert found == pytest.approx(stated, abs=1e-3)


@pytest.mark.slow
def test_the_envelope(data):
    assert hepsl.scan(data / HMUMU, mu=[0, 2], mass=125.38).t == pytest.approx([0.8455, 4.1202], abs=2e-3)


def test_the_expected_band_at_combines_quantiles(data):
    """Combine's edges are the 2.5% and 16% quantiles, and ours lie at whole standard deviations."""
    model = hepsl.load(data / "roofit/gauss_exp_unbinned/datacard-3-parametric-analysis.txt", mass=125)
    calculator = Asymptotics(model)
    found = [calculator.expected_limit(sigmas) for sigmas in ndtri([0.025, 0.16, 0.5, 0.84, 0.975])]
    assert found == pytest.approx([0.823547, 1.1213, 1.60938, 2.35352, 3.33592], rel=0.005)

"""Three CMS measurements with their EFT2Obs scalings, against the exact roots of each χ²."""

import json

import numpy as np
import pytest
from scipy.stats import chi2

import hepsl

pytestmark = pytest.mark.filterwarnings("ignore::hepsl.HepslWarning")
CASES = ["single_top", "wgamma", "stxs", "together"]


@pytest.fixture(scope="module")
def cases(data):
    found = json.loads((data / "eft/answers.json").read_text())["cases"]
    for name, case in found.items():
        files = [found[one]["files"] for one in case.get("of", [name])]
        case["source"] = [data / "eft" / one["measurement"] for one in files]
        case["prediction"] = [data / "eft" / path for one in files for path in one["scalings"]]
    return found


def loaded(case, **options):
    return hepsl.load(case["source"], prediction=case["prediction"], **options)


def assert_intervals(model, right):
    for key, cl in (("68", None), ("95", chi2.cdf(3.84, 1))):
        found = hepsl.fit(model, cl=cl)
        np.testing.assert_allclose(found.pois[0].intervals, right[key], rtol=2e-5)
    assert found.pois[0].value == pytest.approx(right["best_fit"], rel=1e-4)
    assert found.goodness.statistic == pytest.approx(right["chi2_min"], rel=1e-5)


@pytest.mark.parametrize("name", CASES)
def test_the_standard_model_and_a_point(cases, name):
    case, point = cases[name], cases[name]["chi2_at_a_point"]
    standard = hepsl.fit(loaded(case)).goodness
    assert (standard.statistic, standard.ndf, standard.p_value) == pytest.approx(
        tuple(case["sm"].values()), 1e-5
    )
    for order in ("linear", "quadratic"):
        model = loaded(case, poi=",".join(point["point"]), linear=order == "linear")
        at_zero, at_point = hepsl.profile(model, [[0, 0, 0], list(point["point"].values())]).t
        assert standard.statistic + at_point - at_zero == pytest.approx(point[order], rel=1e-5)


@pytest.mark.parametrize("name", CASES)
def test_one_coefficient_at_a_time(cases, name):
    for coefficient, orders in cases[name]["one_at_a_time"].items():
        for order, right in orders.items():
            assert_intervals(loaded(cases[name], poi=coefficient, linear=order == "linear"), right)


@pytest.mark.parametrize("name", CASES)
def test_the_fisher_matrix_of_all_coefficients(cases, name):
    found, right = hepsl.fit(loaded(cases[name], poi="*", linear=True)), cases[name]["fisher"]
    values = np.array(found.fisher.eigenvalues)
    np.testing.assert_allclose(values[:5], right["largest_eigenvalues"], rtol=1e-5, atol=1e-10)
    assert (values > 0.01).sum() == right["eigenvalues_above_0.01"]
    assert "degenerate_pois" in [one.code for one in found.diagnostics]


def test_published_tables_give_the_same(cases, data):
    case = cases["wgamma"]
    tables = [data / "eft" / path for path in case["files"]["tables"]]
    options = {"prediction": case["prediction"], "poi": "chl3", "symmetrise_errors": True}
    with pytest.raises(hepsl.InputError, match="--match-by-position"):
        hepsl.load(tables, **options)
    assert_intervals(
        hepsl.load(tables, match_by_position=True, **options), case["one_at_a_time"]["chl3"]["quadratic"]
    )

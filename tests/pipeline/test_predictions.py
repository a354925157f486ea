import json
import re

import numpy as np
import pytest
import yaml
from scipy.stats import chi2

import hepsl
from hepsl import HepslWarning, InputError
from tests.workspaces import modifier, normsys, sample, workspace

VALUES, SM = np.array([1.1, 1.3]), np.array([12.0, 3.0])
COVARIANCE = np.array([[0.01, 0.004], [0.004, 0.04]])
MEASURED = {"bin_labels": ["low", "high"], "bf": VALUES, "cov": COVARIANCE, "sm": SM}
TERMS = {("a_1",): [0.05, 0.3], ("b",): [0.1, 0.0], ("a_1", "a_1"): [0.01, 0.1], ("a_1", "b"): [0.0, -0.2]}
LABELS = ["low", "high"]
ABSOLUTE = {names: (SM * values).tolist() for names, values in TERMS.items()}


def popxf(central, **more):
    metadata = {
        "observable_names": LABELS,
        "parameters": ["a_1", "b"],
        "basis": {"custom": "toy"},
        "scale": 1e3,
    }
    keyed = {str(("",) * (2 - len(names)) + names): values for names, values in central.items()}
    key = "polynomial_central" if more else "observable_central"
    return {"metadata": metadata | more, "data": {key: keyed}}


LAYOUTS = {
    "EFT2Obs": {
        "nbins": 2,
        "bin_labels": LABELS[::-1],
        "terms": [[names, values[::-1], [0, 0]] for names, values in TERMS.items()],
    },
    "legacy": {
        "areas": [1, 1],
        "bin_labels": LABELS,
        "bins": [[[values[row], 0, *names] for names, values in TERMS.items()] for row in (0, 1)],
    },
    "common": {
        "metadata": {"coefficients": ["a_1", "b"], "observable_names": LABELS},
        "data": {"central": {"_".join(["ab"[len(names) - 1], *names]): one for names, one in TERMS.items()}},
    },
    "POPxf": popxf({(): SM.tolist(), **ABSOLUTE}),
    "CSV": "bin,SM,a_1,b,a_1^2,b*a_1\nhigh,3,0.9,0,0.3,-0.6\nlow,12,0.6,1.2,0.12,0\n",
}


def chi_square(predicted):
    return (predicted - VALUES) @ np.linalg.solve(COVARIANCE, predicted - VALUES)


def assert_predicts(model, point, predicted):
    """By −2 ln L, whose constant is that of the Gaussian."""
    constant = np.log(np.linalg.det(2 * np.pi * COVARIANCE))
    assert model.twice_nll(point) - constant == pytest.approx(chi_square(np.array(predicted)))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_format_gives_the_same_polynomial(tmp_path, layout):
    content, path = LAYOUTS[layout], tmp_path / "prediction"
    path.write_text(content if isinstance(content, str) else json.dumps(content))
    point = {"a_1": 1.0, "b": 2.0}
    assert_predicts(hepsl.load(MEASURED, prediction=path, poi="*"), point, [1.26, 1.0])
    assert_predicts(hepsl.load(MEASURED, prediction=path, poi="*", linear=True), point, [1.25, 1.3])
    assert_predicts(hepsl.load(MEASURED, prediction=path, poi="b"), {"b": 2.0}, [1.2, 1.0])


def test_a_ratio_of_polynomials_and_its_first_order():
    functions = [{"variables": {"n": "p", "d": "q"}, "expression": text} for text in ("n / d", "d**2 / 3")]
    document = popxf(
        {(): [36, 3], ("b",): [6, 1]}, polynomial_names=["p", "q"], observable_expressions=functions
    )
    assert_predicts(hepsl.load(MEASURED, prediction=document), {"b": 1.0}, [42 / 4 / 12, 16 / 9])
    assert_predicts(hepsl.load(MEASURED, prediction=document, linear=True), {"b": 1.0}, [10 / 12, 5 / 3])


def test_a_scaling_with_a_coefficient_that_it_does_not_list_is_refused():
    scaling = {"parameters": ["c"], "terms": [[["c"], [0.1, 0.2]], [["C", "c"], [0.1, 0.2]]]}
    with pytest.raises(InputError, match="C, which is not among 'parameters'"):
        hepsl.load(MEASURED, prediction=scaling)


def test_what_would_be_a_guess_is_refused():
    with pytest.raises(InputError, match="--prediction-scale"):
        hepsl.load(MEASURED, prediction={"c": [0.6, 0.9]})
    with pytest.raises(InputError, match="--match-by-position"):
        hepsl.load(MEASURED, prediction={"bin": ["x", "y"], "SM": SM, "c": [0.6, 0.9]})
    with pytest.raises(InputError, match="by what it multiplies"):
        hepsl.load(MEASURED, prediction={"SM": SM, "lin": [0.6, 0.9]})
    with pytest.raises(InputError, match="predicted twice"):
        hepsl.load(MEASURED, prediction=[LAYOUTS["legacy"], LAYOUTS["common"]])
    with pytest.warns(HepslWarning, match="check the units"):
        hepsl.load(MEASURED, prediction={"SM": 1000 * SM, "c": [600, 900]})


def test_the_options_settle_it():
    for scale, predicted in (("absolute", [1.05, 1.3]), ("relative", [1.6, 1.9])):
        assert_predicts(
            hepsl.load(MEASURED, prediction={"c": [0.6, 0.9]}, prediction_scale=scale), {"c": 1}, predicted
        )
    terms = {"bin": ["x", "y"], "SM": [1, 1], "c": [0.6, 0.9]}
    assert_predicts(hepsl.load(MEASURED, prediction=terms, match_by_position=True), {"c": 1}, [1.6, 1.9])
    paired = hepsl.load(MEASURED, prediction=terms, prediction_bin={"x": "high", "y": "low"})
    assert_predicts(paired, {"c": 1}, [1.9, 1.6])


def test_cross_sections_need_the_standard_model_for_a_scaling(tmp_path):
    table = tmp_path / "xsec.csv"
    table.write_text("pT low,pT high,dsigma/dpT [fb/GeV],stat\n0,50,13,1\n50,80,2,0.5\n")
    scalings = {"bin_edges": [[50, 80], [0, 50]], "terms": [[["c"], [0.5, 0.0], [0, 0]]]}
    with pytest.raises(InputError, match="Standard Model's value"):
        hepsl.load(table, prediction=scalings)
    found = hepsl.fit(table, prediction=[scalings, {"low": [0, 50], "high": [50, 80], "SM": [12, 4]}])
    assert (found.pois[0].value, found.goodness.statistic) == pytest.approx((-1, 1))


def test_a_full_model_has_both_intervals_of_a_parabola():
    signals = [
        sample(name, one, modifier(name, "normfactor")) for name, one in (("mu", [50, 5]), ("k", [5, 60]))
    ]
    document = workspace(SR=([190, 150], *signals, sample("b", [100, 90], normsys("x", 0.9, 1.1))))
    low, high = hepsl.fit(document, cl=0.9).pois[0].interval
    found = hepsl.fit(document, prediction={"bin": ["mu"], "SM": [1], "c": [2], "c^2": [1]}, cl=0.9)
    ends = np.sqrt([[high, low], [low, high]]) * [[-1], [1]] - 1
    np.testing.assert_allclose(found.pois[0].intervals, ends, atol=1e-4)


def test_two_coefficients_against_a_dense_grid():
    a, b = np.meshgrid(np.linspace(-12, 12, 1201), np.linspace(-12, 12, 1201), indexing="ij")
    misses = np.array([1 + 0.4 * a + 0.1 * a * a + 0.02 * b, 1 + 0.3 * b + 0.05 * b * b + 0.01 * a * b])
    misses -= VALUES[:, None, None]
    allowed = np.einsum("iab,ij,jab->ab", misses, np.linalg.inv(COVARIANCE), misses) <= chi2.ppf(0.9, 1)
    terms = {
        "SM": [1, 1],
        "a": [0.4, 0],
        "a^2": [0.1, 0],
        "b": [0.02, 0.3],
        "b^2": [0, 0.05],
        "a*b": [0, 0.01],
    }
    for axis, poi in enumerate(hepsl.fit(MEASURED, prediction=terms, poi="a,b", cl=0.9).pois):
        ends = a[:-1, 0][np.diff(allowed.any(axis=1 - axis))] + 0.01
        np.testing.assert_allclose(np.ravel(poi.intervals), ends, atol=0.02)


def test_degenerate_coefficients_get_the_fisher_matrix():
    slopes = np.array([[0.1, 0.2, 0.0], [0.0, 0.0, 0.3]])
    with pytest.warns(HepslWarning, match="only 2 combinations"):
        found = hepsl.fit(
            MEASURED, prediction={"SM": [1, 1], **dict(zip("abc", slopes.T, strict=True))}, poi="*"
        )
    matrix = slopes.T @ np.linalg.solve(COVARIANCE, slopes)
    np.testing.assert_allclose(found.fisher.eigenvalues, np.linalg.eigvalsh(matrix)[::-1], atol=1e-9)
    np.testing.assert_allclose(found.fisher.directions[-1], np.array([2, -1, 0]) / 5**0.5, atol=1e-9)
    assert [one.interval for one in found.pois] == [(None, None), (None, None), pytest.approx((1 / 3, 5 / 3))]


def test_terms_on_a_table_of_cross_sections(run, tmp_path):
    (tmp_path / "xsec.csv").write_text("bin,dsigma/dm [fb/GeV],stat,sys\na,3.2,0.3,0.4\nb,1.1,0.06,0.08\n")
    (tmp_path / "p.csv").write_text("bin,SM,lin\na,3.2,0\nb,1,-0.1\n")
    given = ["--observed", tmp_path / "xsec.csv", "--background", tmp_path / "p.csv:SM"]
    found = run("fit", tmp_path / "xsec.csv", *given, "--term", f"c={tmp_path}/p.csv:lin", "--json").json
    # The systematic errors are fully correlated, so the first bin constrains that of the second.
    error = np.sqrt(0.1**2 - (0.4 * 0.08 / 0.5) ** 2) / 0.1
    assert found["pois"][0]["intervals"] == [pytest.approx([-1 - error, -1 + error], abs=1e-5)]


def test_a_spreadsheet_with_decimal_commas_and_empty_cells(tmp_path):
    (tmp_path / "p.csv").write_text("sep=;\n;bin;SM;c;\n;low;12;0,6;\n;;;;\n;high;3;0,9;\n")
    assert_predicts(hepsl.load(MEASURED, prediction=tmp_path / "p.csv"), {"c": 1}, [1.05, 1.3])


def test_a_recipe_and_its_slls_take_cross_sections_by_their_edges(tmp_path):
    """With μ = 1 + c in every bin, c + 1 is the strength of the same workspace with one for all bins."""
    hepsl.example(tmp_path, kind="unfolding")
    recipe = tmp_path / "recipe.yaml"
    bins = list(yaml.safe_load(recipe.read_text())["hepdata"]["pois"].values())[::-1]
    (low, high), fb = zip(*(one["edges"] for one in bins), strict=True), [one["reference"] for one in bins]
    prediction = {"low": low, "high": high, "SM [fb]": fb, "c [fb]": fb}
    one_strength = json.loads(re.sub(r"mu_\d", "mu", (tmp_path / "workspace.json").read_text()))
    del one_strength["measurements"][0]["config"]["parameters"][1:]
    common = hepsl.fit(one_strength).pois[0]
    hepsl.convert(recipe, "slls", output=tmp_path / "slls.json")
    for source in (recipe, tmp_path / "slls.json"):
        (found,) = hepsl.fit(source, prediction=prediction).pois
        assert np.add(found.interval, 1) == pytest.approx(common.interval, abs=1e-3)


def test_the_units_of_the_standard_model_are_checked(tmp_path):
    measured = tmp_path / "v.csv"
    measured.write_text("bin,sigma [fb],stat\na,12,1\nb,6,0.5\n")
    ratios = {"bin": ["a", "b"], "SM": [1, 1], "c": [0.1, 0.1]}
    (poi,) = hepsl.fit(measured, prediction=[ratios, {"bin": ["a", "b"], "SM [fb]": [10, 5]}]).pois
    assert poi.value == pytest.approx(2, abs=1e-4)
    with pytest.raises(InputError, match="is in pb"):
        hepsl.load(measured, prediction=[ratios, {"bin": ["a", "b"], "SM [pb]": [0.01, 0.005]}])
    with pytest.raises(InputError, match="other units"):
        hepsl.load(measured, prediction={"bin": ["a", "b"], "SM [pb]": [0.01, 0.005], "c [fb]": [1, 1]})


def test_a_bin_may_be_open(tmp_path):
    (tmp_path / "v.csv").write_text("low,high,sigma [fb],stat\n-inf,100,12,1\n100,inf,6,0.5\n")
    (tmp_path / "p.csv").write_text("low,high,SM,c\n100,inf,5,0.5\n-inf,100,10,1\n")
    (poi,) = hepsl.fit(tmp_path / "v.csv", prediction=tmp_path / "p.csv").pois
    assert poi.value == pytest.approx(2, abs=1e-4)

"""Backgrounds that were fitted to the counts beside them. The fits here are SciPy's."""

import json

import numpy as np
import pytest
import uproot
from numpy.testing import assert_allclose
from scipy.optimize import root

import hepsl
from hepsl.errors import InputError
from hepsl.models.simplified.post_fit import UNDONE, post_fit_statement

MEAN, COUNTS = np.array([100.0, 30, 8]), np.array([104.0, 38, 15])
PRIOR = np.array([[200, 30, 8], [30, 45, 2.4], [8, 2.4, 8.48]])


def fitted(mean, prior, counts):
    precision = np.linalg.inv(prior)
    best = root(lambda b: 1 - counts / b + precision @ (b - mean), mean, tol=1e-13).x
    return best, np.linalg.inv(precision + np.diag(counts / best**2))


def tables(csv, name, counts, background, covariance):
    rows = "".join(
        f"SR{at},{n:g},{b:.12g},5\n" for at, (n, b) in enumerate(zip(counts, background, strict=True))
    )
    return {"source": csv(f"bin,data,{name},signal\n{rows}"), "covariance": json.dumps(covariance.tolist())}


def test_the_fit_is_undone_once(csv, tmp_path):
    given = tables(csv, "Post-fit background", COUNTS, *fitted(MEAN, PRIOR, COUNTS))
    with pytest.raises(InputError, match=r"--no-post-fit.*--post-fit"):
        hepsl.load(**given)
    hepsl.convert(output=tmp_path / "kept.json", to="sl", no_post_fit=True, **given)
    hepsl.convert(output=tmp_path / "undone.json", to="sl", post_fit=True, **given)
    for name in ("kept.json", "undone.json"):
        model = hepsl.load(tmp_path / name, post_fit=True)
        assert_allclose(np.vstack([model.record.m1, model.record.m2]), np.vstack([MEAN, PRIOR]), rtol=1e-6)
        assert post_fit_statement(model) == UNDONE


def test_the_numbers_alone_raise_the_question(csv):
    mean = np.linspace(400, 40, 12)
    prior = np.diag((0.3 * mean) ** 2)
    counts = np.random.default_rng(1).poisson(mean * 1.2).astype(float)
    with pytest.raises(InputError, match=r"closer to the data.*--post-fit"):
        hepsl.load(**tables(csv, "background", counts, *fitted(mean, prior, counts)))
    assert_allclose(hepsl.load(**tables(csv, "background", counts, mean, prior)).record.m1, mean)


def test_what_leaves_nothing_positive_is_refused(csv):
    given = tables(csv, "Post-fit background", COUNTS, MEAN, 2 * PRIOR)
    with pytest.raises(InputError, match="no positive covariance"):
        hepsl.load(post_fit=True, **given)
    assert "post_fit_background" in {one.code for one in hepsl.load(**given).diagnostics if one.is_warning}


@pytest.mark.parametrize(
    ("totals", "is_share"), [((102, 36, 13), True), ((99, 27, 1), True), ((110, 33, 5.5), False)]
)
def test_a_fitted_share_of_the_signal_comes_off_the_total(csv, totals, is_share):
    rows = zip(("a,103,61,39", "b,36,21,9", "c,13,3,2"), totals, ("5,4", "2,12", "0.8,16"), strict=True)
    text = "bin,Data,Top,Fakes,Total,Total error,Signal\n" + "".join(f"{a},{b},{c}\n" for a, b, c in rows)
    model = hepsl.load(csv(text), no_post_fit=True)
    assert_allclose(model.record.m1, [100, 30, 5] if is_share else totals)
    assert ("signal_in_total" in {one.code for one in model.diagnostics if one.is_warning}) == is_share


def test_an_empty_cell_is_a_warning(csv):
    model = hepsl.load(csv("bin,observed,background,error\nlow,52,,6.1\nhigh,12,10.2,2.1\n"))
    assert [one.code for one in model.diagnostics if one.is_warning] == ["bins_left_out"]


@pytest.mark.parametrize("is_per_width", [False, True])
def test_histograms_as_columns(tmp_path, is_per_width):
    path, edges = tmp_path / "fit.root", np.arange(4.0)
    home, widths = ("shapes_prefit", np.array([100.0, 200, 500])) if is_per_width else ("SR", np.ones(3))
    with uproot.recreate(path) as file:
        for name, values in (
            ("total_background", MEAN / widths),
            ("n", COUNTS / widths),
            ("total_bin_width", widths),
        ):
            file[f"{home}/{name}"] = values, edges
        file[f"{home}/overall_total_covar"] = PRIOR / np.outer(widths, widths), edges, edges
    names = {"observed": "n", "background": "total_background", "covariance": "overall_total_covar"}
    record = hepsl.load(path, **{role: f"{path}:{home}/{name}" for role, name in names.items()}).record
    assert_allclose(np.vstack([record.observed, record.m1, record.m2]), np.vstack([COUNTS, MEAN, PRIOR]))


def test_a_covariance_from_the_directory_of_a_fit_raises_the_question(tmp_path):
    edges = np.arange(4.0)
    with uproot.recreate(tmp_path / "fit.root") as file:
        file["shapes_fit_b/covariance"] = np.diag([1.0, 0.25, 0.04]), edges, edges
        file["shapes_fit_b/total_bin_width"] = np.ones(3), edges
    (tmp_path / "yields.csv").write_text("bin,observed,background,signal\na,30,20,5\nb,3,8,5\nc,5,2,5\n")
    with pytest.raises(hepsl.InputError, match="called post-fit"):
        hepsl.load(tmp_path / "yields.csv", covariance=f"{tmp_path}/fit.root:shapes_fit_b/covariance")

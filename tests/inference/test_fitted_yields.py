"""Yields before and after a fit, against cabinetry and closed forms."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hepsl
from hepsl.errors import InputError
from hepsl.inference import fitted_yields
from hepsl.inference.covariance import Covariance
from hepsl.inference.error_factors import fit_error_factors
from hepsl.inference.fitting import best_fit

CABINETRY = json.loads(Path(__file__).with_name("cabinetry_yields.json").read_text())
WORKSPACE = CABINETRY["workspace"]


def workspace(observed, *samples):
    listed = [
        {
            "name": name,
            "data": data,
            "modifiers": [dict(zip(("name", "type", "data"), one, strict=True)) for one in own],
        }
        for name, data, *own in samples
    ]
    return {
        **WORKSPACE,
        "channels": [{"name": "SR", "samples": listed}],
        "observations": [{"name": "SR", "data": observed}],
    }


@pytest.mark.parametrize(("fit", "mu"), [("pre-fit", None), ("best fit", None), ("background only", 0)])
def test_every_process_agrees_with_cabinetry(fit, mu):
    result = hepsl.yields(WORKSPACE, post_fit=True, mu=mu)
    for name, (values, errors) in CABINETRY[fit].items():
        entries = [
            next((e for e in (*one.backgrounds, *one.signals) if e.name == name), one.total_prediction)
            for one in result.bins
        ]
        found = np.array([entry.numbers(fit != "pre-fit") for entry in entries])
        assert_allclose(found[:, 0], values, rtol=1e-4, atol=1e-6)
        assert_allclose(found[:, 1], errors, rtol=3e-3, atol=1e-6)


def test_one_free_normalisation_has_the_poisson_covariance_of_the_total():
    shares, counts = np.array([0.5, 0.3, 0.2]), [61, 25, 14]
    model = workspace(
        counts,
        ("s", [1, 2, 3], ("mu", "normfactor", None)),
        ("b", (80 * shares).tolist(), ("k", "normfactor", None)),
    )
    result = hepsl.yields(model, post_fit=True, mu=0)
    assert_allclose([one.total_background.post_fit for one in result.bins], 100 * shares, rtol=1e-5)
    assert_allclose(result.covariance, 100 * np.outer(shares, shares), rtol=1e-4)
    assert_allclose(result.background_covariance, result.covariance)


def test_an_error_above_its_yield_is_kept_before_the_fit():
    model = workspace([3], ("s", [1], ("mu", "normfactor", None)), ("b", [0.5], ("mc", "shapesys", [2.0])))
    assert hepsl.yields(model, post_fit=True).bins[0].total_background.pre_fit_error == pytest.approx(2)


def test_the_factors_give_the_inverse_of_the_whole_hessian():
    model = hepsl.load(WORKSPACE)
    x = best_fit(model).x
    factors, found = fit_error_factors(model, x, Covariance.free_at(model, x))
    assert factors.shared.shape[1] == 4
    assert not found
    assert_allclose(factors.covariance(), Covariance(model, x).whole(), atol=1e-9)


def test_normalisations_that_only_count_together_leave_the_total_its_error():
    twins = [(name, [30, 20], (f"k_{name}", "normfactor", None)) for name in "ab"]
    result = hepsl.yields(
        workspace([60, 40], ("s", [1, 5], ("mu", "normfactor", None)), *twins), post_fit=True, mu=0
    )
    assert result.bins[0].total_background.post_fit_error == pytest.approx(6, rel=1e-3)
    assert "undetermined_parameter" in [one.code for one in result.diagnostics]


def test_a_blinded_channel_is_predicted_by_the_others():
    other = {
        **WORKSPACE,
        "observations": [WORKSPACE["observations"][0], {"name": "SR", "data": [300, 2, 90]}],
    }
    one, two = (hepsl.yields(source, post_fit=True, blind="SR") for source in (WORKSPACE, other))
    assert one.bins == two.bins
    alone = hepsl.yields(WORKSPACE, post_fit=True, channel="CR", mu=0)
    assert_allclose(np.array(one.covariance)[:2, :2], alone.covariance, rtol=1e-4)
    fakes = next(entry for entry in one.bins[2].backgrounds if entry.name == "fakes")
    assert fakes.post_fit_error > 0.3 * fakes.post_fit


def test_for_a_table_the_flag_still_undoes_a_fit(tmp_path):
    (table := tmp_path / "t.csv").write_text("bin,observed,background,error\nA,110,105,7\n")
    before = hepsl.yields(table, post_fit=True, toys=200)
    variance = 1 / (1 / 49 - 110 / 105**2)
    assert before.bins[0].total.nominal == pytest.approx(105 - variance * (110 / 105 - 1))
    again = hepsl.yields(table, post_fit=True, fitted=True).bins[0].total_background
    assert again.numbers(False) == pytest.approx((before.bins[0].total.nominal, variance**0.5))
    assert again.numbers(True) == pytest.approx((105, 7), rel=1e-4)


def test_the_command(run, tmp_path, monkeypatch):
    (path := tmp_path / "w.json").write_text(json.dumps(WORKSPACE))
    found = run("yields", path, "--post-fit", "--json", "--latex", tmp_path / "y.tex").json
    errors = [one["total_prediction"]["post_fit_error"] for one in found["bins"]]
    assert_allclose(np.sqrt(np.diag(found["covariance"])), errors)
    (total, *_), (error, *_) = CABINETRY["best fit"]["top"]
    assert rf"top & ${total:.0f} \pm {error:.0f}$" in (tmp_path / "y.tex").read_text()
    with pytest.raises(InputError, match="before any fit"):
        hepsl.yields(path, post_fit=True, plots=tmp_path / "plots")
    monkeypatch.setattr(fitted_yields, "MOST_COVARIANCE_BINS", 4)
    assert "covariance of 5 bins is not given" in run("yields", path, "--post-fit").stderr


def test_a_curved_variation_does_not_spoil_the_error_of_a_normalised_bin():
    curved = ("b", [400], ("k", "normfactor", None), ("x", "normsys", {"lo": 0.3, "hi": 3.0}))
    result = hepsl.yields(
        workspace([400], ("s", [1], ("mu", "normfactor", None)), curved), post_fit=True, mu=0
    )
    assert result.bins[0].total_background.post_fit_error == pytest.approx(20, rel=1e-3)
    assert "errors_from_derivatives" in [one.code for one in result.diagnostics]

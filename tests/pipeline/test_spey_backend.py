import numpy as np
import pytest
import spey
from scipy.optimize import brentq
from scipy.stats import chi2, poisson

import hepsl
from tests.workspaces import histosys, modifier, normsys, pyhf_cls, pyhf_model, sample, signal, workspace

SIGNAL = [4.0, 2.5]
BACKGROUND = workspace(
    CR=([110], sample("top", [100.0], modifier("k", "normfactor"))),
    SR=(
        [19, 7],
        sample("top", [20.0, 8.0], modifier("k", "normfactor"), normsys("theory", 0.9, 1.15)),
        sample("other", [3.0, 2.0], histosys("shape", [2.5, 1.9], [3.6, 2.2])),
    ),
)
PATCH = [{"op": "add", "path": "/channels/1/samples/0", "value": signal(SIGNAL)}]


def backend(**arguments):
    return spey.get_backend("hepsl")(**arguments)


@pytest.fixture(scope="module")
def patched():
    import jsonpatch

    return jsonpatch.apply_patch(BACKGROUND, PATCH)


@pytest.mark.parametrize(
    "arguments",
    [
        {"background_only_model": BACKGROUND, "signal_patch": PATCH},
        {"record": BACKGROUND, "signal_yields": np.array([0, *SIGNAL])},
        {"record": BACKGROUND, "signal_yields": {"SR[0]": 4.0, "SR[1]": 2.5}},
    ],
    ids=["as spey-pyhf", "array", "by bin"],
)
def test_a_full_workspace_gives_pyhfs_cls_without_speys_minimiser(arguments, patched, monkeypatch):
    monkeypatch.setattr("spey.interface.statistical_model.fit", None)
    model, (observed, expected) = backend(**arguments), pyhf_cls(patched, 1.0)
    assert 1 - model.exclusion_confidence_level()[0] == pytest.approx(observed, rel=1e-3)
    band = 1 - np.array(model.exclusion_confidence_level(expected=spey.ExpectationType.aposteriori))
    np.testing.assert_allclose(sorted(band), expected, rtol=2e-3)
    assert pyhf_cls(patched, model.poi_upper_limit())[0] == pytest.approx(0.05, rel=3e-3)


def test_a_priori_data_are_the_nominal_background(patched):
    nominal = {**patched, "observations": [{"name": "CR", "data": [100]}, {"name": "SR", "data": [23, 10]}]}
    band = backend(record=patched).exclusion_confidence_level(expected=spey.ExpectationType.apriori)
    assert 1 - band[2] == pytest.approx(pyhf_cls(nominal, 1.0)[1][2], rel=1e-3)


def test_negative_signal_strengths_and_the_two_sided_interval(patched):
    import pyhf

    model = backend(record=patched)
    pdf, data = pyhf_model(patched)
    bounds = pdf.config.suggested_bounds()
    bounds[pdf.config.poi_index] = (-4, 10)
    best = pyhf.infer.mle.fit(data, pdf, par_bounds=bounds, return_fitted_val=True)

    def t(mu):
        return float(
            pyhf.infer.mle.fixed_poi_fit(mu, data, pdf, None, bounds, return_fitted_val=True)[1] - best[1]
        )

    mu_hat, lowest = model.maximize_likelihood()
    assert mu_hat == pytest.approx(best[0][pdf.config.poi_index], abs=0.005) and mu_hat < -1
    assert model.maximize_likelihood(allow_negative_signal=False)[0] == 0
    assert 2 * (model.likelihood(-2.5) - lowest) == pytest.approx(t(-2.5), abs=2e-3)
    np.testing.assert_allclose([t(end) for end in model.chi2_test()], chi2.isf(0.05, 1), atol=5e-3)


def test_an_slls_is_profiled_at_negative_signal_strengths(patched):
    record = hepsl.convert(patched, "slls")
    model = backend(record=record)
    ends, lowest = model.chi2_test(), model.maximize_likelihood()[1]
    t = hepsl.scan(record, [-2.5, *ends], poi_range="-4:10").t
    assert 2 * (model.likelihood(-2.5) - lowest) == pytest.approx(t[0], abs=1e-4)
    assert -4 < ends[0] < -2.5 and t[1:] == pytest.approx([chi2.isf(0.05, 1)] * 2, abs=5e-3)


def test_the_interval_reaches_towards_a_signal_that_empties_the_bin():
    model = backend(record=workspace(SR=([2], sample("b", [3.0]), signal([2.0]))))

    def excess(mu):
        return 2 * (poisson.logpmf(2, 2) - poisson.logpmf(2, 3 + 2 * mu)) - chi2.isf(0.05, 1)

    np.testing.assert_allclose(
        model.chi2_test(), [brentq(excess, -1.49, -0.5), brentq(excess, 0, 9)], rtol=1e-3
    )
    assert model.likelihood(1.0, return_nll=False) == pytest.approx(poisson.pmf(2, 5))
    assert model.maximize_likelihood(return_nll=False) == pytest.approx((-0.5, poisson.pmf(2, 2)), rel=1e-5)
    assert model.likelihood(-2.0, return_nll=False) == 0


def test_other_parameters_can_be_held_bounded_and_asked_for(patched):
    model = backend(record=patched)
    held = hepsl.fit(patched, fix="theory=1")
    best, nll = model.maximize_likelihood(
        allow_negative_signal=False, fixed_poi_value={"theory": 1.0}, poi_indices=["k"]
    )
    assert (best["k"], 2 * nll) == pytest.approx((held.parameters["k"], held.twice_nll), rel=1e-5)
    config = model.backend.config()
    bounds = list(config.suggested_bounds)
    bounds[config.poi_index] = (0.5, 3)
    assert model.maximize_likelihood(par_bounds=bounds) == pytest.approx((0.5, model.likelihood(0.5)))
    assert model.likelihood(0.5, return_parameters=True)[1][config.poi_index] == 0.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "give the model once"),
        ({"record": BACKGROUND}, "no signal"),
        ({"record": BACKGROUND, "signal_yields": SIGNAL}, r"shape \(2,\), but needs 3 yields"),
        ({"record": BACKGROUND, "signal_yields": [0, np.nan, 1]}, "no finite number"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(hepsl.InputError, match=message):
        backend(**arguments)

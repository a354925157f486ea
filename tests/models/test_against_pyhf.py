import numpy as np
import pytest

import hepsl
from hepsl.inference.optimise.minimise import minimise
from tests.support import assert_derivatives
from tests.workspaces import BACKGROUND_ONLY, CASES, model_of, pyhf_model, random_workspace, reference_case


def assert_same_likelihood(model, document, tolerance, spread):
    theirs, data = pyhf_model(document)
    order = [model.parameters.index(name) for name in theirs.config.par_names]
    parameters, rng, compared = model.parameters, np.random.default_rng(1), 0
    assert sorted(order) == list(range(len(parameters)))
    np.testing.assert_allclose(parameters.init[order], theirs.config.suggested_init())
    np.testing.assert_allclose(
        np.c_[parameters.lower, parameters.upper][order], theirs.config.suggested_bounds()
    )
    assert parameters.fixed[order].tolist() == theirs.config.suggested_fixed()
    for _ in range(12):
        step = np.minimum(parameters.spread, np.where(parameters.init == 0, 1, 0.2))
        x = np.clip(
            parameters.init + spread * step * rng.normal(size=len(order)),
            parameters.lower + 0.01,
            parameters.upper,
        )
        if model.yields(x).min() > 0:
            assert model.twice_nll(x) == pytest.approx(
                -2 * theirs.logpdf(x[order], data)[0], abs=tolerance, rel=1e-13
            )
            compared += 1
    assert compared >= 3


@pytest.mark.parametrize("seed", range(15))
def test_generated_workspaces(seed):
    document = random_workspace(seed)
    model = model_of(document)
    assert_same_likelihood(model, document, 1e-8, spread=1.3)
    x = model.parameters.init + 0.9 * np.minimum(
        model.parameters.spread, 0.2 + (model.parameters.init == 0)
    ) * np.cos(np.arange(len(model.parameters)))
    assert_derivatives(model, x)


def test_derivatives_where_factors_vanish():
    model = model_of(random_workspace(3))
    x = model.parameters.init + 0.01
    x[[model.poi, model.parameters.index("k_top")]] = 0
    assert_derivatives(model, x)


@pytest.mark.parametrize("name", CASES)
def test_real_workspaces(data, name):
    _, source, options = reference_case(data, name)
    model = hepsl.load(source, **options)
    # A shapesys there has an auxiliary count of 2e11, which pyhf rounds.
    assert_same_likelihood(model, model.workspace, 0.01 if name.startswith("ERJR") else 1e-8, spread=0.35)


@pytest.mark.parametrize("name", BACKGROUND_ONLY)
def test_real_workspaces_without_a_signal(data, name):
    model = hepsl.load(data / f"pyhf/background_only/{name}.json.gz")
    assert not model.parameters.pois
    assert_same_likelihood(model, model.workspace, 1e-8, spread=0.1)
    assert minimise(model).converged


@pytest.mark.parametrize(("seed", "scale"), [(0, 1), (1, 1), (2, 0.1), (3, 3e4), (4, 3e4)])
@pytest.mark.parametrize("lower", [0, -3])
def test_fit_is_at_or_below_pyhfs(seed, scale, lower):
    import pyhf

    document = random_workspace(seed, scale)
    document["measurements"][0]["config"]["parameters"].append({"name": "mu", "bounds": [[lower, 10]]})
    theirs, data = pyhf_model(document)
    model = model_of(document)
    found = minimise(model)
    assert found.converged
    start = found.x[[model.parameters.index(name) for name in theirs.config.par_names]].tolist()
    # From our minimum too: with a million events a bin, pyhf does not always find its own.
    results = []
    for init in (None, start):
        try:
            x, value = pyhf.infer.mle.fit(data, theirs, init, return_fitted_val=True)
        except pyhf.exceptions.FailedMinimization:
            continue
        results += [float(value)] if theirs.expected_actualdata(x).min() >= -1e-8 else []
    assert model.twice_nll(found.x) <= min(results) + 1e-5

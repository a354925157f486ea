"""Random models against pyhf, and against finite differences."""

import numpy as np
import pytest
from hypothesis import given

import hepsl
from tests.properties.strategies import SEEDS, examples, moments, points, workspaces
from tests.support import assert_derivatives
from tests.workspaces import pyhf_cls, pyhf_model


@examples(60)
@given(workspaces(), SEEDS)
def test_the_likelihood_is_pyhfs(document, seed):
    model, (theirs, data) = hepsl.load(document), pyhf_model(document)
    order = [model.parameters.index(name) for name in theirs.config.par_names]
    assert sorted(order) == list(range(len(model.parameters)))
    for x in points(model, seed):
        assert model.twice_nll(x) == pytest.approx(-2 * theirs.logpdf(x[order], data)[0], abs=1e-8)


@examples(4)
@given(workspaces(free=False))
def test_cls_is_pyhfs(document):
    found, (observed, expected) = hepsl.cls(document), pyhf_cls(document, 1.0)
    # The tolerance is that of pyhf's minimiser.
    np.testing.assert_allclose([found.observed, *found.expected], [observed, *expected], rtol=5e-3)


@examples(40)
@given(workspaces(), SEEDS)
def test_a_workspaces_derivatives(document, seed):
    model = hepsl.load(document)
    assert_derivatives(model, points(model, seed)[0], seed)


@examples(30)
@given(moments(), SEEDS)
def test_an_sls_derivatives(arrays, seed):
    model = hepsl.sl_from_arrays(**arrays)
    assert_derivatives(model, points(model, seed)[0], seed)


@examples(4)
@given(workspaces(free=False), SEEDS)
def test_an_sllss_derivatives(document, seed):
    model = hepsl.convert(document, "slls")
    assert_derivatives(model, points(model, seed)[0], seed)

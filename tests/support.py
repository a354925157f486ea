"""What tests of several parts share."""

import doctest
import os
from pathlib import Path

import numpy as np

from hepsl.inference.optimise.objective import Objective

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("HEPSL_DATA", ROOT.parent / "shared" / "data"))


def assert_derivatives(model, x, seed=0):
    """The gradient, the Hessian and the batched calls agree with finite differences of twice_nll."""
    rng = np.random.default_rng(seed)
    objective = Objective(model)
    local = objective.local(x)
    scale = np.minimum(model.parameters.spread, np.maximum(np.abs(x), 0.1))
    for _ in range(3):
        direction = rng.normal(size=len(x)) * scale
        step = 1e-6 * direction
        slope = (model.twice_nll(x + step) - model.twice_nll(x - step)) / 4e-6
        np.testing.assert_allclose(local.gradient @ direction, slope, rtol=1e-5, atol=1e-5)
        bend = (objective.local(x + step).gradient - objective.local(x - step).gradient) / 2e-6 * scale
        found = local.hessian_product()(direction) * scale
        np.testing.assert_allclose(found, bend, rtol=1e-4, atol=1e-6 * (1 + np.abs(bend).max()))
    batch = np.column_stack([x, x + 1e-3 * direction])
    yields, pullback = model.yields_and_pullback(batch)
    weights = rng.normal(size=yields.shape)
    np.testing.assert_allclose(model.yields(batch), yields, rtol=1e-12, atol=1e-12)
    for toy in range(2):
        expansion = model.expand(batch[:, toy].copy())
        np.testing.assert_allclose(yields[:, toy], expansion.yields, rtol=1e-12, atol=1e-12)
        expected = weights[:, toy] @ expansion.jacobian
        np.testing.assert_allclose(pullback(weights)[:, toy], expected, rtol=1e-9, atol=1e-9)


def run_examples(function):
    """Those in the docstring of a public function, also where it tells other runners not to download."""
    text = function.__wrapped__.__doc__.replace("# doctest: +SKIP", "")
    parsed = doctest.DocTestParser().get_doctest(text, {}, function.__name__, None, 0)
    failed, tried = doctest.DocTestRunner().run(parsed)
    assert tried and not failed

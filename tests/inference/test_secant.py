import numpy as np
import pytest

from hepsl.inference.optimise import secant
from hepsl.inference.optimise.minimise import Box, minimise
from hepsl.models.arrays import dense
from hepsl.models.engine.point_gradient import PointGradient
from tests.workspaces import histosys, model_of, random_workspace, sample, signal, workspace


@pytest.fixture(autouse=True)
def small_models_too(monkeypatch):
    monkeypatch.setattr(secant, "_FEWEST_PARAMETERS", 0)


@pytest.mark.parametrize("seed", range(4))
def test_the_gradient_and_the_minima_are_those_of_the_general_fit(seed):
    model, rng = model_of(random_workspace(seed)), np.random.default_rng(seed)
    x, weights = (
        model.parameters.init + 0.1 * rng.normal(size=len(model.parameters)),
        rng.normal(size=len(model.bins)),
    )
    yields, pullback = PointGradient.of(model.network.last)(x)
    np.testing.assert_allclose(yields, model.yields(x))
    np.testing.assert_allclose(pullback(weights), weights @ dense(model.expand(x).jacobian), atol=1e-9)
    box, is_poi = Box.of(model).holding(model.poi), np.arange(len(x)) == model.poi
    null = minimise(model, np.where(is_poi, 0, model.parameters.init), box).x
    quick = secant.SecantFit.about(model, null)
    for mu in (0.1, 0.5, 1.0, 2.0):
        start = np.where(is_poi, mu, null)
        found = quick.minimum(start, model.observations.counts, model.aux)
        assert found is not None, f"it gave up at μ = {mu}"
        assert found.nll == pytest.approx(minimise(model, start, box).nll, abs=1e-4)


def test_a_saddle_is_left_to_the_general_fit():
    model = model_of(workspace(SR=([10], signal([3]), sample("b", [10], histosys("x", [5], [5])))))
    start = np.where(np.arange(2) == model.poi, 3.0, 0.0)
    assert secant.SecantFit.about(model, start).minimum(start, model.observations.counts, model.aux) is None

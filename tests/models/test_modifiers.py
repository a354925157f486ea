"""The modifiers that need inner stages, and fits that end on a kink or a floor."""

import pickle

import numpy as np
import pytest
from scipy import optimize

from hepsl.errors import InputError
from hepsl.inference.fitting import best_fit
from hepsl.models.binned import BinnedModel
from hepsl.models.engine import network
from hepsl.models.modifiers import (
    BinVariations,
    Formula,
    Morph,
    PooledErrors,
    Scale,
    TemplateErrors,
    Variation,
)
from hepsl.models.parameters import Constraint, Parameter
from hepsl.models.spec import Channel, ModelSpec, Sample
from tests.cards import nearby, point
from tests.support import assert_derivatives

SIGNAL, TOP = np.array([1.0, 3.0, 5.0]), np.array([30.0, 12.0, 0.5])
TILT = np.array([-2.0, 1.0, 1.0])


def build(observed, samples, pois=("c",)):
    names = dict.fromkeys(name for sample in samples for name in sorted(sample.names()))
    parameters = [
        Parameter(name, 1.0) if name in ("c", "k") else Parameter(name, constraint=Constraint())
        for name in names
    ]
    return BinnedModel(
        ModelSpec((Channel("SR", np.array(observed, dtype=float), tuple(samples)),), tuple(parameters), pois)
    )


@pytest.fixture
def model():
    morph = Morph(
        (
            Variation("a", "poly_linear", -TILT, TILT, "add"),
            Variation("b", "linear", -0.1 * TILT, 0.1 * TILT),
        ),
        floor=0.0,
    )
    own = BinVariations((None, "m1", "m2"), "linear", -np.ones(3), np.ones(3), "add")
    signal = (Formula("c + 0.5*c^2"), Variation("a", "log_normal", -0.1, 0.2), TemplateErrors(0.1 * SIGNAL))
    top = (morph, Scale(("k",)), Formula("1.1^b"), own, TemplateErrors(np.array([2.0, 1.0, 0.3])))
    pooled = Sample("pooled", np.zeros(3), (PooledErrors(("p0", "p1", None)),))
    return build([33, 14, 6], [Sample("signal", SIGNAL, signal), Sample("top", TOP, top), pooled])


def test_yields_of_each_sample(model):
    x = point(model, c=2, a=-1.5, b=0.5, k=1.2, m1=0.3, m2=0.7, p0=-0.4, p1=0.9)
    strength, norm = 4 * 0.9**1.5, 1.2 * 1.1**0.5
    shape = np.maximum((TOP - 1.5 * TILT) * (1 + 0.05 * TILT), 0)
    top = (shape * TOP.sum() / shape.sum() + [0, 0.3, 0.7]) * norm
    pooled = np.hypot(0.1 * SIGNAL * strength, np.array([2.0, 1.0, 0.3]) * norm) * [-0.4, 0.9, 0]
    np.testing.assert_allclose(model.sample_yields(x), [SIGNAL * strength, top, pooled])
    np.testing.assert_allclose(model.bare_cells(x)[0], np.concatenate([SIGNAL * 0.9**1.5, top, pooled]))
    np.testing.assert_allclose(pickle.loads(pickle.dumps(model)).yields(x), SIGNAL * strength + top + pooled)


@pytest.mark.parametrize("dense_entries", [0, 10**6])
def test_derivatives(model, dense_entries, monkeypatch):
    monkeypatch.setattr(network, "_DENSE_ENTRIES", dense_entries)
    assert_derivatives(model, nearby(model))
    assert_derivatives(model, point(model, a=-0.5005, m2=0.5, p0=0.3))
    x, step = nearby(model), np.random.default_rng(1).normal(size=len(model.parameters)) * 1e-6
    change = (model.bare_cells(x + step)[0] - model.bare_cells(x - step)[0]) / 2
    np.testing.assert_allclose(model.bare_cells(x)[1] @ step, change, atol=1e-12)


def test_without_signal_the_pooled_errors_forget_it(model):
    background = model.with_spec(model.spec.without_signal())
    assert "c" not in background.parameters
    values = {"a": 0.3, "k": 1.3, "p0": 1.0, "p1": -1.0}
    np.testing.assert_allclose(
        background.yields(point(background, **values)), model.yields(point(model, c=0, **values))
    )


def test_a_formula_must_start_finite():
    with pytest.raises(InputError, match=r"sample 'top' of channel 'SR': the formula '1/a' is inf"):
        build([3], [Sample("top", np.ones(1), (Formula("1/a"),))], pois=())


def lowest(model):
    """By a method that uses no derivative."""
    settings = {"method": "Nelder-Mead", "options": {"xatol": 1e-8, "fatol": 1e-10}}
    return optimize.minimize(model.twice_nll, model.parameters.init + 0.1, **settings)


@pytest.mark.parametrize("interpolation", ["piecewise_linear", "piecewise_exponential", "floored_linear"])
@pytest.mark.parametrize(
    ("observed", "down", "up", "side"),
    [(5, 0.1, 0.3, 0), (5, -0.1, 0.3, -1), (20, -0.1, 0.3, 1), (20, 0.3, -0.1, -1)],
)
def test_fits_reach_cross_and_rest_on_kinks(interpolation, observed, down, up, side):
    modifiers = (Variation("a", interpolation, down, up), Variation("b", interpolation, -0.2, 0.1))
    model = build([observed], [Sample("top", np.array([10.0]), modifiers)], pois=())
    found = best_fit(model)
    assert np.sign(np.round(found.x[0], 12)) == side
    assert model.twice_nll(found.x) == pytest.approx(lowest(model).fun, abs=1e-6)


def test_a_fit_rests_on_the_floor_of_a_template():
    shift = np.array([0.0, 4.0])
    morph = Morph((Variation("a", "linear", -shift, shift, "add"),), floor=0.0, renormalise=False)
    model = build(
        [10, 1],
        [Sample("top", np.array([10.0, 1.0]), (morph,)), Sample("flat", np.array([0.0, 5.0]))],
        pois=(),
    )
    assert best_fit(model).x[0] == pytest.approx(-0.25, abs=1e-3)

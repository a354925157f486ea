"""Likelihoods with several minima. Expected values are pyhf's with Minuit from several starts, or closed forms."""

import itertools
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq, minimize
from scipy.stats import norm

import hepsl
from hepsl.converters.slls.partial import PartialLinearisation
from hepsl.inference.asymptotic import Asymptotics
from hepsl.inference.profile import Profile
from hepsl.inference.signals.background import FittedBackground
from hepsl.models.modifiers import Morph, Variation
from hepsl.models.parameters import Constraint, Parameter
from hepsl.models.simplified.slls import SLLSModel
from tests.counting import counting
from tests.inference.random_workspaces import minuit_cls, random_workspace
from tests.workspaces import model_of, written

MODELS = Path(__file__).with_name("minima")


def stored(name):
    return model_of(json.loads((MODELS / f"{name}.json").read_text()))


def in_a_batch(model):
    x = model.parameters.init
    signal = model.yields(x) - model.yields(x * (np.arange(len(x)) != model.poi))
    return FittedBackground(model.without_signal()), signal[None]


def test_up_and_down_on_one_side(run):
    path = MODELS / "two_minima.json"
    assert run("significance", path, "--json").json["z"] == pytest.approx(1.037, abs=1e-3)
    assert run("limit", path, "--json").json["observed"] == pytest.approx(2.616, abs=1e-3)
    assert run("scan", path, "--mu", "0,3", "--json").json["t"][0] == pytest.approx(1.037**2, abs=2e-3)
    background, signal = in_a_batch(stored("two_minima"))
    assert background.limits(signal).observed[0] == pytest.approx(2.616, abs=1e-3)


def test_the_asimov_set_comes_from_the_deepest_minimum():
    found = Asymptotics(stored("one_sided")).cls(1.0)
    assert (found.observed, found.expected[2]) == pytest.approx((0.2097, 0.0257), abs=1e-4)


def test_a_batch_finds_the_same_minimum():
    background, signal = in_a_batch(stored("batch_minimum"))
    assert background.cls(signal).observed[0] == pytest.approx(0.5121, abs=2e-4)


def test_a_model_far_from_its_data_is_fitted():
    model = stored("no_convergence")
    x = Profile(model).best().x
    assert (model.twice_nll(x), x[model.poi]) == pytest.approx((559.1206, 0.5952), abs=1e-4)


@pytest.mark.parametrize("idle", [0, 60], ids=["small", "large"])
@pytest.mark.parametrize(
    "kind", ["poly_linear", "piecewise_linear", "piecewise_exponential", "smooth_exponential", "morph"]
)
def test_every_kind_of_variation_is_tried_on_its_other_side(kind, idle):
    down, up = np.array([0.1, 0.16, 0.27]), np.array([0.12, 0.06, 0.01])
    modifier = Variation("x", kind, down, up, "relative" if "linear" in kind else "multiply")
    if kind == "morph":
        modifier = Morph((Variation("x", "poly_linear", down, up, "relative"),), 1e-9, renormalise=False)
    parameters = [
        Parameter(name, constraint=Constraint()) for name in ["x", *(f"idle{n}" for n in range(idle))]
    ]
    parameters[0] = replace(parameters[0], init=1.0)
    model = counting([2, 5, 6], [100, 50, 15], [130, 62, 21], *parameters, on_background=[modifier])
    points = np.zeros((len(model.parameters), 6001))
    points[model.parameters.index("x")] = pulls = np.linspace(-3, 3, 6001)
    curve = model.observations.deviances(model.yields(points)).sum(axis=0) + pulls**2 / 2
    assert curve.min() < curve[pulls > 0].min() - 0.1
    assert Profile(model).at(0.0).nll == pytest.approx(curve.min(), abs=1e-4)


def test_a_card_with_asymmetric_log_normals(tmp_path):
    card = tmp_path / "card.txt"
    card.write_text(
        "imax 2\njmax 1\nkmax 2\nbin a b\nobservation 135 80\nbin a a b b\nprocess s bkg s bkg\nprocess 0 1 0 1\n"
        "rate 5 100 8 50\nx lnN - 1.2/1.3 - 1.5/1.02\ny lnN - 1.0/1.1 - 1.1/0.9\n"
    )
    model = hepsl.load(card)
    fits = [
        minimize(lambda x: model.twice_nll(np.insert(x, model.poi, 0.0)), start, method="Nelder-Mead").fun
        for start in itertools.product([-1.0, 1.0], repeat=2)
    ]
    assert np.ptp(fits) > 1
    assert model.twice_nll(Profile(model).at(0.0).x) == pytest.approx(min(fits), abs=1e-3)


def differs(one, other):
    """By 1%, in the observed or the median CLs. Below 10⁻⁶ a CLs excludes, whatever its digits."""
    return not np.allclose(one, other, rtol=0.01, atol=1e-8)


@pytest.mark.parametrize(
    ("seeds", "allowed"), [(range(7000, 7006), 0), pytest.param(range(7006, 7306), 3, marks=pytest.mark.slow)]
)
def test_random_workspaces_by_every_route(seeds, allowed):
    wrong = []
    for seed in seeds:
        workspace = random_workspace(seed)
        model = model_of(workspace)
        (background, signal), alone = in_a_batch(model), Asymptotics(model).cls(1.0)
        together, limit = background.cls(signal), Asymptotics(model).observed_limit()
        found = alone.observed, alone.expected[2]
        if (
            differs(found, minuit_cls(workspace))
            or differs(found, (together.observed[0], together.expected[0, 2]))
            or differs(Asymptotics(model).cls(limit).observed, 0.05)
        ):
            wrong.append(seed)
    assert len(wrong) <= allowed, wrong


def interference(events, bounds):
    samples = [{"name": "background", "yields": [events]}] + [
        {"name": name, "yields": [share * events], "modifiers": [{"type": "formula", "expression": formula}]}
        for name, share, formula in [("interference", -0.4, "mu"), ("square", 0.1, "mu^2")]
    ]
    return {
        "format": "hepsl.model",
        "version": 1,
        "pois": ["mu"],
        "parameters": [{"name": "mu", "value": 1, "bounds": bounds}],
        "channels": [{"name": "SR", "observed": [events], "samples": samples}],
    }


@pytest.mark.parametrize("events", [100, 1e6])
def test_interference_allows_a_second_range(run, tmp_path, events):
    def excess(mu):
        """The data are the Asimov set, so CLs = 2Φ(−√q)."""
        ratio = 1 - 0.4 * mu + 0.1 * mu**2
        return 2 * events * (ratio - 1 - np.log(ratio)) - norm.isf(0.025) ** 2

    ends = [0, *(brentq(excess, *bracket) for bracket in [(0, 2), (2, 4), (4, 9)])]
    found = run("limit", written(tmp_path, interference(events, [0, 20])), "--json").json
    assert np.ravel(found["allowed"]) == pytest.approx(ends, rel=1e-5)
    assert found["observed"] == found["allowed"][0][1]
    assert "allowed_ranges" in [one["code"] for one in found["diagnostics"]]


def test_a_range_beyond_the_bounds_is_not_reported(run, tmp_path):
    found = run("limit", written(tmp_path, interference(100, [0, 3])), "--json").json
    assert found["allowed"] == [[0, pytest.approx(0.5283, abs=1e-4)]] and not found["diagnostics"]


@pytest.mark.parametrize("seed", [16, 47])
def test_the_slls_of_a_small_model_is_searched_as_thoroughly(seed):
    workspace = random_workspace(seed)
    model = model_of(workspace)
    linearisation = PartialLinearisation(model, model.parameters.init)
    found = Asymptotics(SLLSModel(linearisation.spec(linearisation.variations), exponential=None)).cls(1.0)
    assert not differs((found.observed, found.expected[2]), minuit_cls(workspace))

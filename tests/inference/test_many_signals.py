import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm, poisson

from hepsl.converters.records.signals import Signal, with_signal
from hepsl.inference.asymptotic import Asymptotics
from hepsl.inference.signals.background import FittedBackground
from hepsl.models.added_signal import AddedSignal
from hepsl.models.parameters import Constraint, Parameter
from hepsl.models.spec import Variation
from tests.counting import counting, on_off, sideband, sl
from tests.support import assert_derivatives
from tests.workspaces import model_of, random_workspace

BAND = np.arange(-2, 3)


def varied(interpolation, down, up):
    alpha = Parameter("alpha", constraint=Constraint())
    variation = Variation("alpha", interpolation, np.array(down), np.array(up), "relative")
    return counting([1, 1], [30, 8], [30, 8], alpha, on_background=[variation])


MODELS = {
    "workspace": lambda: model_of(random_workspace(3)),
    "yields at zero": lambda: sl(
        [1, 1, 1], [0.1, 3, 0.3], np.diag([0.5, 2, 0.2]) + 0.1, [0, 4, 0], [0.1, 0.5, 0]
    ),
    "free norm": lambda: on_off(2, 1, 1, 3.0),
    "empty sideband": lambda: sideband(2, 1, 0, 1.0),
    "kink": lambda: varied("piecewise_linear", [0.1, -0.2], [0.3, 0.1]),
    "saddle": lambda: varied("poly_linear", [-0.2, -0.3], [-0.2, -0.3]),
    "gaussian data": lambda: counting([1, 2], [3, 4], [2, 9], covariance=np.array([[2, 1.0], [1, 3]])),
}


@pytest.mark.parametrize("uncertainty", [0.0, 0.3])
@pytest.mark.parametrize("name", MODELS)
def test_each_row_is_what_one_signal_gives_without_help_from_it(name, uncertainty, monkeypatch):
    background = MODELS[name]().without_signal()
    counts = background.observations.counts
    sizes = np.array([1e-3, 0.3, 1, 5])[:, None]
    signals = sizes * np.sqrt(counts + 1) * np.random.default_rng(1).random((4, len(counts))) ** 3
    batch = FittedBackground(background, uncertainty)
    monkeypatch.setattr(FittedBackground, "one", None)
    cls, limits = batch.cls(signals, 1.3), batch.limits(signals[:2], 0.9)
    for row, signal in enumerate(signals):
        plain = with_signal(background, Signal(background.bins, signal))
        alone = Asymptotics(AddedSignal(background, signal, uncertainty) if uncertainty else plain)
        pairs = [(cls, alone.cls(1.3)), *([(limits, alone.limit(0.9))] if row < 2 else [])]
        for many, one in pairs:
            wanted = np.array([one.observed, *one.expected], dtype=float)
            np.testing.assert_allclose([many.observed[row], *many.expected[row]], wanted, rtol=3e-4)


def test_a_known_background_gives_the_closed_form():
    b, n, signals = 9.0, 12, np.array([[2.0], [5.0], [14.0]])
    batch = FittedBackground(counting(1, b, n).without_signal())
    found = batch.cls(signals)
    s = signals[:, 0]
    np.testing.assert_allclose(found.nll, -poisson.logpmf(n, b + s))
    np.testing.assert_allclose(found.nll_best, -poisson.logpmf(n, n), atol=2e-5)
    np.testing.assert_allclose(found.nll_background, -poisson.logpmf(n, b))
    np.testing.assert_allclose(found.nll_asimov, -poisson.logpmf(b, b + s))
    np.testing.assert_allclose(found.nll_asimov_best, -poisson.logpmf(b, b))
    np.testing.assert_allclose(found.mu_hat, (n - b) / s, rtol=5e-3)

    def roots(s):
        q = 2 * (poisson.logpmf(n, n) - poisson.logpmf(n, b + s)) * (s > n - b)
        return np.sqrt(q), np.sqrt(2 * (s - b * np.log1p(s / b)))

    def cls(s):
        root, root_asimov = roots(s)
        return norm.sf(root) / norm.cdf(root_asimov - root)

    np.testing.assert_allclose(found.observed, cls(s), rtol=1e-4)
    np.testing.assert_allclose(found.expected, norm.cdf(BAND - roots(s)[1][:, None]) / norm.cdf(BAND))
    events = brentq(lambda s: cls(s) - 0.05, 4, 40)
    np.testing.assert_allclose(batch.limits(signals).observed, events / s, rtol=1e-4)


def test_a_point_that_fails_is_marked_and_spoils_no_other():
    batch = FittedBackground(counting([1, 1], [5, 3], [6, 2]).without_signal())
    signals = np.array([[2, 1], [np.nan, 1], [0, 0], [-9, 0], [1e308, 1e308], [1, 4.0]])
    found, good = batch.cls(signals), batch.cls(signals[[0, 5]])
    assert found.status.tolist() == ["ok", "bad input", "no signal", "failed", "failed", "ok"]
    assert "SR[0]" in found.message[3]
    assert np.isnan(found.observed[1:5]).all() and np.isnan(found.nll_best[1:5]).all()
    np.testing.assert_allclose(found.observed[[0, 5]], good.observed, rtol=1e-12)


def test_a_signal_too_uncertain_to_exclude_has_no_limit():
    found = FittedBackground(counting(1, 5, 6).without_signal(), 0.8).limits(np.ones((1, 1)))
    assert found.status[0] == "failed" and "no limit exists" in found.message[0]


def test_the_derivatives_of_an_uncertain_added_signal():
    background = model_of(random_workspace(2)).without_signal()
    model = AddedSignal(background, np.linspace(1, 3, len(background.bins)), 0.2)
    assert_derivatives(model, np.r_[background.parameters.init, 0.9, 1.4])

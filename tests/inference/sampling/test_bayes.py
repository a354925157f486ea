import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.stats import gamma, nbinom, norm, poisson

from hepsl.inference.options import MethodOptions
from hepsl.inference.sampling.posterior import Posterior
from hepsl.inference.sampling.tempering import Tempering
from hepsl.models.constraints import CONSTRAINTS
from hepsl.models.parameters import Constraint, Parameter
from hepsl.models.spec import Scale
from hepsl.pipeline.inference import methods as inference
from tests.counting import assert_within, counting, limit, on_off, sl


def quantile(mus, density):
    below = cumulative_trapezoid(density, mus, initial=0)
    return np.interp(0.95 * below[-1], below, mus)


def test_combines_simple_counting_experiment(run, data):
    found = run(
        "limit", data / "combine" / "simple-counting-experiment.txt", "--method", "bayes", "--json"
    ).json
    assert found["observed_error"] < 0.001
    assert_within(found["observed"], 0.672292, found["observed_error"])


@pytest.mark.parametrize(("b", "n"), [(0.0, 0), (0.0, 3), (3.2, 0), (2.0, 40), (1e4, 9900)])
def test_without_uncertainties_the_posterior_is_a_cut_gamma(b, n):
    found = limit(counting(2, b, n), "bayes")
    counts = np.r_[n, poisson.ppf(norm.cdf([-2, -1, 0, 1, 2]), b) if b else np.zeros(5)]
    exact = (gamma.isf(0.05 * gamma.sf(b, counts + 1), counts + 1) - b) / 2
    assert found.observed == pytest.approx(exact[0], rel=3e-4)
    assert_within(found.expected, exact[1:], found.expected_error)


def test_the_posterior_tail_takes_the_place_of_cls():
    found = inference.cls(counting(2, 3.0, 4), 1.5, MethodOptions(method="bayes"))
    assert found.observed == pytest.approx(poisson.cdf(4, 6) / poisson.cdf(4, 3), rel=1e-3)


@pytest.mark.parametrize("count", [0, 30])
def test_a_free_normalisation_has_a_flat_prior(count):
    model = on_off(2, 2, 4, 6).with_data(np.array([4.0, count]))
    mus = np.linspace(0, 15, 3001)
    density = sum(poisson.pmf(k, 2 * mus) * nbinom.pmf(4 - k, count + 1, 6 / 8) for k in range(5))
    found = limit(model, "bayes", toys=6000)
    assert found.observed_error < 0.01 * found.observed
    assert_within(found.observed, quantile(mus, density), found.observed_error)


def test_many_correlated_gaussian_bins_give_the_cut_normal():
    rng = np.random.default_rng(1)
    roots = rng.normal(size=(12, 12))
    m2, errors, signal = 9 * roots @ roots.T, np.eye(12) + 0.3, rng.uniform(0, 3, 12)
    observed = rng.multivariate_normal(np.zeros(12), m2 + errors)
    precision = np.linalg.inv(m2 + errors)
    sigma = (signal @ precision @ signal) ** -0.5
    best = sigma**2 * signal @ precision @ observed
    found = limit(sl(signal, np.zeros(12), m2, observed, statistical_covariance=errors), "bayes", toys=1600)
    assert found.observed == pytest.approx(best + sigma * norm.isf(0.05 * norm.cdf(best / sigma)), rel=0.002)
    band = np.arange(-2, 3)
    assert_within(found.expected, sigma * (band + norm.isf(0.05 * norm.cdf(band))), found.expected_error)


@pytest.mark.parametrize("by_tempering", [False, True])
def test_yields_below_zero_are_left_out(monkeypatch, by_tempering):
    if by_tempering:
        monkeypatch.setattr(Posterior, "_by_prior_draws", lambda *_: None)
    # ∫ exp(−ν) Normal(ν | 2μ + 1, 1.2) over ν > 0.
    mus = np.linspace(0, 10, 2001)
    exact = quantile(mus, np.exp(-2 * mus) * norm.cdf((2 * mus + 1 - 1.44) / 1.2))
    found = limit(sl(2, 1, 1.44, 0), "bayes", toys=8000)
    assert_within(found.observed, exact, found.observed_error)


@pytest.mark.parametrize("kind", CONSTRAINTS)
def test_tempering_samples_the_same_prior_as_the_toys(kind):
    aux, width, lower, upper = {
        "gaussian": (1, 0.9, 0, 9),
        "flat": (0, 1, -1, 1),
        "log_normal": (1, 0.5, 1e-9, 99),
    }.get(kind, (3, 3, 0, 99))
    parameter = Parameter("p", aux / max(width, 1), lower, upper, constraint=Constraint(kind, aux, width))
    model = counting(0, 0, 0, parameter, on_background=[Scale(("p",))])
    rng, x = np.random.default_rng(2), model.parameters.init
    tempered = Tempering(model, x, np.array([False, True])).sample(rng, 8000)[1]
    drawn = model.parameters.draw_prior(x, model.aux, rng, 40_000)[1]
    np.testing.assert_allclose(
        np.quantile(tempered, [0.1, 0.5, 0.9]), np.quantile(drawn, [0.1, 0.5, 0.9]), atol=0.07
    )

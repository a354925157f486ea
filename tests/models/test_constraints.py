import numpy as np
import pytest
from scipy import stats

from hepsl.errors import InputError
from hepsl.models.parameters import Constraint, Parameter, ParameterSet

TOYS = 20_000
# Each constraint, its ln p(aux | x), the law of aux at x = 0.8, and the law of x.
COUNT = stats.poisson(0.8 * 5), lambda x: stats.poisson.logpmf(4, 5 * x)
CASES = {
    "gaussian": ((0.5, 2.0), stats.norm(0.8, 2), lambda x: stats.norm.logpdf(0.5, x, 2), stats.norm(0.5, 2)),
    "poisson": ((4.0, 5.0), *COUNT, stats.gamma(5, scale=0.2)),
    "gamma_jeffreys": ((4.0, 5.0), *COUNT, stats.gamma(4.5, scale=0.2)),
    "gamma_hyperbolic": ((4.0, 5.0), *COUNT, stats.gamma(4, scale=0.2)),
    "log_normal": (
        (0.9, 0.3),
        stats.lognorm(0.3, scale=0.8),
        lambda x: stats.lognorm.logpdf(0.9, 0.3, scale=x),
        stats.lognorm(0.3, scale=0.9),
    ),
    "flat": ((0.0, 1.5), None, lambda x: -np.log(3.0), stats.uniform(-1.5, 3)),
}


def one(kind):
    return ParameterSet([Parameter("x", 0.8, constraint=Constraint(kind, *CASES[kind][0]))])


@pytest.mark.parametrize("kind", CASES)
def test_density_and_derivatives(kind):
    parameters, log_density = one(kind), CASES[kind][2]
    for x in (0.4, 0.8, 1.3):
        at = np.array([x])
        assert parameters.penalty(at, parameters.aux) + parameters.constant(parameters.aux) == pytest.approx(
            -log_density(x)
        )
        first, second = parameters.penalty_derivatives(at, parameters.aux)
        below, middle, above = (-log_density(x + step) for step in (-1e-4, 0, 1e-4))
        assert first[0] == pytest.approx((log_density(x - 1e-6) - log_density(x + 1e-6)) / 2e-6, abs=1e-6)
        assert second[0] == pytest.approx((above - 2 * middle + below) / 1e-8, abs=1e-5)
        assert parameters.penalty_derivatives(at, parameters.asimov(at))[0][0] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("kind", CASES)
def test_draws(kind):
    parameters, rng = one(kind), np.random.default_rng(1)
    _, aux_law, _, prior = CASES[kind]
    drawn = parameters.draw_prior(parameters.init, parameters.aux, rng, TOYS)[0]
    assert stats.kstest(drawn, prior.cdf).pvalue > 1e-3
    aux = parameters.draw_aux(parameters.init, rng, TOYS)[0]
    if aux_law is None:
        assert not aux.any()
    else:
        assert aux.mean() == pytest.approx(aux_law.mean(), abs=4 * aux_law.std() / TOYS**0.5)
        assert aux.std() == pytest.approx(aux_law.std(), rel=0.03)


@pytest.mark.parametrize(("kind", "aux"), [("poisson", -1), ("gamma_jeffreys", -1), ("log_normal", 0)])
def test_impossible_auxiliary_values(kind, aux):
    with pytest.raises(InputError, match="constraint on 'x'"):
        ParameterSet([Parameter("x", 1.0, constraint=Constraint(kind, aux))])

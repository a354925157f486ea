import numpy as np
import pytest
from scipy.special import xlogy
from scipy.stats import norm, poisson, skellam

from hepsl.errors import InputError
from hepsl.inference.options import MethodOptions, SamplingOptions
from hepsl.models.parameters import Constraint, Parameter
from hepsl.models.spec import Variation
from hepsl.pipeline.inference import methods as inference
from tests.counting import assert_within, counting, on_off, sideband, sl

IMPORTANCE = MethodOptions(method="importance", precision=0.03)


@pytest.mark.parametrize(("b", "n"), [(0.01, 3), (0.5, 8), (10.0, 30), (1000.0, 1163), (3.0, 5), (5.0, 60)])
def test_against_the_exact_poisson_sum(b, n):
    found = inference.significance(counting(1, b, n), IMPORTANCE)
    assert found.toys <= 100_000
    assert found.p_value_error <= 0.03 * found.p_value
    assert_within(found.p_value, poisson.sf(n - 1, b), found.p_value_error)
    assert_within(found.z, norm.isf(poisson.sf(n - 1, b)), found.z_error)


@pytest.mark.parametrize(
    "model", [sideband(1, 4, 26, 12.0), on_off(1, 4, 26, 12.0)], ids=["auxiliary", "bin"]
)
def test_a_profiled_background_against_the_exact_double_sum(model):
    def q0(on, off):
        both = on + off
        q = 2 * (xlogy(on, on) + xlogy(off, off / 3) - xlogy(both, both / 4))
        return np.where(3 * on > off, q, 0)

    on, off = np.meshgrid(np.arange(150), np.arange(150))
    chances = poisson.pmf(on, 38 / 4) * poisson.pmf(off, 38 * 3 / 4)
    found = inference.significance(model, IMPORTANCE)
    assert found.z > 5
    assert_within(found.p_value, chances[q0(on, off) >= q0(26, 12) - 1e-9].sum(), found.p_value_error)


def test_the_estimate_has_no_bias():
    found = [
        inference.significance(
            counting(1, 10.0, 30), MethodOptions(method="importance", precision=0.1, seed=seed)
        )
        for seed in range(25)
    ]
    values = [one.p_value for one in found]
    assert_within(np.mean(values), poisson.sf(29, 10), np.std(values) / 5)
    assert np.std(values) == pytest.approx(np.mean([one.p_value_error for one in found]), rel=0.4)


def test_plain_toys_give_the_poisson_sum():
    found = inference.significance(counting(1, 3.0, 7), MethodOptions(method="toys", toys=5000))
    assert_within(found.p_value, poisson.sf(6, 3), found.p_value_error)


@pytest.mark.parametrize("method", ["toys", "importance"])
def test_a_deficit_has_no_significance(method):
    found = inference.significance(sl(1, 10, 2, 7), MethodOptions(method=method, toys=200))
    assert (found.p_value, found.z) == (1, 0)


def test_too_few_toys_for_the_precision_are_reported():
    found = inference.significance(counting(1, 10.0, 30), MethodOptions(method="importance", toys=300))
    assert found.toys == 300
    assert "raise --toys" in found.notes[0]


def test_two_fixed_signals_against_the_skellam_distribution():
    first, second = counting([10, 0], [5, 5], [4, 14]), counting([0, 10], [5, 5], [4, 14])
    found = inference.compare(first, second, SamplingOptions(precision=0.03), mu=1.0)
    assert (found.tested, found.preferred) == ("first", "second")
    assert found.delta_twice_nll == pytest.approx(2 * 10 * np.log(3), abs=1e-4)
    assert_within(found.p_value, skellam.sf(9, 5, 15), found.p_value_error)


def test_two_fitted_signals_against_the_exact_double_sum():
    def gain(n):
        return np.where(n > 5, 2 * (xlogy(n, n / 5) - n + 5), 0)

    first, second = counting([0, 3], [5, 5], [19, 7]), counting([1, 0], [5, 5], [19, 7])
    one, two = np.meshgrid(np.arange(90), np.arange(90))
    beyond = gain(one) - gain(two) >= gain(19) - gain(7) - 1e-9
    found = inference.compare(first, second, SamplingOptions(precision=0.03))
    assert [one.mu for one in found.hypotheses] == pytest.approx([2 / 3, 14], rel=1e-3)
    assert_within(
        found.p_value, (poisson.pmf(one, 5) * poisson.pmf(two, 7))[beyond].sum(), found.p_value_error
    )


def test_shared_and_own_nuisances_are_thrown_once_each():
    def model(signal, *own):
        parameters = [Parameter(name, constraint=Constraint()) for name in (*own, "shared")]
        return counting(
            signal,
            [0, 0],
            [0, 8],
            *parameters,
            on_background=[Variation("shared", "linear", np.array([-2.0, 0]), np.array([2.0, 0]), "add")],
            on_signal=[
                Variation(name, "linear", np.array([0, -1.0]), np.array([0, 1.0]), "add") for name in own
            ],
            covariance=np.eye(2),
        )

    rng = np.random.default_rng(1)
    x, y, shared, own = rng.normal(size=(4, 1_000_000))
    # The first theory is true, with the shared nuisance at its fit, which cancels in x − 2·aux.
    statistic = (x - 2 * shared) ** 2 / 5 + y**2 - (x + 1 - 2 * shared) ** 2 / 5 - (y - 3 - own) ** 2 / 2
    first, second = (one.with_data(np.array([0.0, 2.5])) for one in (model([1, 0]), model([0, 3], "own")))
    found = inference.compare(first, second, SamplingOptions(precision=0.03), mu=1.0)
    assert found.delta_twice_nll == pytest.approx(0.2 + 6.25 - 0.125, abs=1e-4)
    assert_within(found.p_value, np.mean(statistic >= 6.325), found.p_value_error)


def test_hypotheses_on_other_data_are_refused():
    with pytest.raises(InputError, match=r"bin 'SR\[1\]' has 7 and 8"):
        inference.compare(
            counting([0, 3], [5, 5], [9, 7]), counting([1, 0], [5, 5], [9, 8]), SamplingOptions()
        )
    with pytest.raises(InputError, match="same bins"):
        inference.compare(counting([0, 3], [5, 5], [9, 7]), counting(1, 5, 9), SamplingOptions())

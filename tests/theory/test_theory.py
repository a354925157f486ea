import doctest
import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import chi2, norm

from hepsl import theory
from hepsl.errors import InputError
from hepsl.theory import (
    AsymmetricGaussian,
    CorrelatedGaussian,
    Gaussian,
    Parameter,
    Theory,
    global_fit,
    local_fit,
    nested_test,
    non_nested_test,
)
from tests.counting import assert_within
from tests.myfitter_tables import ROWS, paraboloid_p_value

DIRECT = Theory(lambda m: {"x": m}, [Parameter("m")])


def test_the_example_in_the_docstring():
    assert doctest.testmod(theory) == (0, 3)


@pytest.mark.parametrize("row", [row for row in ROWS if not 1e-6 < row.p_value < 1e-2], ids=str)
def test_the_papers_tables_at_2_and_5_sigma(row):
    """benchmarks/importance.py runs every row, to 1%."""
    found = row.run(precision=0.04)
    assert found.failed_fits == 0
    assert chi2.sf(found.statistic, 2) == pytest.approx(row.wilks, rel=1e-3)
    relative = found.p_value_error / found.p_value
    assert relative <= 0.04
    if row.curvature == 0.1:
        assert_within(found.p_value, paraboloid_p_value(row), found.p_value_error)
    # The paper's 4σ and 5σ entries for λ = 0.1 lie 8% and 5% below the quadrature, beyond their stated 1%.
    if row.curvature != 0.1 or row.p_value > 1e-4:
        assert abs(found.p_value / row.p_value - 1) <= row.rounding + 2.5 * math.hypot(relative, 0.01)


def test_a_linear_theory_gives_wilks_without_bias():
    slopes = np.array([[1.0, 0, 2], [0, 1e-6, 1], [1, 1e-6, 0], [2, -1e-6, 1]])
    names, correlation = list("wxyz"), 0.6 * np.eye(4) + 0.4
    errors, values = np.array([1.0, 2, 0.5, 1]), np.array([2.0, 9, 3, -1])
    full = Theory(
        lambda a, b, c: dict(zip(names, slopes @ [a, b, c], strict=True)), list(map(Parameter, "abc"))
    )
    inputs = [CorrelatedGaussian(names, values, errors, correlation)]
    found = [nested_test(full, full.fixing(a=0, b=0), inputs, precision=0.04, seed=seed) for seed in range(5)]
    whitening = np.linalg.inv(np.linalg.cholesky(correlation * np.outer(errors, errors)))
    least = [
        np.linalg.lstsq(whitening @ part, whitening @ values, rcond=None) for part in (slopes[:, 2:], slopes)
    ]
    exact = chi2.sf(least[0][1][0] - least[1][1][0], 2)
    assert exact < 1e-7
    assert list(found[0].alternative.parameters.values()) == pytest.approx(least[1][0], rel=1e-3)
    assert found[0].wilks_p_value == pytest.approx(exact, rel=1e-4)
    assert_within(np.mean([one.p_value for one in found]), exact, found[0].p_value_error / np.sqrt(5))


@pytest.mark.parametrize(
    "function", [lambda m: {"x": m}, lambda m: {"x": m * m}], ids=["bounded", "flat at the null"]
)
def test_a_prediction_that_cannot_be_negative_halves_wilks(function):
    full = Theory(function, [Parameter("m", 0.0, lower=0.0)])
    found = nested_test(full, full.fixing(m=0), [Gaussian("x", 2.5, 0.5)], precision=0.02)
    assert_within(found.p_value, norm.sf(5), found.p_value_error)


def test_an_rfit_systematic_is_a_free_offset_within_its_range():
    found = nested_test(DIRECT, DIRECT.fixing(m=0), [Gaussian("x", 4.0, 1.0, systematic=1.0)], precision=0.02)
    assert found.statistic == pytest.approx(9, abs=1e-4)
    assert found.null.offsets == {"x": 1.0}
    # Toys scatter about the offset 1, and pass beyond ±4.
    assert_within(found.p_value, norm.sf(3) + norm.sf(5), found.p_value_error)
    lopsided = [Gaussian("x", 0.0, 1.0, systematic=(0.5, 2.0))]
    assert [local_fit(DIRECT.fixing(m=m), lopsided).chi2 for m in (-3, 3)] == pytest.approx(
        [6.25, 1], abs=1e-4
    )


def test_asymmetric_errors():
    inputs = [AsymmetricGaussian("x", 0.0, minus=1.0, plus=3.0)]
    assert [local_fit(DIRECT.fixing(m=m), inputs).chi2 for m in (-3, 3)] == pytest.approx([9, 1])
    # With a free prediction only upwards, toys pass when they lie 4 above the truth, on the side of width 1.
    upwards = Theory(DIRECT.function, [Parameter("m", 0.0, lower=-4.0)])
    found = nested_test(upwards, upwards.fixing(m=-4), inputs, precision=0.02)
    assert_within(found.p_value, 2 * norm.sf(4) * 1 / (1 + 3), found.p_value_error)


def test_two_crossing_lines_against_the_integral():
    across = Theory(lambda t: {"x": t, "y": 0}, [Parameter("t")], name="across")
    upward = Theory(lambda t: {"x": 0, "y": t}, [Parameter("t")], name="upward")
    found = non_nested_test(
        upward, across, [Gaussian("x", 1.0, 1.0), Gaussian("y", 5.0, 1.0)], precision=0.02
    )
    assert (found.tested, found.wilks_p_value) == ("across", None)
    exact = quad(lambda x: norm.pdf(x - 1) * 2 * norm.sf(np.sqrt(24 + x * x)), -9, 9, epsabs=0)[0]
    assert_within(found.p_value, exact, found.p_value_error)


def test_a_global_fit_leaves_the_nearest_valley():
    valleys = Theory(lambda m: {"square": m * m, "line": m}, [Parameter("m", -1.5)])
    inputs = [Gaussian("square", 4.0, 0.1), Gaussian("line", 2.0, 1.0)]
    assert local_fit(valleys, inputs).parameters["m"] == pytest.approx(-2, abs=0.01)
    assert global_fit(valleys, inputs).parameters["m"] == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize(
    "function",
    [lambda m: {"x": math.sqrt(m)}, lambda m: {"x": np.mean(np.sqrt(m))}],
    ids=["refuses arrays", "mixes arrays"],
)
def test_functions_that_are_not_vectorised(function):
    found = global_fit(Theory(function, [Parameter("m", 1e-12)]), [Gaussian("x", 3e-6, 1e-7)], points=50)
    assert found.parameters["m"] == pytest.approx(9e-12, rel=1e-3)


def test_workers_change_nothing():
    results = [
        nested_test(DIRECT, DIRECT.fixing(m=0), [Gaussian("x", 3, 1)], precision=0.05, workers=workers)
        for workers in (1, 2)
    ]
    assert results[0] == results[1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: local_fit(DIRECT, [Gaussian("X", 1, 1)]), "did you mean 'x'"),
        (lambda: local_fit(DIRECT, [AsymmetricGaussian("x", 1, -1, 1)]), "without their sign"),
        (lambda: local_fit(DIRECT, [Gaussian("x", 1, 1)] * 2), "several: x"),
        (
            lambda: local_fit(DIRECT, [CorrelatedGaussian("xy", [0, 0], [1, 1], [[1, 3], [3, 1]])]),
            "positive definite",
        ),
        (lambda: DIRECT.fixing(n=1), "no parameter 'n'"),
        (lambda: Parameter("m", 3.0, upper=1.0), "outside its bounds"),
        (lambda: nested_test(DIRECT.fixing(m=0), DIRECT, [Gaussian("x", 3, 1)]), "swap them"),
        (lambda: nested_test(DIRECT, DIRECT.fixing(m=0), [Gaussian("x", 3, 1)], precision=5), "precision"),
    ],
)
def test_bad_input_names_the_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()

import numpy as np
import pytest
from scipy import integrate, stats

from hepsl.errors import InputError
from hepsl.models.modifiers import Scale
from hepsl.models.parameters import Parameter
from hepsl.models.shapes import CrystalBall, CustomShape, Exponential, Gaussian, Polynomial
from hepsl.models.unbinned.categories import Category, Process, unbinned_model
from tests.support import assert_derivatives

WINDOW = (80.0, 100.0)
EVENTS = np.array([80.0, 81.3, 86.2, 89.4, 90.1, 91.7, 94.9, 99.0])


def breit_wigner(x, mass, width):
    return 1 / ((x - mass) ** 2 + width**2 / 4)


def double_tail(x, mean, width, alpha, n, alpha_high, n_high):
    def tail(t, alpha, n):
        return (n / alpha) ** n * np.exp(-(alpha**2) / 2) * (n / alpha - alpha + t) ** -n

    t = (x - mean) / width
    return (
        tail(-t, alpha, n)
        if t < -alpha
        else tail(t, alpha_high, n_high)
        if t > alpha_high
        else np.exp(-t * t / 2)
    )


CASES = {
    "gaussian": (Gaussian, (90.3, 2.1), stats.norm.pdf),
    "far tail of a gaussian": (Gaussian, (-100.0, 15.0), stats.norm.pdf),
    "exponential": (Exponential, (-0.12,), lambda x, slope: np.exp(slope * (x - 90))),
    "flat exponential": (Exponential, (0.0,), lambda x, slope: 1.0),
    "polynomial": (
        lambda *c: Polynomial(c),
        (-0.4, 0.3),
        lambda x, a, b: 1 + a * (x - 90) / 10 + b * (x - 90) ** 2 / 100,
    ),
    "crystal ball": (
        CrystalBall,
        (90.3, 1.5, 1.2, 3.0),
        lambda x, m, s, a, n: stats.crystalball.pdf(x, a, n, m, s),
    ),
    "two tails, one with n = 1": (CrystalBall, (90.3, 1.5, 1.2, 1.0, 1.8, 6.0), double_tail),
    "function": (lambda *a: CustomShape(breit_wigner, *a), (91.2, 2.5), breit_wigner),
}


def model_of(shape, parameters=()):
    category = Category("c", WINDOW, EVENTS, [Process("p", 7.0, shape, [Scale(("mu",))])], bin_width=4)
    return unbinned_model([category], [Parameter("mu", 1.0), *parameters], ["mu"])


def floating(case):
    make, values, _ = CASES[case]
    names = [f"p{at}" for at in range(len(values))]
    return model_of(make(*names), map(Parameter, names, values))


@pytest.mark.parametrize("case", CASES)
def test_densities_and_bin_contents(case):
    make, values, density = CASES[case]
    areas = np.array(
        [
            integrate.quad(density, low, low + 4, values, epsabs=0, epsrel=1e-11, limit=200)[0]
            for low in range(80, 100, 4)
        ]
    )
    expected = 7 * np.concatenate([areas, [density(x, *values) for x in EVENTS]]) / areas.sum()
    for model in (floating(case), model_of(make(*values))):
        np.testing.assert_allclose(model.yields(model.parameters.init), expected, rtol=1e-8)


@pytest.mark.parametrize("case", [case for case in CASES if case != "function"])
def test_derivatives(case):
    model = floating(case)
    assert_derivatives(model, model.parameters.init)
    assert_derivatives(model.binned(), model.parameters.init)


def test_a_function_has_the_derivatives_of_the_same_built_in_shape():
    parameters = [Parameter("mean", 90.3), Parameter("width", 2.1)]
    exact = model_of(Gaussian("mean", "width"), parameters)
    numeric = model_of(CustomShape(stats.norm.pdf, "mean", "width"), parameters)
    x, weights = exact.parameters.init, np.random.default_rng(0).normal(size=len(exact.bins))
    one, other = exact.expand(x), numeric.expand(x)
    np.testing.assert_allclose(other.jacobian, one.jacobian, atol=1e-7)
    np.testing.assert_allclose(
        other.curvature(weights)(np.ones(3)), one.curvature(weights)(np.ones(3)), atol=1e-5
    )
    batch, pulls = np.column_stack([x, x + 0.1]), np.column_stack([weights, weights])
    np.testing.assert_allclose(
        numeric.yields_and_pullback(batch)[1](pulls), exact.yields_and_pullback(batch)[1](pulls), atol=1e-6
    )


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        (Gaussian(90, 0), "width of its shape starts at 0"),
        (Gaussian(9000, 1), "no finite, positive integral"),
        (CrystalBall(90, 1, -1, 2), "alpha of its shape"),
        (Polynomial([1.5]), "starts negative near 80"),
        (Exponential("slop"), "unknown name 'slop'"),
        (CustomShape(breit_wigner, 90.01, 0.002), "raise `panels`"),
    ],
)
def test_refusals_name_the_process(shape, message):
    with pytest.raises(InputError, match=f"category 'c': process 'p': .*{message}"):
        model_of(shape)


@pytest.mark.parametrize("case", CASES)
def test_categories_with_one_kind_of_shape_keep_their_own_arguments_and_ranges(case):
    make, values, _ = CASES[case]
    parameters = [Parameter("p", values[0]), Parameter("q", values[0] - 0.05)]
    categories = [
        Category(
            name, window, [], [Process("p", 7.0, make(name, *(scale * v for v in values[1:])))], bin_width=4
        )
        for name, window, scale in (("p", WINDOW, 1.0), ("q", (85.0, 97.0), 1.1))
    ]
    model = unbinned_model(categories, parameters, []).binned()
    alone = [unbinned_model([category], parameters, []).binned() for category in categories]
    x = model.parameters.init + 0.01
    np.testing.assert_allclose(model.yields(x), np.concatenate([one.yields(x) for one in alone]), rtol=1e-12)
    if case != "function":
        assert_derivatives(model.with_data(np.full(len(model.bins), 2.0)), x)


def test_one_parameter_in_two_arguments():
    model = model_of(CrystalBall(90, "w", "w", "w"), [Parameter("w", 1.7)])
    assert_derivatives(model, model.parameters.init)

import math

import numpy as np
import pytest

from hepsl.models.interpolations import INTERPOLATIONS

POINTS = [-3.1, -1.2, -0.8, -0.3, -0.01, 0.02, 0.4, 0.7, 1.3, 2.6]
SHIFTS = [(-0.2, 0.3), (0.15, -0.1), (0.1, 0.25), (-0.25, -0.05)]


def evaluate(name, x, down, up):
    interpolation, x = INTERPOLATIONS[name], np.array(x, dtype=float)
    coefficients = interpolation.coefficients(np.full(len(x), down), np.full(len(x), up))
    found = interpolation.derivatives(x, coefficients)
    np.testing.assert_allclose(interpolation.value(x, coefficients), found[0], rtol=1e-14)
    return found


def combine(x, down, up, q):
    """F of Combine's likelihood-building notes."""
    plus, minus, t = math.log(1 + up), math.log(1 + down), x / q
    inside = x / 2 * (plus - minus + (plus + minus) * (3 * t**5 - 10 * t**3 + 15 * t) / 8)
    return math.exp(inside if abs(x) < q else x * plus if x > 0 else -x * minus)


def mclimit(x, down, up):
    """Eqs. 24–26 of arXiv:1502.02610."""
    r, q = 1 / (1 + 3 * abs(x)), x * (up - down) / 2 + x * x * (up + down) / 2
    b = (x * up if x > 0 else -x * down) * (1 - r) + r * q
    return 1 + b if b >= 0 else math.exp(b)


def quadratic_linear(x, down, up):
    """Eq. 5.3 of arXiv:1809.05548."""
    low, high = 1 + down, 1 + up
    if abs(x) < 1:
        return x * (x - 1) * low / 2 - (x - 1) * (x + 1) + x * (x + 1) * high / 2
    slope = (3 * high + low) / 2 - 2 if x > 1 else 2 - (3 * low + high) / 2
    return slope * x - (high + low) / 2 + 2


def two_exponentials(x, down, up):
    return (1 + up) ** x if x > 0 else (1 + down) ** -x


def opthylic(x, down, up):
    """Eq. 23 of arXiv:1502.02610, with the program's sign of the curvature at −1."""
    if abs(x) >= 1:
        return two_exponentials(x, down, up)
    powers = [np.polynomial.Polynomial.basis(power) for power in range(1, 7)]
    rows = [[p.deriv(order)(end) for p in powers] for end in (1, -1) for order in range(3)]
    high, low = math.log(1 + up), math.log(1 + down)
    ends = [up, (1 + up) * high, (1 + up) * high**2, down, -(1 + down) * low, -(1 + down) * low**2]
    return 1 + np.linalg.solve(rows, ends) @ [p(x) for p in powers]


PUBLISHED = {
    "log_normal": lambda x, down, up: combine(x, down, up, 0.5),
    "smooth_exponential": lambda x, down, up: combine(x, down, up, 1.0),
    "mclimit": mclimit,
    "quadratic_linear": quadratic_linear,
    "piecewise_exponential": two_exponentials,
    "opthylic_poly_exponential": opthylic,
    "piecewise_linear": lambda x, down, up: 1 + x * (up if x > 0 else -down),
    "floored_linear": lambda x, down, up: max(0, 1 + x * (up if x > 0 else -down)),
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_values_are_the_published_ones(name):
    for down, up in [*SHIFTS, (-0.6, 0.6)]:
        expected = [PUBLISHED[name](x, down, up) for x in POINTS]
        np.testing.assert_allclose(evaluate(name, POINTS, down, up)[0], expected, rtol=1e-12)


@pytest.mark.parametrize("name", INTERPOLATIONS)
def test_derivatives_and_kinks(name):
    points = np.array(POINTS)
    for down, up in SHIFTS:
        _, first, second = evaluate(name, points, down, up)
        below, above = (evaluate(name, points + step, down, up) for step in (-1e-6, 1e-6))
        np.testing.assert_allclose(first, (above[0] - below[0]) / 2e-6, atol=1e-8)
        np.testing.assert_allclose(second, (above[1] - below[1]) / 2e-6, atol=1e-8)
        value, slope, _ = evaluate(name, [-1e-300, 0.0, 1e-12], down, up)
        assert value == pytest.approx(1)
        assert slope[1] == pytest.approx(slope[2], abs=1e-9)
        assert (abs(slope[0] - slope[1]) > 1e-9) == INTERPOLATIONS[name].kinked


@pytest.mark.parametrize("name", ["piecewise_exponential", "opthylic_poly_exponential"])
def test_a_shift_that_empties_a_sample_is_linear_down_to_zero(name):
    np.testing.assert_allclose(evaluate(name, [-3, -1.01, 2], -1.5, 0.2)[0], [0, 0, 1.44])
    inside = evaluate(name, np.linspace(-1, 1, 201), -1.5, 0.2)[0]
    assert (inside >= 0).all()
    if name == "piecewise_exponential":
        assert inside[50] == pytest.approx(0.25)

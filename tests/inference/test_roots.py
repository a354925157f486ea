import numpy as np
import pytest

from hepsl.inference.optimise.roots import RootSearch

CURVES = [
    (lambda x: x**3, lambda x: 3 * x**2, 2 ** (1 / 3), 2),
    (lambda x: np.log1p(x / 100), lambda x: 1 / (100 + x), 100 * np.expm1(2), 2),
    (lambda x: x if x < 2.5 else np.inf, lambda x: 1, 2, 2),
    (lambda x: x if x < 1.5 else x + 3, lambda x: 1, 1.5, None),
    (np.tanh, lambda x: 1 - np.tanh(x) ** 2, np.nan, np.nan),
    (lambda x: np.nan, lambda x: np.nan, np.nan, np.nan),
]
"""Each with its slope, where it reaches 2, and its value there. One jumps, one levels off, and one fails."""


@pytest.mark.parametrize("with_slopes", [True, False])
@pytest.mark.parametrize("scale", [1e-3, 1.0, 1e4])
def test_each_member_finds_its_own_root_or_shows_that_it_has_none(with_slopes, scale):
    def function(distances, members):
        found = np.array(
            [[CURVES[m][0](x), CURVES[m][1](x)] for x, m in zip(distances, members, strict=True)]
        )
        return found[:, 0], found[:, 1] if with_slopes else np.nan * distances

    roots, values = RootSearch(function, np.full(len(CURVES), scale)).solve(2.0)
    np.testing.assert_allclose(roots, [curve[2] for curve in CURVES], rtol=1e-6)
    for value, (*_, wanted) in zip(values, CURVES, strict=True):
        assert abs(value - 2) > 0.4 if wanted is None else value == pytest.approx(wanted, nan_ok=True)

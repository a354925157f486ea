import numpy as np
import pytest
from scipy.optimize import minimize

import hepsl
from hepsl.diagnostics import collecting
from hepsl.models.simplified.sl_coefficients import coefficients_from_moments
from hepsl.readers.own_formats.records import read_sl
from tests.support import assert_derivatives
from tests.workspaces import SMALLEST_SL, sl_record


def test_coefficients_are_those_of_equations_2_9_to_2_12():
    m2, m3 = np.array([[4.0, 0.6], [0.6, 0.5]]), np.array([1.5, -0.1])
    v = np.diag(m2)
    c = -np.sign(m3) * np.sqrt(2 * v) * np.cos(4 * np.pi / 3 + np.arctan(np.sqrt(8 * v**3 / m3**2 - 1)) / 3)
    b = np.sqrt(v - 2 * c**2)
    rho = (np.sqrt((b[0] * b[1]) ** 2 + 8 * c[0] * c[1] * 0.6) - b[0] * b[1]) / (4 * c[0] * c[1])
    found = coefficients_from_moments(m2, m3, ["a", "b"])
    np.testing.assert_allclose([*found.b, *found.c, found.rho[0, 1]], [*b, *c, rho], rtol=1e-10)


def test_the_papers_record(data):
    source = data / "hepdata/sl_pseudo_search"
    rows = hepsl.inspect(source).to_dict()["moments"]
    found = [[rows[at - 1][key] for key in "abc"] for at in (4, 62, 86)]
    published = [[84.927, 8.2723, 0.32256], [2.6123, 0.89974, 0.11383], [0.89976, 0.46978, 0.12701]]
    np.testing.assert_allclose(found, published, rtol=1e-4)
    mu = [0, 0.25, 0.5, 0.75, 1]
    np.testing.assert_allclose(hepsl.scan(source, mu).t, [0.0055, 0.3375, 1.5746, 3.7958, 7.0786], atol=2e-4)
    symmetric = hepsl.convert(source, "sl", symmetric=True)
    np.testing.assert_allclose(
        hepsl.scan(symmetric, mu).t, [0.0728, 0.1491, 1.0724, 2.8179, 5.3622], atol=2e-4
    )
    assert [hepsl.limit(one).observed for one in (source, symmetric)] == pytest.approx(
        [0.7380, 0.8231], abs=1e-4
    )


def test_scan_against_equation_2_4_minimised_by_scipy():
    model = read_sl(SMALLEST_SL)
    group = model.groups["rest"]
    a, inverse = np.array(SMALLEST_SL["m1"]) - group.c, np.linalg.inv(group.rho)

    def twice_nll(mu, theta):
        mean = mu * np.array(SMALLEST_SL["signal"]) + a + group.b * theta + group.c * theta**2
        return 2 * np.sum(mean - SMALLEST_SL["observed"] * np.log(mean)) + theta @ inverse @ theta

    best = minimize(lambda x: twice_nll(x[0], x[1:]), [0.3, 0, 0]).fun
    expected = [
        minimize(lambda theta, mu=mu: twice_nll(mu, theta), [0, 0]).fun - best for mu in (-0.2, 0, 1, 2)
    ]
    np.testing.assert_allclose(hepsl.scan(model, [-0.2, 0, 1, 2]).t, expected, atol=1e-6)


def test_derivatives_with_partitions_and_nuisances():
    nuisances = [
        {"name": "jes", "background": [0.5, 0.1], "signal": [0.4, 0.5]},
        {"name": "big", "signal": [9, 0.1]},
    ]
    partitions = [{"name": "theory", "m2": [[1, 0.2], [0.2, 0.1]], "m3": [0.5, 0.01]}]
    model = read_sl({**SMALLEST_SL, "nuisances": nuisances, "partitions": partitions})
    assert_derivatives(model, 0.3 + 0.1 * np.cos(np.arange(len(model.parameters))))


def test_skewness_beyond_its_bound_is_cut_in_that_bin_alone():
    with collecting() as notes:
        found = coefficients_from_moments(np.eye(2), np.array([5.0, 1.0]), ["wild", "tame"])
    assert notes[0].code == "skewness_cut" and "wild" in notes[0].text and "tame" not in notes[0].text
    np.testing.assert_allclose(found.moments()[1], [0.99 * 8**0.5, 1.0])
    np.testing.assert_allclose(found.moments()[0], np.eye(2), atol=1e-12)


def test_an_impossible_rho_is_repaired_and_reported():
    model = read_sl(sl_record([1, 1], [10, 10], [[1, 0.99], [0.99, 1]], [10, 10], m3=[2.5, -2.5]))
    assert any("ρ" in note and "bin0" in note for note in model.notes)
    assert np.linalg.eigvalsh(model.groups["rest"].rho).min() > -1e-12


@pytest.mark.parametrize(
    ("m2", "words"),
    [
        ([[1, 3], [3, 1]], "not positive definite.*bin"),
        ([[1, 0.5], [0.1, 1]], "not symmetric.*bin0, bin1"),
        ([[-1, 0], [0, 1]], "negative variance in bin0"),
        ([[0, 0.1], [0.1, 1]], "bin0 has covariances but no variance"),
    ],
)
def test_bad_covariances_are_refused(m2, words):
    with pytest.raises(hepsl.InputError, match=words):
        read_sl(sl_record([1, 1], [10, 10], m2, [10, 10]))


def test_perfectly_correlated_twin_bins_equal_one_bin_of_their_sum():
    twins = read_sl(sl_record([2, 2], [10, 10], [[4, 4], [4, 4]], [11, 11]))
    assert hepsl.limit(twins).observed == pytest.approx(
        hepsl.limit(read_sl(sl_record(4, 20, 16, 22))).observed, rel=1e-6
    )


def test_a_bin_without_variance_is_plain_poisson():
    t = hepsl.scan(read_sl(sl_record(1, 10, 0, 15)), [0, 9]).t
    np.testing.assert_allclose(t, [2 * (mean - 15 - 15 * np.log(mean / 15)) for mean in (10, 19)], atol=1e-8)

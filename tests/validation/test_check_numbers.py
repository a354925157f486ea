"""Findings on matrices whose eigenvalues are known: n bins with one correlation r have 1 + (n − 1) r and 1 − r."""

import numpy as np
import pytest

from hepsl.validation.check_numbers import covariance_findings, skewness_findings
from hepsl.validation.check_result import CheckResult, Finding

SIGMA = np.array([np.pi, 10 * np.e, np.sqrt(0.3)])


def correlated(r, sigma=SIGMA):
    return (r + (1 - r) * np.eye(len(sigma))) * np.outer(sigma, sigma)


def findings(matrix):
    return list(covariance_findings(np.array(matrix, dtype=float), list("abcdefghij"[: len(matrix)]), "m2"))


@pytest.mark.parametrize(
    ("r", "level", "text"),
    [
        (-0.5, "info", "singular"),
        (-0.52, "warning", "eigenvalue -0.04,"),
        (-0.53, "error", "eigenvalue -0.06,"),
        (1.3, "error", "eigenvalue -0.3,"),
    ],
)
def test_the_smallest_eigenvalue_decides(r, level, text):
    (found,) = findings(correlated(r))
    assert (found.level, found.check) == (level, "definiteness") and text in found.message


def test_a_sound_matrix_has_no_findings_even_with_a_certain_bin():
    assert findings(correlated(-0.49)) == findings(correlated(0.3, SIGMA * [1, 0, 1])) == []


@pytest.mark.parametrize(("slip", "level"), [(5e-4, "info"), (2e-3, "error"), (0.1, "error")])
def test_an_asymmetry_is_measured_as_a_correlation(slip, level):
    matrix = correlated(0.3)
    matrix[1, 2] += slip * SIGMA[1] * SIGMA[2]
    (found,) = findings(matrix)
    assert (found.level, found.check, found.place) == (level, "symmetry", "m2, cell (b, c)")
    assert f"{matrix[1, 2]:.10g} here, and {matrix[2, 1]:.10g} in" in found.message
    assert ("last digits" in found.message) == (level == "info")


@pytest.mark.parametrize(
    ("matrix", "level", "check"),
    [
        ([[1, 0.31], [0.32, 1]], "warning", "symmetry"),
        ([[4, 0.31], [0.33, 1]], "error", "symmetry"),
        ([[0, 0.01], [0.01, 0.25]], "warning", "definiteness"),
        ([[0, 0.09], [0.09, 0.25]], "error", "definiteness"),
        ([[-0.01, 0], [0, 0.25]], "error", "definiteness"),
    ],
)
def test_only_what_rounding_can_do_is_excused(matrix, level, check):
    assert [(one.level, one.check) for one in findings(matrix)] == [(level, check)]


def test_the_blur_of_two_decimals():
    """Each of 9 entries in a row is off by 0.01/√12, and twice their norm is 0.017."""
    (found,) = findings(correlated(-0.11, np.ones(10)).round(2))
    assert found.check == "rounding" and "by 0.02, while the smallest is 0.01;" in found.message
    assert findings(correlated(0.98, np.ones(10)).round(2)) == []
    assert [one.level for one in findings(correlated(-0.25, np.ones(5)))] == ["info"]


def test_the_skewness_bound_holds_to_both_sides():
    m3 = np.sqrt(8 * 4.0**3) * np.array([0, 1, -1, 1.001, -1.001, 0])
    found = skewness_findings(np.array([4.0] * 5 + [0]), m3, list("abcdef"), "m3")
    assert [(one.level, one.place) for one in found] == [("error", f"m3, bin '{name}'") for name in "de"]


def test_a_result_counts_each_finding_once_and_fails_only_on_errors():
    info, error, first, second = (
        Finding(level, "check", "here", str(at))
        for at, level in enumerate(["info", "error", *["warning"] * 2])
    )
    found = CheckResult.of("file", [info, first, error, first, second])
    assert found.findings == (error, first, second, info)
    assert found.tables()[0].title == "file: FAILED, with 1 error and 2 warnings"
    assert [found.to_dict()[key] for key in ("passed", "errors", "warnings")] == [False, 1, 2]
    assert CheckResult.of("file", [info, first]).passed

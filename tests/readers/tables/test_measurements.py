"""Published measurements, against the numbers that their tables state and against the EFT exercise's own files."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hepsl
from hepsl.errors import InputError
from tests.readers.hepdata.support import (
    axis,
    column,
    write_matrix,
    write_submission,
    write_table,
    write_values,
)

XSEC = "bin,dsigma/dm [fb/GeV],stat,sys\na,3.2,0.1,0.2\nb,1.1,0.05,0.08\nc,0.25,0.02,0.02\n"
STAT, SYS = np.array([0.1, 0.05, 0.02]), np.array([0.2, 0.08, 0.02])
COVARIANCE = np.diag(STAT**2) + np.outer(SYS, SYS)
BINS = [(0, 1), (1, 2), (2, 4)]


def warned(result):
    return {one.code for one in result.diagnostics if one.is_warning}


def test_a_cross_section_is_a_gaussian_in_its_own_units(csv):
    model = hepsl.load(csv(XSEC))
    summary, point = model.summary, np.array([3.0, 1.2, 0.2])
    residual = point - [3.2, 1.1, 0.25]
    assert summary.t(point)[0] == pytest.approx(residual @ np.linalg.solve(COVARIANCE, residual))
    assert {one.units for one in summary.quantities} == {"fb/GeV"}
    assert not warned(model)
    assert not any(word in " ".join(model.notes) for word in ("blind", "background", "count"))


def test_its_moments_are_still_converted(csv, run, tmp_path):
    done = run("convert", csv(XSEC), "--to", "sl", "-o", tmp_path / "sl.json")
    record = hepsl.load(tmp_path / "sl.json").record
    assert_allclose(np.vstack([record.m1, record.m2]), np.vstack([[3.2, 1.1, 0.25], COVARIANCE]))
    assert "blinded" not in done.stderr
    assert "warning" not in done.stderr


def test_asymmetric_errors_are_the_intervals(tmp_path):
    errors = [("stat", [(0.4, -0.3), (0.8, -0.6)]), ("uncorr", [(0.3, -0.4), (0.6, -0.25)])]
    path = write_values(tmp_path / "v.yaml", ["a", "b"], [2.0, 5.0], errors)
    assert_allclose(hepsl.load(path).summary.t(np.array([[2.5, 5], [1.5, 5], [2, 6], [2, 4.35]])), 1)
    assert_allclose(hepsl.load(path, symmetrise_errors=True).summary.t(np.array([2, 5.825])), 1)


@pytest.mark.parametrize("shared", [[], [("lumi", [0.0, 0.0, 0.1])]])
def test_the_gaussian_of_a_cut_interval_has_its_upper_error(tmp_path, shared):
    errors = [("stat", [(0.7, 0.0), (1.0, -0.3), (0.5, -0.5)]), *shared]
    model = hepsl.load(write_values(tmp_path / "v.yaml", "abc", [0.0, 0.3, 5.0], errors))
    for form in model, model.gaussian():
        assert_allclose(form.summary.t(np.array([[0.7, 0.3, 5], [0, 1.3, 5]])), 1)


@pytest.mark.parametrize(
    ("other", "lower", "codes"), [(-0.02, -np.inf, set()), (0.02, 0, {"interval_at_zero"})]
)
def test_only_a_column_without_negative_values_is_cut_at_zero(tmp_path, other, lower, codes):
    errors = [("total", [(0.006, -0.005), (0.01, -0.01)])]
    model = hepsl.load(write_values(tmp_path / "v.yaml", "ab", [0.005, other], errors))
    assert (model.summary.quantities[0].lower, warned(model)) == (lower, codes)
    assert model.summary.minus[0] == pytest.approx(0.006 if codes else 0.005)


def test_a_normalised_distribution_loses_a_bin_in_fits_only(csv):
    matrix = "[[0.02, -0.01, -0.01], [-0.01, 0.02, -0.01], [-0.01, -0.01, 0.02]]"
    model = hepsl.load(csv("bin,1/sigma dsigma/dx\na,0.5\nb,0.3\nc,0.2\n"), covariance=matrix)
    assert (model.bins, model.record.bins) == (("a", "b"), ("a", "b", "c"))
    assert warned(model) == {"bins_left_out"}


def printed(numbers, digits):
    return np.vectorize(lambda number: float(f"{number:.{digits - 1}e}"))(numbers)


def write_normalised(folder, kind, digits):
    """Returns the published values, and their covariance before it was rounded."""
    values, widths = np.array([12, 8, 3, 0.5]), np.array([50, 50, 100, 300])
    shape = values / (values @ widths)
    shifts = (np.eye(4) - np.outer(shape, widths)) * shape * [0.02, 0.02, 0.03, 0.06]
    covariance = shifts @ shifts.T
    errors = np.sqrt(np.diag(covariance))
    correlation = np.round(covariance / np.outer(errors, errors), digits)
    write_values(folder / "v.yaml", "abcd", printed(shape, 3).tolist(), [("total", errors.tolist())])
    write_matrix(
        folder / "m.yaml", "abcd", printed(covariance, digits) if kind == "Covariance" else correlation, kind
    )
    return printed(shape, 3), covariance


@pytest.mark.parametrize("digits", range(2, 9))
@pytest.mark.parametrize("kind", ["Covariance", "Correlation"])
def test_a_rounded_singular_matrix_loses_a_bin(tmp_path, kind, digits):
    values, covariance = write_normalised(tmp_path, kind, digits)
    residual = values[:3] * [0.02, -0.02, 0.01]
    expected = residual @ np.linalg.solve(covariance[:3, :3], residual)
    model = hepsl.load(tmp_path)
    assert model.summary.t(values[:3] + residual)[0] == pytest.approx(expected, rel=10.0 ** (1 - digits))
    assert warned(model) == {"bins_left_out"}


def test_rounded_errors_do_not_lift_the_constraint_of_a_matrix(tmp_path):
    matrix, shifts = 1e-4 * (np.eye(3) - 1 / 3), [0.012, -0.0047, -0.0077]
    write_values(tmp_path / "v.yaml", "abc", [0.5, 0.3, 0.2], [("stat", [0.0082] * 3), ("JES", shifts)])
    write_matrix(tmp_path / "m.yaml", "abc", matrix, "Covariance")
    assert_allclose(hepsl.load(tmp_path).summary.covariance, (matrix + np.outer(shifts, shifts))[:2, :2])


def test_a_rounded_singular_matrix_is_a_warning_beside_a_signal(tmp_path):
    values, _ = write_normalised(tmp_path, "Covariance", 4)
    model = hepsl.load(tmp_path, observed="v.yaml", signal=values.tolist(), statistics="gaussian")
    assert "matrix_nearly_singular" in warned(model)


@pytest.mark.parametrize(("size", "rho"), [(2, 0.99), (30, 0.97), (30, 0.998)])
def test_a_strong_correlation_keeps_its_bins(tmp_path, size, rho):
    correlation = rho + (1 - rho) * np.eye(size)
    labels = [f"bin{at}" for at in range(size)]
    write_values(tmp_path / "v.yaml", labels, [5.0] * size, [("total", [1.0] * size)])
    write_matrix(tmp_path / "m.yaml", labels, correlation, "Correlation")
    assert_allclose(hepsl.load(tmp_path).summary.covariance, correlation)


@pytest.mark.parametrize(
    ("folder", "file"), [("single_t", "CMS_singlet"), ("wg", "CMS_wgamma"), ("hgg", "CMS_hgg_STXS")]
)
def test_the_eft_records(data, folder, file):
    summary = hepsl.load(data / "eft/hepdata_inputs" / folder, symmetrise_errors=True).summary
    known = json.loads((data / "eft/measurements" / f"{file}.json").read_text())
    # The file's Wγ bins run in φ first, and the table's in pT.
    order = np.arange(12).reshape(4, 3).T.ravel() if folder == "wg" else np.arange(len(summary.values))
    sm = np.array(known["sm"])[order]
    assert_allclose(summary.values / sm, np.array(known["bf"])[order])
    assert_allclose(
        summary.covariance / np.outer(sm, sm), np.array(known["cov"])[np.ix_(order, order)], atol=1e-12
    )
    assert [one.predicted for one in summary.quantities] == (
        [None] * 5 if folder == "single_t" else sm.tolist()
    )


def test_a_subtotal_counts_once(data):
    model = hepsl.load(data / "eft/hepdata_inputs/single_t", covariance="none")
    assert_allclose(model.summary.errors, [0.00333, 0.00566, 0.00394, 0.00215, 0.000541], rtol=0.025)


@pytest.mark.parametrize(
    "names",
    [
        ("Expected σ [fb]", "Observed σ/σ_SM", "Observed σ [fb]"),
        ("Expected [fb]", "Observed signal strength", "Observed [fb]"),
        ("Expected σ [fb]", "Ratio to SM", "σ [fb]"),
    ],
)
def test_observed_values_are_taken_with_the_observed_matrix(tmp_path, names):
    numbers = [([10.0, 20.0], [1.0, 2.0]), ([1.2, 0.9], [0.15, 0.1]), ([12.0, 18.0], [1.5, 2.0])]
    columns = [
        column(name, values, [("stat", errors)])
        for name, (values, errors) in zip(names, numbers, strict=True)
    ]
    write_table(tmp_path / "v.yaml", [axis("x", "ab")], columns)
    sides = [
        column(f"{word} correlation", [1, rho, rho, 1])
        for word, rho in (("Expected", 0.1), ("Observed", 0.3))
    ]
    write_table(tmp_path / "m.yaml", [axis("i", "aabb"), axis("j", "abab")], sides)
    summary = hepsl.load(tmp_path).summary
    assert_allclose([*summary.values, summary.covariance[0, 1]], [12, 18, 0.3 * 1.5 * 2])
    assert [one.predicted for one in summary.quantities] == [10, 20]
    expected = hepsl.load(tmp_path, observed=f"v.yaml:{names[0]}").summary
    assert expected.covariance[0, 1] == pytest.approx(0.1 * 1 * 2)


@pytest.mark.parametrize("errors", [[], [("stat", STAT.tolist()), ("sys", SYS.tolist())]])
@pytest.mark.parametrize(("units", "factor"), [("ab$^2$", 1e6), ("pb^2", 1e-6), ("fb**2", 1)])
def test_a_covariance_in_other_units(tmp_path, errors, units, factor):
    write_values(tmp_path / "v.yaml", BINS, [3.2, 1.1, 0.25], errors, "σ [fb]")
    write_matrix(tmp_path / "m.yaml", BINS, factor * COVARIANCE, f"Covariance [{units}]")
    assert_allclose(hepsl.load(tmp_path).summary.covariance, COVARIANCE)


@pytest.mark.parametrize("units", ["(fb/TeV)^2", "10^-6 (fb/GeV)^2", "%^2"])
def test_other_units_are_refused(tmp_path, units):
    write_values(tmp_path / "v.yaml", BINS, [3.2, 1.1, 0.25], name="dσ/dm [fb/GeV]")
    write_matrix(tmp_path / "m.yaml", BINS, COVARIANCE, f"Covariance [{units}]")
    with pytest.raises(InputError, match="cannot convert"):
        hepsl.load(tmp_path)


VALUES, WIDTHS = np.array([3.2, 1.1, 0.25]), np.array([1, 1, 2])


def write_spectrum(folder, header, title, matrix):
    write_values(folder / "v.yaml", BINS, VALUES.tolist(), name="dσ/dm [fb/GeV]")
    write_matrix(folder / "m.yaml", BINS, matrix, header)
    return write_submission(folder, {"v.yaml": "Measured cross section", "m.yaml": title})


@pytest.mark.parametrize(
    ("header", "title", "factor", "answer"),
    [
        ("Covariance [fb^2]", "Matrix", np.outer(WIDTHS, WIDTHS), "widths"),
        ("Covariance", "Covariance in fb$^{2}$", np.outer(WIDTHS, WIDTHS), "widths"),
        ("Relative covariance", "Matrix", 1 / np.outer(VALUES, VALUES), "relative"),
        ("Covariance", "Fractional total covariance", 1 / np.outer(VALUES, VALUES), "relative"),
        ("Covariance", "Covariance in units of pb^2/GeV^2", 1e-6, "1e6"),
        ("Covariance", "Covariance in (fb/TeV)^2", 1e6, 1e-6),
        ("Covariance $\\times 10^{2}$", "Matrix", 100, "0.01"),
        ("Covariance", "Covariance, multiplied by 100", 100, "0.01"),
        ("Covariance", "Matrix", 1e6, "1e-6"),
        ("Covariance", "Matrix", 1e-6, "1e6"),
    ],
)
def test_a_covariance_that_may_be_in_other_units_is_a_question(tmp_path, header, title, factor, answer):
    write_spectrum(tmp_path, header, title, COVARIANCE * factor)
    with pytest.raises(InputError, match="--matrix-scale"):
        hepsl.load(tmp_path)
    assert_allclose(hepsl.load(tmp_path, matrix_scale=answer).summary.covariance, COVARIANCE)


@pytest.mark.parametrize(
    "title",
    [
        "Covariance with 139 fb$^{-1}$ at 13 TeV",
        "Covariance in (fb/GeV)^2, with 36/fb",
        "Covariance of the relative 2e2mu cross section in bins of 10 GeV, at 68% CL",
    ],
)
def test_other_words_are_no_question(tmp_path, title):
    write_spectrum(tmp_path, "Covariance", title, COVARIANCE)
    assert_allclose(hepsl.load(tmp_path).summary.covariance, COVARIANCE)


@pytest.mark.parametrize(
    "labels", [["0 < x < 1", "1 < x < 2", "2 < x < 4"], ["$x_{1} \\in [0,1]$", "[1,2] GeV", "x: 2-4"]]
)
def test_labels_that_spell_out_their_edges(tmp_path, labels):
    write_values(tmp_path / "v.yaml", BINS, [3.2, 1.1, 0.25])
    write_matrix(tmp_path / "m.yaml", labels[::-1], COVARIANCE[::-1, ::-1], "Covariance")
    assert_allclose(hepsl.load(tmp_path).summary.covariance, COVARIANCE)


JES, MC = np.array([0.4, 0.24, 0.06]), np.array([0.3, 0.32, 0.08])
BY_SOURCE = np.outer(JES, JES) + np.diag(MC**2 + 0.2**2)


def write_breakdown(folder, own, is_transposed=False):
    write_values(folder / "v.yaml", "abc", [10.0, 8.0, 2.0], [("stat", [0.2] * 3), *own])
    shares = {"Jet energy scale": [4.0, 3.0, 3.0], "MC stat": [3.0, 4.0, 4.0]}
    if is_transposed:
        columns = [
            column(f"{name} [%]", [one[at] for one in shares.values()]) for at, name in enumerate("abc")
        ]
        write_table(folder / "u.yaml", [axis("Source", shares)], columns)
    else:
        write_table(folder / "u.yaml", [axis("x", "abc")], [column(f"{n} [%]", v) for n, v in shares.items()])
    return write_submission(folder, {"v.yaml": "Spectrum", "u.yaml": "Relative uncertainties"})


@pytest.mark.parametrize("is_transposed", [False, True])
@pytest.mark.parametrize("own", [[], [("sys", [0.5, 0.4, 0.1])]])
def test_a_breakdown_that_adds_up_is_attached(tmp_path, own, is_transposed):
    write_breakdown(tmp_path, own, is_transposed)
    assert_allclose(hepsl.load(tmp_path).summary.covariance, BY_SOURCE)
    assert hepsl.check(tmp_path).count("warning") == 0


def test_a_breakdown_that_does_not_add_up_is_only_taken_on_request(tmp_path):
    write_breakdown(tmp_path, [("sys", [1.0] * 3)])
    assert_allclose(hepsl.load(tmp_path).summary.covariance, 1 + 0.2**2 * np.eye(3))
    asked = hepsl.load(tmp_path, breakdown="Relative uncertainties")
    assert_allclose(asked.summary.covariance, 1 + BY_SOURCE)
    assert warned(asked) == {"error_double_counting"}


@pytest.mark.parametrize("label", ["lumi", "Luminosity", "sys,lumi"])
def test_a_luminosity_in_both_tables_counts_once(csv, label):
    values = csv(f'bin,sigma [pb],stat,sys,"{label}"\na,10,0.2,0.5,0.1\nb,8,0.2,0.4,0.08\nc,2,0.2,0.1,0.02\n')
    sources = csv("bin,JES [%],MC stat [%],Luminosity [%]\na,4,3,1\nb,3,4,1\nc,3,4,1\n", "u.csv")
    model = hepsl.load(values, breakdown=sources)
    assert_allclose(model.summary.covariance, BY_SOURCE + np.outer(*[[0.1, 0.08, 0.02]] * 2))
    assert not warned(model)


def test_a_breakdown_in_a_file_of_its_own(csv):
    values = csv("bin,sigma [pb],stat,sys\na,10,0.2,0.5\nb,8,0.2,0.4\nc,2,0.2,0.1\n")
    sources = csv(
        "bin,JES [fb],MC stat [fb],Total [fb]\nc,60,80,100\na,400,300,500\nb,240,320,400\n", "u.csv"
    )
    assert_allclose(hepsl.load(values, breakdown=sources).summary.covariance, BY_SOURCE)


@pytest.mark.parametrize("name", ["Total correlation", "Correlation"])
def test_a_correlation_of_the_systematics_leaves_the_uncorrelated_ones(tmp_path, name):
    errors = [("stat", [0.4] * 3), ("sys (uncorr)", [0.1] * 3), ("sys (corr)", [0.2] * 3)]
    write_values(tmp_path / "v.yaml", BINS, [9.5, 7.5, 5.5], errors)
    write_matrix(tmp_path / "m.yaml", BINS, [[1, 0.9, 0.8], [0.9, 1, 0.9], [0.8, 0.9, 1]], name)
    write_submission(tmp_path, {"v.yaml": "Spectrum", "m.yaml": "Sys. corr"})
    assert_allclose(hepsl.load(tmp_path).summary.covariance[0], [0.21, 0.036, 0.032])
    write_values(tmp_path / "v.yaml", BINS, [9.5, 7.5, 5.5], [("stat", [0.05] * 3), *errors[1:]])
    write_matrix(tmp_path / "m.yaml", BINS, 0.5 + 0.5 * np.eye(3), name)
    with pytest.raises(InputError, match="--matrix-covers"):
        hepsl.load(tmp_path)


def test_a_blank_column_of_errors_makes_no_triangular_matrix(csv):
    model = hepsl.load(csv("bin,sigma [fb],stat,sys\na,3.2,0.1,\nb,1.1,0.05,\nc,0.25,0.02,\n"))
    assert_allclose(model.summary.errors, STAT)

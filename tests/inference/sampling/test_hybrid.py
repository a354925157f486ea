"""Section 6 of the OpTHyLiC paper, and closed forms for the rest of sections 4 and 5.4."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import chi2, nbinom, norm, poisson

from hepsl.errors import NumericalError
from hepsl.inference.options import MethodOptions
from hepsl.pipeline.inference import methods as inference
from hepsl.pipeline.loading.load import load_model
from tests.counting import assert_within, counting, limit, on_off, sl

HYBRID = MethodOptions(method="hybrid", toys=40_000)
SHARES = norm.cdf([-2, -1, 0, 1, 2])


def equation_39(s, b, n, alpha=0.05):
    return (chi2.isf(alpha * chi2.sf(2 * b, 2 * (n + 1)), 2 * (n + 1)) / 2 - b) / s


def card(tmp_path, text, **options):
    (tmp_path / "channel.dat").write_text(text)
    return load_model(tmp_path / "channel.dat", options)


@pytest.mark.parametrize("scale", range(1, 8))
def test_one_channel_gives_equation_39(scale):
    s, b = 2.49 * scale, 0.82 * scale
    found = limit(counting(s, b, scale), "hybrid", toys=40_000)
    assert found.observed_error < 0.015 * found.observed
    assert_within(found.observed, equation_39(s, b, scale), found.observed_error)


@pytest.mark.parametrize("expected", ["cls", "limits"])
@pytest.mark.parametrize("cl", [0.68, 0.9, 0.99])
def test_expected_limits_are_those_of_the_quantiles_of_the_count(expected, cl):
    found = limit(counting(2, 5.3, 7), "hybrid", cl, toys=60_000, expected=expected)
    assert_within(found.observed, equation_39(2, 5.3, 7, 1 - cl), found.observed_error)
    assert_within(found.expected, equation_39(2, 5.3, poisson.ppf(SHARES, 5.3), 1 - cl), found.expected_error)
    if expected == "limits":
        assert dict(found.limit_by_count)[8] == pytest.approx(equation_39(2, 5.3, 8, 1 - cl), rel=0.03)


def test_the_stated_errors_are_the_scatter_between_seeds():
    model = sl([2, 1, 3], [8, 3, 20], [2, 0.5, 9], [9, 2, 22])
    found = [limit(model, "hybrid", toys=4000, seed=seed) for seed in range(24)]
    scatter = np.std([[one.observed, *one.expected[1:]] for one in found], axis=0, ddof=1)
    stated = np.mean([[one.observed_error, *one.expected_error[1:]] for one in found], axis=0)
    assert np.all((scatter > 0.55 * stated) & (scatter < 1.4 * stated)), scatter / stated


@pytest.mark.parametrize("parts", [2, 3, 6])
def test_a_channel_split_in_equal_parts_keeps_its_limit(parts):
    model = counting([9 / parts] * parts, [4.2 / parts] * parts, [6 / parts] * parts)
    found = limit(model, "hybrid", toys=40_000)
    assert_within(found.observed, equation_39(9, 4.2, 6), found.observed_error)


def test_many_events_give_equation_43():
    s, b, n = 400 * np.array([[5.18, 3.05, 4.45], [2.22, 1.61, 2.95], [3, 4, 2]])

    def cls(mu):
        beta = np.log1p(mu * s / b)
        mixed, plain = (norm.cdf(beta @ (n - mean) / np.sqrt(beta**2 @ mean)) for mean in (mu * s + b, b))
        return mixed / plain

    found = limit(counting(s, b, n), "hybrid", toys=40_000)
    assert found.observed == pytest.approx(brentq(lambda mu: cls(mu) - 0.05, 0.01, 2), rel=0.003)


@pytest.mark.parametrize(("law", "extra"), [("hyperbolic", 0), ("jeffreys", 0.5), ("uniform", 1)])
@pytest.mark.parametrize("sigma", [2, 7, 14])
def test_a_gamma_background_gives_the_negative_binomial_of_equation_44(tmp_path, law, extra, sigma):
    model = card(tmp_path, f"+sig s 3\n+bg b 15 {sigma}\n+data 0", stat_constraint=f"gamma-{law}")
    exact = nbinom((15 / sigma) ** 2 + extra, 15 / (15 + sigma**2))
    for count in (6, 15, 27):
        found = inference.significance(model.with_data(np.array([float(count)])), HYBRID)
        assert_within(found.p_value, exact.sf(count - 1), found.p_value_error)


@pytest.mark.parametrize("scale", [1, 7])
def test_figure_12_agrees_with_the_bayesian_limit(tmp_path, scale):
    text = f"""+bg Bkg1 {25 * scale} 7.\n.syst Syst1 0.1 -0.3\n.syst Syst2 0.3 -0.2
+bg Bkg2 {25 * scale} 12\n.syst Syst1 0.2 -0.05\n.syst Syst3 -0.06 0.15
+bg Bkg3 {33.33 * scale} 3.5\n.syst Syst2 -0.1 0.3\n.syst Syst3 0.15 -0.15\n.syst Syst4 -0.6 0.6
+bg Bkg4 {16.67 * scale} 5\n.syst Syst5 -0.3 0.25\n+sig Sig {5 * scale}\n+data {90 * scale}"""
    model = card(tmp_path, text, interpolation="expo", stat_constraint="normal")
    hybrid, bayes = limit(model, "hybrid", toys=60_000), limit(model, "bayes", toys=16_000)
    assert_within(hybrid.observed, bayes.observed, np.hypot(hybrid.observed_error, bayes.observed_error))
    assert_within(hybrid.expected, bayes.expected, np.hypot(hybrid.expected_error, bayes.expected_error))
    assert max(hybrid.observed_error, bayes.observed_error) < 0.01 * bayes.observed


def test_ties_count_in_both_tails():
    found = inference.cls(counting(4, 3.0, 2), 1.0, HYBRID)
    assert (found.cl_sb, found.cl_b) == pytest.approx(poisson.cdf(2, [7, 3]), rel=0.08)
    assert_within(found.observed, poisson.cdf(2, 7) / poisson.cdf(2, 3), found.observed_error)
    # CLs is 0.037 for one event, and 0.070 for two.
    assert found.excluded_count == 1


def test_a_scan_reuses_its_draws_and_so_only_falls():
    scan = inference.cls_scan(
        sl(2, 5, 2, 6), np.linspace(0, 4, 81), MethodOptions(method="hybrid", toys=2000)
    )
    assert scan.observed[0] == 1
    assert np.all(np.diff(scan.observed) <= 0)


def test_significances_observed_and_expected():
    found = inference.significance(counting(3, 4.0, 9), HYBRID, mu=1.3)
    assert_within(found.z, norm.isf(poisson.sf(8, 4)), found.z_error)
    counts = poisson.ppf(SHARES, 7.9)
    document = found.to_dict()
    assert_within(document["expected_p_value"], poisson.sf(counts - 1, 4), document["expected_p_value_error"])


def test_a_p_value_beyond_the_toys_is_a_marked_bound():
    found = inference.significance(counting(3, 1.0, 20), HYBRID)
    assert found.is_bound
    assert found.p_value == pytest.approx(3 / 40_000, rel=0.01)
    assert "upper bound" in found.notes[0]
    assert "< 7.5e-05" in str(found)


def test_a_deficit_beyond_the_toys_is_refused():
    with pytest.raises(NumericalError, match="far below the background"):
        limit(counting(3, 30.0, 2), "hybrid", toys=5000)


def test_a_free_normalisation_takes_its_prior_from_the_control_bin():
    # With a flat prior, 12 events there leave a gamma of shape 13, and so a negative binomial.
    background = nbinom(13, 12 / 16)

    def cls(mu):
        return sum(poisson.pmf(k, 2 * mu) * background.cdf(5 - k) for k in range(6)) / background.cdf(5)

    found = limit(on_off(2, 4, 5, 12), "hybrid", toys=40_000)
    assert_within(found.observed, brentq(lambda mu: cls(mu) - 0.05, 0.1, 20), found.observed_error)
    assert "SR[1]" in found.notes[0]


def test_signal_in_the_control_bin_weakens_the_limit_as_in_a_fit():
    model = on_off(100, 4000, 4050, 8000, leak=60)
    assert limit(model, "hybrid", toys=20_000).observed == pytest.approx(
        limit(model, "asymptotic").observed, rel=0.03
    )

"""The numbers of a comparison, between Gaussian measurements for which all are known."""

from dataclasses import asdict

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

from hepsl.converters.fidelity import Mismatch, Reference
from hepsl.converters.limits import Limits, searching
from hepsl.inference.profile import Profile
from hepsl.models.parameters import Constraint, Parameter
from hepsl.models.spec import Scale
from hepsl.validation.compare import Comparator
from hepsl.validation.diagnosis import blame, pulls
from hepsl.validation.options import ValidationOptions
from hepsl.validation.toys import _asymptotic_forms
from hepsl.validation.unseen import SignalError
from tests.counting import counting
from tests.gaussian import band_of, cls_of, expected_cls_of, limit_of, measured


def compared(full, simplified, **options):
    reference = Reference(Profile(measured(*full)))
    return Comparator(reference, ValidationOptions(**options)).with_model(measured(*simplified))


def test_every_figure():
    found = compared((3.0, 2.0), (2.5, 2.2))
    mu = np.linspace(3.0 - 2 * 2.0, 1.1 * limit_of(3.0, 2.0), 21)
    assert found.scan.mu == pytest.approx(mu, abs=1e-4)
    assert found.cls.mu == pytest.approx(np.linspace(0, 1.5 * limit_of(3.0, 2.0), 11), rel=1e-4)
    for side, best, sigma in (("full", 3.0, 2.0), ("simplified", 2.5, 2.2)):
        fit, curves, points = getattr(found.fit, side), getattr(found.cls, side), np.array(found.cls.mu)
        assert getattr(found.limit, side) == pytest.approx(limit_of(best, sigma), rel=1e-4)
        assert getattr(found.expected_limit, side) == pytest.approx(band_of(sigma), rel=1e-4)
        assert getattr(found.scan, side) == pytest.approx(((mu - best) / sigma) ** 2, abs=1e-3)
        assert getattr(found.significance, side) == pytest.approx(best / sigma, rel=1e-4)
        assert [fit.value, *fit.interval] == pytest.approx([best, best - sigma, best + sigma], abs=1e-4)
        assert curves.observed == pytest.approx(cls_of(points, best, sigma), rel=1e-4)
        assert curves.expected == pytest.approx(expected_cls_of(points[:, None], sigma), rel=1e-4)
    errors = found.limit_error
    assert errors.observed == pytest.approx(limit_of(2.5, 2.2) / limit_of(3.0, 2.0) - 1, abs=1e-4)
    assert [errors.expected, *found.band_error, *found.interval_error] == pytest.approx([0.1] * 8, abs=1e-4)
    assert found.max_delta_t == pytest.approx(4 - (3.5 / 2.2) ** 2, abs=1e-3)
    assert found.failures == (
        "the expected limit is +10.0% off; 5.0% is allowed",
        "|Δt| reaches 1.47; 0.5 is allowed",
    )


@pytest.mark.parametrize("best", [3.0, -2.0])
def test_the_parabola_of_a_gaussian_is_itself_even_from_a_bound(best):
    reference = Reference(Profile(counting(2, 100, 100 + 2 * best, covariance=np.array([[16.0]]))))
    found, mu = Comparator(reference, ValidationOptions()).gaussian, reference.scan[0]
    assert (mu[0], reference.mid) == pytest.approx((0, (max(best, 0) + limit_of(best, 2)) / 2), abs=1e-4)
    assert (found["centre"], found["sigma"], found["limit"]) == pytest.approx((best, 2, limit_of(best, 2)))
    assert found["t"] == pytest.approx(((mu - best) ** 2 - min(best, 0) ** 2) / 4, abs=1e-6)


@pytest.mark.parametrize(("factor", "failures"), [(0.949, 2), (0.951, 0), (1.049, 0), (1.051, 2)])
def test_the_tolerance_holds_to_both_sides(factor, failures):
    found = compared((0.0, 2.0), (0.0, 2.0 * factor), t_tolerance=9)
    assert len(found.failures) == failures and all("limit" in failure for failure in found.failures)
    assert (found.blame is not None) == bool(failures)


@pytest.mark.parametrize(
    ("observed", "median", "delta_t", "passed"),
    [
        (1.049, 0.951, -0.49, True),
        (0.949, 1, 0, False),
        (1.051, 1, 0, False),
        (1, 0.949, 0, False),
        (1, 1.051, 0, False),
        (1, 1, 0.51, False),
        (1, 1, -0.51, False),
    ],
)
def test_an_unseen_signal_must_meet_each_tolerance(observed, median, delta_t, passed):
    scan, band = np.arange(4.0), band_of(1.0)
    full = Limits(2.0, band, 0.0, scan, scan**2)
    simplified = Limits(2.0 * observed, band * median, 0.0, scan, scan**2 + delta_t * (scan == 2))
    found = SignalError.of("s", full, simplified, ValidationOptions())
    assert found.passed is passed
    assert (found.observed_error, found.expected_error) == pytest.approx((observed - 1, median - 1))
    assert found.error == pytest.approx(max(abs(observed - 1), abs(median - 1)))
    assert found.max_delta_t == abs(delta_t)


@pytest.mark.parametrize(("best", "low"), [(-1.0, 0.0), (3.0, 0.0), (4.4, 0.4)])
def test_an_unseen_signal_is_scanned_from_where_t_is_four(best, low):
    found, mu = Limits.of(searching(measured(best, 2.0))), np.linspace(low, 1.1 * limit_of(best, 2.0), 4)
    assert (found.observed, found.median) == pytest.approx((limit_of(best, 2.0), 3.92), rel=1e-3)
    assert (found.mu_hat, *found.scan) == pytest.approx((max(best, 0), *mu), abs=5e-3)
    assert found.t == pytest.approx(((mu - best) ** 2 - min(best, 0) ** 2) / 4, abs=0.01)


@pytest.mark.parametrize(("best", "is_measurement"), [(-10.2, False), (9.8, False), (10.2, True)])
def test_the_quick_mismatch_and_five_sigma_for_a_measurement(best, is_measurement):
    reference = Reference(Profile(measured(best, 2.0)))
    assert reference.is_measurement is is_measurement
    assert Reference(Profile(measured(best / 100, 0.02))).is_measurement is is_measurement
    if best > 0:
        found, mu = reference.mismatch(measured(best, 2.2)), reference.scan[0][::4]
        assert found.observed == pytest.approx(limit_of(best, 2.2) / limit_of(best, 2.0) - 1, abs=1e-3)
        assert (found.expected, *found.interval) == pytest.approx([0.1] * (1 + 2 * is_measurement), abs=1e-3)
        assert found.t_errors == pytest.approx((mu - best) ** 2 * (2.2**-2 - 2.0**-2), abs=1e-3)


def test_a_mismatch_scores_its_worst_part_of_either_sign():
    assert Mismatch(-0.04, 0.01, (0.1,)).score == Mismatch(0.01, -0.04, (0.1,)).score == 0.04
    assert Mismatch(0.001, 0.001, (0.1, -0.25)).score == 0.01
    assert Mismatch(0.001, 0.05, (0.1,), interval=(0.02, -0.1)).score == pytest.approx(0.03)


def with_norms(background, **widths):
    """Two bins measured to ±4, each with a Gaussian factor of its own on the background."""
    norms = [Parameter(name, 1.0, constraint=Constraint("gaussian", 1.0, w)) for name, w in widths.items()]
    return counting(
        [2, 0],
        background,
        [106, 110],
        *norms,
        on_background=[Scale(tuple(widths))],
        covariance=16 * np.eye(2),
    )


def test_pulls_and_blame_are_those_of_least_squares():
    """A factor with a prior of 3 events takes up 9/25 of a residual, and one of 4 events takes up half."""
    reference = Reference(Profile(with_norms([100, 100], a=0.03, b=0.03)))
    simplified, limit = Profile(with_norms([100, 100], a=0.03, b=0.04)), limit_of(3.0, 2.5)
    b, a = map(asdict, pulls(reference, simplified))
    assert (b["name"], b["nominal"], b["prior"], b["error"]) == ("b", 1.0, 0.03, pytest.approx(0.024))
    assert [b["best_fit"], b["at_limit"]] == 2 * [pytest.approx({"full": 1.036, "simplified": 1.05})]
    assert a["best_fit"]["full"] == pytest.approx(1) and a["error"] == pytest.approx(0.03)
    assert list(a["at_limit"].values()) == pytest.approx([1 + 0.0036 * (6 - 2 * limit)] * 2)
    found = asdict(blame(reference, simplified))
    worst, parameter = found["bins"][0], found["parameters"][0]
    assert [worst[key] for key in ("full", "simplified", "sigmas")] == pytest.approx([103.6, 105, 1.4 / 4])
    assert (parameter["name"], parameter["reason"]) == ("b", "it is fitted differently")
    assert parameter["delta_t"] == pytest.approx((0.014 / 0.03) ** 2)


def test_an_sl_is_blamed_for_a_parameter_that_scales_signal_and_background():
    """With f the slope of −ln L in the yield, the blame is twice the product of f · (each sample's error)."""
    lumi = Parameter("lumi", 1.0, constraint=Constraint("gaussian", 1.0, 0.03))
    both = {"on_signal": [Scale(("lumi",))], "on_background": [Scale(("lumi",))]}
    reference = Reference(Profile(counting(2, 100, 106, lumi, covariance=16 * np.eye(1), **both)))
    nominal = 100 + 2 * reference.limit
    f = (nominal - 106) / (16 + (0.03 * nominal) ** 2)
    (found,) = asdict(blame(reference, Profile(measured(3.0, 2.5))))["parameters"]
    assert (found["name"], found["reason"]) == ("lumi", "it moves both signal and background")
    assert found["delta_t"] == pytest.approx(2 * (3 * f) * (0.06 * reference.limit * f), rel=1e-4)


def test_a_curved_parameter_is_blamed_by_its_distance_from_the_tangent():
    """The background is 100 θ², which leaves its tangent by 100 d² as θ travels by d from μ = 0 to the limit."""
    theta = Parameter("theta", 1.0, constraint=Constraint("gaussian", 1.0, 0.02))
    model = counting(2, 100, 106, theta, covariance=16 * np.eye(1), on_background=[Scale(("theta",))] * 2)
    reference = Reference(Profile(model))

    def fitted(mu):
        return brentq(lambda x: (2 * mu + 100 * x**2 - 106) * 200 * x / 16 + (x - 1) / 0.02**2, 0.8, 1.2)

    null, limit = fitted(0), fitted(reference.limit)
    pull = (2 * reference.limit + 100 * limit**2 - 106) / 16
    (found,) = asdict(blame(reference, Profile(measured(3.0, 2.5))))["parameters"]
    assert found["reason"] == "its effect is not linear"
    assert found["delta_t"] == pytest.approx(2 * pull * 100 * (null - limit) ** 2, rel=1e-3)


def test_a_record_without_answers_fails_with_its_reason():
    comparator = Comparator(Reference(Profile(measured(3.0, 2.0))), ValidationOptions())
    found = comparator.without_model("no fit")
    assert found.failures == ("no fit",) and found.limit.full == pytest.approx(limit_of(3.0, 2.0), rel=1e-4)
    assert found.limit.simplified is found.max_delta_t is found.limit_error.expected is None


def test_the_asymptotic_distributions_beside_toys():
    """With σ = 1 and μ = 2, q̃ is (2 − μ̂)² for μ̂ above 0, and 4 − 4μ̂ below."""
    found = _asymptotic_forms(np.array([0, 1, 4, 8, 30.0]), 4.0)
    best = np.array([np.inf, 1, 0, -1, -np.inf])
    assert found["asymptotic_signal"] == pytest.approx(-np.diff(norm.cdf(best - 2)))
    assert found["asymptotic_background"] == pytest.approx(-np.diff(norm.cdf(best)))

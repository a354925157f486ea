"""The estimates that steer a conversion. A wrong one costs accuracy, which a release's tolerances can hide."""

import numpy as np
import pytest

from hepsl.converters.limits import Limits
from hepsl.converters.probes import JUDGING, Background, Probes
from hepsl.converters.sl.effective import LocalExpansion, control_fit_at
from hepsl.converters.sl.matching import ProfileMatch
from hepsl.converters.slls.exact import ExactVariations
from hepsl.converters.slls.partial import PartialLinearisation
from hepsl.converters.training import LimitFits, TrainingSet
from hepsl.inference.asymptotic import Asymptotics
from hepsl.inference.signals.background import FittedBackground
from hepsl.models.simplified.sl import SLModel
from hepsl.models.weak_spots import BinScales
from hepsl.validation.hard_signals import FullLimits, searched
from hepsl.validation.weak_spots import WeakSpotFinder
from tests.counting import sl
from tests.gaussian import limit_of, measured
from tests.workspaces import histosys, model_of, normsys, sample, signal, workspace


def nll(mu, best, sigma, on_asimov):
    return (mu - np.where(on_asimov, 0, best)) ** 2 / (2 * sigma**2)


@pytest.mark.parametrize("count", [1, 8])
@pytest.mark.parametrize("excess", [-4.0, 7.0])
def test_the_weights_turn_a_change_of_the_likelihood_into_errors_of_limits(count, excess):
    """Eight signals go in a batch, and one alone."""
    engine = FittedBackground(SLModel(measured(excess, 5.0).record.moments_only()))
    sizes = np.linspace(2, 9, count)
    for size, fits in zip(sizes, LimitFits.of_yields(engine, sizes[:, None]), strict=True):
        best, sigma = excess / size, 5 / size
        assert fits.limits == pytest.approx((limit_of(best, sigma), limit_of(0, sigma)), rel=1e-3)
        other = best + 0.002 * sigma, 1.003 * sigma
        change = nll(fits.mu, *other, fits.on_asimov) - nll(fits.mu, best, sigma, fits.on_asimov)
        observed, median, low, high, *of_t = fits.weights @ change
        assert observed == pytest.approx(limit_of(*other) / limit_of(best, sigma) - 1, rel=0.02)
        assert (median, low / 0.3, high / 0.3) == pytest.approx([0.003] * 3, rel=0.02)
        points = np.array([fits.limits[0], 0, (max(best, 0) + fits.limits[0]) / 2, max(best, 0)])
        moved = 2 * (nll(points, *other, False) - nll(points, best, sigma, False))
        assert 25 * np.array(of_t) == pytest.approx(moved[:3] - moved[3], abs=1e-4)


@pytest.mark.parametrize("excess", [-4.0, 7.0])
def test_a_batch_of_unseen_signals_has_each_ones_scan(excess):
    engine, sizes = (
        FittedBackground(SLModel(measured(excess, 5.0).record.moments_only())),
        np.linspace(2, 9, 8),
    )
    for size, found in zip(sizes, Limits.of_yields(engine, sizes[:, None]), strict=True):
        events = np.linspace(0, 1.1 * limit_of(excess, 5.0), 4)
        assert found.scan * size == pytest.approx(events, rel=1e-3)
        assert found.t == pytest.approx(((events - excess) ** 2 - min(excess, 0) ** 2) / 25, abs=0.01)


def test_training_has_signals_with_uncertainties():
    model = model_of(workspace(SR=([15], sample("b", [10], normsys("x", 0.7, 1.4)))))
    found = training_of(model).with_uncertainties
    assert found and all("generated signal uncertainty" in one.model.parameters for one in found)


def training_of(model, mask=None):
    background = Background(model)
    mask = np.ones(len(model.bins), dtype=bool) if mask is None else np.array(mask)
    return TrainingSet(background, Probes(background, mask, 1), dict)


@pytest.mark.parametrize("part", ["errors", "violations"])
def test_the_matchs_slopes_are_its_finite_differences(part):
    varied = sample("b", [10, 4], normsys("x", 0.7, 1.4), histosys("y", [8, 4.5], [13, 3.5]))
    model = model_of(workspace(SR=([15, 2], varied)))
    training, rows = training_of(model), np.arange(2)
    anchor = LocalExpansion.of(control_fit_at(model, rows >= 0, training.background.point))
    match = ProfileMatch(anchor, model.observations.counts, rows, training.single_bins)
    match.fitted(0.45)
    u = np.random.default_rng(0).normal(0, 0.3, 8)
    if part == "violations":
        # Means that are too low, and bends of either sign that are too large.
        u[:4], match._max_c_over_b = [-0.3, 0.3, -9, -2], 0.01
        function = lambda u: match._violations(match._unknowns(u))  # noqa: E731
        slopes = match._violation_jacobian(match._unknowns(u)) * (function(u)[:, None] > 0)
        assert (function(u)[2:] > 0).all()
    else:
        residuals, z, *more = match._residuals(u, match._residuals(u, np.zeros((18, 2)))[1])
        function, slopes = lambda u: match._residuals(u, z)[0], match._jacobian(u, z, residuals, *more)
    expected = np.transpose([(function(u + step) - function(u - step)) / 2e-4 for step in 1e-4 * np.eye(8)])
    assert slopes * match._priors == pytest.approx(expected, rel=1e-3, abs=1e-3)


def test_the_estimated_cost_of_linearising_is_the_true_one():
    varied = sample("b", [100], normsys("curved", 1 / 1.08, 1.08), histosys("straight", [96], [104]))
    model = model_of(workspace(SR=([100], signal([20]), varied)))
    full, linearisation = Asymptotics(model), PartialLinearisation(model, model.parameters.init)
    search = ExactVariations(model, linearisation, [LimitFits.of(full)])
    found = search.candidate(["straight"])
    true = abs(Asymptotics(found.record).observed_limit() / full.observed_limit() - 1)
    assert true > 0.005 and found.errors == pytest.approx([true], rel=0.2)
    assert found.blame[model.parameters.index("curved")] == pytest.approx([true], rel=0.3)
    assert search.fewest(true / 2, [], np.ones(1)).exact == ["curved"]
    assert search.fewest(true * 2, [], np.ones(1)).exact == []


def test_generated_signals_cover_the_signal_regions_at_a_size_near_the_limit():
    backgrounds = [99, 24, 3, 399]
    probes = training_of(
        model_of(workspace(A=(backgrounds, sample("b", backgrounds)))), [True] * 3 + [False]
    ).probes
    singles = {name: one.yields.tolist() for name, one in probes.single_bins().items()}
    assert singles == {"only A[0]": [25, 0, 0, 0], "only A[1]": [0, 12.5, 0, 0], "only A[2]": [0, 0, 5, 0]}
    shapes = np.array([one.yields for one in probes.shapes(12, JUDGING).values()]) / [10, 5, 2, 20]
    assert (shapes >= 0).all() and not shapes[:, 3].any()
    assert np.linalg.norm(shapes, axis=1) == pytest.approx([2.5] * 12)
    for one in probes.uncertain(6, JUDGING).values():
        share = one.shifts["generated signal uncertainty"].sum() / one.yields.sum()
        assert 0 < one.yields[3] < 5 * 20 and 0.05 < share < 0.2


def test_the_worst_shape_is_found_where_no_single_bin_is_wrong():
    """The inverse covariances differ by 0.3 off the diagonal, so equal yields have a limit 1/√0.7 too high."""

    def background(off_diagonal):
        covariance = 25 * np.linalg.inv([[1, off_diagonal], [off_diagonal, 1]])
        model = sl([1, 1], [100, 100], [9, 9], [100, 100], statistical_covariance=covariance - 9 * np.eye(2))
        return SLModel(model.record.moments_only())

    training, record = training_of(background(0.0)), Background(background(-0.3))
    known = FullLimits.of_fits(training.background, training.single_bins).known_to(record)
    found, *_ = searched(training, record, known, WeakSpotFinder(BinScales.of(record.model), 0.05, {}))
    assert (found.observed_error, found.expected_error) == pytest.approx([0.7**-0.5 - 1] * 2, rel=0.03)
    assert np.hypot(*found.yields.values()) == pytest.approx(limit_of(0, 5.0), rel=2e-3)

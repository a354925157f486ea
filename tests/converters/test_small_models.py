"""Conversions of models so small that the right record can be written down."""

from dataclasses import replace

import numpy as np
import pytest

import hepsl
from hepsl.converters.linearise import linearised, with_skewness
from hepsl.converters.probes import Background
from hepsl.converters.records.bends import curved
from hepsl.converters.records.flatten import FlatRecord
from hepsl.converters.records.recentre import Move, moved_channels
from hepsl.converters.sl.control_fit import ControlFit
from hepsl.converters.sl.effective import LocalExpansion, control_fit_at
from hepsl.converters.sl.moments import sampled_moments
from hepsl.converters.sl.response import control_regions
from hepsl.converters.sl.splitting import covariance_map
from hepsl.converters.slls.partial import PartialLinearisation
from hepsl.models.binned import BinnedModel
from hepsl.models.modifiers import BinVariations, Impacts, Variation
from hepsl.models.parameters import Constraint, Parameter
from hepsl.models.spec import Channel, ModelSpec, Sample
from tests.counting import counting, floats, on_off, sideband, sl
from tests.workspaces import histosys, model_of, normsys, pyhf_model, sample, signal, workspace


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("bins", [1, 2])
def test_the_effective_skewness_is_a_log_normals(sign, bins):
    """Of 300 + sign · 100 exp(kθ): to leading order, σ = 100 k and the skewness is sign · 3k.

    The record is fitted to limits and not to moments, so it has them only roughly.
    """
    k = np.array([0.1, 0.15])[:bins]
    channels = {
        f"SR{at}": (
            [300 + 100 * sign],
            sample("b", [300]),
            sample("varied", [100 * sign], normsys(f"x{at}", np.exp(-one), np.exp(one))),
        )
        for at, one in enumerate(k)
    }
    record = hepsl.convert(model_of(workspace(**channels)), "sl").record
    sigma = np.sqrt(np.diag(record.m2))
    assert sigma == pytest.approx(100 * k, rel=0.03)
    assert record.m3 / sigma**3 == pytest.approx(sign * 3 * k, rel=0.25)
    assert record.m1 - 300 - 100 * sign == pytest.approx(sign * 50 * k**2, rel=0.2)


@pytest.mark.parametrize("pull", [-0.5, 0.0, 0.5])
@pytest.mark.parametrize("bend", [-2.0, -0.1, 0.1, 2.0])
def test_the_coefficients_keep_the_anchors_background_and_slope(pull, bend):
    anchor = LocalExpansion(*map(np.array, ([20.0], [3.0], [[1.0]], [pull], [bend])))
    m1, found = anchor.coefficients(0.45)
    b, c = found.b, found.c
    assert (m1 + b * pull + c * (pull**2 - 1), b + 2 * c * pull) == pytest.approx((20, 3))
    assert c == pytest.approx(3 * bend if abs(bend) < 1 else np.sign(bend) * 0.45 * b)


def test_an_anchor_has_the_pull_of_the_fit():
    """With b = 10 + 2θ, 18 events are fitted by θ = 1, since 2 (18/12 − 1) = θ."""
    model = model_of(workspace(SR=([18], sample("b", [10], histosys("x", [8], [12])))))
    anchor = LocalExpansion.of(control_fit_at(model, np.ones(1, dtype=bool), np.ones(1)))
    assert np.r_[anchor.background, anchor.sigma, anchor.pull, anchor.c_over_sigma] == pytest.approx(
        [12, 2, 1, 0]
    )


def test_a_control_bin_of_25_events_gives_a_fifth():
    fit = ControlFit.by_fit(on_off(3, 10, 14, 25), np.array([True, False]))
    assert (fit.background[0].item(), fit.covariance.item()) == pytest.approx((10, 4), rel=1e-4)
    control = control_regions(fit)
    assert (control.transfer.item(), control.expected.item()) == pytest.approx((-10 / 25, 25), rel=1e-4)
    # The normalisation takes up any signal there, so the bin says nothing of μ.
    assert (control.precision.item(), control.pull.item()) == pytest.approx((0, 0), abs=1e-6)


def test_a_control_bin_with_a_prior_measures_a_signal():
    """120 ± √120 events are seen where 100 ± 10 are expected."""
    channels = {
        "CR": ([120], sample("b", [100], histosys("x", [90], [110]))),
        "SR": ([9], sample("b", [10], histosys("x", [8], [12]))),
    }
    fit = ControlFit.by_fit(model_of(workspace(**channels)), np.array([False, True]))
    control, fitted = control_regions(fit), np.sqrt(12000)
    counting = fitted**2 / 120
    assert (control.expected.item(), control.pull.item()) == pytest.approx(
        (fitted, 1 - 120 / fitted), rel=1e-4
    )
    assert control.precision.item() == pytest.approx(1 / (counting + 100), rel=1e-4)
    assert control.transfer.item() == pytest.approx(-20 / (counting + 100), rel=1e-4)


def test_the_signal_regions_pull_is_taken_out_of_a_control_bins():
    """Alone, 10100 events on 10000 ± 100 are fitted halfway. The signal region's excess pulls θ well past that."""
    channels = {
        "CR": ([10100], sample("b", [10000], histosys("x", [9900], [10100]))),
        "SR": ([200], sample("b", [100], histosys("x", [99], [101]))),
    }
    model = model_of(workspace(**channels))
    control = control_regions(control_fit_at(model, np.array([False, True]), Background(model).point))
    assert control.expected.item() > 10090 and control.pull.item() == pytest.approx(-50 / 10050, rel=0.02)


def test_a_wild_skewness_is_held_where_the_moments_still_give_back_the_correlation():
    """Eq. 2.12 of arXiv:1809.05548 returns the ρ that went in only for |c| < b/2, a skewness of 4/1.5^1.5."""
    wild = sample("wild", [1, 2], normsys("x", 1 / 6, 6))
    record = hepsl.convert(model_of(workspace(SR=([6, 8], sample("b", [5, 6]), wild))), "sl").record
    skewness = record.m3 / np.diag(record.m2) ** 1.5
    assert (skewness > 1.5).all() and (skewness < 4 / 1.5**1.5).all()


def test_a_variation_of_each_bin_is_linearised_where_it_stands():
    each = BinVariations(("x",), "piecewise_exponential", floats(-0.2), floats(0.25))
    model = counting(3, 10, 12, Parameter("x", constraint=Constraint()), on_background=[each])
    record = BinnedModel(PartialLinearisation(model, np.array([0, 0.5])).spec([]))
    assert record.yields(np.array([0, 1.5])) == pytest.approx(10 * 1.25**0.5 * (1 + np.log(1.25)))


def test_linearised_shifts_factors_and_slopes_multiply_each_other():
    """(10 + 2y + 3z) · 1.25^x, about x = y = z = 1."""
    modifiers = [
        Variation("x", "piecewise_exponential", -0.2, 0.25),
        Variation("y", "linear", -2.0, 2.0, "add"),
        Impacts(("z",), np.zeros(1, dtype=int), floats(3)),
    ]
    model = counting(
        3, 10, 12, *(Parameter(n, constraint=Constraint()) for n in "xyz"), on_background=modifiers
    )
    point = np.array([0.0, 1, 1, 1])
    record = BinnedModel(PartialLinearisation(model, point).spec([]))
    moved = record.yields(point[:, None] + np.eye(4))[0]
    assert moved - 15 * 1.25 == pytest.approx([3, 15 * 1.25 * np.log(1.25), 2 * 1.25, 3 * 1.25])


def test_sampled_moments_and_their_errors_are_those_of_the_sample():
    draws = np.random.default_rng(0).gamma(2.0, size=(2, 1000))
    batches = iter(np.split(draws, [300, 600, 900], axis=1))
    found, d = sampled_moments(lambda n: next(batches), 1000, 300), draws - draws.mean(axis=1)[:, None]
    assert found.m1 == pytest.approx(draws.mean(axis=1)) and found.m2 == pytest.approx(np.cov(draws, ddof=0))
    assert found.m3 == pytest.approx((d**3).mean(axis=1))
    # The error of an estimate is the spread of each draw's influence on it, over √n.
    influences = d, d[:, None] * d, d**3 - 3 * d.var(axis=1)[:, None] * d
    for error, influence in zip((found.errors.m1, found.errors.m2, found.errors.m3), influences, strict=True):
        assert error == pytest.approx(influence.std(axis=-1) / np.sqrt(1000), rel=0.05)


def test_a_stretch_maps_one_covariance_onto_another():
    linear, m2 = np.array([[4, 1], [1, 9.0]]), np.array([[5, -2], [-2, 30.0]])
    assert covariance_map(linear, m2) @ linear @ covariance_map(linear, m2).T == pytest.approx(m2)


@pytest.mark.parametrize("norm", [0.8, 1.5])
def test_a_linearised_constraint_is_the_osculating_parabola(norm):
    """−ln L = τγ − τ ln γ has the slope τ (1 − 1/γ) and the curvature τ/γ²."""
    found = linearised(sideband(3, 10, 12, 16), np.array([0.0, norm])).parameters[1]
    centre, width = found.constraint.aux, found.constraint.width
    assert (found.init, found.constraint.kind) == (norm, "gaussian")
    assert ((norm - centre) / width**2, width**-2) == pytest.approx((16 * (1 - 1 / norm), 16 / norm**2))


def test_a_flat_record_has_pyhfs_yields_and_slopes():
    document = workspace(
        A=([9, 4], signal([2, 1], normsys("x", 0.9, 1.2)), sample("b", [8, 3], normsys("x", 0.7, 1.1))),
        B=([30], signal([0.5]), sample("b", [20], histosys("y", [17], [25])), sample("c", [6])),
    )
    model, theirs, point = model_of(document), pyhf_model(document)[0], {"mu": 1.0, "x": 0.4, "y": -0.6}

    def yields(mu, **steps):
        values = point | {"mu": mu}
        return theirs.expected_actualdata([values[n] + steps.get(n, 0) for n in theirs.config.par_order])

    flat = FlatRecord.about(model, np.array([point[name] for name in model.parameters.names]))
    background, own = flat.components
    for mu in (0, 2):
        slopes = [
            (yields(mu, **{p.name: 1e-5}) - yields(mu, **{p.name: -1e-5})) / 2e-5 for p in flat.nuisances
        ]
        assert background.yields + mu * own.yields == pytest.approx(yields(mu))
        assert background.slopes + mu * own.slopes == pytest.approx(np.transpose(slopes), abs=1e-6)
    again = BinnedModel(flat.spec())
    assert again.yields(np.array([2.0, *(p.init for p in flat.nuisances)])) == pytest.approx(yields(2))


@pytest.mark.parametrize("theta", [0.0, 0.7])
@pytest.mark.parametrize("c", [0.3, -0.3])
def test_an_sl_as_an_slls_keeps_its_slope_and_curvature(theta, c):
    """The background is 20 + 2θ + c (θ² − 1): Eqs. 2.6 to 2.8 of arXiv:1809.05548."""
    model = sl(3, 20, 4 + 2 * c**2, 22, m3=24 * c + 8 * c**3)
    unit = 1.0 * (np.arange(2) != model.poi)
    record = BinnedModel(with_skewness(linearised(model, theta * unit), model, theta * unit))
    below, here, above = (record.yields((theta + step) * unit).item() for step in (-1e-3, 0, 1e-3))
    assert here == pytest.approx(20 + 2 * theta + c * (theta**2 - 1))
    assert (above - below) / 2e-3 == pytest.approx(2 + 2 * c * theta, rel=1e-5)
    assert (above + below - 2 * here) / 1e-6 == pytest.approx(2 * c, rel=1e-4)


def one_slope(**kind):
    """10 + 2 (x − 0.5), or its exponential."""
    impacts = Impacts(("x",), np.zeros(1, dtype=int), np.array([2.0]), **kind)
    channel = Channel("SR", np.array([9.0]), (Sample("b", np.array([10.0]), (impacts,)),))
    return ModelSpec((channel,), (Parameter("x", 0.5, constraint=Constraint()),), ())


@pytest.mark.parametrize("exponential", [False, True])
def test_another_expansion_point_and_unit_change_no_yield(exponential):
    spec = one_slope(exponential=exponential)
    channels = moved_channels(spec, {"x": Move(-1.0, "y", 3.0)})
    moved = BinnedModel(ModelSpec(channels, (Parameter("y", 0.0, constraint=Constraint()),), ()))
    shift = 2 * (-1.0 + 3 * 0.7 - 0.5)
    assert moved.yields(np.array([0.7])) == pytest.approx(
        10 * np.exp(shift / 10) if exponential else 10 + shift
    )


def test_a_bend_makes_its_share_of_a_sample_exponential():
    spec = one_slope(bend=0.4)
    bent = BinnedModel(replace(spec, channels=(curved(spec.channels[0], {"x"}),)))
    assert bent.yields(np.array([2.5])) == pytest.approx(0.6 * 14 + 0.4 * 10 * np.exp(0.4))
    assert curved(spec.channels[0], {"y"}).samples == spec.channels[0].samples

import tracemalloc

import numpy as np
import pytest

import hepsl
from hepsl.converters.sl.moments import sampled_moments
from hepsl.readers.own_formats.records import read_sl
from tests.workspaces import histosys, model_of, modifier, normsys, sample, signal, sl_record, workspace


def lognormal(sigma):
    """Eq. 3.17."""
    e = np.exp(sigma**2)
    return np.array([e**0.5, e**2 - e, e**4.5 - 3 * e**2.5 + 2 * e**1.5])


def one_bin(*modifiers, size=10):
    return model_of(workspace(SR=([size], signal([3]), sample("b", [size], *modifiers))))


def moments_of(model, **options):
    made = hepsl.convert(model, "sl", **options)
    return np.array([made.record.m1[0], made.record.m2[0, 0], made.record.m3[0]]), made


def test_toys_give_lognormal_moments_within_their_stated_errors():
    model, expected = one_bin(normsys("x", np.exp(-0.3), np.exp(0.3))), lognormal(0.3) * [10, 100, 1000]
    pulls = []
    for seed in range(12):
        found, made = moments_of(model, sl_method="toys", moment_toys=20_000, seed=seed)
        errors = made.provenance["monte_carlo_errors"]
        pulls.append((found - expected) / [errors["m1"][0], errors["m2"][0][0], errors["m3"][0]])
    assert np.abs(np.mean(pulls, axis=0)).max() < 1
    assert (np.abs(np.std(pulls, axis=0) - 1) < 0.55).all()


def test_analytic_moments_of_one_lognormal():
    found, _ = moments_of(one_bin(normsys("x", np.exp(-0.3), np.exp(0.3))), sl_method="analytic")
    np.testing.assert_allclose(found, lognormal(0.3) * [10, 100, 1000], rtol=2e-3)


def test_analytic_moments_of_a_product_keep_its_skewness():
    many = [normsys(f"x{at}", np.exp(-0.03), np.exp(0.03)) for at in range(16)]
    np.testing.assert_allclose(
        moments_of(one_bin(*many), sl_method="analytic")[0], lognormal(0.12) * [10, 100, 1000], rtol=0.04
    )


@pytest.mark.parametrize("method", ["analytic", "toys"])
def test_a_shapesys_has_the_moments_of_a_gamma(method):
    found, _ = moments_of(one_bin(modifier("g", "shapesys", [2.0])), sl_method=method)
    shape, scale = 26, 10 / 25
    np.testing.assert_allclose(
        found,
        [shape * scale, shape * scale**2, 2 * shape * scale**3],
        rtol=0.05 if method == "toys" else 0.003,
    )


def controlled(seen_in_signal_region, leak=0):
    free = modifier("k", "normfactor")
    return model_of(
        workspace(
            CR=([400], signal([leak]), sample("b", [500], free)),
            SR=([seen_in_signal_region], signal([5]), sample("b", [25], free)),
        )
    )


@pytest.mark.parametrize("method", ["analytic", "toys", "effective"])
def test_control_regions_are_absorbed_and_signal_regions_are_not(method):
    for seen in (14, 26):
        found, made = moments_of(controlled(seen), sl_method=method)
        assert made.bins == ("SR",)
        # 400 events predict 20 ± 1, whatever the signal region holds.
        np.testing.assert_allclose(found[:2], [20, 1], rtol=0.003 if method == "analytic" else 0.07)
        assert found[0] == pytest.approx(20, rel=0.003)


def test_signal_in_a_control_region_stands_beside_its_transfer():
    made = hepsl.convert(controlled(20, leak=10), "sl", sl_method="analytic")
    assert (made.record.signal[0], made.record.control.signal[0]) == pytest.approx((5, 10))
    net = made.yields(np.eye(len(made.parameters))[0]) - made.yields(np.zeros(len(made.parameters)))
    assert net[0] == pytest.approx(5 - 10 * 25 / 500)
    assert any("control regions" in note for note in made.notes)


def test_fixed_parameters_stay_fixed():
    document = workspace(
        [{"name": "x", "fixed": True}],
        SR=([10], signal([3]), sample("b", [10], normsys("x", 0.5, 2), histosys("y", [9], [11]))),
    )
    for method in ("analytic", "toys", "effective"):
        assert moments_of(model_of(document), sl_method=method)[0][1] == pytest.approx(1, rel=0.02)


def test_memory_does_not_grow_with_the_toys():
    rng = np.random.default_rng(0)
    tracemalloc.start()
    found = sampled_moments(lambda count: rng.normal(5, 2, (20, count)), 400_000, 1000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * 400_000 * 8 / 20
    np.testing.assert_allclose(found.m2, 4 * np.eye(20), atol=0.05)


@pytest.mark.parametrize("method", ["analytic", "effective"])
def test_partitions_and_kept_nuisances_get_their_own_share(method):
    modifiers = [
        histosys("theory_a", [9, 19], [11, 21]),
        histosys("jes", [8, 22], [12, 18]),
        histosys("lumi_x", [9.5, 19], [10.5, 21]),
    ]
    model = model_of(workspace(SR=([10, 20], signal([3, 1]), sample("b", [10, 20], *modifiers))))
    record = hepsl.convert(model, "sl", sl_method=method, partition="theory=theory_*", keep="jes").record
    np.testing.assert_allclose(record.partitions[0].m2, np.ones((2, 2)), atol=1e-8)
    np.testing.assert_allclose(record.nuisances[0].background, [2, -2], atol=1e-8)
    np.testing.assert_allclose(record.m2, [[5.25, -2.5], [-2.5, 6]], atol=1e-8)


def test_the_moments_of_a_sum_of_bins_are_those_of_toys():
    model = read_sl(sl_record([1, 2], [10, 5], [[4, 1.5], [1.5, 2]], [9, 6], m3=[6, 3]))
    summed = hepsl.prune(model, aggregate="all=bin*", skip_reuse=True).record.record
    toys = model.yields(
        model.parameters.draw_prior(model.parameters.init, model.aux, np.random.default_rng(0), 2_000_000)
    ).sum(axis=0)
    expected = [toys.mean(), toys.var(), np.mean((toys - toys.mean()) ** 3)]
    np.testing.assert_allclose([summed.m1[0], summed.m2[0, 0], summed.m3[0]], expected, rtol=0.01)
    assert (summed.observed[0], summed.signal[0]) == (15, 3)

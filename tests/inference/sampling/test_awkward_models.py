"""Every method gives the right number on an awkward model, or an error that names the cause."""

import json
from functools import cache

import numpy as np
import pytest

from hepsl.errors import HepslError, InputError, NumericalError
from hepsl.inference.options import MethodOptions
from hepsl.models.binned import BinnedModel
from hepsl.models.modifiers import Formula
from hepsl.models.parameters import Constraint, Parameter
from hepsl.models.spec import Channel, ModelSpec, Sample, Scale, Variation
from hepsl.pipeline.inference import methods as inference
from hepsl.progress import reporting_progress
from tests.counting import MU, assert_within, counting, floats, limit, on_off, sl

LIMITS = ["toys", "hybrid", "bayes"]
TOYS = {"toys": 400, "hybrid": 8000, "bayes": 2000, "importance": 1000}


def quick(model, method, **options):
    if method == "importance":
        return inference.significance(model, MethodOptions(method=method, toys=TOYS[method], **options))
    return limit(model, method, toys=TOYS[method], **options)


@cache
def known_limit(method, name):
    return quick({"plain": counting(2, 6, 6), "excess": sl(5, 10, 9, 20)}[name], method)


def assert_same_limit(one, other, factor=1.0):
    error = np.hypot(one.observed_error * factor, other.observed_error)
    assert_within(one.observed * factor, other.observed, error + 1e-3 * other.observed)


@pytest.mark.parametrize("method", LIMITS)
def test_a_bin_with_nothing_expected_changes_nothing(method):
    assert_same_limit(quick(counting([2, 0], [6, 0], [6, 0]), method), known_limit(method, "plain"))


@pytest.mark.parametrize("method", TOYS)
def test_events_where_nothing_is_expected_name_the_bin(method):
    with pytest.raises(InputError, match=r"SR\[1\]"):
        quick(counting([2, 0], [6, 0], [6, 2]), method)


@pytest.mark.parametrize("method", TOYS)
def test_no_signal(method):
    with pytest.raises(InputError, match="signal is zero"):
        quick(counting([0, 0], [6, 3], [6, 2]), method)


@pytest.mark.parametrize("method", LIMITS)
def test_no_background_and_no_events_exclude_three(method):
    found = quick(counting(2, 0, 0), method)
    assert_within(found.observed, -np.log(0.05) / 2, found.observed_error + 1e-3)


@pytest.mark.parametrize("method", LIMITS)
@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_scaling_the_signal_scales_the_limit(method, factor):
    scaled = quick(sl(5 * factor, 10, 9, 20), method)
    assert_same_limit(scaled, known_limit(method, "excess"), factor)
    assert list(scaled.expected) == sorted(scaled.expected)
    json.dumps(scaled.to_dict(), allow_nan=False)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
@pytest.mark.parametrize("method", ["hybrid", "importance"])
def test_scaling_the_signal_keeps_the_significance(method, factor):
    options = MethodOptions(method=method, toys=2000)
    plain, scaled = (inference.significance(sl(5 * scale, 10, 9, 20), options) for scale in (1, factor))
    assert scaled.p_value == pytest.approx(plain.p_value, rel=0.01)


@pytest.mark.parametrize("method", LIMITS)
def test_a_signal_that_can_vanish_has_no_limit(method):
    efficiency = Parameter("efficiency", constraint=Constraint())
    model = counting(3, 5, 5, efficiency, on_signal=[Variation("efficiency", "floored_linear", -1.5, 1.5)])
    with pytest.raises(NumericalError, match=r"no limit exists.*efficiency"):
        quick(model, method)


@pytest.mark.parametrize("method", LIMITS)
def test_a_normalisation_that_no_region_measures(method):
    model = counting(3, 5, 5, Parameter("k_top", 1.0, 0.0, 10.0), on_signal=[Scale(("k_top",))])
    with pytest.raises(HepslError, match="k_top"):
        quick(model, method)


@pytest.mark.parametrize("method", ["hybrid", "bayes"])
def test_a_free_background_without_a_control_region(method):
    with pytest.raises(InputError, match="k_top has no prior"):
        quick(counting(3, 5, 5, Parameter("k_top", 1.0, 0.0), on_background=[Scale(("k_top",))]), method)


@pytest.mark.parametrize("method", LIMITS)
def test_a_negative_sample_and_a_variation_on_an_empty_one(method):
    samples = (
        Sample("signal", floats(2), (Scale(("mu",)),)),
        Sample("top", floats(8)),
        Sample("fakes", floats(-2)),
        Sample("empty", floats(0), (Variation("jes", "poly_exponential", -0.2, 0.2), Scale(("idle",)))),
    )
    parameters = (MU, Parameter("jes", constraint=Constraint()), Parameter("idle", 1.0, 0.0))
    model = BinnedModel(ModelSpec((Channel("SR", floats(6), samples),), parameters, ("mu",)))
    assert_same_limit(quick(model, method), known_limit(method, "plain"))


@pytest.mark.parametrize("method", LIMITS)
def test_a_count_that_is_not_whole_lies_between_its_neighbours(method):
    low, middle, high = (quick(counting(2, 6, count), method) for count in (5, 5.5, 7))
    assert low.observed - 3 * low.observed_error <= middle.observed < high.observed


@pytest.mark.parametrize("method", LIMITS)
def test_correlated_and_exact_bins_in_any_order(method):
    m2 = np.array([[4.0, 2, 0], [2, 1, 0], [0, 0, 0]])
    order = [2, 0, 1]
    signal, m1, observed = np.array([[3, 1, 2], [20, 9, 4], [22, 8, 5]])
    one, other = (
        sl(signal, m1, m2, observed),
        sl(signal[order], m1[order], m2[order][:, order], observed[order]),
    )
    assert_same_limit(quick(one, method), quick(other, method))


@pytest.mark.parametrize("method", LIMITS)
def test_a_signal_that_takes_events_away(method):
    # The error is 100 events, so the limit is near 1.96.
    assert quick(counting(-100, 1e4, 1e4), method).observed == pytest.approx(1.96, rel=0.08)


@pytest.mark.parametrize("method", ["toys", "hybrid"])
def test_yields_need_not_be_linear_in_the_strength(method):
    squared = quick(counting(2, 6, 6, on_signal=[Formula("mu")]), method)
    plain = known_limit(method, "plain")
    assert_within(squared.observed**2, plain.observed, 1.5 * plain.observed_error)


@pytest.mark.parametrize("method", TOYS)
def test_workers_change_nothing_and_progress_is_shown(method):
    model, seen = on_off(2, 4, 9, 12), []
    options = MethodOptions(method=method, toys=TOYS[method] if method == "bayes" else 3000, seed=5)

    def result(options):
        return (
            inference.significance(model, options)
            if method == "importance"
            else inference.cls(model, 3, options)
        ).to_dict()

    with reporting_progress(lambda *step: seen.append(step)):
        alone = result(options)
    assert seen[-1][1] == seen[-1][2] > 0
    assert result(MethodOptions(**{**options.changed(), "workers": 2})) == alone
    assert (
        result(MethodOptions(**{**options.changed(), "seed": 6}))[
            "statistic" if method != "bayes" else "observed"
        ]
        != alone["statistic" if method != "bayes" else "observed"]
    )

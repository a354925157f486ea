import numpy as np
import pytest
from scipy.stats import norm

import hepsl
from hepsl.readers.own_formats.records import read_sl
from tests.workspaces import (
    CASES,
    model_of,
    pyhf_cls,
    pyhf_scan,
    random_workspace,
    reference_case,
    sample,
    signal,
    sl_record,
    workspace,
)


@pytest.mark.parametrize("name", CASES)
def test_reference_cases(data, name):
    case, source, options = reference_case(data, name)
    model = hepsl.load(source, **options)
    fit, limit = hepsl.fit(model), hepsl.limit(model)
    assert fit.converged
    assert fit.pois[0].value == pytest.approx(case["mu_hat"], abs=1e-3)
    if "twice_nll" in case:
        assert fit.twice_nll == pytest.approx(
            case["twice_nll"], abs=0.01 if name.startswith("ERJR") else 0.001
        )
        assert hepsl.cls(model, case["limit"]).expected == pytest.approx(
            case["cls_expected_at_limit"], rel=0.005
        )
    assert limit.observed == pytest.approx(case["limit"], rel=0.002)
    assert list(limit.expected) == sorted(limit.expected)
    for key, value in case.get("cls_at_1", {}).items():
        assert getattr(hepsl.cls(model, 1), key) == pytest.approx(value, rel=0.005)


@pytest.mark.parametrize("seed", [1])
def test_limits_and_intervals_against_pyhf(seed):
    document = random_workspace(seed)
    model = model_of(document)
    limit, high = hepsl.limit(model), hepsl.fit(model).pois[0].interval[1]
    assert pyhf_cls(document, limit.observed)[0] == pytest.approx(0.05, rel=0.005)
    assert [pyhf_cls(document, limit.expected[at])[1][at] for at in (0, 4)] == pytest.approx(
        [0.05, 0.05], rel=0.005
    )
    assert pyhf_scan(document, [high])[0] == pytest.approx(1, abs=1e-3)


def test_significance_of_one_bin_is_cowans_formula():
    found = hepsl.significance(model_of(workspace(SR=([25], signal([0.1]), sample("b", [10])))))
    z = np.sqrt(2 * (25 * np.log(2.5) - 15))
    assert (found.z, found.p_value) == pytest.approx((z, norm.sf(z)), rel=1e-7)
    assert hepsl.significance(read_sl(sl_record(1, 10, 1, 5))).p_value == 0.5


@pytest.mark.parametrize(
    ("numbers", "more", "limit"),
    [((0.1, 10, 1, 10), {}, 77.53), ((5, 10, 9, 20), {}, 3.928), ((1, 10, 1, 15), {"m3": [2]}, 13.02)],
)
@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_limits_at_any_scale(numbers, more, limit, scale):
    s, *rest = numbers
    assert hepsl.limit(read_sl(sl_record(s * scale, *rest, **more))).observed * scale == pytest.approx(
        limit, rel=2e-4
    )


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_a_workspaces_limit_scales_beyond_the_default_bound(scale):
    def limit(factor):
        document = random_workspace(1)
        for channel in document["channels"]:
            channel["samples"][-1]["data"] = [factor * value for value in channel["samples"][-1]["data"]]
        found = hepsl.limit(model_of(document))
        return np.array([found.observed, *found.expected]) * factor

    np.testing.assert_allclose(limit(scale), limit(1), rtol=1e-5)


def test_the_confidence_level_is_where_cls_is_checked():
    model = read_sl(sl_record(5, 10, 9, 20))
    assert hepsl.cls(model, hepsl.limit(model, cl=0.9).observed).observed == pytest.approx(0.1, rel=1e-5)
    with pytest.raises(hepsl.InputError, match="between 0 and 1"):
        hepsl.limit(model, cl=95)


def test_a_background_only_asimov_set_refits_to_zero():
    from hepsl.inference.asymptotic import Asymptotics

    asimov = Asymptotics(read_sl(sl_record(5, 10, 9, 20))).asimov.model
    assert hepsl.fit(asimov).pois[0].value == pytest.approx(0, abs=1e-6)


def test_covariance_of_a_gaussian_measurement():
    record = sl_record([2, 1], [0, 0], [[1, 0], [0, 0]], [3, 1], statistical_covariance=[[3, 0], [0, 1]])
    fit = hepsl.fit(read_sl(record))
    # Weighted least squares with variances 4 and 1.
    assert (fit.pois[0].value, fit.covariance[0][0]) == pytest.approx((1.25, 0.5))
    assert fit.pois[0].interval == pytest.approx((1.25 - 0.5**0.5, 1.25 + 0.5**0.5), abs=1e-6)


def test_auxiliary_counts_of_zero_do_not_jam_the_fit(data):
    """Toys of the trilepton model have dozens, and empty bins besides. The minima are several, but all near."""
    from hepsl.inference.optimise.minimise import minimise

    model, rng = hepsl.load(data / "pyhf/atlas_trilepton.json.gz"), np.random.default_rng(0)
    x = minimise(model).x
    counts = model.observations.draw(np.repeat(model.yields(x)[:, None], 10, axis=1), rng)
    for toy_counts, aux in zip(counts.T, model.parameters.draw_aux(x, rng, 10).T, strict=True):
        cold, warm = (minimise(model.with_data(toy_counts, aux), start) for start in (None, x))
        assert cold.converged and warm.converged and cold.nll == pytest.approx(warm.nll, abs=0.5)

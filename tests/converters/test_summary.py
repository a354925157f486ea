"""The summary of a measurement, against closed forms and pyhf's intervals."""

import json

import numpy as np
import pytest

import hepsl
from hepsl.converters.summary import summary_of
from hepsl.errors import InputError
from hepsl.models.pull_curve import Z_99, pull, variable_gaussian_99
from hepsl.models.simplified.summary import SummaryModel
from hepsl.models.simplified.summary_record import Quantity, Summary
from hepsl.option_values import Assignment
from hepsl.readers.own_formats.summary import read_summary
from hepsl.writers.summary import summary_document
from tests.summaries import FROZEN, SHIFTS, STATISTICAL, TOTAL, VALUES, count_model, linear_model
from tests.support import assert_derivatives


def test_a_linear_model_gives_back_its_covariance_and_signed_shifts():
    summary = summary_of(linear_model(), [Assignment("detector", "lumi,jes")]).summary
    np.testing.assert_allclose(summary.values, VALUES, atol=1e-6)
    np.testing.assert_allclose(summary.covariance, TOTAL, atol=1e-6)
    np.testing.assert_allclose(summary.statistical, STATISTICAL, atol=1e-6)
    np.testing.assert_allclose(summary.groups["detector"], TOTAL - STATISTICAL, atol=1e-6)
    np.testing.assert_allclose(summary.shifts, list(SHIFTS.values()), atol=1e-6)
    far = np.array([4.0, -3.0, 2.0])
    assert summary.t(VALUES + far)[0] == pytest.approx(far @ np.linalg.solve(TOTAL, far), rel=1e-4)


@pytest.mark.parametrize("count", [5, 30, 400])
def test_a_count_keeps_its_poisson_shape_between_the_intervals(count):
    summary = summary_of(count_model(count)).summary
    means = count + np.sqrt(count) * np.array([-1.4, -0.5, 0.5, 1.8, 2.5])
    exact = 2 * (means - count - count * np.log(means / count))
    np.testing.assert_allclose(np.sqrt(summary.t(means[:, None] / 10)), np.sqrt(exact), rtol=0.025)


@pytest.mark.parametrize(("minus", "plus"), [(1, 1), (1, 1.5), (1, 30), (1e-9, 2e-10)])
def test_the_pull_rises_without_end_for_any_asymmetry(minus, plus):
    below, above = variable_gaussian_99(minus, plus)
    errors = below, minus, plus, above
    assert pull(np.array([-below, -minus, 0, plus, above]), *errors) == pytest.approx([-Z_99, -1, 0, 1, Z_99])
    pulls = pull(np.r_[np.linspace(-50 * below, 0, 2000)[:-1], np.linspace(0, 50 * above, 2000)], *errors)
    assert (np.diff(pulls) > 0).all() and pulls[0] < -20 and pulls[-1] > 20


def test_68_percent_errors_alone_follow_barlows_variable_gaussian():
    one = np.ones(1)
    summary = Summary((Quantity("x"),), 5 * one, np.eye(1), 0.9 * one, 1.15 * one)
    steps = np.linspace(-2, 3, 12)
    barlow = steps**2 / (0.9 * 1.15 + 0.25 * steps)
    np.testing.assert_allclose(summary.t(5 + steps[:, None]), barlow, rtol=0.02)


def test_the_model_has_the_closed_form_and_its_derivatives():
    model = hepsl.load(FROZEN / "measurement.json")
    centre = model.summary.values
    for step in ([0.05, -0.1], [-0.2, 0.5], [3.0, -4.0]):
        t = model.twice_nll(centre + step) - model.twice_nll(centre)
        assert t == pytest.approx(model.summary.t(centre + step)[0])
        assert_derivatives(model, centre + step)


@pytest.mark.parametrize("lower", [0.5, 0.8])
def test_a_bound_neither_shortens_an_error_nor_moves_the_centre(lower):
    model = summary_of(linear_model(lower))
    np.testing.assert_allclose(model.summary.values, VALUES, atol=1e-5)
    np.testing.assert_allclose(model.summary.minus, np.sqrt(np.diag(TOTAL)), rtol=1e-4)
    assert ("summary_beyond_bound" in [one.code for one in model.diagnostics]) == (lower > VALUES[1])
    b = hepsl.fit(read_summary(summary_document(model))).pois[1]
    assert (b.value, b.interval[0]) == pytest.approx((max(lower, VALUES[1]), lower), abs=1e-5)


def test_a_parameter_that_nothing_measures_is_refused():
    model = hepsl.load(count_model(20), reparametrise="mu=a+b")
    with pytest.raises(InputError, match=r"do not determine a, b.*publish the SLLS"):
        summary_of(model)


@pytest.mark.parametrize(
    ("pois", "message"),
    [({"aa": {"label": "x"}}, "'aa', which is not measured"), ({"a": {"edges": [2, 1]}}, "low edge first")],
)
def test_wrong_metadata_are_named(pois, message):
    with pytest.raises(InputError, match=message):
        summary_of(linear_model(), (), {"pois": pois})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d["pois"][0].update(interval=[5, 6]), "r_soft: both errors must be positive"),
        (lambda d: d["pois"][1].update(interval_99=d["pois"][1]["interval"]), "r_hard: the 99% interval"),
        (lambda d: d["pois"][1].pop("interval_99"), "'r_hard' has no interval_99"),
        (lambda d: d.update(correlation=[[1, 1.2], [1.2, 1]]), "not positive definite"),
        (lambda d: d.update(correlation=[[1, 0.2], [0.5, 1]]), "not symmetric"),
        (lambda d: d.update(correlation=[[0.04, 0], [0, 0.09]]), "1 on its diagonal"),
        (lambda d: d["sources"][0].update(shifts=[1]), "shifts of 'lumi' must be 2"),
    ],
)
def test_a_faulty_record_is_refused(change, message):
    document = json.loads((FROZEN / "measurement.json").read_text())
    change(document)
    with pytest.raises(InputError, match=message):
        read_summary(document)


@pytest.mark.parametrize("name", ["measurement.json", "hepdata.zip"])
def test_the_frozen_summary_keeps_its_numbers(name):
    frozen, model = json.loads((FROZEN / "profile.json").read_text()), hepsl.load(FROZEN / name)
    assert isinstance(model, SummaryModel)
    np.testing.assert_allclose(model.summary.t(np.array(frozen["points"])), frozen["t"], rtol=1e-6)


def test_it_is_a_source_like_any_record(run, tmp_path):
    source = FROZEN / "measurement.json"
    full, own = (run("fit", one, "--json").json["pois"] for one in (FROZEN / "recipe.yaml", source))
    np.testing.assert_allclose([p["interval"] for p in own], [p["interval"] for p in full], rtol=1e-4)
    for command in (["scan", "--mu", "0.8,1.2"], ["inspect"], ["check"]):
        run(command[0], source, *command[1:])
    hepsl.save(hepsl.load(source), tmp_path / "again.yaml")
    assert hepsl.load(tmp_path / "again.yaml").summary.quantities == hepsl.load(source).summary.quantities


def test_five_cross_sections_have_the_intervals_of_a_separate_fitter(data):
    known = json.loads((data / "measurements/answers.json").read_text())["zh_stxs_counting"]
    maps = [one.replace("-5,5", "-50,50") for one in known["combine_options"]]
    summary = summary_of(hepsl.load(data / "measurements" / known["files"][0], poi_map=maps)).summary
    known = known["observed_bounds_50"]
    ends = np.column_stack([summary.values - summary.minus, summary.values + summary.plus])
    np.testing.assert_allclose(ends, [known["68"][name] for name in summary.names], atol=2e-3)
    np.testing.assert_allclose(summary.correlation, known["correlation"], atol=2e-3)


def test_a_count_of_zero_has_no_summary():
    with pytest.raises(InputError, match="no curvature"):
        summary_of(count_model(0))


def test_fixing_one_value_keeps_what_the_others_stand_for():
    whole = hepsl.load(FROZEN / "measurement.json").summary
    part = hepsl.convert(FROZEN / "measurement.json", "measurement", fix="r_soft=1").summary
    assert (part.quantities, part.axes) == (whole.quantities[1:], whole.axes)


def test_a_formula_whose_best_fit_is_on_a_bound_is_followed_beyond_it():
    model = hepsl.load(count_model(70, background=100), reparametrise="mu=2*a", bound="a=0:10")
    assert summary_of(model).summary.values == pytest.approx([-1.5], abs=1e-5)


def test_its_moments_are_the_cross_sections_and_their_covariance():
    record = summary_of(
        linear_model(), (), {"pois": {name: {"reference": 3} for name in "abc"}}
    ).moments.record
    np.testing.assert_allclose(record.m1, 3 * VALUES, rtol=1e-5)
    np.testing.assert_allclose(record.m2, 9 * TOTAL, rtol=1e-4)

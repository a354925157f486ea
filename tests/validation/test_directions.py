"""A measurement's verdict, against Gaussians and Poisson counts whose distances have closed forms."""

import numpy as np
import pytest
from scipy.optimize import brentq

import hepsl
from hepsl.converters.directions import random_directions, training_directions
from hepsl.inference.fitting import best_fit
from hepsl.inference.rays import Neighbourhood
from hepsl.models.simplified.summary import SummaryModel
from hepsl.models.simplified.summary_record import Quantity, Summary
from hepsl.validation.directions import Direction, Directions
from hepsl.validation.measured import MeasurementComparator
from hepsl.validation.options import ValidationOptions

COVARIANCE = np.array([[1.0, 0.6, 0.0], [0.6, 4.0, -0.5], [0.0, -0.5, 0.25]])


def gaussian(values=(1, 2, 3), covariance=COVARIANCE, lower=-np.inf):
    quantities = tuple(Quantity(name, lower=lower) for name in "abc"[: len(values)])
    return SummaryModel(Summary(quantities, np.array(values, dtype=float), covariance))


def compared(full, simplified, is_strict=False, **settings):
    comparator = MeasurementComparator(full, best_fit(full), ValidationOptions(), seed=1)
    return comparator.with_model(simplified, is_strict, **settings)


def formula(expression, observed):
    samples = [{"name": "s", "yields": [100], "modifiers": [{"type": "formula", "expression": expression}]}]
    return hepsl.load(
        {
            "format": "hepsl.model",
            "version": 1,
            "pois": ["c"],
            "parameters": [{"name": "c", "value": 1, "bounds": [-10, 10]}],
            "channels": [{"name": "SR", "observed": [observed], "samples": samples}],
        }
    )


@pytest.mark.parametrize("lower", [-np.inf, 0.5, 1.0])
def test_errors_that_are_all_too_large_are_so_in_every_direction_even_at_a_bound(lower):
    found = compared(gaussian(lower=lower), gaussian(covariance=1.03**2 * COVARIANCE, lower=lower))
    # A profile is no parabola once another parameter meets its bound.
    straight = [row for row in found.directions.rows if row.kind != "profile" or lower < 0]
    errors = [error for row in straight for error in row.errors if error is not None]
    assert errors == pytest.approx([0.03] * len(errors), abs=5e-4)
    assert found.directions.judged >= 100 and not found.failures
    assert {row.kind for row in found.directions.rows} == {"random", "profile", "theory"}
    assert found.pois[0].full.interval == pytest.approx([max(lower, 0), 2], abs=1e-4)


def test_a_wrong_correlation_fails_although_every_interval_is_right():
    found = compared(gaussian(), gaussian(covariance=np.diag(COVARIANCE.diagonal())), knows_profiles=True)
    assert np.array([poi.interval_error for poi in found.pois]) == pytest.approx(0, abs=1e-4)
    assert found.failures and found.directions.judged == len(found.directions.rows) - 6
    assert found.correlation.full[0][1] == pytest.approx(0.3)


def test_a_shifted_best_fit_counts():
    found = compared(gaussian([1], np.eye(1)), gaussian([1.1], np.eye(1)))
    down, up = (row.errors for row in found.directions.rows)
    assert [*down, *up] == pytest.approx([-0.1, -0.05, -0.1 / 3, 0.1, 0.05, 0.1 / 3], abs=1e-4)
    assert found.failures and not found.directions.unseen


def test_contours_lie_on_their_levels():
    for contour, level in zip(compared(gaussian(), gaussian()).contours[:2], (2.2958, 5.9915), strict=True):
        assert contour.names == ("b", "c")
        steps = np.array(contour.full) - [2, 3]
        assert (steps @ np.linalg.inv(COVARIANCE[1:, 1:]) * steps).sum(axis=1) == pytest.approx(
            level, rel=1e-3
        )


@pytest.mark.parametrize(
    ("errors", "is_strict", "passed"),
    [
        ([0.019] * 95 + [0.049] * 5, True, True),
        ([0.019] * 94 + [0.021] * 6, True, False),
        ([0.0] * 99 + [0.051], True, False),
        ([-0.049] * 90 + [0.5] * 10, False, True),
        ([0.049] * 89 + [-0.051] * 11, False, False),
        ([None], False, False),
    ],
)
def test_the_rules(errors, is_strict, passed):
    rows = [Direction(str(at), "random", (None, error, 9.0), None) for at, error in enumerate(errors)]
    assert Directions.of(rows, 0.05, is_strict).passed is passed


def test_the_nearest_crossing_of_a_formula_and_its_second_range():
    full = formula("1 + c^2", 200)
    around = Neighbourhood(full, best_fit(full))
    sign = np.sign(around.best.x[0])
    rays = around.rays([0], np.array([[-sign]]), np.array([9.0]))
    mean = brentq(lambda mean: 2 * (mean - 200 + 200 * np.log(200 / mean)) - 9, 100, 200)
    assert rays.points(around.crossings(rays).distances)[0, 0] == pytest.approx(
        sign * np.sqrt(mean / 100 - 1), 1e-3
    )
    assert "2 separate ranges of 'c'" in " ".join(compared(full, hepsl.convert(full, "measurement")).failures)


@pytest.mark.parametrize("observed", [1e3, 1e6])
def test_a_second_range_counts_however_far_it_is(observed):
    """The yield is even in c, so each range has a mirror image, here 4·√observed standard deviations away."""
    full = formula(f"{observed / 100}*c^2 + 0.01", observed)
    assert "2 separate ranges of 'c'" in " ".join(compared(full, hepsl.convert(full, "measurement")).failures)
    assert not compared(full, full).failures


def test_no_direction_both_trains_and_judges():
    model = gaussian()
    best = best_fit(model)
    trained = np.array([one.x[:, 1] - best.x for one in training_directions(model, best.x, 1)])
    judged = np.vstack([random_directions(Neighbourhood(model, best), 1), COVARIANCE])
    trained, judged = (one / np.linalg.norm(one, axis=1, keepdims=True) for one in (trained, judged))
    assert len(trained) > 40 and np.abs(trained @ judged.T).max() < 1 - 1e-7


def test_a_flat_direction_is_not_judged():
    def sample(name, yields):
        return {"name": name, "yields": yields, "modifiers": [{"type": "formula", "expression": name}]}

    samples = [{"name": "background", "yields": [100, 50]}, sample("a", [10, 5]), sample("b", [20, 10])]
    full = hepsl.load(
        {
            "format": "hepsl.model",
            "version": 1,
            "pois": ["a", "b"],
            "parameters": [{"name": name, "value": 1, "bounds": [-10, 10]} for name in "ab"],
            "channels": [{"name": "SR", "observed": [130, 60], "samples": samples}],
        }
    )
    found = compared(full, full, is_strict=True)
    assert not found.failures and found.correlation.full is None
    assert [row.error for row in found.directions.rows if row.name == "a down"] == [None]

import json
from dataclasses import asdict

import numpy as np
import pytest

from hepsl.inference.checks import check_counts
from hepsl.inference.options import MethodOptions
from hepsl.plots.toys import toy_comparison_figure
from hepsl.validation.toys import compare_with_toys
from tests.counting import assert_within, counting, sl


def warning(model, mu):
    return next((one.text for one in check_counts(model, np.zeros(1), np.array([mu]))), None)


def test_the_warning_counts_the_events_that_the_limit_rests_on():
    assert "about 0.8 background events, in SR[0];" in warning(counting([3, 0.01], [0.8, 500], [1, 500]), 1)
    assert warning(counting([3, 0.01], [80, 0.1], [80, 0]), 6) is None
    assert warning(counting([0.1] * 100, [0.5] * 100, [0] * 100), 1.5) is None
    assert warning(counting(3, 0.8, 1, covariance=np.eye(1)), 1) is None


def test_at_high_counts_toys_follow_the_asymptotic_form():
    full, simplified = sl(100, 1e4, 1e4, 1e4), sl(50, 1e4, 1e4, 1e4)
    found = json.loads(
        json.dumps(
            asdict(compare_with_toys(full, simplified, 2.8, MethodOptions(toys=1500))), allow_nan=False
        )
    )
    assert_within(found["limit_ratio"], 2, found["limit_ratio_error"])
    side = found["full"]
    assert side["failed_fits"] == 0
    assert_within(side["limit"]["observed"], 1.96 * np.sqrt(2), side["limit"]["observed_error"])
    for name in ("signal", "background"):
        toys, form = (np.cumsum(side["statistic"][key]) for key in (name, f"asymptotic_{name}"))
        assert toys == pytest.approx(form, abs=0.04)
    titles = [axes.get_title() for axes in toy_comparison_figure(found).axes]
    assert titles[0].startswith(f"full: CLs = {side['cls']['observed']:.3f}")


def test_what_toys_cannot_measure_is_said():
    found = asdict(compare_with_toys(sl(1, 100, 1, 50), sl(1, 100, 1, 50), 5.0, MethodOptions(toys=100)))
    assert found["limit_ratio"] is None
    assert "too few" in found["full"]["problem"]
    assert toy_comparison_figure(found).axes[0].get_title() == "full: too few toys"

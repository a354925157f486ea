import csv
import io

import numpy as np
import pytest
from scipy.stats import poisson

import hepsl
from hepsl import HepslWarning, InputError
from tests.workspaces import modifier, normsys, sample, signal, workspace, written

CARD = "imax 1\njmax 1\nkmax 1\nbin a\nobservation 400\nbin a a\nprocess sm quad\nprocess 1 2\nrate 80 20\nlumi lnN 1.02 1.02\n"


@pytest.fixture
def two(tmp_path):
    """Two independent counting experiments, of which the first has a deficit."""
    channels = {
        name: ([count], sample(name, [20], modifier(name, "normfactor")), sample("b", [100]))
        for name, count in (("r_a", 102), ("r_b", 130))
    }
    document = workspace(**channels)
    document["measurements"][0]["config"]["poi"] = "r_a"
    return written(tmp_path, document)


def t_of(count, mu):
    return 2 * (poisson.logpmf(count, count) - poisson.logpmf(count, 100 + 20 * np.asarray(mu)))


def test_a_glob_bounds_the_first_poi_too(two):
    first = hepsl.fit(two, poi="r_a,r_b", bound="r_*=-10:10").pois[0]
    assert first.interval[0] < 0 and t_of(102, first.interval) == pytest.approx([1, 1], abs=1e-5)


def test_an_interval_that_ends_at_a_bound_says_so(two):
    with pytest.warns(HepslWarning, match="'r_b' ends at its upper bound 1.7"):
        found = hepsl.fit(two, poi="r_a,r_b", bound="r_b=0:1.7")
    assert [one.ends_at_bound for one in found.pois] == [(True, False), (False, True)]
    assert any("'r_a' ends at its lower bound 0" in note for note in found.notes)
    assert "1.7 (bound)" in str(found)


def test_profile_takes_a_table_and_keeps_its_rows(run, two, tmp_path):
    (tmp_path / "points.csv").write_text("name,r_b,r_a\nx,2,0.5\ny,oops,1\nz,1,-6\n")
    outcome = run("profile", two, "--poi", "r_a,r_b", "--points", tmp_path / "points.csv")
    rows = list(csv.DictReader(io.StringIO(outcome.stdout)))
    assert [(row["name"], row["status"]) for row in rows] == [
        ("x", "ok"),
        ("y", "bad input"),
        ("z", "impossible"),
    ]
    assert float(rows[0]["t"]) == pytest.approx(t_of(102, 0.5) + t_of(130, 2))
    assert float(rows[0]["dt/dr_b"]) == pytest.approx(40 * (1 - 130 / 140))
    with pytest.raises(InputError, match=r"\(points, 2\) is needed"):
        hepsl.profile(two, [[1, 2, 3]], poi="r_a,r_b")


def test_the_likelihood_and_its_gradient_by_name(two):
    model = hepsl.load(two)
    assert model.twice_nll({"r_b": 2}) == pytest.approx(-2 * poisson.logpmf([102, 130], [120, 140]).sum())
    assert model.gradient({"r_b": 2}) == pytest.approx(
        {"r_a": 40 * (1 - 102 / 120), "r_b": 40 * (1 - 130 / 140)}
    )


def test_correlations_and_shifts_of_one_bin():
    document = workspace(SR=([150], signal([50]), sample("b", [100], normsys("x", 1 / 1.1, 1.1))))
    shift = 100 * np.log(1.1) / 50
    total = np.hypot(150**0.5 / 50, shift)
    matrix = hepsl.fit(document, correlations=True).correlations.matrix
    assert matrix[0][1] == pytest.approx(-shift / total, rel=1e-3)
    found = hepsl.impacts(document, partition="theory=x")
    assert found.sources[0].shifts == pytest.approx((-shift,), rel=1e-3)
    assert found.groups["theory"] == pytest.approx((shift,), rel=1e-3)
    assert found.statistical == pytest.approx((150**0.5 / 50,), rel=1e-3)


def test_a_card_that_does_not_fit_and_has_no_signal(run, tmp_path):
    (tmp_path / "card.txt").write_text(CARD)
    found = run("fit", tmp_path / "card.txt", "--json").json
    assert {one["code"] for one in found["diagnostics"] if one["level"] == "warning"} == {
        "poor_fit",
        "no_signal_process",
    }
    assert found["goodness"]["ndf"] == 1 and found["goodness"]["p_value"] < 1e-50


def test_many_events_without_a_background_are_no_low_counts():
    assert not hepsl.fit(workspace(SR=([2000], signal([2000])))).diagnostics


def test_a_summary_keeps_its_shifts():
    document = workspace(SR=([150], signal([50]), sample("b", [100], normsys("x", 1 / 1.1, 1.1))))
    found = hepsl.impacts(hepsl.convert(document, "measurement", partition="theory=x"))
    assert found.groups["theory"] == pytest.approx((100 * np.log(1.1) / 50,), rel=1e-3)
    assert found.statistical == pytest.approx((150**0.5 / 50,), rel=1e-3)

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hepsl.errors import InputError
from hepsl.inference.fitting import fit
from tests.readers.hepdata.support import (
    axis,
    column,
    read,
    write_matrix,
    write_submission,
    write_table,
    write_values,
)

BINS = ["low", "high"]


@pytest.mark.parametrize(
    "text",
    [
        "Bin,Observed,Background,Error,Signal\nlow,12,10,2,4\nhigh,3,2,0.5,2.5\n",
        "region,n_obs,bkg,sig yield,bkg_err\nlow,12,10,4,2\nhigh,3,2,2.5,0.5\n",
        "SR,Data,ttbar,Total SM,Signal\nlow,12,6 ± 1,10 ± 2,4\nhigh,3,1 ± 0.1,2 +- 0.5,2.5\n",
        "Bin,Data,Background,Uncertainty [%],Signal\nlow,12,10,20,4\nhigh,3,2,25,2.5\nTotal,15,12,18,6.5\n",
        "Bin,Data,Background,stat,sys up,sys down,Signal\nlow,12,10,2,0,0,4\nhigh,3,2,0.3,0.4,-0.4,2.5\n",
        "Bin,Data,Background,sys down,stat,sys up,Signal\nlow,12,10,0,2,0,4\nhigh,3,2,-0.4,0.3,0.4,2.5\n",
        "Process,low,high\nObserved events,12,3\nTotal background,10 ± 2,2 ± 0.5\nTop background,6,1\nSignal,4,2.5\n",
    ],
)
def test_roles_are_inferred_from_plain_headers(csv, text):
    record = read(csv(text)).record
    assert list(record.bins) == BINS
    assert_allclose(
        [record.observed, record.m1, record.signal, *record.m2],
        [[12, 3], [10, 2], [4, 2.5], [4, 0], [0, 0.25]],
    )
    assert record.statistical_covariance is None


def test_roles_are_taken_from_options_and_matched_by_name(tmp_path):
    write_table(tmp_path / "a.yaml", [axis("Bin", BINS)], [column("P", [10.0, 2.0]), column("Q", [12, 3])])
    write_table(
        tmp_path / "b.yaml",
        [axis("Bin", BINS[::-1])],
        [column("R", [0.1, 1.5]), column("R", [2.5, 4], m=300)],
    )
    write_matrix(tmp_path / "c.yaml", BINS[::-1], [[0.5, 0.6], [0.6, 4]])
    write_submission(tmp_path, {"a.yaml": "Yields: all", "b.yaml": "Table 2 - more", "c.yaml": "Table 20"})
    roles = {
        "observed": "Q",
        "background": "Yields: all:P",
        "third_moment": "Table 2:1",
        "signal": "b.yaml:m=300",
    }
    record = read(tmp_path, covariance="table20", **roles).record
    assert_allclose(
        [record.observed, record.m1, record.m3, record.signal], [[12, 3], [10, 2], [1.5, 0.1], [4, 2.5]]
    )
    assert_allclose(record.m2, [[4, 0.6], [0.6, 0.5]])
    for wrong, message in (("Yields: all:X", "no column 'X'"), ("Yeilds: all", "did you mean 'Yields: all'")):
        with pytest.raises(InputError, match=message):
            read(tmp_path, background=wrong)


def test_several_backgrounds_are_refused_or_added(csv):
    path = csv("Bin,Data,Top bkg,lumi,W bkg,lumi\nlow,12,6,0.6,4,0.4\nhigh,3,1,0.1,1,0.1\n")
    with pytest.raises(InputError, match="--background"):
        read(path)
    record = read(path, background=["Top bkg", "W bkg"]).record
    assert_allclose([record.m1, *record.m2], [[10, 2], [1, 0.2], [0.2, 0.04]])


def test_a_forgotten_covariance_is_an_error(csv):
    path = csv("Bin,Data,Background\nlow,12,10\nhigh,3,2\n")
    with pytest.raises(InputError, match="--covariance"):
        read(path)
    assert not read(path, covariance="none").record.m2.any()


def test_data_in_other_bins_are_an_error_until_those_are_skipped(csv):
    background = csv("Bin,Background,Error\nlow,10,2\nhigh,2,1\n")
    data = csv("Bin,Data\nCR,500\nhigh,3\nlow,12\n", "data.csv")
    with pytest.raises(InputError, match="unknown CR"):
        read(background, data)
    assert_allclose(read(background, data, skip_bin="CR").record.observed, [12, 3])
    with pytest.raises(InputError, match="no row is called 'CT'"):
        read(background, data, skip_bin="CT")


def test_a_prediction_is_fitted_to_a_measurement_by_least_squares(tmp_path, csv):
    measured, prediction = np.array([0.42, 0.21, -0.01]), np.array([0.40, 0.25, 0.02])
    stat, lumi = np.array([0.02, 0.015, 0.03]), np.array([0.01, 0.005, 0.001])
    errors = [("stat", stat.tolist()), ("lumi", lumi.tolist())]
    table = write_values(tmp_path / "v.yaml", [(0, 1), (1, 2), (2, 4)], measured.tolist(), errors)
    model = read(table, signal=csv("low,high,NLO\n2,4,0.02\n0,1,0.40\n1,2,0.25\n"))
    weight = np.linalg.inv(np.diag(stat**2) + np.outer(lumi, lumi))
    precision = prediction @ weight @ prediction
    best = prediction @ weight @ measured / precision
    poi = fit(model).to_dict()["pois"][0]
    assert_allclose(
        [poi["value"], *poi["interval"]], best + np.array([0, -1, 1]) / np.sqrt(precision), rtol=1e-4
    )


@pytest.mark.parametrize("sides", [(2, -1), (1, -2)])
def test_the_interval_of_a_measurement_is_wider_on_the_side_of_its_larger_error(tmp_path, csv, sides):
    table = write_values(tmp_path / "v.yaml", ["all"], [10.0], [("stat", [0.1]), ("sys", [sides])])
    poi = fit(read(table, signal=csv("10\n"))).to_dict()["pois"][0]
    assert np.sign(round(np.mean(poi["interval"]) - poi["value"], 2)) == sum(sides)


def test_measured_values_need_an_invertible_covariance(tmp_path, csv):
    table = write_values(tmp_path / "v.yaml", "abc", [0.5, 0.3, 0.2])
    matrix = write_matrix(tmp_path / "m.yaml", "abc", 1e-4 * (3 * np.eye(3) - 1))
    with pytest.raises(InputError, match=r"singular.*--skip-bin"):
        read(table, covariance=matrix, observed=table)
    record = read(table, covariance=matrix, observed=table, skip_bin="c").record
    assert_allclose(record.statistical_covariance, [[2e-4, -1e-4], [-1e-4, 2e-4]])


def test_events_per_unit_are_not_taken_for_counts(csv):
    with pytest.raises(InputError, match="--statistics"):
        read(csv("Bin,Data [events/GeV],Background,Error\nlow,1.2,1.0,0.2\nhigh,0.03,0.02,0.01\n"))


@pytest.mark.parametrize(
    "text", ["Dear all,\nplease find the yields below.\n", "a: 1\nb: [2]\n", "<html>1,2</html>", '{"a": 1}']
)
def test_other_files_are_named_as_unknown(csv, text):
    with pytest.raises(InputError, match=r"notes\.txt is not a model or table hepsl knows"):
        read(csv(text, "notes.txt"))


def test_roles_may_be_in_the_qualifiers(tmp_path):
    rows = {
        "Data": [12, 3],
        "Top background": [6.0, 1.0],
        "Total background": [10.0, 2.0],
        "Signal": [4.0, 2.5],
    }
    columns = [
        column("Events", values, [("stat", [1, 2])], Process=name, RE="P P") for name, values in rows.items()
    ]
    record = read(write_table(tmp_path / "t.yaml", [axis("Bin", BINS)], columns)).record
    assert_allclose([record.observed, record.m1, record.signal], [[12, 3], [10, 2], [4, 2.5]])


def test_a_row_that_is_no_number_can_be_skipped(tmp_path):
    path = write_values(tmp_path / "t.yaml", "abc", [3.0, "<0.1", -2.0], [("norm", ["10%", None, "10%"])])
    with pytest.raises(InputError, match="row 2"):
        read(path)
    assert_allclose(read(path, skip_bin="b").record.m2, [[0.09, -0.06], [-0.06, 0.04]])

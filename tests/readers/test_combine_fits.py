"""FitDiagnostics and SLinput.root as an SL."""

import json

import numpy as np
import pytest
import uproot

import hepsl
from hepsl.errors import InputError
from hepsl.formats.files import open_path
from hepsl.pipeline.loading.load import load_model
from hepsl.readers.combine_fits.shapes import bin_widths
from hepsl.readers.histograms import RootFiles
from tests.support import ROOT

MASKED = ROOT / "fixtures/root/fitDiagnostics.root"
SL_INPUT = {
    "total_background": [20, 10],
    "total_signal": [4, 5],
    "total_data": [22, 9],
    "total_covar": [[5, 1], [1, 3]],
    "total_M1": [21, 11],
    "total_M2": [[4, 1], [1, 2]],
    "total_M3": [3, 1],
}


@pytest.fixture
def write(tmp_path):
    """Takes the histograms of each directory. A channel's have the edges 0, 2, 7."""

    def write(**directories):
        with uproot.recreate(tmp_path / "f.root") as file:
            for directory, histograms in directories.items():
                for name, values in histograms.items():
                    values = np.array(values, dtype=float)
                    edges = np.array([0.0, 2, 7]) if "/" in name else np.arange(len(values) + 1.0)
                    file[f"shapes_{directory}/{name}"] = (values, *[edges] * values.ndim)
        return tmp_path / "f.root"

    return write


def codes(model):
    return {one.code for one in model.diagnostics}


def test_sl_input_gives_its_moments(write):
    record = load_model(write(fit_b=SL_INPUT), {"no_post_fit": True}).record
    found = [part.tolist() for part in (record.m1, record.m2, record.m3, record.observed, record.signal)]
    assert found == [[21, 11], [[4, 1], [1, 2]], [3, 1], [22, 9], [4, 5]]


def test_moments_that_aggregation_left_empty(write):
    empty = {name: 0 * np.array(SL_INPUT[name]) for name in ("total_M1", "total_M2", "total_M3")}
    record = load_model(write(fit_b=SL_INPUT | empty), {"no_post_fit": True}).record
    assert (record.m1.tolist(), record.m2.tolist(), record.m3) == ([20, 10], [[5, 1], [1, 3]], None)


def test_before_the_fit_the_moments_hold_the_signal(write):
    model = load_model(write(prefit=SL_INPUT, fit_b=SL_INPUT), {})
    assert model.record.m1.tolist() == [17, 6]
    assert "signal_in_covariance" in codes(model)


def test_a_post_fit_background_is_a_question(write):
    with pytest.raises(InputError, match=r"is post-fit, so say.*--post-fit.*--no-post-fit"):
        hepsl.limit(write(fit_b=SL_INPUT))


def test_a_fit_to_the_same_data_is_undone(write):
    mean, variance, counts = np.array([50, 20]), np.array([25, 9]), np.array([62, 15])
    # The maximum of a Poisson times a Gaussian, and the curvature there.
    fitted = (mean - variance + np.sqrt((mean - variance) ** 2 + 4 * variance * counts)) / 2
    covariance = np.diag(1 / (1 / variance + counts / fitted**2))
    path = write(fit_b={"total_background": fitted, "total_covar": covariance, "total_data": counts})
    record = load_model(path, {"post_fit": True}).record
    np.testing.assert_allclose([record.m1, np.diag(record.m2)], [mean, variance])


def test_a_masked_fit_gives_its_masked_channels_in_events():
    model = load_model(MASKED, {})
    record = model.record
    assert (record.bins, record.observed.tolist()) == (("SR[0]", "SR[1]"), [23, 7])
    np.testing.assert_allclose(
        [record.m1, record.signal, *record.m2], [[20, 10], [4, 5], [9, 2], [2, 4]], rtol=1e-6
    )
    assert not any(one.level == "warning" for one in model.diagnostics)
    np.testing.assert_allclose(
        load_model(MASKED, {"combine_fit": "prefit"}).record.m1, [90, 18, 9], rtol=1e-6
    )


def test_channels_without_a_covariance_between_them(write):
    channel = {"total_background": [10, 2], "total_covar": [[1, 0.1], [0.1, 0.2]], "data": [11, 1]}
    parts = {f"{name}/{part}": values for name in "ba" for part, values in channel.items()}
    model = load_model(write(prefit=parts | {"b/total_signal": [1, 1]}), {})
    record = model.record
    assert record.bins == ("a[0]", "a[1]", "b[0]", "b[1]")
    assert (record.observed.tolist(), record.signal.tolist()) == ([22, 5, 22, 5], [0, 0, 2, 5])
    np.testing.assert_allclose(record.m2, np.kron(np.eye(2), [[4, 1], [1, 5]]))
    assert "no_covariance" in codes(model)


def test_bins_that_pad_a_channel_are_left_out(write):
    padded = {name: np.pad(values, (0, 1)) for name, values in SL_INPUT.items()}
    assert load_model(write(prefit=padded), {}).bins == ("0", "1")


@pytest.mark.parametrize(
    ("directories", "options", "message"),
    [
        ({"prefit": {"a/total_background": [1, 2]}}, {}, "no covariance; .*--saveWithUncertainties"),
        ({"prefit": {"total_background": [1], "overall_total_covar": [[1]]}}, {}, "the widths are unknown"),
        ({"prefit": SL_INPUT | {"total_data": [1]}}, {}, "the background has 2 bins, but the data 1"),
        ({"prefit": SL_INPUT}, {"combine_fit": "fit_s"}, "has no shapes_fit_s; --combine-fit may be prefit"),
        ({"prefit": SL_INPUT}, {"post_fit": True}, "was not fitted to the data"),
        ({"fit_s": SL_INPUT}, {"post_fit": True}, "give --combine-fit fit_b"),
    ],
)
def test_refusals(write, directories, options, message):
    with pytest.raises(InputError, match=message):
        load_model(write(**directories), options)


@pytest.mark.parametrize(
    ("name", "widths"),
    [
        ("shapes_fit_b/overall_total_covar", [10, 2, 5]),
        ("shapes_fit_b/SR/total_background", [2, 5]),
        ("fit_b", None),
    ],
)
def test_the_widths_that_an_object_is_divided_by(name, widths):
    np.testing.assert_equal(bin_widths(RootFiles(open_path), str(MASKED), name), widths)


def test_a_folder_with_nothing_else(tmp_path):
    (tmp_path / "fit.root").write_bytes(MASKED.read_bytes())
    (tmp_path / "README.md").write_text("The fit.")
    assert load_model(tmp_path, {}).bins == ("SR[0]", "SR[1]")


def test_inspect_lists_the_fits(run):
    assert [row["fit"] for row in run("inspect", MASKED, "--json").json["contents"]["fits"]] == [
        "prefit",
        "fit_b",
    ]


@pytest.mark.parametrize("fit", ["prefit", "fit_b", "fit_s"])
def test_a_real_fit_against_uproot(data, fit):
    path = data / "roofit/hww_fitdiagnostics/fitDiagnosticsSBFit.root"
    answers = json.loads((data / "roofit/answers.json").read_text())["hww_fitdiagnostics"]["values"][1]
    model, stored = load_model(path, {"combine_fit": fit}), uproot.open(path)[f"shapes_{fit}"]
    record = model.record
    assert (record.observed.sum(), record.bins[0]) == (answers[f"shapes_{fit}"]["data"], "TopCR[0]")
    assert record.signal.sum() == pytest.approx(answers["shapes_prefit"]["signal"], rel=1e-4)
    np.testing.assert_allclose(
        record.m1, 20 * (stored["overall_total_M1"].values() - stored["total_signal"].values())
    )
    np.testing.assert_allclose(record.m2, 20**2 * stored["overall_total_M2"].values())
    assert ("free_parameters_held" in codes(model)) == (fit == "prefit")


def test_real_sl_input_equals_the_fit_that_it_was_made_of(data):
    folder = data / "roofit/hww_fitdiagnostics"
    made = load_model(folder / "SLinput.root", {})
    fitted = load_model(folder / "fitDiagnosticsSBFit.root", {"combine_fit": "fit_b"})
    for name in ("m1", "m2", "m3", "observed"):
        np.testing.assert_allclose(getattr(made.record, name), getattr(fitted.record, name), rtol=1e-6)
    assert "post_fit_background" in codes(made)

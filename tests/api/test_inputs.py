"""Arrays, dicts and pyhf's objects in place of files."""

import json
import pickle

import numpy as np
import pyhf
import pytest

import hepsl

SIGNAL = [5.0, 10.0]
MOMENTS = {"m1": [10.0, 2.0], "m2": [[4.0, 0.6], [0.6, 0.5]], "m3": [1.5, 0.1], "observed": [12, 3]}


def simple_workspace(signal):
    model = pyhf.simplemodels.uncorrelated_background(signal, [50.0, 60.0], [5.0, 12.0])
    return pyhf.Workspace.build(model, [52, 63])


@pytest.fixture(scope="module")
def pyhf_cls():
    workspace = simple_workspace(SIGNAL)
    model = workspace.model()
    return float(pyhf.infer.hypotest(1.0, workspace.data(model), model))


@pytest.fixture(scope="module")
def sl():
    return hepsl.sl_from_arrays(**MOMENTS, bins=["SR1", "SR2"])


@pytest.mark.parametrize("as_source", [lambda workspace: workspace, dict, hepsl.load])
@pytest.mark.parametrize(
    "signal",
    [
        SIGNAL,
        (5, 10),
        np.array(SIGNAL),
        {"singlechannel[1]": 10, "singlechannel[0]": np.float32(5)},
        {"singlechannel": SIGNAL},
    ],
)
def test_a_signal_in_memory_gives_pyhfs_cls(as_source, signal, pyhf_cls):
    source = as_source(simple_workspace([1.0, 0.0]))
    assert hepsl.cls(source, signal=signal).observed == pytest.approx(pyhf_cls, rel=1e-3)


def test_a_series_is_read_by_its_names_if_it_has_any(sl):
    pandas = pytest.importorskip("pandas")
    for signal in (pandas.Series({"SR2": 2.5, "SR1": 4}), pandas.Series([4, 2.5])):
        assert hepsl.load(sl, signal=signal).record.signal.tolist() == [4, 2.5]


@pytest.mark.parametrize(
    ("signal", "words"),
    [
        ([1, 2, 3], "needs 2 yields"),
        (4.0, "needs 2 yields"),
        ([[1, 2], [3, 4]], "limit_batch"),
        ([1, np.nan], "no finite number"),
        (np.ma.masked_equal([1, 2], 2), "no finite number"),
        ([1, "many"], "must be numbers"),
        ({"SR1": 1}, "no yield for SR2"),
        ({"SR1": 1, "SR22": 2}, "did you mean 'SR2'"),
        ({"SR1": [1, 2], "SR2": 2}, "2 values for 'SR1'"),
    ],
)
def test_a_signal_that_does_not_fit_is_refused(sl, signal, words):
    with pytest.raises(hepsl.InputError, match=words):
        hepsl.limit(sl, signal=signal)


def test_a_dict_may_leave_out_control_regions(example):
    table = dict(line.split(",") for line in (example / "signal.csv").read_text().split()[1:])
    by_bin = hepsl.cls(example / "workspace.json", signal={name: float(text) for name, text in table.items()})
    by_file = hepsl.cls(example / "workspace.json", signal=example / "signal.csv")
    assert by_bin.observed == pytest.approx(by_file.observed)
    assert any("taken to be 0" in note for note in by_bin.notes)


def test_an_array_replaces_the_signal_of_a_table(tmp_path):
    path = tmp_path / "yields.csv"
    path.write_text("bin,observed,background,background error,signal\nA,16,10,2,99\n")
    assert hepsl.fit(path, signal=[4]).pois[0].value == pytest.approx((16 - 10) / 4, rel=1e-4)


def test_a_record_is_validated_on_the_array_that_is_given():
    full = hepsl.load(simple_workspace(SIGNAL))
    record = hepsl.convert(full, "slls", signal=[1, 1])
    assert hepsl.validate(full, record, signal=SIGNAL, skip_reuse=True).passed


def test_the_callers_array_is_not_kept(sl):
    signal = np.array([4.0, 2.5])
    model = pickle.loads(pickle.dumps(hepsl.load(sl, signal=signal)))
    kept = hepsl.load(sl, signal=signal)
    signal[:] = 0
    assert model.record.signal.tolist() == kept.record.signal.tolist() == [4, 2.5]


def test_pyhfs_patchset_gives_what_pyhf_makes_of_it(example):
    workspace = pyhf.Workspace(json.loads((example / "workspace.json").read_text()))
    document = json.loads((example / "patchset.json").read_text())
    patchset, name = pyhf.PatchSet(document), "signal_900_250"
    patched = pyhf.Workspace(patchset.apply(workspace, name))
    model = patched.model()
    start = model.config.suggested_init()
    twice_nll = -2 * float(model.logpdf(start, patched.data(model))[0])
    for options in (
        {"patchset": patchset, "patch": name},
        {"patchset": document, "patch": name},
        {"patch": patchset[name]},
        {"patch": patchset[name].patch},
    ):
        ours = hepsl.load(workspace, **options)
        assert ours.twice_nll(ours.parameters.init) == pytest.approx(twice_nll)


def test_an_sl_from_arrays_is_the_record_that_one_would_type(tmp_path):
    arrays = {name: np.array(values) for name, values in MOMENTS.items()}
    hepsl.save(hepsl.sl_from_arrays(**arrays, signal={"bin2": 2.5, "bin1": 4}), tmp_path / "sl.json")
    saved = json.loads((tmp_path / "sl.json").read_text())
    assert {name: saved[name] for name in MOMENTS} == MOMENTS
    assert (saved["bins"], saved["signal"]) == (["bin1", "bin2"], [4, 2.5])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"m2": [4, 0.5]}, "m2 must be a square matrix"),
        ({"m2": [[4, 0.6], [0.6]]}, "m2 must be a square matrix"),
        ({"m2": np.eye(3)}, "m2"),
        ({"m1": [10, np.inf]}, "m1 holds a value"),
        ({"observed": [1]}, "observed"),
        ({"bins": ["a", "a"]}, "must differ"),
        ({"bins": "ab"}, "a name for each bin"),
    ],
)
def test_arrays_that_make_no_sl_are_refused(change, words):
    with pytest.raises(hepsl.InputError, match=words):
        hepsl.sl_from_arrays(**{**MOMENTS, **change})


def test_a_range_may_be_a_pair():
    options = {"poi_range": (-2, None), "bound": {"uncorr_bkguncrt": (0.5, 1.5)}}
    parameters = hepsl.load(simple_workspace(SIGNAL), **options).parameters
    bounds = {one.name: (one.lower, one.upper) for one in parameters.items}
    assert bounds["mu"] == (-2, np.inf) and bounds["uncorr_bkguncrt[1]"] == (0.5, 1.5)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda sl: hepsl.load(sl, covariance=np.eye(2)), "sl_from_arrays"),
        (lambda sl: hepsl.load(sl, term={"c": np.ones(2)}), "EXPRESSION=TABLE"),
        (lambda sl: hepsl.combine("sl.json"), "two records"),
        (lambda sl: hepsl.combine(sl), "two records"),
        (lambda sl: hepsl.limit(sl, "most"), "cl takes a number"),
    ],
)
def test_an_argument_of_the_wrong_kind_is_named(sl, call, words):
    with pytest.raises(hepsl.InputError, match=words):
        call(sl)

import io
import shutil

import numpy as np
import pytest
from scipy import stats

from hepsl.errors import InputError
from hepsl.pipeline.loading.load import load_model
from tests.cards import FIXTURES, load_document, load_text

FROZEN = FIXTURES / "unbinned/peak.v1.yaml"
MASSES = [101.25, 125.5, 140.0]


def test_the_frozen_sample_opens():
    model = load_model(FROZEN, {})
    barrel, endcap = (
        np.loadtxt(FROZEN.with_name("barrel.csv"), skiprows=1),
        np.load(FROZEN.with_name("endcap.npy")),
    )
    peak = stats.crystalball(1.5, 4, 90, 1.5)
    one = 60 * peak.pdf(barrel) / (peak.cdf(110) - peak.cdf(70)) + 500 * stats.truncexpon.pdf(
        barrel, 1.6, 70, 25
    )
    other = 25 * stats.norm.pdf(endcap, 90, 2.5) + 300 * (1 - 0.3 * (endcap - 90) / 20) / 40
    counts = stats.poisson.logpmf([len(barrel), len(endcap), 14], [560, 325, 13]).sum()
    expected = counts + np.log(one / 560).sum() + np.log(other / 325).sum() + 3 * stats.norm.logpdf(0)
    assert model.twice_nll(model.parameters.init) == pytest.approx(-2 * expected, abs=1e-7)
    assert len(load_model(FROZEN, {"bin_width": 0.5}).binned().bins) == 2 * 80 + 1


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


def events_of(folder, content, **selection):
    (folder / "events").write_bytes(content if isinstance(content, bytes) else content.encode())
    process = {"name": "b", "yield": 3, "shape": {"type": "polynomial"}}
    category = {
        "name": "c",
        "range": [100, 160],
        "events": {"file": "events", **selection},
        "processes": [process],
    }
    document = {
        "format": "hepsl.unbinned",
        "version": 1,
        "pois": [],
        "parameters": [],
        "categories": [category],
    }
    return load_document(folder, document).events["c"].tolist()


@pytest.mark.parametrize(
    ("content", "selection"),
    [
        ("101.25\n125.5\n140", {}),
        ("\ufeffRun 2 events\r\n\r\nmass\r\n101.25\r\n\r\n1.255e2\r\n140\r\n", {}),
        ("m [GeV]\n101,25\n125,5\n140\n".encode("utf-16"), {}),
        ("Masse µµ;cat\n101,25;1\n150;2\n125,5;1\n140;1,0\n".encode("cp1252"), {"where": {"CAT": 1}}),
        (
            "Events\ncat,mass,pt\na,101.25,3\nb,150,4\na,125.5,5\na,140,6\n",
            {"column": "Mass", "where": {"cat": "a"}},
        ),
        ("pt,mass\nGeV,GeV\n3,101.25\n5,125.5\n6,140\n", {"column": "mass"}),
        ("# pt mass\n3 101.25\n5 125.5\n6 140\n", {"column": "mass"}),
        ("3\t101.25\n5\t125.5\n6\t140\n", {"column": 1}),
        (npy(np.array(MASSES, dtype=">f4")), {}),
        (npy(np.array([[1, 1, 1], MASSES]).T), {"column": 1, "where": {}}),
        (
            npy(np.array([("a", m) for m in MASSES] + [("b", 150)], [("cat", "U1"), ("m", float)])),
            {"where": {"cat": "a"}},
        ),
    ],
    ids=lambda value: ascii(value)[:25],
)
def test_events_as_people_save_them(tmp_path, content, selection):
    assert events_of(tmp_path, content, **selection) == MASSES


@pytest.mark.parametrize(
    ("content", "selection", "message"),
    [
        ("mass\n101.25\nNaN\n", {}, "line 3: 'NaN' is not a finite number"),
        ("nan\n101.25\n", {}, "line 1"),
        ("mass\n#DIV/0!\n125.5\n", {}, "line 2"),
        ("mass\nabout 101.25\n125.5\n", {}, "line 2"),
        ("category\na\nb\na\n", {}, "none of its lines"),
        ("10l.25\n125.5\n", {}, "line 1"),
        ("mass,pt\n101.25,3\n", {}, "say which column"),
        ("mass,pt\n101.25,3\n", {"column": "mas"}, "did you mean 'mass'"),
        ("pt,mass\n3,101.25\n4,\n", {"column": "mass"}, "line 3 has nothing in column mass"),
        (npy(np.array([120.0, np.inf])), {}, "event 2 is not a finite number"),
        (npy(np.array([{}, 1], dtype=object)), {}, "Python objects"),
        (npy(np.arange(100.0))[:-80], {}, "not a valid npy"),
        (npy(np.zeros((2, 2, 2))), {}, "shape"),
    ],
    ids=lambda value: ascii(value)[:25],
)
def test_bad_events(tmp_path, content, selection, message):
    with pytest.raises(InputError, match=f"category 'c': .*{message}"):
        events_of(tmp_path, content, **selection)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("type: gaussian", "type: gauss", "did you mean 'gaussian'"),
        (
            "slope: slope",
            "mean: slope",
            "process 'continuum': its exponential shape has the unknown key 'mean'",
        ),
        ("n: 4", "n: 4, n_high: 3", "both alpha_high and n_high"),
        (
            "0.1*energy_scale",
            "0.1*energy",
            "category 'barrel': process 'signal': .*did you mean 'energy_scale'",
        ),
        (
            "interpolation: log_normal",
            "mode: relative, interpolation: linear",
            "only factors on its whole yield",
        ),
        ("range: [70, 110]", "range: [110, 70]", "low end first"),
        ("events: barrel.csv", "events: barrel.csv\n    edges: [70, 90, 100]", "edges must rise"),
        ("events: barrel.csv", "events: barrel.csv\n    bin_width: 1e-9", "beyond the limit"),
        ("barrel.csv", "lost.csv", "no such file"),
    ],
)
def test_refusals(tmp_path, old, new, message):
    shutil.copytree(FROZEN.parent, tmp_path, dirs_exist_ok=True)
    with pytest.raises(InputError, match=f"model.yaml: .*{message}"):
        load_text(tmp_path, FROZEN.read_text().replace(old, new), "model.yaml")

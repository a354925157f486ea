import json

import numpy as np
import pytest
import yaml

import hepsl
from tests.workspaces import SMALLEST_SL, model_of, random_workspace, written


@pytest.mark.parametrize("form", ["sl", "slls"])
@pytest.mark.parametrize("seed", range(4))
def test_round_trips_are_exact(tmp_path, form, seed):
    options = (
        {"sl_method": "analytic" if seed == 1 else "effective", "keep": "lumi", "partition": "norms=norm_*"}
        if form == "sl"
        else {"expansion": "null", "yields": ["linear", "exponential"][seed % 2]}
    )
    record = hepsl.convert(model_of(random_workspace(seed + 20)), form, **options)
    x = np.array(list(hepsl.fit(record).parameters.values()))
    for name in ("r.json", "r.yaml", "r.json.gz"):
        hepsl.save(record, tmp_path / name)
        assert hepsl.load(tmp_path / name).twice_nll(x) == pytest.approx(record.twice_nll(x), abs=1e-10)
    assert yaml.safe_load((tmp_path / "r.yaml").read_text()) == json.loads((tmp_path / "r.json").read_text())


def test_names_that_yaml_would_take_for_something_else(tmp_path):
    hepsl.save(hepsl.load(written(tmp_path, {**SMALLEST_SL, "bins": ["1e5", "no"]})), tmp_path / "r.yaml")
    assert hepsl.load(tmp_path / "r.yaml").bins == ("1e5", "no")


def test_a_record_as_people_type_it(tmp_path):
    text = "\ufeff# my record\r\nformat: hepsl.sl\r\nversion: 1\r\nbins: [1, 2]\r\nobserved: [12, 3]\r\nsignal: [4, 25e-1]\r\n"
    (tmp_path / "r.yaml").write_text(text + "m1: [1e1, 2]\nm2: [[4, −0.6], [−0.6, .5]]\n")
    clean = {key: value for key, value in SMALLEST_SL.items() if key != "m3"} | {
        "m2": [[4, -0.6], [-0.6, 0.5]]
    }
    assert hepsl.limit(tmp_path / "r.yaml") == hepsl.limit(written(tmp_path, clean))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"obsevred": [1, 2]}, "did you mean 'observed'"),
        ({"M3": [1, 2]}, "did you mean 'm3'"),
        ({"format": "hepsl.SL"}, "did you mean 'hepsl.sl'"),
        ({"version": 3}, "upgrade"),
        ({"m1": [10.0]}, "m1 has 1 entries"),
        ({"m2": [[4.0, 0.6], [0.6]]}, "row 2 of m2"),
        ({"m1": [10.0, float("nan")]}, "entry 2 of m1"),
        ({"observed": [12, -3]}, "SR2"),
        ({"bins": ["a", "a"]}, "repeated: a"),
        ({"signal": ["4,0", 2]}, "signal[0]"),
        ({"nuisances": [{"name": "x", "background": [3, 0]}]}, "negative variance"),
    ],
)
def test_slips_are_named(run, tmp_path, change, words):
    message = run("limit", written(tmp_path, {**SMALLEST_SL, **change}), status=2).stderr
    assert words in message and "model.json" in message


def test_a_repeated_key_is_an_error(run, tmp_path):
    (tmp_path / "r.json").write_text(json.dumps(SMALLEST_SL)[:-1] + ', "m1": [1, 1]}')
    assert "'m1' appears twice" in run("limit", tmp_path / "r.json", status=2).stderr


def test_a_published_record_without_a_signal(run, data):
    assert "--signal" in run("limit", data / "sl/cms_sus_20_004.json", status=2).stderr
    assert run("fit", data / "sl/cms_sus_20_004.json", "--json").json["converged"]

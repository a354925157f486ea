"""--poi-map, by the rules of Combine's multiSignalModel."""

import json
from dataclasses import replace

import pytest

import hepsl
from hepsl.errors import InputError
from tests.cards import load_text, yields_at

CARD = """bin a b
observation 12 30
bin a a a b b
process ggH_hww qqH top ggH_hww top
process -1 0 1 -1 1
rate 3 2 10 1 20
"""


def _mapped(tmp_path, *maps):
    return load_text(tmp_path, CARD, poi_map=maps)


@pytest.mark.parametrize(
    ("maps", "values", "expected"),
    [
        (["map=.*/ggH:x[1,0,5]"], {"x": 2}, [18, 22]),
        ([".*/.*H:x[1,0,5]", "b/ggH:y[1,0,5]"], {"x": 2, "y": 4}, [20, 24]),
        (["a/ggH,a/qqH:x[1,0,5]", "b/top:x"], {"x": 2}, [20, 41]),
        ([".*:x[1,0,5]", ".*/top:1", ".*/qqH:0"], {"x": 2}, [16, 22]),
        ([".*/ggH:x[1,0,5]", "turnoff=qqH"], {"x": 2}, [16, 22]),
        (['.*/qqH:f=expr;;f("@0*@0*y",x,y[1,0,9])', ".*/ggH:x[1,0,5]"], {"x": 2, "y": 3}, [40, 22]),
        (["none:x[1,0,5]", ".*/qqH:f=prod;;f(x,3)", ".*/ggH:g=sum;;g(f,2*x)"], {"x": 2}, [52, 30]),
    ],
)
def test_yields_follow_the_last_map_that_matches(tmp_path, maps, values, expected):
    assert yields_at(_mapped(tmp_path, *maps), **values) == pytest.approx(expected)


def test_a_map_gives_the_start_and_range_and_there_is_no_r(tmp_path):
    model = _mapped(tmp_path, ".*/ggH:x[2,-10,10]", "ggH:y[1,0,2]")
    (x,) = model.parameters.items
    assert (x.name, x.init, x.lower, x.upper, model.parameters.pois) == ("x", 2, -10, 10, (0,))
    assert {"unmatched_setting", "source_convention"} <= {one.code for one in model.diagnostics}


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (".*/ggH", "PATTERN:TARGET"),
        (".*/ggH:x", "start and range"),
        ("*/ggH:x[1,0,5]", "regular expression"),
        (".*:x[1,5,0]", "is empty"),
        (".*:x[a]", "NAME"),
        (".*:f=Gaussian;;f(a,b,c)", "none of"),
        (".*:f=prod;;f(a)", "unknown 'a'"),
    ],
)
def test_a_bad_map_is_refused(tmp_path, text, said):
    with pytest.raises(InputError, match=said):
        _mapped(tmp_path, text)


def test_a_card_needs_no_background(tmp_path):
    card = "bin a\nobservation 150000\nbin a\nprocess s\nprocess 0\nrate 150000\nlumi lnN 1.03\n"
    (r,) = hepsl.fit(load_text(tmp_path, card)).to_dict()["pois"]
    assert r["value"] == pytest.approx(1)


def test_the_unfolding_tutorial(data):
    case = json.loads((data / "measurements/answers.json").read_text())["zh_stxs_counting"]
    found = hepsl.fit(data / "measurements" / case["files"][0], poi_map=case["combine_options"]).to_dict()
    best = {one["name"]: one["value"] for one in found["pois"]}
    assert best == pytest.approx(case["observed_bounds_5"]["best_fit"], abs=2e-3)


def test_a_constant_is_never_moved(tmp_path):
    model = load_text(tmp_path, CARD, poi_map=[".*/ggH:x[1.5]", ".*/qqH:y[1,-5,5]"])
    (poi,) = hepsl.fit(model).pois
    assert (poi.name, poi.value) == ("y", pytest.approx((12 - 10 - 3 * 1.5) / 2, abs=1e-3))


def test_a_parameter_of_interest_that_comes_fixed_is_never_moved(tmp_path):
    model = _mapped(tmp_path, ".*/ggH:x[1.5,0,5]", ".*/qqH:y[1,-5,5]")
    items = [replace(one, fixed=one.name == "x") for one in model.parameters.items]
    (poi,) = hepsl.fit(model.with_parameters(items, ["x", "y"])).pois
    assert (poi.name, poi.value) == ("y", pytest.approx((12 - 10 - 3 * 1.5) / 2, abs=1e-3))

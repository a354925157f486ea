"""Notes and warnings reach the caller, and keywords do what the flags do."""

import json
import warnings

import pytest

import hepsl

pytestmark = pytest.mark.filterwarnings("ignore::hepsl.HepslWarning")
RECORD = {
    "format": "hepsl.sl",
    "version": 1,
    "bins": ["A", "B"],
    "observed": [104, 190],
    "signal": [20, 25],
    "m1": [100, 200],
    "m2": [[100, 20], [20, 400]],
}


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sl.json").write_text(json.dumps(RECORD))
    return "sl.json"


CALLS = {
    "load": hepsl.load,
    "inspect": hepsl.inspect,
    "fit": hepsl.fit,
    "scan": lambda path: hepsl.scan(path, [0, 1]),
    "impacts": hepsl.impacts,
    "cls": hepsl.cls,
    "cls at several": lambda path: hepsl.cls(path, [1, 2]),
    "limit": hepsl.limit,
    "limit of a model": lambda path: hepsl.limit(hepsl.load(path), signal=[9, 9]),
    "significance": hepsl.significance,
    "compare": lambda path: hepsl.compare(path, against_signal=[0, 30], toys=100),
    "cls_batch": lambda path: hepsl.cls_batch(path, [[9, 9]]),
    "limit_batch": lambda path: hepsl.limit_batch(path, [[9, 9]]),
    "yields": lambda path: hepsl.yields(path, toys=100),
    "convert": lambda path: hepsl.convert(path, "slls"),
    "export": lambda path: hepsl.export(path, "pyhf", "pyhf.json"),
    "validate": lambda path: hepsl.validate(path, "sl.json", skip_reuse=True),
    "validate the record": lambda path: hepsl.validate("sl.json", path, skip_reuse=True),
    "prune": lambda path: hepsl.prune(path, skip_reuse=True),
    "combine": lambda path: hepsl.combine([path, "sl.json"], prefix=["a_", "b_"]),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_repair_reaches_the_notes_and_the_warnings(call, path, tmp_path):
    (tmp_path / "skewed.json").write_text(json.dumps({**RECORD, "m3": [5000, 0]}))
    with pytest.warns(hepsl.HepslWarning, match="skewness was cut") as caught:
        result = call("skewed.json")
    assert sum("skewness was cut" in note for note in result.notes) == 1
    assert {one.filename for one in caught if one.category is hepsl.HepslWarning} == {__file__}
    assert any(isinstance(result, getattr(hepsl, name)) for name in hepsl.__all__ if name[0].isupper())


def test_a_slight_repair_is_a_note_and_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error", hepsl.HepslWarning)
        result = hepsl.limit({**RECORD, "m2": [[100, 200.2], [200.2, 400]]})
    assert ["repaired" in note for note in result.notes] == [True]


@pytest.mark.parametrize("function", [hepsl.limit, hepsl.cls, hepsl.significance])
def test_toys_without_their_method_are_a_warning(function, path):
    with pytest.warns(hepsl.HepslWarning, match="this result is asymptotic"):
        result = function(hepsl.load(path), toys=5000)
    assert result.method == "asymptotic" and "--toys has no effect" in result.notes[0]


@pytest.mark.parametrize(
    ("call", "option"),
    [
        (lambda path: hepsl.limit(path, seed=3), "--seed"),
        (lambda path: hepsl.limit(path, precision=0.1), "precision"),
        (lambda path: hepsl.limit(path, patchset="p.json"), "--patchset"),
        (lambda path: hepsl.limit(path, signal=[9, 9], yield_unit="per-width"), "--yield-unit"),
        (lambda path: hepsl.limit(hepsl.load(path), measurement="other"), "measurement"),
        (lambda path: hepsl.convert(path, "sl", exact="none"), "--exact"),
        (lambda path: hepsl.convert(path, "sl", moment_toys=500), "--moment-toys"),
        (lambda path: hepsl.convert(path, "slls", symmetric=True), "--symmetric"),
        (lambda path: hepsl.convert(path, "slls", limit_tolerance=0.1), "limit_tolerance"),
        (lambda path: hepsl.export(path, "pyhf", "out.json", dialect="head"), "--dialect"),
        (lambda path: hepsl.validate(path, path, skip_reuse=True, accuracy=0.1), "accuracy"),
        (lambda path: hepsl.check(path, blind=True), "blind"),
    ],
)
def test_an_option_without_effect_gets_a_note(call, option, path):
    (said,) = [note for note in call(path).notes if "has no effect" in note or "changes nothing" in note]
    assert said.removeprefix("warning: ").startswith(option)


def test_a_recipes_options_for_other_jobs_get_none(path, tmp_path):
    recipe = {"format": "hepsl.recipe", "version": 1, "source": path, "symmetric": True}
    (tmp_path / "recipe.json").write_text(json.dumps(recipe))
    assert hepsl.convert("recipe.json", "slls").notes == ()


def test_a_note_on_a_call_does_not_stay_with_the_model(path):
    model = hepsl.load(path)
    assert hepsl.load(model, member="x").notes and hepsl.convert(model, "sl", exact="none").notes
    assert model.notes == ()


def test_an_unknown_keyword_is_refused_with_the_nearest(path):
    with pytest.raises(hepsl.InputError, match="did you mean 'toys'"):
        hepsl.limit(path, toy=5000)


@pytest.mark.parametrize(
    ("arguments", "call"),
    [
        ("cls --mu 0.5,1", lambda path: hepsl.cls(path, [0.5, 1])),
        ("scan --mu 0:1:3", lambda path: hepsl.scan(path, "0:1:3")),
        (
            "scan --mu 0,1 --nu 0,1 --versus z[rest,0]",
            lambda path: hepsl.scan(path, [0, 1], nu=[0, 1], versus="z[rest,0]"),
        ),
        (
            "significance --method hybrid --mu 2 --toys 200",
            lambda path: hepsl.significance(path, method="hybrid", mu=2, toys=200),
        ),
        ("yields --mu 2 --toys 100", lambda path: hepsl.yields(path, mu=2, toys=100)),
    ],
)
def test_keywords_give_what_the_flags_give(arguments, call, path, run):
    command, *flags = arguments.split()
    assert call(path).to_dict() == run(command, path, *flags, "--json").json


def test_compare_holds_the_strengths(path):
    result = hepsl.compare(path, {**RECORD, "signal": [0, 30]}, mu=0.5, toys=100)
    assert [one.mu for one in result.hypotheses] == [0.5, 0.5]


def test_keywords_write_what_the_flags_write(path, tmp_path):
    hepsl.scan(path, [0, 1, 2], plot="scan.svg")
    hepsl.validate(path, path, skip_reuse=True, junit="junit.xml")
    hepsl.limit_batch(path, [[9, 9]], output="limits.csv")
    hepsl.convert(path, "slls", output="slls.json")
    for name, start in {"scan.svg": "<svg", "junit.xml": "<testsuite", "limits.csv": "observed"}.items():
        assert start in (tmp_path / name).read_text()
    assert hepsl.load("slls.json").kind == "slls"


def test_a_plot_that_cannot_be_drawn_loses_no_result(path):
    with pytest.warns(hepsl.HepslWarning, match="limit.png is not written"):
        assert hepsl.limit(path, plot="limit.png").observed == hepsl.limit(path).observed

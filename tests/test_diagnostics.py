"""Codes are stable and listed, and a pipeline can gate on them."""

import ast
import json
import pickle
from collections import Counter

import pytest

import hepsl
from hepsl.diagnostics.codes import CODES, SUBJECTS
from hepsl.pipeline.check.findings import TOO_LARGE
from tests.support import ROOT
from tests.workspaces import written
from tools import write_codes

FEW_EVENTS = {
    "format": "hepsl.sl",
    "version": 1,
    "bins": ["A"],
    "observed": [1],
    "signal": [3],
    "m1": [1],
    "m2": [[0.04]],
}
MANY_EVENTS = {**FEW_EVENTS, "observed": [100], "m1": [100]}


def codes_in_the_source():
    """The first argument of each call of note or warn, or of Diagnostic.note or Diagnostic.warning."""
    found = {TOO_LARGE}
    for path in (ROOT / "hepsl").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if not (isinstance(node, ast.Call) and node.args and isinstance(node.args[0], ast.Constant)):
                continue
            names = {getattr(part, "id", None) for part in ast.walk(node.func)}
            if names & {"note", "warn", "Diagnostic"} and node.args[0].value.isidentifier():
                found.add(node.args[0].value)
    return found


def test_the_listed_codes_are_those_that_are_used():
    assert codes_in_the_source() == set(CODES)
    counts = Counter(code for subject in SUBJECTS for code in subject.CODES)
    assert [code for code, count in counts.items() if count > 1] == []


def test_the_manual_lists_them():
    assert write_codes.TARGET.read_text(encoding="utf-8") == write_codes.page(), "run tools/write_codes.py"


@pytest.mark.parametrize("command", ["limit", "cls", "fit", "significance"])
def test_json_has_each_note_with_its_code(run, tmp_path, command):
    found = run(command, written(tmp_path, FEW_EVENTS), "--json")
    (one,) = (entry for entry in found.json["diagnostics"] if entry["level"] == "warning")
    assert one["code"] == "low_counts" and f"warning: {one['text']}" in found.json["notes"]
    assert f"warning: {one['text']} [low_counts]" in found.stderr


def test_strict_fails_on_a_warning_that_is_not_allowed(run, tmp_path):
    path = written(tmp_path, FEW_EVENTS)
    failed = run("limit", path, "--strict", "--json", status=1)
    assert "--allow low_counts" in failed.stderr
    assert failed.json == run("limit", path, "--json").json
    run("limit", path, "--strict", "--allow", "at_bound", status=1)
    run("limit", path, "--strict", "--allow", "at_bound,low_counts")
    assert "did you mean 'low_counts'" in run("limit", path, "--allow", "lowcounts", status=2).stderr


def test_strict_lets_a_note_pass(run, tmp_path):
    assert "note: --seed" in run("limit", written(tmp_path, MANY_EVENTS), "--strict", "--seed", 3).stderr


def test_a_strict_release_writes_its_files_and_fails(run, tmp_path):
    arguments = ["release", written(tmp_path, FEW_EVENTS), "--skip-reuse", "-o", tmp_path / "out"]
    found = run(*arguments, "--strict", "--json", status=1).json
    assert found == json.loads((tmp_path / "out/validation.json").read_text())
    codes = {
        one["code"] for form in found.values() for one in form["diagnostics"] if one["level"] == "warning"
    }
    assert "low_counts" in codes
    run(*arguments, "--strict", "--allow", ",".join(codes))


def test_a_recipe_can_be_strict_and_the_caller_overrides_it(tmp_path):
    recipe = {"format": "hepsl.recipe", "version": 1, "source": str(written(tmp_path, FEW_EVENTS))}
    (tmp_path / "recipe.json").write_text(json.dumps({**recipe, "strict": True}))
    with pytest.raises(hepsl.StrictError) as caught:
        hepsl.limit(tmp_path / "recipe.json")
    error = pickle.loads(pickle.dumps(caught.value))
    assert [one.code for one in error.diagnostics] == ["low_counts"]
    assert error.result.observed == hepsl.limit(tmp_path / "recipe.json", strict=False).observed


def test_an_error_tells_what_was_found_before_it(run, tmp_path):
    skewed = {**MANY_EVENTS, "m3": [5], "signal": [0]}
    assert "skewness was cut" in run("limit", written(tmp_path, skewed), status=2).stderr


def test_a_plot_that_fails_is_the_same_warning_in_the_command(run, tmp_path):
    found = run("limit", written(tmp_path, MANY_EVENTS), "--plot", tmp_path / "limit.png", "--json").json
    assert [one["code"] for one in found["diagnostics"]] == ["plot_not_written"]

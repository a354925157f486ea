import json

import pytest

import hepsl
from tests.support import ROOT
from tools.write_recipe_schema import TARGET, recipe_schema

RECIPES = [
    pytest.param(path, id=path.stem, marks=[pytest.mark.slow] * (path.stem == "unbinned"))
    for path in sorted((ROOT / "converters").glob("*.yaml"))
]


@pytest.mark.parametrize("recipe", RECIPES)
def test_every_shipped_recipe_releases(run, recipe, tmp_path):
    verdicts = run("release", recipe, "-o", tmp_path, "--skip-reuse", "--json").json
    assert any(one["passed"] if one["full_model"] else not one["failures"] for one in verdicts.values())
    assert hepsl.check(tmp_path / "hepdata.zip").passed


def test_the_schema_is_in_step_with_the_options():
    assert json.loads(TARGET.read_text()) == recipe_schema(), "run tools/write_recipe_schema.py"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("patchsett: p.json", "did you mean 'patchset'"),
        ("sl_method: toy", "did you mean 'toys'"),
        ("hepdata: {coment: x}", "did you mean 'comment'"),
        ("limit_tolerance: 5%", "limit_tolerance"),
        ("source: other.json", "twice"),
    ],
)
def test_slips_in_a_recipe(run, example, tmp_path, line, words):
    (tmp_path / "r.yaml").write_text(
        f"format: hepsl.recipe\nversion: 1\nsource: {example}/workspace.json\n{line}\n"
    )
    message = run("fit", tmp_path / "r.yaml", status=2).stderr
    assert words in message and "r.yaml" in message


def test_flags_override_a_recipe(example):
    direct = hepsl.limit(example / "workspace.json", patchset=example / "patchset.json", patch="signal_700_0")
    assert (
        hepsl.limit(example / "recipe.yaml", patch="signal_700_0")
        == direct
        != hepsl.limit(example / "recipe.yaml")
    )

"""Odd cards that Combine accepts. `combine_answers.json` has what Combine 10.6.0 builds from each."""

import json
from pathlib import Path

import pytest

import hepsl
from hepsl.pipeline.loading.load import load_model
from tests.cards import point

CARDS = Path(__file__).parent / "cards/combine"
ANSWERS = json.loads((CARDS / "combine_answers.json").read_text())


def _warnings(model):
    return {one.code for one in model.diagnostics if one.level == "warning"}


@pytest.mark.parametrize(
    ("card", "warning"),
    [
        ("count_add_nowhere.txt", "unmatched_setting"),
        ("count_drop_nothing.txt", "unmatched_setting"),
        ("count_extarg_const_param.txt", None),
        ("count_freeze_mixed.txt", "entry_not_applied"),
        ("count_rename_onto.txt", "entry_not_applied"),
        ("shape_csv_short.txt", None),
    ],
)
def test_parameters_and_yields_are_combines(card, warning):
    model, expected = load_model(CARDS / card, {}), ANSWERS[card]
    found = {p.name: [p.init, p.lower, p.upper, p.fixed] for p in model.parameters.items}
    assert found == {name: pytest.approx(row) for name, row in expected["pars"].items()}
    for values, yields, penalty in expected["points"]:
        x = point(model, **values)
        assert model.yields(x) == pytest.approx(yields, rel=1e-6)
        assert model.parameters.penalty(x, model.aux) == pytest.approx(penalty)
    assert _warnings(model) == {warning} - {None}


@pytest.mark.filterwarnings("ignore::hepsl.HepslWarning")
@pytest.mark.parametrize(
    ("card", "limit", "warning"),
    [("flow.txt", 1.722, "events_in_overflow"), ("no_sumw2.txt", 2.859, "errors_from_contents")],
)
def test_doubtful_templates_give_combines_limit_and_a_warning(card, limit, warning):
    model = load_model(CARDS / card, {})
    assert warning in _warnings(model)
    assert hepsl.limit(model).observed == pytest.approx(limit, rel=2e-3)

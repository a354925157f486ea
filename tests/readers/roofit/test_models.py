"""Whole models from a ModelConfig. fixtures/rooworkspaces/make*.py have their definitions, and ROOT's values."""

import json
import re

import numpy as np
import pytest

import hepsl
from hepsl.errors import InputError
from hepsl.pipeline.loading.load import load_model
from hepsl.readers.roofit.classes import CLASSES
from tests.cards import FIXTURES, point
from tests.support import ROOT, assert_derivatives

MODELS = FIXTURES / "rooworkspaces/models.root"
ANSWERS = json.loads((FIXTURES / "rooworkspaces/answers.json").read_text())
HABITS = FIXTURES / "rooworkspaces/habits.root"
OF_HABITS = json.loads((FIXTURES / "rooworkspaces/habits.json").read_text())


@pytest.mark.parametrize("name", [*ANSWERS, *OF_HABITS])
def test_the_likelihood_is_roots(name):
    path, rows = (MODELS, ANSWERS[name]) if name in ANSWERS else (HABITS, OF_HABITS[name])
    model = load_model(path, {"rooworkspace": name})
    assert set(model.parameters.names) == set(rows[0][0])
    ours = np.array([model.twice_nll(point(model, **values)) for values, _ in rows])
    theirs = np.array([value for _, value in rows])
    assert ours - ours[0] == pytest.approx(theirs - theirs[0], abs=2e-5)
    assert "differs_from_root" not in {one.code for one in model.diagnostics}


@pytest.mark.parametrize(
    ("name", "said"), [("uncut", "beyond the range of 'x'"), ("negative", "negative bins")]
)
def test_a_model_that_root_does_not_normalise_gets_a_warning(name, said):
    model = load_model(HABITS, {"rooworkspace": name})
    assert [one.code for one in model.diagnostics if one.is_warning and said in one.text] == [
        "differs_from_root"
    ]


def test_the_negative_bins_of_a_histogram_count_as_empty():
    (channel,) = load_model(HABITS, {"rooworkspace": "negative"}).spec.channels
    assert channel.samples[0].yields == pytest.approx([0.3, 0.5, 0.2, 0, 0])


@pytest.mark.parametrize("name", ["densities:voigtian", "densities:generic", "densities:steps"])
def test_derivatives(name):
    model = load_model(MODELS, {"rooworkspace": name})
    assert_derivatives(model, point(model, **ANSWERS[name][1][0]))


def test_samples_keep_their_names():
    (channel,) = load_model(MODELS, {"rooworkspace": "combined"}).spec.channels
    assert (channel.name, [sample.name for sample in channel.samples]) == ("SR", ["signal", "top"])


def test_asimov_data_are_not_taken_for_observed():
    model = load_model(MODELS, {"rooworkspace": "combined", "dataset": "asimovData"})
    assert model.blinding.regions == ("SR",)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({}, "several models; pick one with --rooworkspace: densities, combined"),
        ({"rooworkspace": "combine"}, "did you mean 'combined'"),
        ({"rooworkspace": "densities"}, "pick a ModelConfig"),
        ({"rooworkspace": "densities:gaus"}, "did you mean 'gauss'"),
        ({"rooworkspace": "combined", "dataset": "obsdata"}, "did you mean 'obsData'"),
    ],
)
def test_an_open_choice_is_refused(options, said):
    with pytest.raises(InputError, match=said):
        hepsl.load(MODELS, **options)


def test_inspect_lists_workspaces_data_and_pois(run):
    rows = run("inspect", MODELS, "--json").json["contents"]["workspaces"]
    (row,) = (one for one in rows if one["name"] == "combined")
    assert (row["pois"], sorted(row["datasets"])) == (["mu"], ["asimovData", "obsData"])


def test_the_manual_lists_every_class():
    assert set(CLASSES) <= set(re.findall(r"`([\w:]+)`", (ROOT / "docs/rooworkspaces.md").read_text()))

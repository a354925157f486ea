"""Whole models from a ModelConfig. fixtures/rooworkspaces/make.py has their definitions, and ROOT's values."""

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


@pytest.mark.parametrize("name", ANSWERS)
def test_the_likelihood_is_roots(name):
    model = load_model(MODELS, {"rooworkspace": name})
    assert set(model.parameters.names) == set(ANSWERS[name][0][0])
    ours = np.array([model.twice_nll(point(model, **values)) for values, _ in ANSWERS[name]])
    theirs = np.array([value for _, value in ANSWERS[name]])
    assert ours - ours[0] == pytest.approx(theirs - theirs[0], abs=2e-5)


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

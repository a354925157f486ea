"""Files that follow the standard, or another writer, where ROOT's do not. Limits are pyhf's for the same model."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

import hepsl
from hepsl.exporters.hs3.document import hs3_document
from hepsl.pipeline.loading.load import load_model
from tests.hs3_files import at, change, read

FILES = Path(__file__).parent / "files"
BY_ROOT = {"hs3_version": "0.2", "packages": [{"name": "ROOT", "version": "6.40.00"}]}
pytestmark = pytest.mark.filterwarnings("ignore::hepsl.HepslWarning")


def _file(name):
    return json.loads((FILES / f"{name}.json").read_text())


def _warnings(model):
    return {one.code for one in model.diagnostics if one.level == "warning"}


@pytest.mark.parametrize(
    ("names", "limit"),
    [
        ("base division_float division_whole poi_singular_key nameless_samples", 1.513),
        ("expr_true expr_exact expr_trig", 1.513),
        ("histosys_templates histosys_shifts", 1.726),
        ("aux_in_likelihood aux_in_analysis", 1.610),
        ("const_shapesys", 1.416),
    ],
)
def test_limits(names, limit):
    for name in names.split():
        model = read(_file(name))
        assert hepsl.limit(model).observed == pytest.approx(limit, rel=1e-3), name
        assert _warnings(model) == ({"modifier_reinterpreted"} if name == "histosys_shifts" else set())


def test_roots_own_files_keep_roots_meaning():
    halved = read(_file("division_whole") | {"metadata": BY_ROOT})
    assert halved.yields(at(halved, mu=0)) == pytest.approx([25, 20])
    assert _warnings(halved) == {"formula_convention"}
    templates = read(_file("histosys_shifts") | {"metadata": BY_ROOT})
    assert templates.yields(at(templates, mu=0, a=1)) == pytest.approx([4, 3])


def test_const_fixes_only_what_the_file_does():
    content = _file("const_shapesys")
    listed = content["parameter_points"][0]["parameters"]
    listed[1]["const"] = True
    assert read(content).parameters.fixed.tolist() == [True, False, False]
    del listed[1:]
    model = read(content)
    assert model.parameters.fixed.tolist() == [True, True, False] and _warnings(model) == {"default_assumed"}


@pytest.mark.parametrize("kind", [{}, {"type": "lognormal_dist", "mu": 0}])
def test_a_constraint_that_nothing_lists_is_a_warning(kind):
    content = _file("aux_in_analysis")
    content["distributions"][1] |= kind
    content["analyses"][0]["constraint_terms"] = content["analyses"][0].pop("aux_likelihood_terms")
    assert _warnings(read(content)) == {"entry_not_applied"}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("acos(k/2)", np.pi / 3),
        ("asin(k/2)", np.pi / 6),
        ("-asinh(-k)", np.arcsinh(1)),
        ("acosh(2*k) + atanh(k/2)", np.arccosh(2) + np.arctanh(0.5)),
        ("TMath::Erfc(k) + log2(8*k)", 3.1572992070502851),
        ("k !== 1 ? FALSE : 3/2", 1.5),
    ],
)
def test_the_standards_functions(text, value):
    content = _file("expr_trig")
    content["functions"][0]["expression"] = text
    model = read(content)
    assert model.yields(at(model, mu=0)) == pytest.approx(value * np.array([50, 40]))


def test_the_standards_spellings_of_densities():
    model = read(_file("rate_extended"))
    assert change(model, mu=10) == pytest.approx(2 * (5 - 10 * np.log(2)))
    model, events = read(_file("argus")), np.ravel(_file("argus")["data"][0]["entries"])
    argus = stats.argus(2, scale=10)
    assert integrate.quad(argus.pdf, 0, 10)[0] == pytest.approx(1)
    ratio = (8 * argus.pdf(events) + 0.3) / (5 * argus.pdf(events) + 0.3)
    assert change(model, mu=8) == pytest.approx(2 * (3 - np.log(ratio).sum()), abs=1e-5)


def test_data_with_their_own_uncertainties_are_refused():
    with pytest.raises(hepsl.InputError, match="'obs' state uncertainties"):
        read(_file("data_with_errors"))


def test_an_export_keeps_its_constraints_for_a_reader_that_knows_only_the_standard():
    text = json.dumps(hs3_document(load_model(FILES / "lumi_workspace.json", {})))
    model = read(json.loads(text.replace('"constraint_name"', '"unknown"')))
    assert change(model, lumi=1.1) == pytest.approx(25 + 2 * (2 - 21 * np.log(27 / 25)))

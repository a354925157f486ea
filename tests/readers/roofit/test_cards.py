"""Datacards that point into the workspace `densities`, against the formulas written out."""

import shutil

import numpy as np
import pytest
from scipy import stats

from hepsl.errors import InputError
from tests.cards import FIXTURES, load_text, point
from tests.support import assert_derivatives

CARD = """shapes data_obs * models.root densities:data_obs
shapes s * models.root densities:{signal}
shapes b * models.root densities:{background}
bin a
observation 40
bin a a
process s b
process 0 1
rate 4 {rate}
"""


@pytest.fixture
def load(tmp_path):
    shutil.copy(FIXTURES / "rooworkspaces/models.root", tmp_path)

    def load(rows="", signal="gauss", background="exponential", rate=1, card=CARD):
        return load_text(tmp_path, card.format(signal=signal, background=background, rate=rate) + rows)

    return load


def _by_name(model):
    return {one.name: one for one in model.parameters.items}


def test_a_yield_is_the_rate_times_the_norm_and_the_cards_factors(load):
    model = load("lumi lnN 1.1 -\ns param 1 0.1\nexponential_norm flatParam\n")

    def twice_nll(r=1, lumi=0, s=1, a=1.2, exponential_norm=30):
        mean, x = 5 * (1 + 0.01 * a), model.events["a"]
        peak = stats.truncnorm((1 - mean) / s, (9 - mean) / s, mean, s).pdf(x)
        slope = stats.truncexpon(8 * 0.3, 1, 1 / 0.3).pdf(x)
        signal = 4 * 2 * a * r * 1.1**lumi
        data = signal + exponential_norm - np.log(signal * peak + exponential_norm * slope).sum()
        return 2 * data + lumi**2 + ((s - 1) / 0.1) ** 2

    moved = {"r": 2, "lumi": 0.5, "s": 1.1, "a": 1.5, "exponential_norm": 35}
    found = model.twice_nll(point(model, **moved)) - model.twice_nll(point(model))
    assert found == pytest.approx(twice_nll(**moved) - twice_nll())
    assert (_by_name(model)["s"].lower, _by_name(model)["s"].upper) == pytest.approx((0.6, 1.4))
    assert not model.diagnostics


def test_histograms_alone_make_a_binned_channel(load):
    model = load(signal="steps", background="coarse", rate=38)
    assert model.kind == "binned" and model.observations.counts.sum() == 40
    expected = 4 * np.array([0.2, 0.2, 0.6]) + 38 * np.array([5, 8, 6]) / 19
    assert model.yields(point(model)) == pytest.approx(expected)


def test_a_template_beside_a_parametric_density(load):
    model = load(signal="steps")
    x, moved = model.events["a"], point(model, r=2, h1=0.15, k=-0.2)
    steps = np.select([x < 3, x < 4], [0.15, 0.2], 0.5 / 5)
    densities = 8 * steps + 30 * stats.truncexpon(8 * 0.2, 1, 1 / 0.2).pdf(x)
    assert model.yields(moved)[3:] == pytest.approx(densities[np.argsort(x)])
    assert model.yields(moved)[:3].sum() == pytest.approx(38)
    assert_derivatives(model, moved)


def test_a_pdfs_own_yield_gives_way_to_the_cards(load):
    model = load(signal="yields", background="flat", rate=30).as_binned()
    assert [one.sum() for one in model.sample_yields(point(model))] == pytest.approx(
        [4 * 3 / 4.2, 4 * 1.2 / 4.2, 30]
    )


def test_two_processes_do_not_share_a_norm(load):
    model = load(signal="exponential")
    assert {"exponential_norm", "shapeBkg_b_a__norm"} <= set(model.parameters.names)


def test_variables_and_functions_from_a_workspace(load):
    counting = "bin a\nobservation 9\nbin a a\nprocess s b\nprocess 0 1\nrate 4 5\n"
    rows = "gauss_norm rateParam a s $CMSSW_BASE/src/models.root:densities\nn extArg models.root:densities\n"
    model = load(rows + "f rateParam a b @0/2.0 n\nnuisance edit freeze n\n", card=counting)
    assert model.yields(point(model, a=2)) == pytest.approx([4 * 4 + 5 * 1.5])
    a, n = _by_name(model)["a"], _by_name(model)["n"]
    assert (a.init, a.lower, a.upper, a.fixed, n.fixed) == (1.2, 0.5, 3, False, True)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (
            {"signal": "with_landau"},
            "RooLandau 'landau', which the RooAddPdf 'with_landau' needs, is of a class",
        ),
        ({"signal": "gaus"}, "line 2: .*did you mean 'gauss'"),
        ({"signal": "shifted"}, "is no pdf"),
        ({"rate": -1}, "its rate must be a number of events"),
        ({"rows": "j shape 1 -\n"}, "morphing the RooGaussian 'gauss' is not supported"),
        ({"rows": "* autoMCStats 0\n"}, "autoMCStats needs histograms"),
        ({"rows": "shifted param 0 1\n"}, "has the name of a parameter"),
        ({"rows": "q extArg models.root:densities\n"}, "has no 'q'"),
        ({"card": CARD.replace("40", "50")}, "observes 50, but .* holds 40"),
    ],
)
def test_refusals(load, arguments, said):
    with pytest.raises(InputError, match=said):
        load(**arguments)

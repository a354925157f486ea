"""Combine's odder conventions. The cards in `cards/` were made for this project, and run through Combine v10.6.0."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import hepsl
from fixtures.root_files import write_histograms
from hepsl.errors import InputError
from hepsl.models.parameters import Parameter, ParameterSet, TwoWidths
from hepsl.readers.root_formulas import parse_root_formula
from tests.cards import load_text, nearby, point, yields_at
from tests.support import assert_derivatives

CARDS = Path(__file__).parent / "cards"
HEAD = "bin a b\nobservation 12 30\nbin a a b b\nprocess s top top jets\nprocess 0 1 1 2\nrate 3 10 20 5\n"
SHAPES = "bin a\nobservation -1\nbin a a\nprocess s b\nprocess 0 1\nrate -1 -1\n"
ROOT_LINE = "shapes * * h.root $PROCESS $PROCESS_$SYSTEMATIC\n"
TEMPLATES = {
    ("data_obs", "nominal"): ([22, 5], [22, 5]),
    ("s", "nominal"): ([1, 3], [0.01, 0.04]),
    ("b", "nominal"): ([20, 4], [4, 1]),
    ("b", "jUp"): ([23, 3], [4, 1]),
    ("b", "jDown"): ([18, 5], [4, 1]),
}


@pytest.mark.parametrize(
    ("card", "observed", "median", "said"),
    [
        ("negbin_mcstat", 1.527, 1.492, "negative bins"),
        ("shapeN_neg", 1.155, 1.238, "negative bins"),
        ("param_range", 2.070, 2.070, "range [-0.2, 2.2]"),
        ("gmN0_mcstat", 3.759, 1.867, "the template sets"),
        ("shapeq_range", 2.443, 2.367, ""),
        ("intdiv", 1.512, 1.512, "1/2 is 0"),
        ("dup_row", 2.099, 2.102, "one nuisance"),
        ("freeze", 1.009, 1.008, ""),
        ("sub/cwd", 1.263, 1.262, "working directory"),
        ("title", 1.740, 1.742, "passed over"),
        ("rp_absent", 2.218, 1.602, "matches nothing"),
        ("flat_unused", 1.740, 1.742, "used nowhere"),
        ("shape_on_fake", 1.625, 1.625, "does nothing"),
        ("edges", 1.262, 1.262, "different bin edges"),
        ("neg_rate", 1.653, 1.652, "takes events away"),
        ("formula_names", 1.088, 1.844, ""),
        ("formula_cond", 1.707, 1.707, ""),
        ("hist_mode0", 1.222, 1.223, ""),
    ],
)
def test_limits_are_combines(monkeypatch, card, observed, median, said):
    monkeypatch.chdir(CARDS)
    model = hepsl.load(f"{card}.txt")
    found = hepsl.limit(model)
    assert (found.observed, found.expected[2]) == pytest.approx((observed, median), rel=0.003)
    assert said in " ".join(model.notes)


def assert_same(one, other):
    assert {p.name: p for p in one.parameters.items} == {p.name: p for p in other.parameters.items}
    values = dict(zip(one.parameters.names, nearby(one), strict=True))
    assert one.twice_nll(point(one, **values)) == pytest.approx(other.twice_nll(point(other, **values)))


@pytest.mark.parametrize(
    ("edited", "plain"),
    [
        ("n lnN 1.1 1.2 1.3 -\nnuisance edit drop top a n", "n lnN 1.1 - 1.3 -"),
        ("n1 lnN 1.1 1.2 - -\nm lnN - 1.2 - -\nnuisance edit drop * * n.*", "m lnN - 1.2 - -"),
        ("nuisance edit add top|jets b n lnN 0.9/1.2", "n lnN - - 0.9/1.2 0.9/1.2"),
        ("n lnN - 1.2 - -\nnuisance edit add top * n lnN 1.1 overwrite", "n lnN - 1.1 1.1 -"),
        (
            f"n lnN - {np.exp(0.3)} - -\nnuisance edit add top a n lnN {np.exp(0.4)} addq",
            f"n lnN - {np.exp(0.5)} - -",
        ),
        ("n lnN 1.1 1.2 1.3 -\nnuisance edit rename top b n m", "n lnN 1.1 1.2 - -\nm lnN - - 1.3 -"),
        ("n lnN 1.1 - - -\nm lnN - 1.2 - -\nnuisance edit rename * * n m", "m lnN 1.1 1.2 - -"),
        ("n lnN 1.1 - - -\ng group = n\nnuisance edit rename n m", "m lnN 1.1 - - -\ng group = m"),
        (
            "k param 1 0.2\nf rateParam a top (2*k) k\nnuisance edit rename k c",
            "c param 1 0.2\nf rateParam a top (2*@0) c",
        ),
        ("n lnN - 1.2 - -\nnuisance edit changepdf n lnU", "n lnU - 1.2 - -"),
        ("n lnN - 1.2 - -\nnuisance edit freeze x.* ifexists", "n lnN - 1.2 - -"),
        ("k extArg 2 [1,3]\nf rateParam a top @0 k", "k rateParam a top 2 [1,3]"),
        ("k extArg 2 [const]\nf rateParam a top @0 k", "k rateParam a top 2\nnuisance edit freeze k"),
        ("n lnN - 1.2 - -\nn lnN - 1.1 - -", "n lnN - 1.32 - -"),
        ("k rateParam a top 1\nk param 1 0.1\nk param 1 0.1", "k rateParam a top 1\nk param 1 0.1 [0.6,1.4]"),
    ],
)
def test_cards_that_say_the_same(tmp_path, edited, plain):
    assert_same(load_text(tmp_path, f"{HEAD}{edited}\n"), load_text(tmp_path, f"{HEAD}{plain}\n"))


def test_an_edit_does_not_overwrite_in_silence(tmp_path):
    with pytest.raises(InputError, match="line 8: 'n' already acts on process 'top'"):
        load_text(tmp_path, HEAD + "n lnN - 1.2 - -\nnuisance edit add top a n lnN 1.1\n")


@pytest.mark.parametrize("title", ["Simple shape analysis", "Rate of top", "Shapes for 2018", "Observations"])
def test_titles(tmp_path, title):
    np.testing.assert_allclose(yields_at(load_text(tmp_path, f"{title}\n{HEAD}")), [13, 25])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1/2*@0", 0),
        ("@0*1/2", 1.5),
        ("1./2+7/2+(-7)/2+1e0/4", 0.75),
        ("2^2/8", 0.5),
        ("-@0^2", -9),
        ("@0-1-1+8/@0/2", 7 / 3),
        ("@0>3?1:@0>=3?2:3", 2),
        ("(@0==3)+(@0!=3)*2+(@0<4&&@0<=2)*4+(@0<2||!0)*8", 9),
        ("@0>5?sqrt(@0-5):TMath::Sq(x[0])*TMath::Pi()", 9 * np.pi),
    ],
)
def test_formulas_are_c(text, value):
    assert parse_root_formula(text).expression.evaluate({"@0": 3.0}) == pytest.approx(value)


@pytest.mark.parametrize("count", [4, 25])
def test_a_param_with_two_widths(tmp_path, count):
    card = HEAD.replace("12 30", f"{count} 25") + "k rateParam a top 1\nk param 1 -0.1/+0.3\n"
    model = load_text(tmp_path, card, fix="r=0")
    best = optimize.minimize_scalar(
        lambda k: ((k - 1) / (0.1 if k < 1 else 0.3)) ** 2 / 2 - stats.poisson.logpmf(count, 10 * k),
        bounds=(0.6, 2.2),
    )
    assert hepsl.fit(model).parameters["k"] == pytest.approx(best.x, abs=1e-4)
    at = model.parameters.index("k")
    assert (model.parameters.lower[at], model.parameters.upper[at]) == pytest.approx((0.6, 2.2))


def test_draws_with_two_widths():
    parameters = ParameterSet([Parameter("k", 1.0, constraint=TwoWidths("bifurcated", 1.0, 0.3, 1 / 3))])
    rng, mean = np.random.default_rng(1), np.sqrt(2 / np.pi) * (0.3 - 0.1)
    assert parameters.draw_prior(parameters.init, parameters.aux, rng, 40_000).mean() == pytest.approx(
        1 + mean, abs=0.004
    )
    assert parameters.draw_aux(parameters.init, rng, 40_000).mean() == pytest.approx(1 - mean, abs=0.004)


@pytest.fixture
def templates(tmp_path):
    named = {p if s == "nominal" else f"{p}_{s}": (w, np.sqrt(ww)) for (p, s), (w, ww) in TEMPLATES.items()}
    write_histograms(tmp_path / "h.root", named)
    rows = [f"a,{p},{s},{at},{w[at]},{ww[at]}\n" for (p, s), (w, ww) in TEMPLATES.items() for at in (0, 1)]
    (tmp_path / "h.csv").write_text("channel,process,systematic,bin,sum_w,sum_ww\n" + "".join(rows))
    return tmp_path


def test_csv_templates(templates):
    rows = SHAPES + "j shape - 1\nm shape? - 1.1\na autoMCStats 20\n"
    line = (
        "shapes * * h.csv $CHANNEL:$PROCESS:nominal,sum_w:sum_ww $CHANNEL:$PROCESS:$SYSTEMATIC,sum_w:sum_ww\n"
    )
    assert_same(load_text(templates, line + rows), load_text(templates, ROOT_LINE + rows))
    (templates / "h.csv").write_text((templates / "h.csv").read_text().replace("23", "x"))
    with pytest.raises(InputError, match=r"h\.csv, line 8: sum_w must be a number"):
        load_text(templates, line + rows)


def test_a_renamed_shape_keeps_its_templates_and_a_flat_one_has_no_constraint(templates):
    model = load_text(templates, ROOT_LINE + SHAPES + "j shapeU - 1\nnuisance edit rename b a j k\n")
    np.testing.assert_allclose(yields_at(model, r=0, k=1), [23, 3])
    parameter = model.parameters.items[model.parameters.index("k")]
    assert (parameter.constraint.kind, parameter.lower, parameter.upper) == ("flat", -1, 1)
    assert_derivatives(model, nearby(model))


def test_a_sideband_under_auto_mc_stats_scales_the_template(templates):
    model = load_text(templates, ROOT_LINE + SHAPES + "g gmN 10 - 2.5\na autoMCStats -1\n")
    np.testing.assert_allclose(yields_at(model, r=0, g=5), [10, 2])


@pytest.mark.parametrize("redirection", ["{}", "/far/away={}", "/far/away/2018/h.root={}/2018/h.root"])
def test_template_paths_are_redirected(templates, redirection):
    (templates / "2018").mkdir()
    shutil.move(templates / "h.root", templates / "2018")
    card, era = ROOT_LINE.replace("h.root", "/far/away/$ERA/h.root") + SHAPES, {"keyword_value": "ERA=2018"}
    with pytest.raises(InputError, match="--template-path"):
        load_text(templates, card, **era)
    model = load_text(templates, card, template_path=redirection.format(templates), **era)
    np.testing.assert_allclose(yields_at(model), [21, 7])

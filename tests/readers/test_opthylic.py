import numpy as np
import pytest
from scipy import stats

from fixtures.root_files import write_histograms
from hepsl.errors import InputError
from hepsl.pipeline.loading.load import load_model
from tests.cards import load_text, nearby, yields_at
from tests.support import assert_derivatives

CARD = "+bg top 20\n.syst a 0.1 -0.3\n.syst b 0.2 -0.1\n+sig s 5\n+data 22\n"


def test_the_examples_of_the_program(data):
    model = load_model([data / "opthylic/input1.dat", data / "opthylic/input2.dat"], {})
    assert model.bins == ("input1", "input2")
    assert model.observations.counts.tolist() == [100, 150]
    np.testing.assert_allclose(yields_at(model), [88, 175.5])
    shifted = [25 * 1.1 + 25 * 1.2 + 33 + 5 * 1.06, 60 * 1.09 + 55 * 1.02 + 42 + 3 * 1.08 + 15.5 * 0.94]
    np.testing.assert_allclose(yields_at(model, Syst1=1), shifted)
    assert model.provenance["latex"]["channels"] == {"input1": "$ee$", "input2": r"$\mu\mu$"}
    assert model.provenance["latex"]["samples"]["ttbar"] == r"$t\bar{t}$"


def test_both_histogram_syntaxes_give_one_model(data):
    one, other = (
        load_model(data / f"opthylic/inputHistos{name}.dat", {}) for name in ("", "AlternativeSyntax")
    )
    assert len(one.bins) > 1
    assert one.twice_nll(nearby(one)) == pytest.approx(other.twice_nll(nearby(other)), abs=1e-10)


@pytest.mark.parametrize(
    ("options", "factor"),
    [
        ({"interpolation": "linear"}, 1 - 0.6 + 0.4),
        ({"interpolation": "linear", "combination": "multiplicative"}, 0.4 * 1.4),
        ({"interpolation": "expo"}, 0.7**2 * 1.2**2),
        ({"interpolation": "expo", "combination": "additive"}, 0.7**2 + 1.2**2 - 1),
        ({}, 0.7**2 * 1.2**2),
        ({"interpolation": "mclimit"}, np.exp((-0.6 * 6 - 0.8) / 7) + (0.4 * 6 + 0.5) / 7),
    ],
)
def test_interpolations_and_combinations(tmp_path, options, factor):
    model = load_text(tmp_path, CARD, **options)
    assert yields_at(model, a=-2, b=2, mu=0)[0] == pytest.approx(20 * factor)
    assert_derivatives(model, nearby(model))


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        ("normal", stats.truncnorm(-4 / 3, np.inf, 4, 3)),
        ("log-normal", stats.lognorm(np.log(1 + 9 / 16) ** 0.5, scale=16 / 5)),
        ("gamma-uniform", stats.gamma(16 / 9 + 1, scale=9 / 4)),
        ("gamma-jeffreys", stats.gamma(16 / 9 + 0.5, scale=9 / 4)),
        ("gamma-hyperbolic", stats.gamma(16 / 9, scale=9 / 4)),
    ],
)
def test_statistical_uncertainties_are_drawn_as_in_the_paper(tmp_path, law, expected):
    model = load_text(tmp_path, "+bg top 4 3\n+bg rare 0 2\n+sig s 5\n+data 3\n", stat_constraint=law)
    drawn = model.parameters.draw_prior(model.parameters.init, model.aux, np.random.default_rng(1), 20_000)
    _, top, rare = model.sample_yields(drawn)
    assert stats.kstest(top[0], expected.cdf).pvalue > 1e-3
    assert stats.kstest(rare[0], stats.halfnorm(scale=2).cdf).pvalue > 1e-3
    assert yields_at(model, mu=0)[0] == 4
    assert_derivatives(model, nearby(model))


def test_what_the_program_assumes_is_noted(tmp_path):
    model = load_text(
        tmp_path, "My card\n+sig old 9\n+sig s 5 # new\n+BG top 20\n.syst a 0.1\n.syst idle 0 0\n+data 21.6\n"
    )
    assert model.parameters.names == ("mu", "a")
    assert (model.parameters.lower[1], model.parameters.upper[1]) == (-5, 5)
    assert (yields_at(model, a=-1)[0], model.observations.counts[0]) == (25, 22)
    for line, words in ((1, "no tag"), (3, "replaces"), (5, "no down shift"), (7, "rounded")):
        assert any(f"line {line}" in note and words in note for note in model.notes)


def test_histograms(tmp_path):
    histograms = {
        "s": [0, 2, 3, 1],
        "b": ([9, 8, 4, 0], [1, 2, 0, 0]),
        "c": [1, 0, 2, 0],
        "up": [9, 10, 0, 0],
        "down": [9, 7, 5, 0],
        "n": [7, 11, 6, 1],
    }
    write_histograms(tmp_path / "h.root", histograms)
    card = "+sig s h.root(s)\n+bg b h.root(b)\n.syst a h.root(up) h.root(down)\n"
    card += "+bg c h.root(c)\n.syst a 0.5 -0.5\n+data h.root(n)\n"
    model = load_text(tmp_path, card, "ee.dat", interpolation="expo")
    assert model.bins == ("ee_bin2", "ee_bin3")
    assert model.parameters.names == ("mu", "a", "stat[ee_bin2,b]")
    assert model.parameters.aux[2] == 16
    np.testing.assert_allclose(yields_at(model, a=-1), [2 + 7, 3 + 5 + 1])
    np.testing.assert_allclose(yields_at(model, a=0.5), [2 + 80**0.5, 3 + 2 + 2 * 1.5**0.5])
    assert any("left out: 1, 4" in note for note in model.notes)
    with pytest.raises(InputError, match=r"line 6: the histogram of the data must be FILE\.root"):
        load_text(tmp_path, card.replace("h.root(n)", "17"))


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("top 20", "top", 1, "the yield of 'top' is missing"),
        ("top 20", "top 20 -1", 1, "negative"),
        ("top 20", "top 20,5", 1, "use a decimal point"),
        ("+bg top 20", "", 2, "must follow"),
        (".syst a", ".sys a", 2, "did you mean '.syst'"),
        (".syst a", "syst a", 2, "did you mean '.syst'"),
        ("0.2 -0.1", "20% -10%", 3, "finite number"),
        ("22", "-1", 5, "negative"),
        ("22", "22\n+data 3", 6, "a second +data"),
    ],
)
def test_a_bad_card_exits_2_with_its_file_and_line(run, tmp_path, old, new, line, message):
    (tmp_path / "ee.dat").write_text(CARD.replace(old, new))
    (tmp_path / "mm.dat").write_text(CARD)
    error = run("fit", tmp_path / "mm.dat", tmp_path / "ee.dat", status=2).stderr
    assert f"ee.dat, line {line}: " in error
    assert message in error

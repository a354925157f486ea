"""Counting datacards. Published numbers are those of Combine v10.6.0's documentation and reference outputs."""

import numpy as np
import pytest
from scipy import stats

from hepsl.errors import InputError
from tests.cards import load_text, nearby, point, yields_at
from tests.support import assert_derivatives

HEAD = """\
imax 2 channels
jmax *
kmax *
------
bin a b
observation 12 30
bin     a   a    a    b
process sig2 sig bkg  bkg
process -1  0    1    1
rate    1   3    10   25
------
"""
FIRST_ROW = 12


def test_published_limit(run, data):
    found = run("limit", data / "combine/realistic-counting-experiment.txt", "--json").json
    assert found["observed"] == pytest.approx(1.6281, rel=0.01)
    assert found["expected"][2] == pytest.approx(2.3281, rel=0.01)


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ([], {"r": (1.4812, -0.5987, 0.6644)}),
        (["--poi-per-process"], {"r_ggH_hgg": (0.882, -0.749, 0.795), "r_qqH_hgg": (4.683, -2.746, 3.464)}),
        (
            ["--process-poi", "gg*=g", "--process-poi", "qq*=q"],
            {"g": (0.882, -0.749, 0.795), "q": (4.683, -2.746, 3.464)},
        ),
    ],
)
def test_published_fits(run, data, flags, expected):
    found = run("fit", data / "combine/datacard-5-multi-signal.txt", "--json", *flags).json["pois"]
    assert [poi["name"] for poi in found] == list(expected)
    for poi in found:
        errors = [end - poi["value"] for end in poi["interval"]]
        assert [poi["value"], *errors] == pytest.approx(expected[poi["name"]], abs=2e-3)


def test_abcd_formula(run, data):
    found = run("fit", data / "combine/datacard-4-abcd.txt", "--json").json
    assert found["pois"][0]["value"] == pytest.approx((16 - 50 * 100 / 500) / 3, abs=1e-5)


def test_the_likelihood_of_every_kind_of_row(tmp_path):
    rows = """\
lumi lnN 1.1 1.1 - 1   a comment
2016jes[nofloat] lnN 0 - 0.8/1.3 ---  # another
wide lnU - - - 1.5
side gmN 20 - - 0.5 -
idle lnN - - - -
k rateParam * b?g 1.5 [0,4]
k flatParam
f rateParam b bkg TMath::Power(@0,2)/(@1+x[2]) k,s,MH
s param 2 0.5
exp group = lumi 2016jes
exp group += idle
"""
    model = load_text(tmp_path, HEAD.replace("kmax *", "kmax 6") + rows, mass=3)
    x = point(model, r=2, lumi=0.5, theta2016jes=-0.8, wide=0.3, side=18, k=1.2, s=2.4)
    a = 2 * 4 * 1.1**0.5 + 0.5 * 18 * 0.8**0.8 * 1.2
    b = 25 * 1.5**0.3 * 1.2 * 1.2**2 / 5.4
    gaussians = stats.norm.logpdf([0.5, -0.8, 2.4], [0, 0, 2], [1, 1, 0.5]).sum()
    expected = stats.poisson.logpmf([12, 30, 20], [a, b, 18]).sum() + gaussians + np.log(0.5)
    assert model.twice_nll(x) == pytest.approx(-2 * expected)
    found = {p.name: (p.init, p.lower, p.upper, p.groups) for p in model.parameters.items}
    assert found["r"] == (1, 0, 20, ())
    assert found["lumi"] == found["theta2016jes"] == (0, -7, 7, ("exp",))
    assert (found["wide"], found["k"]) == ((0, -1, 1, ()), (1.5, 0, 4, ()))
    assert "idle" not in found
    assert_derivatives(model, nearby(model))


def test_a_rate_param_that_starts_with_a_digit_keeps_its_constraint(tmp_path):
    model = load_text(tmp_path, HEAD + "2016k rateParam a bkg 1\n2016k param 1 0.1#from data\n")
    assert model.parameters.width[model.parameters.index("theta2016k")] == 0.1
    np.testing.assert_allclose(yields_at(model, theta2016k=2), [24, 25])


def test_rate_zero_removes_a_process_unless_a_sideband_keeps_it(tmp_path):
    model = load_text(tmp_path, HEAD.replace("1   3    10", "0 3 0") + "side gmN 0 - - 0.5 -\n")
    assert [sample.name for sample in model.spec.channels[0].samples] == ["sig", "bkg"]
    np.testing.assert_allclose(yields_at(model, side=2), [4, 25])


def test_the_order_of_columns_and_process_lines_changes_nothing(tmp_path):
    other = "bin b a\nObservation 30 12\nbin a b a a\nprocess 1 1 0 -1\nprocess bkg bkg sig sig2\nrate 10 25 3 1\n"
    one = load_text(tmp_path, HEAD + "n lnN - 1.2 1.1 1.3\n")
    two = load_text(tmp_path, other + "n lnn 1.1 1.3 1.2 -\n")
    assert two.bins == ("b", "a")
    assert one.twice_nll(point(one, r=2, n=0.4)) == pytest.approx(two.twice_nll(point(two, r=2, n=0.4)))


@pytest.mark.parametrize("kind", ["gmM", "trG", "unif", "dFD", "dFD2", "shapeL", "constr"])
def test_unsupported_types_are_refused_by_name(tmp_path, kind):
    with pytest.raises(
        InputError, match=f"line {FIRST_ROW}: 'n' has the type {kind}, which is not supported"
    ):
        load_text(tmp_path, HEAD + f"n {kind} 1 1 1 1\n")


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("n lnNN 1.1 - - -", "did you mean 'lnN'"),
        ("n lnN 1.1 - -", "3 entries, but there are 4 columns"),
        ("n lnN 1,1 - - -", "use a decimal point"),
        ("n lnN nan - - -", "finite number"),
        ("n lnN - −1.1 - -", "process 'sig' in channel 'a' is negative"),
        ("n lnN 0/1.1 - - -", "must be positive"),
        ("n gmN 20 - - 2 -", "but its rate is 10"),
        ("r lnN 1.1 - - -", "parameter of interest"),
        ("nuisance edit rename * * a b", "no row above is named 'a'"),
        ("nuisance edit merge * * a b", "'nuisance edit merge' is not supported"),
        ("nuisance edit freeze k(", "no regular expression"),
        ("nuisance edit drop * *", "PROCESS CHANNEL NAME"),
        ("n extArg f.root", "FILE.root:WORKSPACE"),
        ("n extArg f.root:w", "no such file"),
        ("n param 0 1/2", "-BELOW/+ABOVE"),
        ("n param 0 0", "positive"),
        ("n rateParam a bkg 9 [0,5]", "not within"),
        ("n rateParam a bkg 1 [0;5]", "LOW,HIGH"),
        ("n rateParam a bkg f.root:w", "no such file"),
        ("n rateParam a bkg (@0*2) missing", "unknown parameter 'missing'"),
        ("n rateParam a bkg (@0*@1) r", "@1"),
        ("n rateParam a bkg (@0*) r", "formula"),
        ("n rateParam a bkg (@0) n", "depends on itself"),
        ("n rateParam a bkg (@0) MH", "--mass"),
        ("g group = missing", "unknown nuisance"),
        ("c autoMCStats 0", "no channel matches"),
    ],
)
def test_a_bad_row_exits_2_with_its_file_and_line(run, tmp_path, row, message):
    (tmp_path / "card.txt").write_text(f"{HEAD}{row}\n", encoding="utf-8")
    error = run("fit", tmp_path / "card.txt", status=2).stderr
    assert f"card.txt, line {FIRST_ROW}: " in error
    assert message in error


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("imax 2", "imax 3", 1, "has 2 channels"),
        ("jmax *", "jmax 1", 2, "has 2 processes"),
        ("kmax *", "kmax 1", 3, "has 0 nuisances"),
        ("observation 12 30", "observation 12", 6, "1 entries"),
        ("observation 12 30", "observation 12 -3", 6, "negative"),
        ("observation", "observaton", 6, "did you mean 'observation'"),
        ("observation 12 30", "observation 12 -1", 6, "'observation' line"),
        ("a    b\n", "a    c\n", 7, "unknown channel 'c'"),
        ("sig2", "sig", 8, "twice"),
        ("1    1\n", "1    0\n", 9, "both as a signal"),
        ("10   25", "10", 10, "3 entries"),
        ("10   25", "10 -1", 10, "no template"),
        ("10   25", "10 0", 10, "bin 'b' has 30 observed events"),
        ("rate ", "# rate ", 11, "without a 'rate' line"),
    ],
)
def test_a_bad_head_names_its_line(tmp_path, old, new, line, message):
    with pytest.raises(InputError, match=f"card.txt, line {line}: .*{message}"):
        load_text(tmp_path, HEAD.replace(old, new))


def test_a_nuisance_cannot_have_two_constraints(tmp_path):
    with pytest.raises(InputError, match=f"line {FIRST_ROW + 1}: .*as the lnN on line {FIRST_ROW}"):
        load_text(tmp_path, HEAD + "n lnN 1.1 - - -\nn lnU - 1.1 - -\n")

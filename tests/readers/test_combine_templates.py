"""Datacards with TH1 templates, against Combine's reference fits and its formulas written out by hand."""

import numpy as np
import pytest
import uproot

from fixtures.root_files import write_histograms
from hepsl.errors import InputError
from hepsl.pipeline.loading.load import load_model
from tests.cards import FIXTURES, load_text, nearby, yields_at
from tests.support import assert_derivatives

CARD = """\
shapes * * h.root $PROCESS $PROCESS_$SYSTEMATIC
bin ch
observation 70
bin ch ch ch
process sig top jets
process 0 1 2
rate -1 -1 -1
"""
SIG, TOP, JETS = np.array([[1.0, 2.0, 4.0], [30.0, 9.0, 1.0], [20.0, 4.0, 0.2]])
ERRORS = np.array([[0.1, 0.2, 0.1], [2.0, 1.0, 0.6], [1.0, 1.5, 0.3]])
VARIED = {"a": np.array([[28, 10, 2.2], [35, 8.5, 0.3]]), "b": np.array([[29.5, 9.5, 1.0], [30.6, 8.2, 1.2]])}


@pytest.fixture
def load(tmp_path):
    def load(rows="", card=CARD, **changed):
        histograms = {
            "data_obs": [52, 13, 5],
            "sig": (SIG, ERRORS[0]),
            "top": (TOP, ERRORS[1]),
            "jets": (JETS, ERRORS[2]),
        }
        for name, (down, up) in VARIED.items():
            histograms |= {f"top_{name}Down": down, f"top_{name}Up": up}
        write_histograms(tmp_path / "h.root", histograms | changed)
        return load_text(tmp_path, card + rows)

    return load


def smooth(x, down, up, q):
    t = np.clip(x / q, -1, 1)
    return x / 2 * (up - down + (up + down) * (3 * t**5 - 10 * t**3 + 15 * t) / 8)


def morphed(thetas, scales, logarithmic=False, renormalise=True):
    f, norm, q = TOP / TOP.sum(), TOP.sum(), min(1, *scales.values())
    shift = 0
    for name, c in scales.items():
        shapes = VARIED[name] / VARIED[name].sum(axis=1, keepdims=True)
        shift += smooth(c * thetas[name], *(np.log(shapes / f) if logarithmic else shapes - f), q)
        norm *= np.exp(smooth(thetas[name], *c * np.log(VARIED[name].sum(axis=1) / TOP.sum()), 0.5))
    f = f * np.exp(shift) if logarithmic else np.maximum(f + shift, 0)
    return norm * f / (f.sum() if renormalise else 1)


@pytest.mark.parametrize(
    ("card", "expected"),
    [
        ("template-analysis_shapeInterp.txt", (0.619, -0.601, 0.608)),
        ("template-analysis_shapeNInterp.txt", (0.603, -0.606, 0.607)),
    ],
)
def test_published_fits(run, data, card, expected):
    (poi,) = run("fit", data / "combine" / card, "--mass", 200, "--poi-range=-5:5", "--json").json["pois"]
    assert [poi["value"], *(end - poi["value"] for end in poi["interval"])] == pytest.approx(
        expected, abs=0.01
    )


@pytest.mark.parametrize("kind", ["shape", "shape?", "shapeN", "shapeN2"])
@pytest.mark.parametrize("thetas", [{"a": 0.3, "b": -0.6}, {"a": 2.5, "b": 1.4}])
def test_morphing(load, kind, thetas):
    model = load(f"a {kind} - 1 -\nb {kind} - 0.5 -\n")
    top = morphed(thetas, {"a": 1, "b": 0.5}, logarithmic="N" in kind)
    np.testing.assert_allclose(yields_at(model, **thetas), SIG + top + JETS, atol=1e-6)
    assert model.parameters.upper[model.parameters.index("a")] == (4 if kind == "shape" else 7)
    assert_derivatives(model, nearby(model))


def test_a_doubtful_shape_without_templates_is_a_rate(load):
    np.testing.assert_allclose(yields_at(load("c shape? - - 1.2\n"), c=2), SIG + TOP + 1.44 * JETS)


def test_the_rate_sets_the_yield_unless_auto_mc_stats_does(load):
    card = CARD.replace("-1 -1 -1", "7 40.3 24.2")
    np.testing.assert_allclose(yields_at(load(card=card)), SIG + TOP * 40.3 / 40 + JETS)
    np.testing.assert_allclose(yields_at(load("* autoMCStats -1\n", card)), SIG + TOP + JETS)


def test_auto_mc_stats(load):
    # The backgrounds' effective counts are 500, 52 and 3. In the last bin top has 3, and jets less than 1.
    model = load("a shape - 1 -\nn lnN - - 1.5\nk rateParam ch top 1\nch autoMCStats 10\n")
    own = {"prop_binch_bin2_sig": 0.5, "prop_binch_bin2_top": 1.3, "prop_binch_bin2_jets": 0.4}
    pooled = {"prop_binch_bin0": 0.7, "prop_binch_bin1": -1.1}
    assert set(model.parameters.names) == {"r", "a", "n", "k", *own, *pooled}
    poisson = model.parameters.items[model.parameters.index("prop_binch_bin2_top")].constraint
    assert (poisson.kind, poisson.aux, poisson.width) == ("poisson", 3, 3)
    top = 0.9 * morphed({"a": -1.2}, {"a": 1}, renormalise=False)
    norms = np.array([[2.0], [top.sum() / 40], [1.5]])
    expected = 2 * (SIG + np.array([0, 0, 0.05])) + top * [1, 1, 1.3] + 1.5 * (JETS + np.array([0, 0, 0.12]))
    expected += np.linalg.norm(norms * ERRORS, axis=0) * [0.7, -1.1, 0]
    np.testing.assert_allclose(yields_at(model, r=2, a=-1.2, n=1, k=0.9, **own, **pooled), expected)
    assert_derivatives(model, nearby(model))


def test_auto_mc_stats_options(load):
    assert "prop_binch_bin2" in load("ch autoMCStats 10 1\n").parameters
    floored = yields_at(load("a shape - 1 -\nch autoMCStats 0\n"), a=2.5)
    np.testing.assert_allclose(
        floored, SIG + morphed({"a": 2.5}, {"a": 1}, renormalise=False) + JETS, atol=1e-6
    )
    raw = yields_at(load("a shape - 1 -\nch autoMCStats 0 0 2\n"), a=0.4)
    np.testing.assert_allclose(raw, SIG + TOP + smooth(0.4, *VARIED["a"] - TOP, 1) + JETS)


def test_negative_bins_are_floored_with_a_note(load):
    model = load(jets=[20, 5, -1])
    np.testing.assert_allclose(yields_at(model), SIG + TOP + np.array([20, 5, 0]) * 24 / 25, atol=1e-6)
    assert "negative bins of process 'jets'" in model.notes[0]


def test_the_most_specific_shapes_line_wins(load):
    card = "shapes jets * h.root top\nshapes * ch h.root $PROCESS\nshapes sig ch h.root jets\n" + CARD
    np.testing.assert_allclose(yields_at(load(card=card)), 2 * JETS + TOP)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"card": CARD.replace("h.root", "no.root")}, "line 1: .*no.root: no such file"),
        ({"card": CARD.replace("h.root", "card.txt")}, "line 1: card.txt is not a ROOT file"),
        ({"card": CARD.replace(" $PROCESS ", " w:$PROCESS ")}, "line 1: h.root holds no 'w'"),
        ({"card": CARD.replace(" $PROCESS ", " $PROCESS$ERA ")}, r"line 1: the keyword \$ERA"),
        ({"card": CARD.replace("jets", "jet")}, "line 1: h.root holds no 'jet'; did you mean 'jets'"),
        ({"card": CARD.replace("70", "75")}, "line 3: channel 'ch' observes 75"),
        ({"card": CARD.replace("-1 -1 -1", "-1 45 -1")}, "line 7: process 'top' .* the integral 40"),
        ({"jets": [1, 2]}, "line 1: 'jets' of h.root has 2 bins"),
        ({"jets": [1, np.nan, 2]}, "line 1: bin 2 of 'jets'"),
        ({"sig": [1, 2, 0], "top": [3, 4, 0], "jets": [5, 6, 0]}, r"line 7: bin 'ch\[2\]' has 5 observed"),
        ({"rows": "a shape 1 1 -\n"}, "line 8: h.root holds no 'sig_aDown'"),
        ({"rows": "a shape - 1 -\n", "top_aUp": [0, 0, 0]}, "line 8: 'top_aUp' .* must be positive"),
        ({"rows": "a shape - 1 -\nb shapeN - 1 -\n"}, "line 9: .*both shapeN and"),
    ],
)
def test_refusals(load, arguments, message):
    with pytest.raises(InputError, match=f"card.txt, {message}"):
        load(**arguments)


def test_files_that_hold_no_usable_histogram(tmp_path):
    with uproot.recreate(tmp_path / "h.root") as file:
        file["sig"] = "no histogram"
    with pytest.raises(InputError, match="is a TObjString"):
        load_text(tmp_path, CARD)
    (tmp_path / "h.root").write_bytes((tmp_path / "h.root").read_bytes()[:200])
    with pytest.raises(InputError, match=r"line 1: h\.root is damaged"):
        load_text(tmp_path, CARD)


def test_mass_is_asked_for():
    with pytest.raises(InputError, match=r"line 6: .*--mass"):
        load_model(FIXTURES / "combine/templates.txt", {})


def test_data_that_the_card_asks_for_and_the_templates_lack(load):
    card = "shapes data_obs * h.root Data\n" + CARD.replace("observation 70", "observation -1")
    notes = load(card=card).notes
    assert any(note.startswith("warning:") and "hold no 'data_obs'" in note for note in notes)
    assert any(note.startswith("blinded") for note in notes)

"""An export is judged at random points against the model itself: as we read it back, and as ROOT does."""

import json

import numpy as np
import pytest

import hepsl
from hepsl.exporters.hs3.document import hs3_document
from hepsl.exporters.hs3.objects import Hs3Objects
from hepsl.models.binned import BinnedModel
from hepsl.models.blinded import blinded
from hepsl.models.interpolations import INTERPOLATIONS
from hepsl.models.modifiers import BinVariations, Formula, Impacts, Morph, Scale, Variation
from hepsl.models.parameters import Constraint, Parameter, TwoWidths
from hepsl.models.spec import Channel, ModelSpec, Sample
from tests.hs3_files import changes_in, read, root_changes
from tests.support import ROOT
from tests.workspaces import (
    histosys,
    modifier,
    pyhf_cls,
    random_workspace,
    sample,
    signal,
    workspace,
    written,
)

NOMINAL, DOWN, UP = np.array([30.0, 8.0]), np.array([-0.2, 0.1]), np.array([0.3, -0.25])
PARAMETERS = (
    Parameter("mu", 1, 0, 10),
    Parameter("k", 1.2, 0, 10),
    Parameter("q", 0.8),
    Parameter("a", 0.4, -5, 5, constraint=Constraint("gaussian", 0.1, 0.9)),
    Parameter("p", -0.3, constraint=TwoWidths("bifurcated", 0, 1, 0.7)),
    Parameter("g[0]", 1, 0.01, 5, constraint=Constraint("poisson", 90.5, 100)),
    Parameter("1 x", 1, 0.01, 5, constraint=Constraint("log_normal", 1.1, 0.2)),
)
SLOPES = (("a", "a", "p"), np.array([0, 1, 1]), np.array([3.0, -6.0, 1.0]))
ADDED = Variation("a", "poly_linear", DOWN * NOMINAL, UP * NOMINAL, "add")
MODIFIERS = {
    "slopes inside exact factors": (
        Impacts(*SLOPES),
        ADDED,
        Scale(("g[0]", None)),
        Scale(("1 x",)),
        Variation("p", "poly_exponential", -0.1, 0.2),
    ),
    "free parameters": (
        Impacts(("k", "q"), np.array([0, 1]), np.array([3.0, 6.0])),
        Variation("k", "poly_exponential", -0.1, 0.2),
        Variation("q", "poly_exponential", -0.1, 0.2),
    ),
    "a normsys that dips below zero": (Variation("a", "poly_exponential", 20.0, -0.999),),
    "exponential slopes": (Impacts(*SLOPES, exponential=True), ADDED),
    "formulas": (Formula("1/2 + exp(p/9) * abs(a - 9)/9 + `1 x`^2"), Scale(("g[0]",)), Scale(("g[0]",))),
    "variations by bin": (
        BinVariations(("a", "p"), "linear", DOWN, UP, "relative"),
        BinVariations((None, "a"), "log_normal", DOWN, UP),
    ),
    "rates and powers": (
        Variation("a", "poly_linear", DOWN, UP, "relative", 0.5),
        Variation("p", "linear", -0.1, 0.1, power=2),
    ),
    "a renormalised morph": (Morph((ADDED,), 1e-9), Variation("a", "log_normal", -0.1, 0.2)),
    "a morph of logarithms": (Morph((Variation("a", "smooth_exponential", DOWN, UP),)), Impacts(*SLOPES)),
    "curves as factors": tuple(
        Variation("ap"[at % 2], name, DOWN[0] / 2, UP[0] / 2) for at, name in enumerate(INTERPOLATIONS)
    ),
    "curves as shifts": tuple(
        Variation("ap"[at % 2], name, DOWN / 4, UP / 4, "relative") for at, name in enumerate(INTERPOLATIONS)
    ),
}


def built(modifiers, covariance=None):
    samples = Sample("top", NOMINAL, modifiers), Sample("signal", np.array([3.0, 5.0]), (Scale(("mu",)),))
    channel = Channel(
        "SR (high)",
        np.array([35.0, 11.0]),
        (*samples, Sample("rest", NOMINAL)),
        ("low", "high"),
        covariance,
        "signal",
    )
    return BinnedModel(ModelSpec((), PARAMETERS, ("mu",)).with_channels([channel]))


LUMINOUS = workspace(SR=([21], signal([5]), sample("b", [20], modifier("lumi", "lumi"))))
LUMINOUS["measurements"][0]["config"]["parameters"] = [
    {"name": "lumi", "auxdata": [1], "sigmas": [0.02], "inits": [1], "bounds": [[0.5, 1.5]]}
]
MODELS = {
    **{name: lambda modifiers=modifiers: built(modifiers) for name, modifiers in MODIFIERS.items()},
    "Gaussian measurements": lambda: built(
        MODIFIERS["slopes inside exact factors"], np.array([[9.0, 2.0], [2.0, 4.0]])
    ),
    "a luminosity": lambda: hepsl.load(LUMINOUS),
    "a workspace": lambda: hepsl.load(random_workspace(3)),
    "a datacard": lambda: hepsl.load(ROOT / "fixtures/combine/templates.txt", mass=125),
    "an unbinned model": lambda: hepsl.load(ROOT / "fixtures/unbinned/peak.v1.yaml"),
    "a stored SLLS": lambda: hepsl.load(ROOT / "fixtures/formats/v1/slls.json"),
}


def points(model):
    """The start and three others, by the file's names; and the model's own change of −2 ln L at each."""
    parameters, rng = model.parameters, np.random.default_rng(1)
    steps = (
        np.where(parameters.constrained, parameters.spread, 0.02 * np.abs(parameters.init))
        * ~parameters.fixed
    )
    # ROOT leaves out the constraint of a parameter that acts on nothing.
    steps *= np.asarray(abs(model.expand(parameters.init + steps / 7).jacobian).sum(axis=0)).ravel() > 0
    moved = [parameters.init + steps * rng.uniform(-size, size, len(steps)) for size in (0, 0.5, 1, 1.8)]
    found = [np.clip(x, parameters.lower + 1e-6, parameters.upper) for x in moved]
    names = [Hs3Objects(parameters.items).names[name] for name in parameters.names]
    values = np.array([model.twice_nll(x) for x in found])
    assert np.isfinite(values).all() and np.ptp(values) > 0.1
    return [dict(zip(names, x.tolist(), strict=True)) for x in found], values - values[0]


@pytest.mark.parametrize("name", MODELS)
def test_it_reads_back_as_the_same_likelihood(name):
    model = MODELS[name]()
    back, (given, expected) = read(hs3_document(model)), points(model)
    values = np.array(
        [
            back.twice_nll(np.array([point.get(p.name, p.init) for p in back.parameters.items]))
            for point in given
        ]
    )
    assert values - values[0] == pytest.approx(expected, abs=1e-6)
    assert back.kind == "unbinned" or back.bins == model.bins
    assert not back.notes


@pytest.mark.slow
def test_root_reads_the_same_likelihood(data, tmp_path):
    models = {name: make() for name, make in MODELS.items()}
    staus = hepsl.load(data / "hs3/atlas_twins/staus_200_1.pyhf.json.gz")
    models.update(staus=staus, record=hepsl.convert(staus, "slls"))
    judged = {name: points(model) for name, model in models.items()}
    paths = {name: written(tmp_path, hs3_document(model), f"{name}.json") for name, model in models.items()}
    found = root_changes([(paths[name], given) for name, (given, _) in judged.items()])
    errors = {
        name: np.abs(theirs - ours).max()
        for (name, (_, ours)), theirs in zip(judged.items(), found, strict=True)
    }
    assert {name: error for name, error in errors.items() if not error < 1e-5} == {}


def for_pyhs3():
    """Every kind of constraint that it takes. `a` is a factor in one channel, and a variation in the next."""
    parameters = [Parameter("a", 1.0, -5, 5, constraint=Constraint()), PARAMETERS[0], *PARAMETERS[-2:]]
    factors = Scale(("a",)), Scale(("g[0]", None)), Scale(("1 x",))
    varied = ADDED, Variation("a", "poly_exponential", -0.1, 0.2)
    wanted = Sample("signal", np.array([3.0, 5.0]), (Scale(("mu",)),))
    channels = [
        Channel(name, np.array([35.0, 11.0]), (Sample("top", NOMINAL, own), wanted))
        for name, own in (("A", factors), ("B", varied))
    ]
    return BinnedModel(ModelSpec((), tuple(parameters), ("mu",)).with_channels(channels))


@pytest.mark.slow
def test_pyhs3_gives_the_same_likelihood_unless_the_export_says_otherwise(tmp_path):
    models = [for_pyhs3(), *(MODELS[name]() for name in ("a luminosity", "a workspace", "a datacard"))]
    paths = [tmp_path / f"{at}.json" for at in range(len(models))]
    said = [hepsl.export(model, "hs3", path).diagnostics for model, path in zip(models, paths, strict=True)]
    found = changes_in("pyhs3", [(path, points(one)[0]) for one, path in zip(models, paths, strict=True)])
    assert [any(one.code == "hs3_readers" for one in own) for own in said] == [one is None for one in found]
    for model, theirs in zip(models[:2], found, strict=False):
        assert theirs == pytest.approx(points(model)[1], abs=1e-6)


def test_the_likelihood_names_each_constraint_once_and_no_product():
    """pyhs3 drops a product that has binned data, and adds the constraint of a variation by itself."""
    document = hs3_document(for_pyhs3())
    (likelihood,), types = (
        document["likelihoods"],
        {one["name"]: one["type"] for one in document["distributions"]},
    )
    assert [types[name] for name in likelihood["distributions"]] == ["histfactory_dist"] * 2
    assert sorted(types[name] for name in likelihood["aux_distributions"]) == [
        "lognormal_dist",
        "poisson_dist",
    ]


def test_the_constraint_on_a_luminosity_is_kept(tmp_path):
    assert not hepsl.export(LUMINOUS, "hs3", tmp_path / "o.json").diagnostics
    model = hepsl.load(tmp_path / "o.json")
    moved = np.where(np.array(model.parameters.names) == "lumi", 1.1, 1)
    expected = (0.1 / 0.02) ** 2 + 2 * (2 - 21 * np.log(27 / 25))
    assert model.twice_nll(moved) - model.twice_nll(np.ones(2)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("factor", "code", "words"),
    [
        (Formula("1 + `1 x`^2"), "hs3_readers", "`custom` modifiers: ROOT 6.40 and hepsl load it"),
        (Variation("k", "poly_exponential", -0.1, 0.2), "hs3_readers", "no unit Gaussian"),
        (Variation("z", "piecewise_exponential", -0.1, 0.2), "hs3_interpolation", "piecewise"),
    ],
)
def test_it_says_who_can_load_the_file(tmp_path, factor, code, words):
    parameters = (*PARAMETERS, Parameter("z", 0, -5, 5, constraint=Constraint()))
    samples = Sample("top", NOMINAL, (factor,)), Sample("signal", np.array([3.0, 5.0]), (Scale(("mu",)),))
    spec = ModelSpec((), parameters, ("mu",)).with_channels([Channel("SR", np.array([35.0, 11.0]), samples)])
    found = hepsl.export(BinnedModel(spec), "hs3", tmp_path / "o.json").diagnostics
    assert [words in one.text for one in found if one.code == code] == [True]


def test_a_workspace_keeps_its_samples_and_pyhfs_answer(run, tmp_path):
    document = workspace(SR=([14], signal([4]), sample("b", [10], histosys("x", [8], [13]))))
    found = run(
        "convert", written(tmp_path, document), "--to", "hs3", "-o", tmp_path / "o.json", "--json"
    ).json
    [channel] = [
        one for one in json.loads((tmp_path / "o.json").read_text())["distributions"] if "samples" in one
    ]
    assert len(channel["samples"]) == 2 and abs(found["loss"]["observed_limit_error"]) < 1e-4
    assert hepsl.cls(tmp_path / "o.json").observed == pytest.approx(pyhf_cls(document, 1)[0], rel=1e-3)


def test_a_sample_that_the_fit_makes_negative_is_kept_from_roots_clipping(tmp_path):
    document = workspace(SR=([8], signal([4]), sample("a", [15]), sample("b", [1], histosys("x", [-3], [5]))))
    notes = hepsl.export(document, "hs3", tmp_path / "o.json").notes
    assert hepsl.cls(tmp_path / "o.json").observed == pytest.approx(pyhf_cls(document, 1)[0], rel=1e-3)
    assert any("_offset" in note for note in notes)


def test_blinded_data_stay_blinded(tmp_path):
    hepsl.export(ROOT / "fixtures/hs3/search.json", "hs3", tmp_path / "o.json", blind="SR")
    assert "obsData" not in (tmp_path / "o.json").read_text() and blinded(
        hepsl.load(tmp_path / "o.json")
    ) == ("SR",)


def test_what_hs3_cannot_hold_is_refused_by_name(run, tmp_path):
    arguments = "--to", "hs3", "-o", tmp_path / "o.json"
    assert "--to pyhf" in run("convert", ROOT / "fixtures/formats/v1/sl.json", *arguments, status=2).stderr
    with pytest.raises(hepsl.InputError, match=r"channel.*sample.*parametric shape"):
        hs3_document(MODELS["an unbinned model"]().binned())

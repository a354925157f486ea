import copy
import json
import math
import random

import numpy as np
import pytest
from scipy.stats import norm, poisson

import hepsl
from fixtures.hs3.make import document as search
from hepsl.models.background import background_spec
from hepsl.models.blinded import blinded
from tests.hs3_files import at, binned, change, channel, document, item, read, sample
from tests.readers.test_workspace import damaged
from tests.support import assert_derivatives
from tests.workspaces import written

MU = item("mu", "normfactor")
UNIT = item("c", "gaussian_dist", x="a", mean="nom_a", sigma=1)


def one_bin(*modifiers, others=(), errors=None, keys=None, **more):
    model = channel(sample("b", [20], *modifiers, errors=errors), sample("s", [5], MU), **(keys or {}))
    return document([model, *others], binned(24), **more)


def normsys(name="a", lo=0.8, hi=1.3, **keys):
    return item(name, "normsys", parameter=name, data={"lo": lo, "hi": hi}, **keys)


def histosys(lo=16, hi=26, **keys):
    return item(
        "h", "histosys", parameter="a", data={"lo": {"contents": [lo]}, "hi": {"contents": [hi]}}, **keys
    )


def counting(background):
    return -2 * (poisson.logpmf(24, background + 5) - poisson.logpmf(24, 25))


@pytest.mark.parametrize("name", ["rjr_300_100", "sbottomA_1300_205_60", "staus_200_1"])
def test_atlas_models_give_roots_likelihood_and_their_twins_limit(data, name):
    folder = data / "hs3/atlas_twins"
    model, answers = (
        hepsl.load(folder / f"{name}.hs3.json.gz"),
        json.loads((folder / "answers.json").read_text()),
    )
    for key, expected in answers[name]["root_6.40.00"].items():
        which, value = key.split("=")
        prefix = {"mu": "mu_SIG", "alphas": "alpha_", "gammas": "gamma_"}[which]
        # ROOT also divides a Gaussian staterror by its integral over [0, 10], which pyhf does not.
        expected = answers[name]["pyhf_0.7.6"][key] if which == "gammas" else expected
        moved = {one: float(value) for one in model.parameters.names if one.startswith(prefix)}
        assert change(model, **moved) == pytest.approx(expected, abs=1e-5), key
    twin = hepsl.limit(folder / f"{name}.pyhf.json.gz")
    assert hepsl.limit(model).observed == pytest.approx(twin.observed, rel=1e-4)


@pytest.mark.parametrize("name", ["correlated", "uncorrelated"])
def test_pyhs3s_files_match_their_twins(data, name):
    ours, twin = (
        hepsl.limit(data / f"hs3/pyhs3/simplemodel_{name}-background_{form}.json.gz")
        for form in ("hs3", "hifa")
    )
    assert ours.observed == pytest.approx(twin.observed, rel=1e-6)


@pytest.mark.parametrize(
    ("keys", "others", "version", "penalty"),
    [
        ({}, [], "0.1.90", 4),
        ({}, [], "0.2", 0),
        ({"constraint": "Gauss"}, [], "0.2", 4),
        ({"constraint": "c"}, [UNIT], "0.2", 4),
        ({"constraint_name": "c"}, [{**UNIT, "x": "nom_a", "mean": "a", "sigma": 2}], "0.2", 1),
        ({"constraint_name": "c"}, [{**UNIT, "mean": 0.5}], "0.2", 2),
        ({"constraints": ["c"], "constraint": "Poisson", "interpolation": 5}, [UNIT], "0.3", 4),
        ({"constraints": [None], "constraint": "Gauss", "interpolation": 5}, [], "0.3", 0),
    ],
)
def test_spellings_of_a_constraint(keys, others, version, penalty):
    shared = histosys(20, 20, **{**keys, "interpolation": 4})
    model = read(one_bin(normsys(**keys), shared, others=others, version=version))
    assert change(model, a=2) == pytest.approx(counting(20 * 1.3**2) + penalty)
    assert any("float freely" in note for note in model.notes) == (penalty == 0)


@pytest.mark.parametrize(
    ("spellings", "as_norm", "as_template"),
    [
        ([0, "lin", {"type": "add", "in": "poly1"}], [12, 18], [12, 18]),
        ([1, "log", {"type": "mult", "in": "exp"}], [12.8, 20 * 0.8**0.5], [12.8, 20 * 0.8**0.5]),
        ([2, 3, "parabolic", {"type": "add", "in": "poly2", "out": "poly1"}], [13, 17.75], [13, 17.75]),
        ([4, "poly6"], [12.8], [12, 17.896484375]),
        ([{"type": "add", "in": "poly6", "out": "poly1"}], [12, 17.896484375], [12, 17.896484375]),
        ([5, {"type": "mult", "in": "poly6", "out": "exp"}], [12.8], [12.8]),
        ([6, {"type": "mult", "in": "poly6", "out": "poly1"}], [12, 17.896484375], [12, 17.896484375]),
    ],
)
def test_interpolations_at_minus_two_and_minus_a_half(spellings, as_norm, as_template):
    for spelling in spellings:
        for modifier, expected in ((normsys, as_norm), (histosys, as_template)):
            own, default = modifier(interpolation=spelling), {"default_interpolation": spelling}
            for model in (read(one_bin(own)), read(one_bin(modifier(), keys=default, version="0.3"))):
                found = [model.yields(at(model, a=a, mu=0))[0] for a in (-2, -0.5)]
                assert found[: len(expected)] == pytest.approx(expected)


def test_additive_norms_make_one_factor_on_the_shifted_sample():
    norms = normsys("n", interpolation=0), normsys("m", 0.9, 1.1, interpolation=0)
    model = read(one_bin(histosys(), *norms))
    assert model.yields(at(model, a=1, n=1, m=-2, mu=0))[0] == pytest.approx(26 * (1 + 0.3 - 0.2))


def test_a_sample_is_clipped_before_its_factors():
    model = read(one_bin(histosys(8, 30, constraint="Gauss"), normsys("n", constraint="Gauss")))
    assert model.yields(at(model, a=-1.5, n=1))[0] == pytest.approx(2 * 1.3 + 5)
    assert model.yields(at(model, a=-3, n=1))[0] == 5
    assert_derivatives(model, at(model, a=-1.5, n=0.4))


def test_a_huge_normsys_is_held_at_zero():
    # pyhf's polynomial through these ends is negative at −0.3.
    model = read(one_bin(normsys(lo=0.01, hi=105, constraint="Gauss")))
    assert [model.yields(at(model, a=a))[0] for a in (-0.3, 0, 2)] == pytest.approx([5, 25, 5 + 20 * 105**2])


POISSON = -2 * (poisson.logpmf(100, 120) - poisson.logpmf(100, 100))


@pytest.mark.parametrize(
    ("kind", "keys", "channel_keys", "penalty"),
    [
        ("staterror", {}, {}, POISSON),
        ("staterror", {"constraint": "Gauss"}, {}, 4),
        ("staterror", {"constraint_type": "Gauss"}, {}, 4),
        ("staterror", {}, {"staterror": {"constraint": "Gauss"}}, 4),
        ("shapesys", {"data": {"vals": [0.1]}}, {}, 4),
        ("shapesys", {"data": {"vals": [0.1]}, "constraint_type": "Poisson"}, {}, POISSON),
        ("shapefactor", {}, {}, 0),
        ("shapefactor", {"constraints": ["p"]}, {}, POISSON),
    ],
)
def test_factors_for_each_bin(kind, keys, channel_keys, penalty):
    modifier = item("g", kind, parameters=["g"], **keys)
    others = [item("p", "poisson_dist", x=100, mean="tau_g", integer=False)] * ("constraints" in keys)
    functions = [item("tau_g", "product", factors=[100, "g"])]
    model = read(one_bin(modifier, errors=[2], keys=channel_keys, others=others, functions=functions))
    assert change(model, g=1.2) == pytest.approx(counting(24) + penalty)


def test_a_staterror_pools_its_samples_and_forgets_a_removed_signal():
    stat = item("staterror", "staterror")
    model = read(
        document([channel(sample("b", [20], stat, errors=[2]), sample("s", [5], MU, stat))], binned(24))
    )
    [pooled], [alone] = (
        [p.constraint for p in s.parameters if p.constraint]
        for s in (model.spec, background_spec(model.spec))
    )
    assert "gamma_stat_SR_bin_0" in model.parameters
    assert (pooled.aux, pooled.width, alone.aux, alone.width) == pytest.approx([625 / 9, 625 / 9, 100, 100])


def test_small_and_absent_errors_fix_their_factors():
    background = sample("b", [20, 20, 20], item("staterror", "staterror"), errors=[2, 0.5, 0])
    model = read(document([channel(background, staterror={"relThreshold": 0.05})], binned(1, 2, 3)))
    assert model.parameters.fixed.tolist() == [False, True, True]


def test_root_exports_a_shapefactor_as_a_shapesys_without_errors():
    modifier = item("sf", "shapesys", parameters=["g"], constraint_type="Gauss", data={"vals": [0]})
    for given, is_fixed in (({"g": (1, 0, 1000)}, False), ({"g": 1}, True), ({}, True)):
        factor = read(one_bin(modifier, **given)).parameters.items[0]
        assert (factor.name, factor.fixed, factor.constraint) == ("g", is_fixed, None)


def test_luminosity_and_custom_factors():
    lumi = item("Lumi", "normfactor", constraint_name="lumiConstraint")
    others = [item("lumiConstraint", "gaussian_dist", x="Lumi", mean="nominalLumi", sigma=0.05)]
    functions = [item("f", "generic_function", expression="TMath::Power(k, 2) * half * 2")]
    model = read(
        one_bin(lumi, item("f", "custom"), others=others, functions=functions, k=(1, 0, 5), half=0.5)
    )
    assert change(model, Lumi=1.1, k=1.2) == pytest.approx(counting(20 * 1.1 * 1.44) + 4)


def test_other_constraints_in_closed_form():
    others = [
        item("ln", "lognormal_dist", x="k", mu=0.1, sigma=0.3),
        item("bent", "gaussian_dist", x=1.2, mean="square", sigma=0.5),
        item("both", "multivariate_normal_dist", x=["k", "q"], mean=[1, 2], covariances=[[1, 0.5], [0.5, 1]]),
    ]
    functions = [item("square", "generic_function", expression="q^2")]
    factors = item("k", "normfactor"), item("q", "normfactor")
    model = read(
        one_bin(
            *factors,
            others=others,
            functions=functions,
            aux=["ln", "bent", "both", "ln"],
            q=(1, 0, 5),
            k=(1, 0, 5),
        )
    )

    def penalty(k, q):
        pair = ((k - 1) ** 2 - (k - 1) * (q - 2) + (q - 2) ** 2) / 0.75
        return pair - 2 * (norm.logpdf(math.log(k), 0.1, 0.3) - math.log(k) + norm.logpdf(1.2, q * q, 0.5))

    assert change(model, k=1.3, q=0.9) == pytest.approx(
        counting(20 * 1.17) + penalty(1.3, 0.9) - penalty(1, 1)
    )


def test_the_observed_analysis_is_chosen_wherever_it_stands(run, tmp_path):
    content = search()
    for analyses in (content["analyses"], content["analyses"][::-1], []):
        assert read({**content, "analyses": analyses}).observations.counts.tolist() == [31, 12, 212]
    del content["likelihoods"], content["analyses"]
    assert read(content).observations.counts.tolist() == [31, 12, 212]
    path = written(tmp_path, search())
    asimov = hepsl.load(path, measurement="simPdf_asimovData")
    assert asimov.observations.counts.tolist() == [34, 20, 200] and blinded(asimov) == ("SR", "CR")
    assert "did you mean 'simPdf_obsData'" in run("fit", path, "--measurement", "simPdf_obs", status=2).stderr


def test_a_file_without_observed_data_is_blinded():
    content = search()
    del content["analyses"][1]
    bare = {key: value for key, value in content.items() if key not in ("data", "likelihoods", "analyses")}
    for model in (hepsl.load(content), hepsl.load(bare, poi="mu")):
        assert blinded(model) == ("SR", "CR") and model.observations.counts == pytest.approx([28, 11, 200])


def test_two_observed_data_sets_are_put_to_the_user():
    content = json.loads(json.dumps(search()).replace("asimovData", "obsData2018"))
    with pytest.raises(hepsl.InputError, match="--measurement: simPdf_obsData2018, simPdf_obsData"):
        read(content)


def test_it_takes_another_signal(tmp_path):
    content, doubled = search(), copy.deepcopy(search())
    doubled["distributions"][0]["samples"][1] = sample("signal", [12, 2], MU)
    (tmp_path / "signal.csv").write_text("bin,signal\nSR[0],12\nSR[1],2\n")
    found = hepsl.limit(written(tmp_path, content), signal=tmp_path / "signal.csv")
    assert found.observed == pytest.approx(hepsl.limit(read(doubled)).observed, rel=1e-4)


@pytest.mark.parametrize(
    ("modifier", "words"),
    [
        (item("a", "normsis"), "sample 'b'.*did you mean 'normsys'"),
        (normsys(interpolation=9), "normsys 'a'.*interpolation 9"),
        (normsys(constraint_name="cc"), "'cc' is no law and no distribution"),
        (normsys(constraint="Poisson"), "poisson constraint is supported only"),
        (item("g", "shapefactor", parameters=["g1", "g2"]), "2 parameters for 1 bins"),
        (item("f", "custom"), "nothing gives 'f'"),
    ],
)
def test_refusals_name_the_place(modifier, words):
    with pytest.raises(hepsl.InputError, match=words):
        read(one_bin(modifier))


def test_what_is_not_used_is_noted():
    model = read(one_bin(normsys(constrain="Gauss"), others=[UNIT]))
    assert any("'constrain'" in note and "did you mean" in note for note in model.notes)
    assert any("gaussian_dist 'c' is no part of the likelihood" in note for note in model.notes)


def test_damaged_files_never_give_a_traceback():
    rng, refused = random.Random(0), 0
    for _ in range(300):
        try:
            model = read(damaged(search(), rng))
            assert not np.isnan(model.yields(model.parameters.init)).any()
        except hepsl.InputError:
            refused += 1
    assert 100 < refused < 300

import copy
import json

import numpy as np
import pytest

from fixtures.fastprof.make import search
from hepsl.errors import InputError
from hepsl.inference.fitting import fit, scan
from hepsl.inference.profile import Profile
from hepsl.pipeline.loading.load import load_model
from tests.cards import FIXTURES, load_document, nearby, point, yields_at
from tests.support import assert_derivatives


def rich_model():
    """Every channel type and expression of release 0.4.1."""
    document = search(is_head=False)
    model, data = document["model"], document["data"]
    model["POIs"].append({"name": "c", "min_value": -3, "max_value": 3, "initial_value": 0.5})
    model["NPs"][0] |= {"nominal_value": 10, "constraint": 2, "variation": 4}
    data["aux_obs"][0]["value"] = 11
    model["expressions"] = [
        {"name": "two", "type": "number", "value": 2},
        {"name": "line", "type": "linear_combination", "nominal_value": 1, "coeffs": {"mu": 0.5, "c": -0.2}},
        {
            "name": "ratio",
            "type": "product_ratio",
            "prefactor": 3,
            "numerator": ["line", "mu"],
            "denominator": ["two"],
        },
        {"name": "growth", "type": "exp", "exponent": "c"},
    ]
    samples = [
        {
            "name": "a",
            "norm": "ratio",
            "nominal_norm": 1.5,
            "nominal_yields": [3.0, 4.0],
            "impacts": {"lumi": 0.1},
        },
        {
            "name": "b",
            "norm": "growth",
            "nominal_yields": [5.0, 1.0],
            "impacts": {"scale": {"+1": 300.0, "-1": -0.2}},
        },
        {"name": "c", "norm": 4, "nominal_norm": 2, "nominal_yields": [2.0, 2.0]},
    ]
    model["channels"].append({"name": "named", "type": "multi_bin", "bins": ["x", "y"], "samples": samples})
    data["channels"].append(
        {"name": "named", "bins": [{"name": "x", "counts": 20}, {"name": "y", "counts": 9}]}
    )
    measured = {"name": "measured", "type": "gaussian", "bins": ["p", "q"], "covariance": [[4, 1], [1, 9]]}
    model["channels"].append({**measured, "samples": copy.deepcopy(samples[:2])})
    data["channels"].append(
        {"name": "measured", "bins": [{"name": "p", "obs": 12.5}, {"name": "q", "obs": -1.0}]}
    )
    return document


def with_several_points():
    document = search(is_head=False)
    # fastprof cannot pad a channel that has fewer samples with several points.
    del document["model"]["channels"][1], document["data"]["channels"][1]
    for channel in document["model"]["channels"]:
        for sample in channel["samples"]:
            sample["impacts"] = {
                name: {"+1": 0.1, "+2": 0.3, "-1": -0.05, "-3": -0.4} for name in ("lumi", "scale", "n_bkg")
            }
    return document


@pytest.mark.parametrize("document", [rich_model(), with_several_points()], ids=["rich", "several points"])
@pytest.mark.parametrize("linear", [False, True])
def test_the_likelihood_is_that_of_fastprof(tmp_path, document, linear):
    import fastprof

    model = load_document(tmp_path, document, linear_nps=linear)
    theirs = fastprof.Model(use_linear_nps=linear).load(str(tmp_path / "model.json"))
    data = fastprof.Data(theirs).load(str(tmp_path / "model.json"))
    offsets = []
    for seed in range(4):
        x = nearby(model, seed, size=1.0)
        at = fastprof.Parameters(*np.split(x, [len(theirs.pois)]), theirs)
        np.testing.assert_allclose(model.yields(x), theirs.tot_bin_exp(at), rtol=1e-10)
        offsets.append(model.twice_nll(x) - 2 * theirs.nll(at, data, offset=False))
    assert np.ptp(offsets) < 1e-8
    assert_derivatives(model, nearby(model))


@pytest.mark.parametrize(
    ("key", "options", "expected"),
    [
        ("nominal_yields", {}, [8, 10, 12]),
        ("nominal_yield", {}, [10 / 1.2, 10, 12]),
        ("nominal_yield", {"fastprof_dialect": "0.4.1"}, [8, 10, 12]),
    ],
)
def test_the_dialects_differ_below_zero(tmp_path, key, options, expected):
    sample = {"name": "b", key: [10], "impacts": {"n": 0.2}}
    model = {
        "POIs": [],
        "NPs": [{"name": "n", "constraint": 1}],
        "channels": [{"name": "c", "samples": [sample]}],
    }
    found = load_document(
        tmp_path, {"model": model, "data": {"channels": [{"name": "c", "counts": 9}]}}, **options
    )
    assert [yields_at(found, n=theta)[0] for theta in (-1, 0, 1)] == pytest.approx(expected)


def test_the_head_dialect_in_yaml():
    model = load_model(FIXTURES / "fastprof/search_head.yaml", {})
    norm = (1 + 20 / 420) ** -1.5
    spectrum = 2 * np.array([2, 6, 9]) * 1.03 + norm * np.array([80, 30, 10]) / np.array([1.02, 1.06, 1.12])
    np.testing.assert_allclose(yields_at(model, mu=2, lumi=1, scale=-1, n_bkg=-1.5), [*spectrum, 300 * norm])


def test_at_head_norms_are_relative_and_one_vanishing_impact_makes_all_linear(tmp_path):
    document = search(is_head=True)
    document["model"]["POIs"][0]["nominal_value"] = 4
    document["model"]["expressions"] = [{"name": "f", "formula": "mu**2"}]
    document["model"]["channels"][0]["samples"][0] |= {"norm": "f", "impacts": {"lumi": [0, 0, -1]}}
    model = load_document(tmp_path, document)
    expected = np.array([2, 6, 4.5]) / 4 + np.array([80, 30, 10]) * [0.96, 0.88, 0.76]
    np.testing.assert_allclose(yields_at(model, mu=2, lumi=0.5, scale=-2)[:3], expected)
    assert "linearly" in model.notes[0]


@pytest.mark.parametrize(("profiling", "error_up"), [(None, 0.113), ("iterate", 0.117)])
def test_the_diphoton_model_of_the_paper(data, profiling, error_up):
    """Section 4.3 of arXiv:2301.05676 has +0.113 from fastprof's one step, and +0.117 from the full model."""
    model = load_model(data / "slls/Hyy33.json.gz", {"fastprof_profiling": profiling})
    found = scan(model, [1.082 - 0.093, 1.082 + error_up])
    assert found.mu_hat == pytest.approx(1.082, abs=1e-3)
    # An error of 0.001 in an end of the interval moves t by 0.02.
    assert found.t == pytest.approx([1, 1], abs=0.02)


def test_the_tutorials(data):
    two = fit(load_model(data / "slls/simple_2poi_gaussian.json", {}))
    assert {poi.name: poi.value for poi in two.pois} == pytest.approx({"xs_BSM": 10, "nbkg": 110})
    one = load_model(data / "slls/simple_bkg_uncertainty.json", {})
    assert yields_at(one, xs_signal=3, np_bkg=-1)[0] == pytest.approx(3 + 2 / 1.1)
    several = load_model(data / "slls/multi_channel.json", {})
    np.testing.assert_allclose(yields_at(several, xs_BSM=0, nBkg=1), np.array([50, 10, 1, 3]) * 72 / 64)


def test_data_in_a_file_of_their_own(tmp_path):
    document = search(is_head=False)
    whole = load_document(tmp_path, document)
    (tmp_path / "data.json").write_text(json.dumps({"data": document.pop("data")}))
    with pytest.raises(InputError, match="--fastprof-data"):
        load_document(tmp_path, document)
    apart = load_document(tmp_path, document, fastprof_data=tmp_path / "data.json")
    assert apart.twice_nll(point(apart, mu=2)) == whole.twice_nll(point(whole, mu=2))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"impacts": {"lumi": 0.03}', '"impact": {"lumi": 0.03}', "did you mean 'impacts'"),
        ('{"lumi": 0.03}', '{"lumy": 0.03}', "sample 'signal' of channel 'spectrum': .*did you mean 'lumi'"),
        ('{"lumi": 0.03}', '{"lumi": NaN}', "NP 'lumi': the impact must be a finite number"),
        ('{"lumi": 0.03}', '{"lumi": {"pos": 0.1, "neg": -0.1}}', "the key 'pos'"),
        ('{"lumi": 0.03}', '{"lumi": {"+1": 0.1}}', "both sides"),
        ('{"lumi": 0.03}', '{"lumi": [0.1, 0.2]}', "2 entries, but 3"),
        ('"norm": "mu"', '"norm": "mv"', "'mv' is no parameter"),
        (
            '"type": "exp", "exponent": "c"',
            '"formula": "__import__(c)"',
            "expression 'growth': .*unknown function",
        ),
        ('"hi_edge": 200, "counts"', '"hi_edge": 250, "counts"', "hi_edge of bin 1 differs"),
        ('"name": "x", "counts"', '"name": "y", "counts"', "same order"),
        ('"name": "control", "counts"', '"name": "Control", "counts"', "channel 'control' has no data"),
        ('"name": "aux_scale", "value"', '"name": "aux", "value"', "no aux_obs 'aux_scale'"),
        (
            "[[4, 1], [1, 9]]",
            "[[1, 3], [3, 1]]",
            "channel 'measured': the covariance is not positive definite",
        ),
        ("[[4, 1], [1, 9]]", "[[4, 1], [2, 9]]", "not symmetric"),
    ],
)
def test_refusals(tmp_path, old, new, message):
    text = json.dumps(rich_model())
    assert old in text
    with pytest.raises(InputError, match=f"model.json: .*{message}"):
        load_document(tmp_path, json.loads(text.replace(old, new)))


def test_the_one_step_starts_at_the_nominal_values_as_in_fastprof(tmp_path):
    import fastprof

    document = search(is_head=False)
    for measured in document["data"]["aux_obs"]:
        measured["value"] += 1.5
    model = load_document(tmp_path, document)
    theirs = fastprof.Model().load(str(tmp_path / "model.json"))
    data = fastprof.Data(theirs).load(str(tmp_path / "model.json"))
    for mu in (0.0, 1.5):
        stepped = fastprof.NPMinimizer(data).profile(theirs.expected_pars({"mu": mu}))
        np.testing.assert_allclose(Profile(model).at(mu).x[1:], stepped.nps, atol=1e-7)

import numpy as np
import pytest

from hepsl.errors import InputError
from hepsl.formats.schemas import schema
from hepsl.models.constraints import CONSTRAINTS
from hepsl.models.interpolations import INTERPOLATIONS
from hepsl.pipeline.loading.load import load_model
from tests.cards import FIXTURES, counting_model, load_document, load_text, nearby, yields_at
from tests.support import assert_derivatives

FROZEN = FIXTURES / "model/search.v1.yaml"


def test_the_frozen_sample_opens():
    model = load_model(FROZEN, {})
    assert model.bins == ("SR[0]", "SR[1]", "SR[2]", "CR")
    top = np.array([50, 20, 6]) * [0.97, 1.05, 1.12]
    top *= 76 / top.sum() * 1.1 * 0.95 * np.exp([0, 0.08, 0])
    expected = [*(2 * 1.02 * np.array([2, 5, 8]) + top + 0.9 * np.array([10, 4, 2])), 400 * 1.1 * 1.01]
    np.testing.assert_allclose(
        yields_at(model, mu=2, lumi=1, jes=1, top_norm=1.1, shower=-1, mc_1=2, sideband=0.9), expected
    )
    assert_derivatives(model, nearby(model))


@pytest.mark.parametrize("name", ["model", "unbinned"])
def test_the_schemas_offer_all_of_the_engine(name):
    definitions = schema(name, 1)["$defs"]
    assert definitions["modifier"]["properties"]["interpolation"]["enum"] == list(INTERPOLATIONS)
    assert definitions["parameter"]["properties"]["constraint"]["anyOf"][0]["enum"] == list(CONSTRAINTS)
    assert schema("model", 1)["$defs"].items() <= definitions.items()


@pytest.mark.parametrize(
    ("constraint", "start", "bounds"),
    [
        ({"aux": 2, "width": 0.5}, 2, (-np.inf, np.inf)),
        ({"kind": "gamma_jeffreys", "aux": 9}, 1, (0, np.inf)),
        ({"kind": "poisson", "aux": 9, "width": 1}, 9, (0, np.inf)),
        ({"kind": "log_normal", "width": 0.2}, 1, (0, np.inf)),
        ("flat", 0, (-1, 1)),
    ],
)
def test_a_constraint_sets_the_start_and_the_bounds(tmp_path, constraint, start, bounds):
    samples = {"b": ([3], [{"type": "formula", "expression": "2 + n"}])}
    model = load_document(
        tmp_path, counting_model([4], samples, [{"name": "n", "constraint": constraint}], pois=())
    )
    (parameter,) = model.parameters.items
    assert (parameter.init, parameter.lower, parameter.upper) == pytest.approx((start, *bounds))


def test_pooled_errors(tmp_path):
    samples = {
        "s": ([5, 5], [{"type": "scale", "parameter": "mu"}, {"type": "template_errors", "errors": [2, 1]}]),
        "b": ([9, 9], [{"type": "template_errors", "errors": [3, 1]}]),
        "errors": ([0, 0], [{"type": "pooled_errors", "parameter": ["n", None]}]),
    }
    model = load_document(
        tmp_path, counting_model([9, 9], samples, [{"name": "mu"}, {"name": "n", "constraint": "gaussian"}])
    )
    np.testing.assert_allclose(yields_at(model, mu=2, n=-1), [19 - 5, 19])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version: 1", "version: 2", "upgrade"),
        ("observed: [412]", "Observed: [412]", "did you mean 'observed'"),
        ("pois: [mu]", "pois: [nu]", "no parameter 'nu'"),
        (
            "parameter: sideband",
            "parameter: sidebnd",
            "sample 'fakes' of channel 'SR': .*did you mean 'sideband'",
        ),
        ("parameter: sideband", "parameter: sideband, up: 1", "unknown key 'up'"),
        ("log_normal", "lognormal", "did you mean 'log_normal'"),
        ("log_normal, down: -0.02", "log_normal, down: -1", "sample 'signal' .*'lumi'.* above −1"),
        ("log_normal,", "log_normal, mode: add,", "needs relative shifts"),
        ("[2, 5, 8]", "[2, 5]", "sample 'signal' .*2 entries, but 3"),
        ("[2, 5, 8]", "[2, .nan, 8]", "finite"),
        ("parameter: [mc_0, mc_1, mc_2]", "parameter: [mc_0, mc_1]", "2 names"),
        ("1.01^jes", "1.01^", "sample 'top' of channel 'CR': .*formula"),
        ("value: 1, bounds: [0, 20]", "value: 30, bounds: [0, 20]", "parameter 'mu'"),
        ("poisson, aux: 40", "poisson", "needs aux"),
        ("name: shower", "name: jes", "declared twice: jes"),
    ],
)
def test_refusals(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"model.yaml: .*{message}"):
        load_text(tmp_path, FROZEN.read_text().replace(old, new), "model.yaml")

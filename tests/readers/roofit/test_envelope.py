"""Discrete profiling, against separate fits of each alternative."""

import numpy as np
import pytest

import hepsl
from hepsl.models.modifiers import Formula, Scale
from hepsl.models.parameters import Alternatives, Parameter
from hepsl.models.shapes import Exponential, Gaussian, Polynomial
from hepsl.models.unbinned.categories import Category, Process, unbinned_model

pytestmark = pytest.mark.filterwarnings("ignore::hepsl.HepslWarning")
SHAPES, PENALTIES = (Exponential("k"), Polynomial(["c1", "c2"])), (0.5, 1.0)
PARAMETERS = [Parameter("r", 1, -9, 9), Parameter("n", 1, 0, 3)]
OWN = [Parameter("k", -0.1, -1, 1)], [Parameter("c1", -0.4, -2, 2), Parameter("c2", 0, -2, 2)]
MU = [-3, -1.5, 0, 1.5, 3]


def _model(backgrounds, parameters):
    x = np.arange(400) / 40 + 0.0125
    counts = np.random.default_rng(3).poisson(20 * np.exp(-0.1 * x))
    processes = [Process("s", 40, Gaussian(5, 1), [Scale(("r",))]), *backgrounds]
    category = Category("a", (0, 10), x, processes, edges=np.arange(401) / 40, weights=counts, is_binned=True)
    return unbinned_model([category], [*PARAMETERS, *parameters], ["r"])


@pytest.fixture(scope="module")
def model():
    backgrounds = [
        Process(f"b{at}", 5000, shape, [Scale(("n",)), Formula(f"where(0.5 - abs(i - {at}), 1, 0)")])
        for at, shape in enumerate(SHAPES)
    ]
    index = Parameter("i", 0, -0.5, 1.5, constraint=Alternatives("discrete", 0, 0.01, PENALTIES))
    return _model(backgrounds, [*OWN[0], *OWN[1], index])


@pytest.fixture(scope="module")
def profiles():
    """−2 ln L of each alternative, with its penalty: at `MU`, and then at its best fit."""
    rows = []
    for shape, own, penalty in zip(SHAPES, OWN, PENALTIES, strict=True):
        alone = _model([Process("b", 5000, shape, [Scale(("n",))])], own)
        rows.append(np.append(hepsl.scan(alone, mu=MU).t, 0) + hepsl.fit(alone).twice_nll + 2 * penalty)
    return np.array(rows)


def test_a_profile_is_the_envelope(model, profiles):
    assert set(profiles.argmin(axis=0)) == {0, 1}
    assert hepsl.scan(model, mu=MU).t == pytest.approx(profiles.min(axis=0)[:-1] - profiles.min(), abs=1e-4)


def test_an_index_can_be_fixed(model, profiles):
    assert hepsl.scan(model, mu=MU, fix="i=1").t == pytest.approx(
        profiles[1, :-1] - profiles[1, -1], abs=1e-4
    )


def test_a_record_keeps_the_alternatives(model, profiles, tmp_path):
    hepsl.convert(model, to="slls", output=tmp_path / "slls.json")
    expected = profiles.min(axis=0)[:-1] - profiles.min()
    assert hepsl.scan(tmp_path / "slls.json", mu=MU).t == pytest.approx(expected, rel=0.01, abs=0.01)

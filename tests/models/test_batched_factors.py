import numpy as np
import pytest

from hepsl.models.binned import BinnedModel
from hepsl.models.interpolations import INTERPOLATIONS
from hepsl.models.parameters import Constraint, Parameter
from hepsl.models.spec import Channel, ModelSpec, Sample, Scale, Variation


@pytest.mark.parametrize("interpolation", INTERPOLATIONS)
@pytest.mark.parametrize("awkward", ["nothing", "a parameter twice", "a huge shift"])
@pytest.mark.parametrize("mode", ["multiply", "relative"])
def test_a_large_batch_equals_its_points_one_by_one(interpolation, awkward, mode):
    rng = np.random.default_rng(3)

    def variation(name, rate=1.0):
        return Variation(
            name, interpolation, rng.uniform(-0.3, 0.1, 3), rng.uniform(-0.1, 0.3, 3), mode, rate
        )

    extra = {
        "nothing": (),
        "a parameter twice": (variation("a"),),
        "a huge shift": (Variation("c", interpolation, -0.999, 30.0, mode),),
    }[awkward]
    samples = (
        Sample(
            "s",
            np.array([1.0, 2, 0]),
            (Scale(("mu",)), variation("a"), variation("c", 0.5 if mode == "multiply" else 1.0)),
        ),
        *(Sample(f"b{n}", np.array([5.0, 4, 3]), (variation("b"),)) for n in range(3)),
        Sample("last", np.array([2.0, 1, 7]), (variation("a"), variation("b"), *extra)),
    )
    parameters = (Parameter("mu", 1.0), *(Parameter(name, constraint=Constraint()) for name in "abc"))
    model = BinnedModel(ModelSpec((Channel("SR", np.array([20.0, 15, 16]), samples),), parameters, ("mu",)))
    x, weights = 1.5 * rng.normal(size=(4, 60)), rng.normal(size=(3, 60))
    x[:, :3] = [0, 1, -1]
    yields, pullback = model.yields_and_pullback(x)
    pulled = pullback(weights)
    np.testing.assert_allclose(model.yields(x), yields, rtol=1e-12)
    for toy in range(60):
        alone = model.expand(x[:, toy].copy())
        np.testing.assert_allclose(yields[:, toy], alone.yields, rtol=1e-10, atol=1e-10)
        np.testing.assert_allclose(pulled[:, toy], weights[:, toy] @ alone.jacobian, rtol=1e-9, atol=1e-9)

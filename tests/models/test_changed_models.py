"""Models are frozen, and give changed copies of themselves."""

import copy
import pickle
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest

from hepsl.diagnostics import Diagnostic
from hepsl.errors import InputError
from hepsl.models.added_signal import AddedSignal
from hepsl.models.binned import BinnedModel
from hepsl.models.parameters import Constraint, Parameter
from hepsl.models.signal import Signal
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.sl_record import SLRecord
from hepsl.models.simplified.slls import SLLSModel
from hepsl.models.spec import Channel, Impacts, ModelSpec, Sample, Scale


def floats(*values):
    return np.array(values, dtype=float)


def spec():
    """Signals of 3 and 1 on backgrounds of 10 + 2x and 20 + 2x."""
    slope = Impacts(("x",), np.array([0]), floats(2))
    channels = (
        Channel(
            name, floats(b), (Sample("s", floats(s), (Scale(("mu",)),)), Sample("b", floats(b), (slope,)))
        )
        for name, s, b in (("A", 3, 10), ("B", 1, 20))
    )
    return ModelSpec(
        tuple(channels), (Parameter("mu", 1.0), Parameter("x", constraint=Constraint())), ("mu",)
    )


KINDS = {
    "binned": lambda: BinnedModel(spec()),
    "slls": lambda: SLLSModel(spec()),
    "sl": lambda: SLModel(
        SLRecord(("A", "B"), floats(10, 20), 4 * np.eye(2), None, floats(10, 20), floats(3, 1))
    ),
}


@pytest.fixture(params=KINDS)
def model(request):
    return (
        KINDS[request.param]()
        .with_origin(method="made")
        .with_diagnostics([Diagnostic.note("at_bound", "kept")])
    )


def yields_at(model, mu, **others):
    x = model.parameters.init.copy()
    x[model.poi] = mu
    for name, value in others.items():
        x[model.parameters.index(name)] = value
    return model.yields(x)


@pytest.mark.parametrize("made", [copy.copy, copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))])
def test_a_model_and_its_copies_refuse_assignment(model, made):
    other = made(model)
    for one in (model, other):
        with pytest.raises(FrozenInstanceError, match="replace"):
            one.aux = None
    assert yields_at(other, 1) == pytest.approx([13, 21])
    assert other.barriers is other.barriers


def test_the_arrays_that_models_share_are_read_only(model):
    with pytest.raises(ValueError, match="read-only"):
        model.parameters.init[0] = 5


def test_each_change_gives_its_yields_and_keeps_the_provenance(model):
    new = model.with_new_signal(Signal(("B",), floats(7)))
    uncertain = model.with_signal_uncertainty(0.2, "k")
    one_sigma = {"eta[k]": 1.0} if model.kind == "sl" else {"k": 1.2}
    chosen = model.with_regions(["B"])
    assert yields_at(new, 2) == pytest.approx([10, 34])
    assert yields_at(uncertain, 1, **one_sigma) == pytest.approx([13.6, 21.2])
    assert yields_at(chosen, 1) == pytest.approx([21])
    for one in (new, uncertain, chosen):
        assert (one.kind, one.origin.method, one.diagnostics) == (model.kind, "made", model.diagnostics)
    assert yields_at(model, 1) == pytest.approx([13, 21])


def test_roles_and_the_range_of_a_poi_compile_nothing():
    model = BinnedModel(spec())
    mu, x = model.parameters.items
    other = model.with_roles({"B": "control"}).with_parameters([replace(mu, upper=4.0), x], ["mu"])
    assert other.network is model.network
    assert (other.in_role("control").tolist(), other.parameters.upper[0]) == ([False, True], 4)
    assert not model.in_role("control").any() and model.parameters.upper[0] == np.inf


def test_a_start_that_moves_leaves_the_expansion_point_of_an_slls():
    model = SLLSModel(spec())
    mu, x = model.parameters.items
    other = model.with_parameters([mu, replace(x, init=1.0, lower=1.0)], ["x"])
    assert other.yields(floats(0, 1.5)) == pytest.approx([13, 23])


def test_an_sl_has_no_other_parameter_of_interest():
    model = KINDS["sl"]()
    with pytest.raises(InputError, match="only parameter of interest"):
        model.with_parameters(model.parameters.items, [model.parameters.names[1]])


def test_an_added_signal_may_start_at_the_backgrounds_fit():
    background = BinnedModel(spec()).without_signal()
    assert AddedSignal(background, floats(1, 1), start=floats(0.3)).parameters.init.tolist() == [0.3, 0]
    assert background.parameters.init.tolist() == [0]

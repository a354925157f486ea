"""What each modifier knows about itself, judged by the yields of the model that it is in."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from hepsl.converters.slls.partial import PartialLinearisation
from hepsl.errors import InputError
from hepsl.inference.results import plain
from hepsl.models import modifiers
from hepsl.models.binned import BinnedModel
from hepsl.models.expressions import parse
from hepsl.models.modifiers import (
    BinFormulas,
    BinVariations,
    Formula,
    Impacts,
    Modifier,
    Morph,
    ParametricShape,
    PooledErrors,
    Scale,
    TemplateErrors,
    Variation,
)
from hepsl.models.parameters import Constraint, Parameter
from hepsl.models.shapes import Gaussian
from hepsl.models.spec import Channel, ModelSpec, Sample
from hepsl.readers.own_formats.model_file import read_modifiers

YIELDS, DOWN, UP = np.array([10.0, 4.0, 7.0]), np.array([-2.0, -0.5, 1.0]), np.array([1.0, 0.8, -0.4])
X = np.array([0.7, 1.3])
SHIFT = Variation("a", "poly_linear", DOWN, UP, "add")
LOCAL = [
    Scale(("a",)),
    Scale(("a", None, "b")),
    Formula("1 + a * b^2"),
    BinFormulas(tuple(map(parse, ("a*b", "1", "2/b")))),
    SHIFT,
    Variation("b", "poly_exponential", -0.2, 0.3, rate=0.5, power=2),
    Variation("b", "linear", DOWN / 10, UP / 10, "relative"),
    BinVariations(("b", "a", None), "piecewise_linear", DOWN, UP, "add"),
    Impacts(("a", "b", "a"), np.array([0, 0, 2]), np.array([1.0, -2.0, 0.5]), exponential=True),
]
"""Those that treat each bin by itself."""
TIED = [
    Morph((SHIFT,), floor=5.0),
    ParametricShape(Gaussian("a", "b"), np.array([-1.0, 0, 1, 3])),
    TemplateErrors(np.array([1.0, 2.0, 0.5])),
    PooledErrors(("a", None, "b")),
]
ERRORS, POOLED = TIED[2:]


def cases(listed):
    return pytest.mark.parametrize("modifier", listed, ids=lambda one: type(one).__name__)


def samples_with(modifier):
    if modifier.has_errors or modifier is POOLED:
        return [Sample("s", YIELDS, (ERRORS,)), Sample("pool", 0 * YIELDS, (POOLED,))]
    return [Sample("s", YIELDS, (modifier,))]


def model(samples, names="ab"):
    channel = Channel("c", np.ones(len(samples[0].yields)), tuple(samples))
    return BinnedModel(
        ModelSpec((channel,), tuple(Parameter(n, 1.0, constraint=Constraint()) for n in names))
    )


def changed(samples, change, factor=1.0):
    return [Sample(s.name, factor * s.yields, tuple(map(change, s.modifiers))) for s in samples]


def test_every_modifier_is_tried_here():
    classes = {
        one for one in vars(modifiers).values() if isinstance(one, type) and not one.__abstractmethods__
    }
    assert classes == set(map(type, LOCAL + TIED))


@cases(LOCAL + TIED)
def test_renaming_changes_no_yield(modifier):
    samples = samples_with(modifier)
    renamed = changed(samples, lambda one: one.renamed({"a": "b", "b": "odd name"}))
    np.testing.assert_allclose(
        model(renamed, ["b", "odd name"]).yields(X), model(samples).yields(X), rtol=1e-12
    )


@cases(LOCAL + TIED)
def test_scaling_multiplies_the_yields_at_any_point(modifier):
    samples = samples_with(modifier)
    scaled = changed(samples, lambda one: one.scaled(3.0), 3.0)
    np.testing.assert_allclose(model(scaled).yields(X), 3 * model(samples).yields(X), rtol=1e-12)


@cases([one for one in LOCAL + TIED if type(one) not in (Impacts, ParametricShape)])
def test_its_document_reads_back(modifier):
    samples = samples_with(modifier)
    read = changed(samples, lambda one: read_modifiers({"modifiers": [plain(one.to_document())]}, 3)[0])
    np.testing.assert_array_equal(model(read).yields(X), model(samples).yields(X))


@cases(LOCAL)
def test_it_follows_its_bins(modifier):
    moved = Sample("s", np.array([7.0, 0.0, 10.0]), (modifier.in_bins(np.array([2, -1, 0])),))
    first, _, last = model(samples_with(modifier)).yields(X)
    np.testing.assert_allclose(model([moved]).yields(X), [last, 0, first], rtol=1e-12)


@cases(TIED)
def test_one_that_ties_bins_together_refuses_by_name(modifier):
    with pytest.raises(InputError, match=type(modifier).__name__):
        modifier.in_bins(np.array([2, 0]))


@cases(LOCAL + TIED[:2])
@pytest.mark.parametrize("value", [0.0, 1.0])
def test_what_is_left_of_a_fixed_parameter_gives_the_same_yields(modifier, value):
    left, x = modifier.fixed_at({"a": value}), np.array([value, 1.3])
    without = model([Sample("s", YIELDS, (left,) if left else ())])
    np.testing.assert_allclose(without.yields(x), model(samples_with(modifier)).yields(x), rtol=1e-12)


@dataclass(frozen=True, eq=False)
class Offset(Modifier):
    """Adds `events` times a parameter to every bin, and says nothing of linearising or regrouping."""

    events: float
    parameter: str = "a"

    def names(self):
        return [self.parameter]

    def renamed(self, names):
        return replace(self, parameter=names.get(self.parameter, self.parameter))

    def scaled(self, factor):
        return replace(self, events=factor * self.events)

    def to_document(self):
        return {"type": "offset", **vars(self)}

    def add_terms(self, cells):
        inputs = cells.stages.positions(self.names())
        cells.terms.add_curve(cells.indices, inputs, "linear", -self.events, self.events, weight=1.0)


def test_a_new_modifier_compiles_and_is_refused_where_it_has_not_said_what_to_do():
    full = model([Sample("s", YIELDS, (Offset(2.0),))])
    np.testing.assert_allclose(full.yields(X), YIELDS + 2 * 0.7)
    with pytest.raises(InputError, match="Offset"):
        PartialLinearisation(full, X).spec([])


def test_a_modifier_must_say_how_it_is_renamed_scaled_stored_and_compiled():
    assert Modifier.__abstractmethods__ == {"names", "renamed", "scaled", "to_document", "add_terms"}
    with pytest.raises(InputError, match="sample 's' of channel 'c' has a dict among its modifiers"):
        model([Sample("s", YIELDS, ({"type": "scale"},))])

"""Changes of a record whose yields or moments afterwards can be written down."""

import numpy as np
import pytest

import hepsl
from hepsl.converters.edits.blinding import empty_regions
from hepsl.converters.edits.parameters import edited
from hepsl.converters.fidelity import Reference
from hepsl.converters.linearise import linearised, with_skewness
from hepsl.converters.prune import dropped, within_budget
from hepsl.converters.records.combine_sl import combined_sl
from hepsl.converters.records.combine_slls import combined_slls
from hepsl.converters.records.signal_yields import Signal
from hepsl.converters.records.signals import with_signal
from hepsl.inference.profile import Profile
from hepsl.models.binned import BinnedModel
from hepsl.models.modifiers import Impacts, Variation
from hepsl.models.parameters import Constraint, Parameter
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.sl_groups import scale_groups
from hepsl.models.simplified.sl_record import ControlRegions, Nuisance, Partition, Response, SymmetricMoments
from hepsl.models.simplified.slls import SLLSModel
from hepsl.models.spec import Scale
from tests.counting import counting, floats, sideband, sl
from tests.workspaces import histosys, model_of, modifier, normsys, pyhf_cls, sample, signal, workspace


def yields_at(model, **values):
    return model.yields(np.array([values.get(p.name, p.init) for p in model.parameters.items], dtype=float))


def slopes(exponential=False, **values):
    return Impacts(
        tuple(values), np.zeros(len(values), dtype=int), floats(list(values.values())), exponential
    )


def gaussian(name, init=0.0, centre=0.0, width=1.0):
    return Parameter(name, init, constraint=Constraint("gaussian", centre, width))


@pytest.mark.parametrize("exponential", [False, True])
def test_fixing_a_parameter_changes_no_yield(exponential):
    varied = sample("b", [10], histosys("h", [9], [11]), normsys("h", 0.8, 1.3))
    (channel,) = model_of(workspace(SR=([9], varied))).spec.channels
    modifiers = [slopes(exponential, x=2, y=1), *channel.samples[0].modifiers]
    model = counting(3, 10, 9, *map(gaussian, "xyh"), on_background=modifiers)
    point = {"mu": 2, "x": 1.5, "y": -0.5, "h": 0.7}
    assert yields_at(edited(model, [("x", 1.5)], []), **point) == pytest.approx(yields_at(model, **point))


def test_luminosities_of_different_widths_are_correlated_in_units_of_each():
    def record(init, width):
        lumi = gaussian("lumi", init, 1.0, width)
        return SLLSModel(counting(3, 100, 99, lumi, on_background=[Scale(("lumi",))]).spec)

    both = combined_slls([record(1.1, 0.1), record(0.98, 0.03)], [{}, {}], ["a", "b"])
    assert yields_at(both, mu=1, lumi=1 + 2 * 0.1) == pytest.approx([3 + 120, 3 + 106])


def test_an_exact_variation_with_two_centres_cannot_be_shared():
    def record(centre):
        varied = [Variation("x", "linear", -0.1, 0.1)]
        return SLLSModel(counting(3, 100, 99, gaussian("x", centre=centre), on_background=varied).spec)

    with pytest.raises(hepsl.InputError, match="'x' has different constraints"):
        combined_slls([record(0.0), record(0.3)], [{}, {}], ["a", "b"])


def test_a_signal_keeps_its_correlation_with_its_own_background_in_a_combination():
    response = Response(("other", "jes"), floats([0, 0.2]), np.array([[0.5], [1.5]]), np.zeros((2, 0)))
    shared = sl(5, 20, 9, 24, nuisances=(Nuisance("jes", signal=floats(1)),), response=response)
    both = combined_sl([sl(3, 10, 4, 9), shared], [{}, {}], ["a", "b"], [])
    found = both.record.response
    assert (found.parameters, found.centre.tolist(), found.covariance.tolist()) == (
        ("jes",),
        [0.2],
        [[0, 1.5]],
    )
    # Independent likelihoods multiply.
    apart = sum(np.diff(hepsl.scan(part, [0, 2]).t) for part in (sl(3, 10, 4, 9), shared))
    assert np.diff(hepsl.scan(both, [0, 2]).t) == pytest.approx(apart, abs=1e-5)


def test_the_symmetric_moments_go_when_an_error_changes():
    symmetric, theory = (
        SymmetricMoments(floats(20), np.array([[8.0]])),
        Partition("theory", np.array([[4.0]])),
    )
    record = sl(5, 20, 9, 24, partitions=(theory,), symmetric=symmetric).record
    assert scale_groups(record, {"theory": 1.0}).symmetric is symmetric
    assert scale_groups(record, {"theory": 2.0}).symmetric is None


def test_a_share_of_the_moments_is_in_events_whatever_the_parameters_unit():
    lumi = {"name": "lumi", "auxdata": [1.0], "sigmas": [0.03], "inits": [1.0], "bounds": [[0.5, 1.5]]}
    background = sample("b", [100], modifier("lumi", "lumi"), histosys("x", [96], [104]))
    model = model_of(workspace([lumi], SR=([100], signal([9]), background)))
    kept = hepsl.convert(model, "sl", sl_method="analytic", keep="lumi").record
    assert (kept.m2.item(), kept.nuisances[0].background.item()) == pytest.approx((25, 3), rel=1e-3)
    grouped = hepsl.convert(model, "sl", sl_method="analytic", partition="beam=lumi").record
    assert grouped.partitions[0].m2.item() == pytest.approx(9, rel=1e-3)


@pytest.mark.parametrize(("matched", "expected"), [(False, 5 * np.exp(0.4)), (True, 7)])
def test_a_tables_error_is_linear_only_on_an_sl_of_a_full_model(matched, expected):
    response = Response(("other",), np.zeros(1), np.ones((1, 1)), np.zeros((1, 0))) if matched else None
    table = Signal(("SR1",), floats(5), {"theory": floats(1)})
    model = SLModel(sl(1, 20, 9, 24, response=response).record.with_signal(table))
    eta = model.parameters.names[-1]
    assert yields_at(model, mu=1, **{eta: 2}) - yields_at(model, mu=0, **{eta: 2}) == pytest.approx(expected)


def test_a_tables_error_follows_the_models_parameter_in_units_of_its_constraint():
    model = counting(3, 100, 99, gaussian("lumi", 1.05, 1.0, 0.1), on_background=[Scale(("lumi",))])
    other = with_signal(model, Signal(model.bins, floats(5), {"lumi": floats(1)}))
    assert yields_at(other, mu=2, lumi=0.8) == pytest.approx(80 + 2 * (5 - 2))


def test_a_tables_error_follows_a_sidebands_factor_in_units_of_its_error():
    """100 events in the sideband give a factor of 1 ± 0.1."""
    model = sideband(3, 100, 99, 100)
    other = with_signal(model, Signal(model.bins, floats(5), {"norm": floats(1)}))
    assert [yields_at(other, mu=1, norm=norm).item() for norm in (1, 0.8)] == pytest.approx(
        [105, 83], abs=0.02
    )


def test_an_sl_as_an_slls_keeps_its_log_normal_signal():
    model = sl(5, 20, 9, 24, nuisances=(Nuisance("theory", signal=floats(1)),))
    x, eta = 0 * model.parameters.init, model.parameters.names[-1]
    record = BinnedModel(with_skewness(linearised(model, x), model, x))
    assert yields_at(record, mu=2, **{eta: 1.5}) == pytest.approx(20 + 2 * 5 * np.exp(0.3))


@pytest.mark.parametrize(("exact", "curvature"), [((), 0.6), ("none", 0)])
def test_a_skewed_sl_becomes_a_straight_slls_only_on_request(exact, curvature):
    """b = 2 and c = 0.3."""
    record = hepsl.convert(sl(5, 20, 4.18, 24, m3=7.416), "slls", exact=exact)
    (z,) = (p for p in record.parameters.items if p.constraint)
    yields = [yields_at(record, **{z.name: z.init + step}).item() for step in (-0.01, 0, 0.01)]
    assert np.diff(yields, 2) / 1e-4 == pytest.approx(curvature, abs=1e-4)


@pytest.mark.parametrize(("filled", "found"), [(1, ["E0", "E1"]), (2, [])])
def test_sparse_empty_channels_count_together_only_if_they_are_most_of_the_model(filled, found):
    """No event where 6 are expected can be chance, but none of 12 cannot."""
    channels = {f"E{at}": ([0], signal([1]), sample("b", [6])) for at in range(2)}
    channels |= {f"F{at}": ([5], sample("b", [6], histosys("x", [5], [7]))) for at in range(filled)}
    assert empty_regions(model_of(workspace(**channels)), []) == (found, 6 * len(found))


@pytest.mark.parametrize(("error", "found"), [(10, ["SR"]), (11, [])])
def test_an_uncertain_background_may_be_empty_by_chance(error, found):
    """For a gamma-distributed mean of 20, no event has the chance (1 + σ²/20)^(−400/σ²): 0.0008 and 0.0016."""
    background = sample("b", [20], histosys("x", [20 - error], [20 + error]))
    assert empty_regions(model_of(workspace(SR=([0], signal([1]), background))), [])[0] == found


def test_a_signal_has_nothing_in_the_bins_that_it_lacks():
    given = Signal(("a", "b"), floats([3, 4]), {"x": floats([1, 2])}, {"x": floats([0.1, 0.2])})
    found = given.on(("b", "other", "a"))
    assert found.yields.tolist() == [4, 0, 3] and found.shifts["x"].tolist() == [2, 0, 1]
    assert found.asymmetries["x"].tolist() == [0.2, 0, 0.1]


def test_dropping_one_bins_factor_keeps_the_others():
    background = sample("b", [10, 20], modifier("g", "shapesys", [1, 2]))
    record = SLLSModel(model_of(workspace(SR=([9, 22], signal([3, 1]), background))).spec)
    assert record.droppable() == ["g[0]", "g[1]"]
    assert yields_at(dropped(record, ["g[0]"]), **{"mu": 1, "g[0]": 1.5, "g[1]": 1.5}).tolist() == [13, 31]


def test_a_combination_keeps_what_each_control_region_knows():
    def part(size):
        matrix = np.array([[size]])
        control = ControlRegions(("CR",), -matrix, floats(size), floats(99 * size), matrix, floats(size / 2))
        return sl(5, 20, 9, 24, control=control)

    found = combined_sl([part(0.1), part(0.2)], [{}, {}], ["a", "b"], []).record.control
    assert found.bins == ("aCR", "bCR") and found.expected == pytest.approx([9.9, 19.8])
    assert found.precision.tolist() == (-found.transfer).tolist() == [[0.1, 0], [0, 0.2]]
    assert (found.signal.tolist(), found.pull.tolist()) == ([0.1, 0.2], [0.05, 0.1])


def test_a_precise_sideband_is_the_first_to_be_pruned():
    background = sample("b", [10], modifier("g", "shapesys", [0.1]), normsys("x", 0.7, 1.3))
    document = workspace(SR=([9], signal([3]), background))
    record = SLLSModel(model_of(document).spec)
    assert within_budget(record, Reference(Profile(record)), 0.01, [], None) == ["g[0]"]
    limit = hepsl.limit(dropped(record, ["g[0]"])).observed
    assert pyhf_cls(document, limit)[0] == pytest.approx(0.05, rel=0.01)

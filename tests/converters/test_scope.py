"""When a signal is beyond what a record can answer for."""

from dataclasses import replace

import numpy as np
import pytest

from hepsl.converters.records.scope import (
    OutOfScope,
    check_band_edges,
    check_control,
    check_record,
    check_signals,
    check_uncertainty,
    control_impact,
    without_validation,
)
from hepsl.converters.records.signals import Signal, with_signal
from hepsl.diagnostics import collecting
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.sl_record import ControlRegions, Nuisance, Response
from hepsl.models.simplified.slls import SLLSModel
from hepsl.models.validated import Validated
from tests.counting import counting, floats, sl


def leaking(leak=0.0, transfer=0.0, precision=0.0, observed=15):
    """11 events of signal on a variance of 9 + 15 + 1, so that its limit is about 2.2σ = 1."""
    control = ControlRegions(
        ("CR",), np.array([[transfer]]), floats(leak), floats(99), np.array([[precision]]), floats(0)
    )
    return sl(11, 15, 9, observed, control=control).record


def codes(found):
    return [one.code for one in found]


def given_its_signal(record):
    signal = Signal((*record.bins, "CR"), np.r_[record.signal, record.control.signal])
    return with_signal(SLModel(record.without_signal()), signal)


@pytest.mark.parametrize(("observed", "limit"), [(10, 1.1), (15, 1.1), (20, 1.6)])
def test_the_impact_is_that_at_the_limit(observed, limit):
    """The transfer leaves 10 of the 11 events, and only an excess moves the limit."""
    record = leaking(20, -0.05, 0.01, observed)
    found = control_impact(record, np.array([[11.0]]), np.array([[20.0]]))
    assert found[0] == pytest.approx([20 * limit / 100, 1 / 11, 0.01 * (20 * limit) ** 2])


@pytest.mark.parametrize(
    ("record", "doubted", "refused", "cause"),
    [
        (lambda share: leaking(100 * share), 0.25, 0.5, "or more of control bin 'CR'"),
        (lambda taken: leaking(1, -11 * taken), 0.15, 0.25, "matters about as much"),
        (lambda chi2: leaking(1, 0, chi2), 0.3, 1.0, "measure this signal themselves"),
    ],
)
def test_each_impact_brings_a_warning_and_then_a_refusal(record, doubted, refused, cause):
    impacts = 0.98 * doubted, 1.02 * doubted, 0.98 * refused
    warnings = [
        [one.code for one in given_its_signal(record(x)).diagnostics if one.is_warning] for x in impacts
    ]
    assert warnings == [[], ["signal_in_control_regions"], ["signal_in_control_regions"]]
    assert codes(check_control(record(1.02 * refused))) == ["signal_out_of_scope"]
    with pytest.raises(OutOfScope, match=cause):
        given_its_signal(record(1.02 * refused))


def test_each_row_of_many_signals_gets_its_own_finding():
    yields = np.array([[11, 0], [11, 60], [11, 24], [11, np.nan], [11, 26]])
    found = check_signals(SLModel(leaking()), yields)
    assert list(found.refusals) == [1] and "60% or more of control bin 'CR'" in found.refusals[1]
    assert {row: one.code for row, one in found.warnings.items()} == {4: "signal_in_control_regions"}


def test_without_the_control_bins_background_only_the_transfer_is_judged():
    record = leaking(1, -1.0)
    model = SLModel(replace(record, control=replace(record.control, expected=None)))
    found = check_signals(model, np.array([[10, 0.9], [10, 1.1], [0, 1], [10, 900]]))
    assert not found.refusals and list(found.warnings) == [1, 2, 3]


def test_a_small_transfer_is_stated_on_the_model_with_its_sign():
    with collecting() as reported:
        (note,) = given_its_signal(leaking(2, -0.11)).diagnostics
    assert "has 2 events in control regions" in note.text and "worth -2.0% of the signal" in note.text
    assert not reported


def test_the_edges_of_a_band_that_would_fill_a_control_bin():
    model = SLModel(leaking(25))
    assert not check_band_edges(model, [0.5, 1, 1.5, 2, 2.9])
    assert check_band_edges(model, [0.5, 1, 2.9, 3.1, None])[0].text.startswith("at +1σ")


def test_findings_on_the_validation_follow_the_use_and_leave_with_it():
    stored = {"passed": False, "uses": {"covariance": {"passed": False, "worst": 0.3}}, "later": [1]}
    model = SLModel(leaking()).with_provenance({"validated": stored})
    assert model.provenance["validated"] == stored
    assert codes(check_signals(model, np.array([[11.0, 0]])).common) == ["use_failed_validation"]
    assert codes(check_signals(model, np.array([[11.0, 1]])).common) == ["use_not_validated"]
    assert codes(check_signals(model, np.array([[11.0, 0]]), {"x": np.ones(2)}).common) == [
        "use_not_validated"
    ]
    failed = model.with_diagnostics(check_record(model))
    assert codes(failed.diagnostics) == ["failed_validation"]
    assert not without_validation(failed).diagnostics and without_validation(failed).validated is None


@pytest.mark.parametrize(("shared", "warned"), [((3.2, 4.3), False), ((3.4, -4.5), True)])
def test_only_shared_uncertainties_beyond_half_the_signal_bring_a_warning(shared, warned):
    shifts = zip("abc", (*shared, 9), strict=True)
    record = replace(
        sl(11, 15, 9, 15).record,
        nuisances=tuple(Nuisance(name, signal=floats(shift)) for name, shift in shifts),
        response=Response(("a", "b"), np.zeros(2), np.zeros((2, 1)), np.zeros((2, 0))),
    )
    assert codes(check_uncertainty(record)) == ["large_shared_uncertainty"] * warned


@pytest.mark.parametrize(
    ("leak", "validated", "warned"), [(9.9, 0, False), (10.1, 0, True), (19, 0.8, False), (21, 0.8, True)]
)
def test_an_slls_warns_where_control_regions_hold_most_of_the_information(leak, validated, warned):
    spec = counting([1], [3], [3]).spec
    control = replace(counting([0], [99], [99]).spec.channels[0], name="other", labels=None, role="control")
    record = SLLSModel(replace(spec, channels=(*spec.channels, control)))
    record = record.replace(validated=Validated.of({"uses": {}, "control_share": validated}))
    assert codes(check_signals(record, np.array([[2, leak]])).warnings.values()) == ["control_share"] * warned

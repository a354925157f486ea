"""When a signal is beyond what a record can answer for."""

from dataclasses import replace

import numpy as np
import pytest

from hepsl.converters.records.scope import (
    OutOfScope,
    band_warning,
    check_control,
    check_control_share,
    check_uncertainty,
    control_strain,
)
from hepsl.messages import WARNING, collecting_notes
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.sl_record import ControlRegions, Nuisance, Response
from tests.counting import counting, floats, sl


def leaking(leak=0.0, transfer=0.0, precision=0.0, observed=15):
    """11 events of signal on a variance of 9 + 15 + 1, so that its limit is about 2.2σ = 1."""
    control = ControlRegions(
        ("CR",), np.array([[transfer]]), floats(leak), floats(99), np.array([[precision]]), floats(0)
    )
    return sl(11, 15, 9, observed, control=control).record


def warns(check, *arguments, **more):
    with collecting_notes() as notes:
        check(*arguments, **more)
    return any(note.startswith(WARNING) for note in notes)


@pytest.mark.parametrize(("observed", "limit"), [(10, 1.1), (15, 1.1), (20, 1.6)])
def test_the_strain_is_that_at_the_limit(observed, limit):
    """The transfer leaves 10 of the 11 events, and only an excess moves the limit."""
    record = leaking(20, -0.05, 0.01, observed)
    found = control_strain(record, np.array([[11.0]]), np.array([[20.0]]))
    assert found[0] == pytest.approx([20 * limit / 100, 1 / 11, 0.01 * (20 * limit) ** 2])


@pytest.mark.parametrize(
    ("record", "doubted", "refused", "cause"),
    [
        (lambda share: leaking(100 * share), 0.25, 0.5, "or more of control bin 'CR'"),
        (lambda taken: leaking(1, -11 * taken), 0.15, 0.25, "matters about as much"),
        (lambda chi2: leaking(1, 0, chi2), 0.3, 1.0, "measure this signal themselves"),
    ],
)
def test_each_strain_brings_a_warning_and_then_a_refusal(record, doubted, refused, cause):
    strains = 0.98 * doubted, 1.02 * doubted, 0.98 * refused
    assert [warns(check_control, record(one), refuse=True) for one in strains] == [False, True, True]
    assert warns(check_control, record(1.02 * refused), refuse=False)
    with pytest.raises(OutOfScope, match=cause):
        check_control(record(1.02 * refused), refuse=True)


def test_a_small_transfer_is_stated_with_its_sign():
    with collecting_notes() as notes:
        check_control(leaking(2, -0.11), refuse=True)
    assert "has 2 events in control regions" in notes[0] and "worth -2.0% of the signal" in notes[0]


def test_the_edges_of_a_band_that_would_fill_a_control_bin():
    model = SLModel(leaking(25))
    assert band_warning(model, [0.5, 1, 1.5, 2, 2.9]) is None
    assert band_warning(model, [0.5, 1, 2.9, 3.1, None]).startswith("at +1σ")


@pytest.mark.parametrize(("shared", "warned"), [((3.2, 4.3), False), ((3.4, -4.5), True)])
def test_only_shared_uncertainties_beyond_half_the_signal_bring_a_warning(shared, warned):
    shifts = zip("abc", (*shared, 9), strict=True)
    record = replace(
        sl(11, 15, 9, 15).record,
        nuisances=tuple(Nuisance(name, signal=floats(shift)) for name, shift in shifts),
        response=Response(("a", "b"), np.zeros(2), np.zeros((2, 1)), np.zeros((2, 0))),
    )
    assert warns(check_uncertainty, record) is warned


@pytest.mark.parametrize(
    ("leak", "validated", "warned"), [(9.9, 0, False), (10.1, 0, True), (19, 0.8, False), (21, 0.8, True)]
)
def test_an_slls_warns_where_control_regions_hold_most_of_the_information(leak, validated, warned):
    record = counting([1, 0], [3, 99], [3, 99])
    record.provenance = {"validated": {"uses": {}, "control_share": validated}}
    assert warns(check_control_share, record, np.array([True, False]), np.array([2, leak])) is warned

import pickle
from dataclasses import replace

import numpy as np
import pytest
from iminuit import Minuit
from scipy import stats

from hepsl.errors import InputError
from hepsl.inference.fitting import fit
from hepsl.models.modifiers import Scale, Variation
from hepsl.models.parameters import Constraint, Parameter
from hepsl.models.shapes import Exponential, Gaussian, Polynomial
from hepsl.models.spec import Channel, Sample
from hepsl.models.unbinned.categories import Category, Process, unbinned_model
from tests.cards import nearby
from tests.support import assert_derivatives

RNG = np.random.default_rng(3)
EVENTS = np.round(
    np.concatenate([RNG.normal(5, 0.3, 40), stats.truncexpon(3, scale=1 / 0.3).rvs(400, RNG)]), 2
)
PARAMETERS = [
    Parameter("mu", 1.0, 0.0),
    Parameter("k", 1.0, 0.0),
    Parameter("slope", -0.25),
    Parameter("res", constraint=Constraint()),
    Parameter("eff", constraint=Constraint()),
]
SIGNAL = (Scale(("mu",)), Variation("eff", "exponential", -0.1, 0.1))
PEAK = Category(
    "peak",
    (0, 10),
    EVENTS,
    [
        Process("s", 35, Gaussian(5, "0.3 * 1.2^res"), SIGNAL),
        Process("b", 380, Exponential("slope"), [Scale(("k",))]),
    ],
)
COUNTED = Channel(
    "tag", np.array([9.0]), (Sample("s", np.array([4.0]), SIGNAL), Sample("b", np.array([6.0])))
)


@pytest.fixture(scope="module")
def model():
    return unbinned_model([PEAK], PARAMETERS, ["mu"], [COUNTED])


def twice_nll(mu, k, slope, res, eff):
    """The hybrid likelihood of Combine's likelihood-building notes, from scipy's distributions."""
    s, b, width = mu * np.exp(0.1 * eff), 380 * k, 0.3 * 1.2**res
    peak = stats.truncnorm.pdf(EVENTS, -5 / width, 5 / width, 5, width)
    density = (35 * s * peak + b * stats.truncexpon.pdf(EVENTS, -10 * slope, scale=-1 / slope)) / (35 * s + b)
    counts = stats.poisson.logpmf([len(EVENTS), 9], [35 * s + b, 4 * s + 6])
    return -2 * (counts.sum() + np.log(density).sum() + stats.norm.logpdf([res, eff]).sum())


def test_the_likelihood_is_the_extended_one(model):
    x = nearby(model)
    assert model.twice_nll(x) == pytest.approx(twice_nll(*x), abs=1e-8)
    assert pickle.loads(pickle.dumps(model)).twice_nll(x) == model.twice_nll(x)
    assert_derivatives(model, x)


def test_the_fit_agrees_with_minuit_and_so_do_automatic_bins(model):
    minuit = Minuit(twice_nll, *model.parameters.init)
    minuit.errors, minuit.tol = [0.2, 0.05, 0.02, 0.5, 0.5], 1e-3
    minos = minuit.migrad().minos("mu").merrors["mu"]
    expected = minuit.values["mu"] + np.array([0, minos.lower, minos.upper])
    exact, binned = (fit(one).pois[0] for one in (model, model.binned()))
    np.testing.assert_allclose([exact.value, *exact.interval], expected, atol=2e-3)
    assert len(model.binned().bins) < 100
    np.testing.assert_allclose([binned.value, *binned.interval], expected, atol=0.1 * minos.upper)


def test_asimov_data_refit_to_their_parameters(model):
    x = nearby(model)
    np.testing.assert_allclose(list(fit(model.asimov(x)).parameters.values()), x, atol=1e-5)


def test_a_changed_description_keeps_the_events(model):
    spec = model.binned().spec
    peak, counted = (model.with_spec(spec.with_channels([channel])) for channel in spec.channels)
    assert (peak.kind, counted.kind) == ("unbinned", "binned")
    x = model.parameters.init
    assert peak.twice_nll(x) == pytest.approx(twice_nll(*x) + 2 * stats.poisson.logpmf(9, 10))


def test_a_negative_signal_stops_where_the_density_would_be_negative():
    processes = [Process("s", 5, Gaussian(5, 0.3), SIGNAL[:1]), Process("b", 10, Polynomial())]
    model = unbinned_model([Category("c", (0, 10), [1, 2, 8.5], processes)], [Parameter("mu", 1.0)], ["mu"])
    # It is held bin by bin, and a bin of a sixth of the width averages the peak to within 0.5%.
    assert -1.005 < fit(model).pois[0].value * 5 * stats.norm.pdf(0, scale=0.3) <= -1


def test_a_category_without_events():
    model = unbinned_model([replace(PEAK, events=[])], PARAMETERS, ["mu"])
    assert model.twice_nll(model.parameters.init) == pytest.approx(2 * (35 + 380) - 4 * stats.norm.logpdf(0))


def test_an_event_where_nothing_is_expected_is_named():
    model = unbinned_model(
        [Category("c", (0, 100), [5.1, 90], [Process("s", 2, Gaussian(5, 0.3), SIGNAL[:1])])],
        PARAMETERS[:1],
        ["mu"],
    )
    with pytest.raises(InputError, match="'c at 90'"):
        fit(model)


def test_events_outside_the_range():
    model = unbinned_model([replace(PEAK, events=[1, 2, 11])], PARAMETERS, ["mu"])
    assert model.binned().observations.counts.sum() == 2
    assert "1 of the 3 events of 'peak' are outside" in model.notes[0]
    with pytest.raises(InputError, match="check the unit"):
        unbinned_model([replace(PEAK, events=[1000, 2000])], PARAMETERS, ["mu"])


def test_automatic_bins_resolve_a_very_narrow_peak():
    processes = [Process("s", 100, Gaussian(3.0969, 1e-4), SIGNAL[:1]), Process("b", 10, Polynomial())]
    model = unbinned_model([Category("c", (0, 10), [3.0969], processes)], PARAMETERS[:1], ["mu"])
    # A bin of a sixth of the width holds 6.6% of the peak.
    assert model.binned().spec.channels[0].samples[0].yields.max() < 6.6

"""The asymptotic formulae, for one signal and for a batch, where they are exact."""

import numpy as np
import pytest
from scipy.stats import norm

from hepsl.errors import InputError, NumericalError
from hepsl.inference.asymptotic import Asymptotics
from hepsl.inference.signals.background import FittedBackground
from hepsl.models.parameters import Constraint, Parameter
from hepsl.models.spec import Scale
from tests.counting import counting, sl
from tests.gaussian import band_of, cls_of, expected_cls_of, limit_of, measured


@pytest.mark.parametrize("mu_hat", [-3.0, 0.0, 1.5, 7.0])
def test_one_signal(mu_hat):
    found = Asymptotics(measured(mu_hat, 2.5))
    for mu in (0.0, 0.5, 4.0, 12.0):
        cls = found.cls(mu)
        assert cls.observed == pytest.approx(cls_of(mu, mu_hat, 2.5), rel=1e-5)
        assert cls.expected == pytest.approx(expected_cls_of(mu, 2.5), rel=1e-5)
    for cl in (0.68, 0.95):
        limit = found.limit(cl)
        assert limit.observed == pytest.approx(limit_of(mu_hat, 2.5, cl), rel=1e-4)
        assert limit.expected == pytest.approx(band_of(2.5, cl), rel=1e-4)
        assert limit.cls_at_limit == pytest.approx(1 - cl, rel=1e-4) and not limit.notes
    z, discovery = max(mu_hat, 0) / 2.5, found.significance()
    assert (discovery.z, discovery.p_value) == pytest.approx((z, norm.sf(z)), abs=1e-5)


@pytest.mark.parametrize("in_batches", [True, False])
@pytest.mark.parametrize("excess", [-6.0, 0.0, 4.0])
def test_a_batch(excess, in_batches, monkeypatch):
    batch = FittedBackground(_background(excess))
    if in_batches:
        monkeypatch.setattr(batch, "one", lambda signal: pytest.fail("the batch did not settle"))
    else:
        batch._batch = None
    yields = np.array([0.5, 1.9, 2.1, 9.0])
    mu_hat, sigma = excess / yields, 5 / yields
    cls, limits = batch.cls(yields[:, None], 2.0), batch.limits(yields[:, None], 0.9, likelihoods=True)
    assert cls.observed == pytest.approx(cls_of(2.0, mu_hat, sigma), rel=1e-3)
    assert cls.expected == pytest.approx(expected_cls_of(2.0, sigma[:, None]), rel=1e-3)
    assert limits.observed == pytest.approx(limit_of(mu_hat, sigma, 0.9), rel=1e-3)
    assert limits.expected == pytest.approx(band_of(sigma[:, None], 0.9), rel=1e-3)
    constant = np.log(2 * np.pi * 16) / 2 + np.log(2 * np.pi) / 2
    for found, mu in ((cls, 2.0), (limits, 1.0)):
        assert found.mu_hat == pytest.approx(np.maximum(mu_hat, 0), abs=1e-3)
        assert found.nll - constant == pytest.approx((mu * yields - excess) ** 2 / 50, abs=1e-4)
        assert found.nll_best - constant == pytest.approx(min(excess, 0) ** 2 / 50, abs=1e-4)
        assert found.nll_background - constant == pytest.approx(excess**2 / 50, abs=1e-4)
        assert found.nll_asimov - constant == pytest.approx((mu * yields) ** 2 / 50, abs=1e-4)
        assert found.nll_asimov_best == pytest.approx(constant, abs=1e-4)


def _background(excess):
    model = measured(excess / 5, 1.0)
    return model.with_record(model.record.moments_only())


def _with_uncertain_signal(width):
    efficiency = Parameter("efficiency", 1.0, lower=0.0, constraint=Constraint("gaussian", 1.0, width))
    return counting(1, 100, 100, efficiency, on_signal=[Scale(("efficiency",))], covariance=np.eye(1))


def test_an_uncertain_signal_loses_the_edges_of_its_band():
    """On the Asimov set q = μ² / (1 + w²μ²), whose root stays below 1/w."""
    found, roots = Asymptotics(_with_uncertain_signal(0.4)).limit(), band_of(1.0)[:3]
    assert found.expected[:3] == pytest.approx(roots / np.sqrt(1 - (0.4 * roots) ** 2), rel=1e-3)
    assert found.expected[3:] == (None, None) and "+1σ" in found.notes[0] and "−1σ" not in found.notes[0]
    batch = FittedBackground(_background(0.0), 0.4).limits(np.array([[5.0]]))
    assert batch.expected[0, :3] == pytest.approx(found.expected[:3], rel=1e-3)
    assert batch.ok.all() and np.isnan(batch.expected[0, 3:]).all()


def test_a_signal_that_can_vanish_at_two_sigma_has_no_limit():
    with pytest.raises(NumericalError, match=r"stays above 0\.05 .* because '?efficiency'? can take"):
        Asymptotics(_with_uncertain_signal(0.6)).limit()


@pytest.mark.parametrize(("what", "value"), [("cls", -0.1), ("cls", np.inf), ("limit", 0.0), ("limit", 1.0)])
def test_values_outside_the_range_are_refused(what, value):
    with pytest.raises(InputError):
        getattr(Asymptotics(sl(5, 10, 9, 20)), what)(value)

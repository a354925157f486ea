"""Small counting models for the tests of the methods that throw toys."""

import numpy as np

from hepsl.inference.options import MethodOptions
from hepsl.models.binned import BinnedModel
from hepsl.models.parameters import Constraint, Parameter
from hepsl.models.simplified.sl import SLModel
from hepsl.models.simplified.sl_record import SLRecord
from hepsl.models.spec import Channel, ModelSpec, Sample, Scale
from hepsl.pipeline.inference import methods as inference

MU = Parameter("mu", 1.0, lower=0.0)


def floats(values):
    return np.atleast_1d(np.array(values, dtype=float))


def counting(signal, background, observed, *parameters, on_signal=(), on_background=(), covariance=None):
    samples = (
        Sample("signal", floats(signal), (Scale(("mu",)), *on_signal)),
        Sample("background", floats(background), tuple(on_background)),
    )
    channel = Channel("SR", floats(observed), samples, covariance=covariance)
    return BinnedModel(ModelSpec((channel,), (MU, *parameters), ("mu",)))


def sideband(signal, background, observed, count):
    """The background is scaled from `count` events, as a constraint."""
    norm = Parameter("norm", 1.0, lower=0.0, constraint=Constraint("poisson", count, count))
    return counting(signal, background, observed, norm, on_background=[Scale(("norm",))])


def on_off(signal, background, observed, count, leak=0.0):
    """The same, with the `count` events in a bin of their own, and a free normalisation."""
    norm = Parameter("norm", 1.0, lower=0.0)
    return counting(
        [signal, leak], [background, count], [observed, count], norm, on_background=[Scale(("norm",))]
    )


def sl(signal, m1, m2, observed, m3=None, **others):
    m2 = np.array(m2, dtype=float) if np.ndim(m2) == 2 else np.diag(floats(m2))
    bins = tuple(f"SR{at + 1}" for at in range(len(m2)))
    third = None if m3 is None else floats(m3)
    return SLModel(SLRecord(bins, floats(m1), m2, third, floats(observed), floats(signal), **others))


def limit(model, method, cl=0.95, **options):
    return inference.limit(model, cl, MethodOptions(method=method, **options))


def assert_within(value, expected, error, sigmas=3.5):
    """Within the Monte Carlo error that the result itself states."""
    assert np.all(np.abs(np.subtract(value, expected)) <= sigmas * np.asarray(error)), (
        value,
        expected,
        error,
    )

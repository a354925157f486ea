"""Measurements whose summaries have closed forms."""

import numpy as np

from hepsl.models.binned import BinnedModel
from hepsl.models.modifiers import Impacts, Scale
from hepsl.models.parameters import Constraint, Parameter
from hepsl.models.spec import Channel, ModelSpec, Sample
from tests.support import ROOT

FROZEN = ROOT / "fixtures" / "formats" / "measurement-1"
VALUES = np.array([1.2, 0.7, 1.05])
STATISTICAL = np.array([[0.04, -0.01, 0.0], [-0.01, 0.09, 0.02], [0.0, 0.02, 0.0225]])
SHIFTS = {"lumi": np.array([0.05, 0.03, 0.04]), "jes": np.array([0.1, -0.12, 0.02])}
TOTAL = STATISTICAL + sum(np.outer(one, one) for one in SHIFTS.values())


def linear_model(lower=-np.inf, size=3):
    """Gaussian values = μ − Σ shift · θ, so the fit's covariance is `TOTAL` and its sources are `SHIFTS`."""
    names, rows = ("a", "b", "c")[:size], np.arange(size)
    samples = [Sample(name, np.eye(size)[at], (Scale((name,)),)) for at, name in enumerate(names)]
    samples += [
        Sample(name, np.ones(size), (Impacts((name,) * size, rows, -shifts[:size]),))
        for name, shifts in SHIFTS.items()
    ]
    parameters = [Parameter(name, 1.0, lower) for name in names]
    parameters += [Parameter(name, constraint=Constraint()) for name in SHIFTS]
    channel = Channel("values", VALUES[:size] + 2, tuple(samples), covariance=STATISTICAL[:size, :size])
    return BinnedModel(ModelSpec((channel,), tuple(parameters), names))


def count_model(count, background=0.0, signal=10.0):
    samples = (Sample("s", np.array([signal]), (Scale(("mu",)),)), Sample("b", np.array([background])))
    channel = Channel("bin", np.array([float(count)]), samples)
    return BinnedModel(ModelSpec((channel,), (Parameter("mu", 1.0, 0.0, 50.0),), ("mu",)))

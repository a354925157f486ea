"""Profiled toys against nextstat's and pyhf's, on a sbottom workspace."""

from typing import Any

import hepsl
from benchmarks.common import ratio_table, seconds
from benchmarks.fitting_peers import MINUIT, NEXTSTAT, minuit_model, nextstat_model, workspace
from hepsl.display import DisplayTable

_OUR_TOYS, _NEXTSTAT_TOYS, _PYHF_TOYS = 2000, 30, 4
_MU = 2.0


def run() -> list[DisplayTable]:
    import nextstat
    import pyhf

    document = workspace("sbottom A")
    model = hepsl.load(document)
    ours = seconds(lambda: hepsl.cls(model, _MU, method="toys", toys=_OUR_TOYS), 3) / _OUR_TOYS

    # The peers' fits to the data are not toys, and would count for much among so few.
    rival = nextstat_model(document)
    few, many = (
        seconds(lambda toys=toys: nextstat.hypotest_toys(_MU, rival, n_toys=toys), 1)
        for toys in (5, 5 + _NEXTSTAT_TOYS)
    )
    parsed = pyhf.Workspace(document)
    plain = parsed.model()
    job = "one toy of each hypothesis, sbottom A"
    rows = [
        (job, ours, NEXTSTAT, (many - few) / _NEXTSTAT_TOYS, 10.0),
        (job, ours, "pyhf", _pyhf_toy(plain, parsed.data(plain)), 100.0),
        (job, ours, MINUIT, _pyhf_toy(*minuit_model(document)), 10.0),
    ]
    return [ratio_table("Profiled toys", rows)]


def _pyhf_toy(model: Any, data: Any) -> float:
    import numpy as np
    import pyhf

    np.random.seed(1)
    calculator = pyhf.infer.calculators.ToyCalculator(data, model, ntoys=_PYHF_TOYS, track_progress=False)
    if pyhf.tensorlib.name == "jax":
        # Drawing toys is compiled at its first use.
        model.make_pdf(pyhf.tensorlib.astensor(model.config.suggested_init())).sample((_PYHF_TOYS,))
    setup = sum(seconds(lambda mu=mu: pyhf.infer.mle.fixed_poi_fit(mu, data, model), 1) for mu in (0.0, _MU))
    return (seconds(lambda: calculator.distributions(_MU), 1) - setup) / _PYHF_TOYS

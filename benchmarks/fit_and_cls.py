"""One free fit and one asymptotic CLs of published workspaces, against nextstat and pyhf with Minuit.

Every program has its model built, and starts from the initial values.
"""

from collections.abc import Callable

import hepsl
from benchmarks.common import ratio_table, seconds
from benchmarks.fitting_peers import MINUIT, NEXTSTAT, minuit_model, nextstat_model, workspace
from hepsl.display import DisplayTable
from hepsl.inference.asymptotic import Asymptotics
from hepsl.inference.optimise.minimise import minimise

_TARGET = 10.0
_CASES = {
    "sbottom A": (1.0, ("fit", "CLs")),
    "staus": (1.0, ("fit", "CLs")),
    "1Lbb": (1.0, ("fit",)),
    "trilepton": (0.13, ()),
}
"""The tested μ, and the jobs that Minuit does too. The others would take it many minutes."""
Jobs = dict[str, Callable[[], float]]


def run() -> list[DisplayTable]:
    times, answers = [], []
    for name, (mu, with_minuit) in _CASES.items():
        document = workspace(name)
        ours = {job: (work(), seconds(work, 21)) for job, work in _hepsl(document, mu).items()}
        peers = {NEXTSTAT: _nextstat(document, mu)}
        if with_minuit:
            peers[MINUIT] = {job: work for job, work in _minuit(document, mu).items() if job in with_minuit}
        for job, (our_answer, our_time) in ours.items():
            for peer, jobs in peers.items():
                if job in jobs:
                    their_answer, their_time = _timed(jobs[job])
                    times.append((f"{name}, {job}", our_time, peer, their_time, _TARGET))
                    answers.append([f"{name}, {job}", f"{our_answer:.7g}", peer, f"{their_answer:.7g}"])
    return [
        ratio_table("Fits and CLs values of full models", times),
        DisplayTable("Their answers: −2 ln L, or CLs", ["Job", "hepsl", "Peer", "Peer's answer"], answers),
    ]


def _timed(work: Callable[[], float]) -> tuple[float, float]:
    """A quick job is repeated."""
    found = []
    once = seconds(lambda: found.append(work()), 1)
    return found[0], once if once > 1 else seconds(work, 5)


def _hepsl(document: dict, mu: float) -> Jobs:
    model = hepsl.load(document)
    return {
        "fit": lambda: model.twice_nll(minimise(model).x),
        "CLs": lambda: Asymptotics(model).cls(mu).observed,
    }


def _nextstat(document: dict, mu: float) -> Jobs:
    import nextstat

    model = nextstat_model(document)
    return {"fit": lambda: 2 * nextstat.fit(model).nll, "CLs": lambda: nextstat.hypotest(mu, model)}


def _minuit(document: dict, mu: float) -> Jobs:
    import pyhf

    model, data = minuit_model(document)
    return {
        "fit": lambda: float(pyhf.infer.mle.fit(data, model, return_fitted_val=True)[1]),
        "CLs": lambda: float(pyhf.infer.hypotest(mu, data, model)),
    }

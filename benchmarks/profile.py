"""t at points around the best fit of ATLAS's ttZ measurement, against pyhf with JAX and Minuit.

Both have their model built and their best fit known, and Minuit starts from that fit.
"""

import numpy as np

import hepsl
from benchmarks.common import DATA, ratio_table, seconds
from benchmarks.fitting_peers import MINUIT, minuit_model, read
from hepsl.display import DisplayTable

_POIS = ("mu_XS_ttZ", "mu_WZ", "mu_ZZ")
_POINTS, _PEER_POINTS = 1000, 1
_TARGET = 100.0


def run() -> list[DisplayTable]:
    import pyhf

    document = read(DATA / "measurements/atlas_ttz/ttz_3l4l.json.gz")
    model = hepsl.load(document, poi=",".join(_POIS))
    best = hepsl.fit(model)
    centre = [one.value for one in best.pois]
    points = np.random.default_rng(1).multivariate_normal(centre, np.array(best.covariance), _POINTS)
    ours = hepsl.profile(model, points)

    peer, data = minuit_model(document)
    # pyhf gives even a parameter of one bin its index.
    ours_by_name = {name.removesuffix("[0]"): value for name, value in best.parameters.items()}
    start = [ours_by_name[name.removesuffix("[0]")] for name in peer.config.par_names]
    held = [peer.config.par_slice(name).start for name in _POIS]
    fixed = [was or at in held for at, was in enumerate(peer.config.suggested_fixed())]

    def peer_nll(point: np.ndarray) -> float:
        values = np.array(start)
        values[held] = point
        found = pyhf.infer.mle.fit(data, peer, values.tolist(), fixed_params=fixed, return_fitted_val=True)
        return float(found[1])

    # The first call compiles.
    peer_nll(points[-1])
    some, answers = points[:_PEER_POINTS], []
    theirs = seconds(lambda: answers.extend(map(peer_nll, some)), 1) / len(some)
    together = seconds(lambda: hepsl.profile(model, points)) / len(points)
    alone = seconds(lambda: [hepsl.profile(model, point) for point in some]) / len(some)
    rows = [
        (f"A point among {_POINTS}", together, MINUIT, theirs, _TARGET),
        ("A point by itself", alone, MINUIT, theirs, _TARGET),
    ]
    return [
        ratio_table("The profile likelihood of ttZ in three parameters", rows),
        DisplayTable(
            "Their answers: −2 ln L",
            ["hepsl", MINUIT],
            list(zip(ours.twice_nll[: len(some)], answers, strict=True)),
        ),
    ]

"""The full trilepton model against pyhf with JAX, warm. hepsl starts from the initial values each time."""

import tempfile

import hepsl
from benchmarks.common import DATA, HEPSL, process_seconds, ratio_table, seconds
from benchmarks.fitting_peers import compile_fits
from hepsl.display import DisplayTable
from hepsl.inference.asymptotic import Asymptotics
from hepsl.inference.optimise.minimise import minimise

SOURCE = DATA / "pyhf/atlas_trilepton.json.gz"


def run() -> list[DisplayTable]:
    import pyhf

    model = hepsl.load(SOURCE)
    fit, limit = seconds(lambda: minimise(model), 11), seconds(lambda: Asymptotics(model).limit())
    with tempfile.TemporaryDirectory() as folder:
        release = process_seconds([*HEPSL, "release", SOURCE, "-o", folder])
    pyhf.set_backend("jax")
    workspace = pyhf.Workspace(model.workspace, validate=False)  # type: ignore[attr-defined]
    theirs = workspace.model(validate=False)
    data = workspace.data(theirs)
    compile_fits(data, theirs)
    found = []
    their_fit = seconds(
        lambda: found.append(float(pyhf.infer.mle.fit(data, theirs, return_fitted_val=True)[1])), 1
    )
    assert model.twice_nll(minimise(model).x) <= found[0] + 1e-6
    hypotest = seconds(lambda: pyhf.infer.hypotest(0.13, data, theirs, return_expected_set=True), 1)
    rows = [
        ("Free fit", fit, "one pyhf-JAX fit", their_fit, 500),
        ("CLs limit with its band", limit, "one pyhf-JAX hypotest", hypotest, 200),
        ("The whole release process", release, "one pyhf-JAX fit", their_fit, 2),
    ]
    return [ratio_table("The full trilepton model: 51 bins, 625 parameters", rows)]

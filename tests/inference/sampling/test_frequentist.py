import numpy as np
import pytest
from scipy.stats import norm, poisson

from hepsl.errors import NumericalError
from hepsl.inference.optimise.batch_fit import BatchFit
from hepsl.inference.optimise.minimise import Box, minimise
from hepsl.inference.options import MethodOptions
from hepsl.inference.sampling import frequentist
from hepsl.inference.sampling.toy_fits import Truth, fit_toys
from hepsl.models.parameters import Constraint, Parameter
from hepsl.models.spec import Variation
from hepsl.pipeline.inference import methods as inference
from hepsl.pipeline.loading.load import load_model
from tests.counting import assert_within, counting, limit, on_off, sideband, sl


def test_combines_realistic_counting_experiment(run, data):
    card = data / "combine" / "realistic-counting-experiment.txt"
    found = run("limit", card, "--method", "toys", "--toys", 2500, "--json").json
    assert found["observed_error"] < 0.05
    assert found["failed_fits"] == 0
    assert_within(found["observed"], 1.910, np.hypot(0.039, found["observed_error"]), sigmas=2)


def test_without_nuisances_cls_is_a_ratio_of_poisson_sums():
    found = inference.cls(counting(2, 3.0, 2), 2.0, MethodOptions(method="toys", toys=4000))
    assert_within(found.observed, poisson.cdf(2, 7) / poisson.cdf(2, 3), found.observed_error)
    counts = poisson.ppf(norm.cdf([-2, -1, 0, 1]), 3)
    assert_within(
        found.expected[:4], poisson.cdf(counts, 7) / poisson.cdf(counts, 3), found.expected_error[:4]
    )


def test_a_gaussian_measurement_gives_the_closed_form():
    # The error is 5 only if the auxiliary datum is thrown too; without, the toys would scatter by 3.
    found = limit(sl(2, 10, 16, 13, statistical_covariance=np.array([[9.0]])), "toys", toys=2500)
    pulls = np.array([0.6, -2, -1, 0, 1, 2])
    exact = 2.5 * (pulls + norm.isf(0.05 * norm.cdf(pulls)))
    assert_within([found.observed, *found.expected], exact, [found.observed_error, *found.expected_error])


def kinked():
    parameters = [Parameter(name, constraint=Constraint()) for name in "ab"]
    shifts = [
        Variation("a", "piecewise_exponential", -0.4, 0.1),
        Variation("b", "piecewise_linear", -0.1, 0.3),
    ]
    return counting([2, 1], [4, 9], [5, 8], *parameters, on_background=shifts)


@pytest.mark.parametrize(
    "model",
    [
        sl(
            [2, 1, 1],
            [1, 3, 0.4],
            [[0.64, 0.5, 0.1], [0.5, 2, 0.1], [0.1, 0.1, 0.2]],
            [0, 4, 1],
            [0.1, 0.5, 0],
        ),
        sl(np.ones(40), np.full(40, 2.0), 0.5 * np.eye(40) + 0.3, np.full(40, 2.0)),
        sideband(2, 1, 1, 1.0),
        on_off(2, 1, 1, 1.0),
        kinked(),
    ],
    ids=["yields at zero", "many bins", "empty sideband", "empty control bin", "kinks"],
)
def test_batched_fits_need_no_help_and_reach_the_newton_minimum(model, monkeypatch):
    monkeypatch.setattr(BatchFit, "_alone", lambda _, member, *starts: (starts[0][:, member], np.nan))
    x = model.parameters.init.copy()
    x[0] = 0.1
    toys = Truth.at(model, x).throw(model, np.random.default_rng(1), 200)
    found = fit_toys(model, toys, x, (0.0, np.inf))
    assert found.converged.mean() >= 0.99
    for toy in np.flatnonzero(found.converged)[:12]:
        alone = model.with_data(toys.counts[:, toy], toys.aux[:, toy])
        assert found.value[toy] == pytest.approx(
            minimise(alone, x, Box.of(model).ranged(0, 0, np.inf)).nll, abs=2e-5
        )


def test_toy_fits_of_a_workspace_are_as_low_as_pyhfs(data):
    import gzip
    import json

    import jsonpatch
    import pyhf

    folder = data / "pyhf" / "atlas_sbottom" / "RegionA"
    files = folder / "BkgOnly.json.gz", folder / "patch.sbottom_1300_205_60.json.gz"
    pdf = pyhf.Workspace(
        jsonpatch.apply_patch(*(json.loads(gzip.decompress(f.read_bytes())) for f in files))
    ).model()
    model = load_model(files[0], {"patch": files[1]})
    toys = Truth.at(model, model.parameters.init).throw(model, np.random.default_rng(1), 30)
    held, free = (fit_toys(model, toys, model.parameters.init, ends) for ends in ((3.0, 3.0), (0.0, 3.0)))
    toy = int(np.argmax(held.value - free.value))
    names = [
        name for name in pdf.config.auxdata_order for name in pdf.config.par_names[pdf.config.par_slice(name)]
    ]
    observed = [toys.counts[row, toy] for channel in pdf.config.channels for row in model.rows[channel]]
    observed += [toys.aux[model.parameters.index(name), toy] for name in names]
    settings = pdf.config.suggested_init(), pdf.config.suggested_bounds(), pdf.config.suggested_fixed()
    theirs = pyhf.infer.test_statistics.qmu_tilde(3.0, observed, pdf, *settings)
    assert 2 * (held.value[toy] - free.value[toy]) == pytest.approx(float(theirs), abs=2e-3)


@pytest.mark.parametrize("every", [50, 4])
def test_failed_fits_are_counted_and_too_many_are_refused(monkeypatch, every):
    def failing(model, data, start, poi_range):
        found = fit_toys(model, data, start, poi_range)
        if len(data) > 1 and poi_range[0] < poi_range[1]:
            found.value[::every], found.converged[::every] = np.nan, False
        return found

    model, options = sl(2, 5, 2, 6), MethodOptions(method="toys", toys=1000)
    clean = inference.cls(model, 2.0, options)
    monkeypatch.setattr(frequentist, "fit_toys", failing)
    if every == 4:
        with pytest.raises(NumericalError, match="500 of 2,000 toys failed"):
            inference.cls(model, 2.0, options)
        return
    found = inference.cls(model, 2.0, options)
    assert found.failed_fits == 40
    assert "40 failed fits" in str(found)
    assert "40 toys failed" in found.notes[0]
    assert found.observed_error > clean.observed_error

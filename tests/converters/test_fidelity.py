"""The headline claims of accuracy, with default options, on the real workspaces."""

import numpy as np
import pytest

import hepsl
from hepsl.pipeline.analysis import Analysis
from hepsl.pipeline.loading.job import Job
from tests.workspaces import BACKGROUND_ONLY, CASES, reference_case

SLOW = pytest.mark.slow


@pytest.mark.parametrize("name", CASES)
def test_a_reference_case_that_the_records_did_not_learn_from(data, name):
    case, source, options = reference_case(data, name)
    analysis = Analysis(Job.of(source, options))
    full = analysis.reference
    mu, t = full.scan
    for form, allowed in (("sl", 0.03), ("slls", 0.01)):
        record = analysis.converted(form)
        limit = hepsl.limit(record)
        assert [limit.observed, limit.expected[2]] == pytest.approx(
            [case["limit"], full.expected], rel=allowed
        )
        assert np.abs(np.array(hepsl.scan(record, mu, poi_range="0:").t) - t).max() <= 0.25
        assert name not in record.origin.training


def errors_of(signals):
    return np.array([one.error for one in signals.signals if one.passed is not None])


@pytest.mark.parametrize(
    "grid", ["staus", *(pytest.param(g, marks=SLOW) for g in ("1lbb", "sbottom_b", "compressed"))]
)
def test_the_main_job_on_a_published_grid(data, tmp_path, grid):
    folder = data / "grids" / grid
    release = hepsl.release(folder / "BkgOnly.json.gz", tmp_path, patchset=folder / "patchset.json.gz")
    sl, slls = release.validations.values()
    assert sl.passed and slls.passed and slls.referee.agreed
    errors = errors_of(slls.uses["any"].patches)
    assert np.mean(errors <= 0.01) >= 0.95 and errors.max() <= 0.03
    assert len(slls.conversion["exact"]) <= slls.conversion["variations"] / 3
    errors = errors_of(sl.uses["yields"].patches)
    assert (
        np.mean(errors <= 0.03) >= 0.95
        and errors.max() <= 0.05
        and release.records["sl"].record.m1.min() >= 0
    )
    assert np.median(errors_of(sl.uses["covariance"].patches)) <= 0.03
    assert np.mean(errors_of(sl.uses["patch"].patches) <= 0.05) >= 0.9
    for form, use in (("sl", sl.uses["patch"]), ("slls", slls.uses["any"])):
        row = next(row for row in use.patches.signals if row.passed)
        options = {"patchset": folder / "patchset.json.gz", "patch": row.name}
        assert not hepsl.load(tmp_path / f"{form}.json").parameters.pois
        assert hepsl.limit(tmp_path / f"{form}.json", **options).observed == pytest.approx(
            row.limit.simplified, rel=2e-3
        )
        assert hepsl.limit(folder / "BkgOnly.json.gz", **options).observed == pytest.approx(
            row.limit.full, rel=2e-3
        )


@pytest.mark.parametrize(
    "name", [BACKGROUND_ONLY[0], *(pytest.param(n, marks=SLOW) for n in BACKGROUND_ONLY[1:])]
)
def test_a_model_without_a_signal_passes_on_generated_ones(data, tmp_path, name):
    release = hepsl.release(data / f"pyhf/background_only/{name}.json.gz", tmp_path)
    for document in release.to_dict().values():
        assert (
            document["passed"] and document["referee"]["agreed"] and document["untuned"]["kind"] == "probes"
        )
        assert document["signal"] == {
            "name": "flat",
            "tuned": False,
            "borrowed": True,
            "events": pytest.approx(1),
        }


def test_the_papers_slls_recipe_is_available_by_name(data):
    case, source, options = reference_case(data, "ERJR_200p0_1p0")
    record = hepsl.convert(source, "slls", slls_method="paper", **options)
    assert record.one_step and record.exponential
    assert record.parameters.init.tolist() == hepsl.load(source, **options).parameters.init.tolist()
    assert hepsl.limit(record).observed == pytest.approx(case["limit"], rel=0.15)

"""The headline claims of accuracy, with default options, on the real workspaces."""

import numpy as np
import pytest

import hepsl
from hepsl.pipeline.analysis import Analysis
from hepsl.pipeline.job import Job
from tests.workspaces import CASES, reference_case


def test_every_reference_case(data):
    sl_errors = []
    for name in CASES:
        case, source, options = reference_case(data, name)
        study = Analysis(Job.of(source, options))
        full = study.reference
        mu, t = full.scan
        for form in ("sl", "slls"):
            record = study.converted(form)
            limit = hepsl.limit(record)
            worst = max(abs(limit.observed / case["limit"] - 1), abs(limit.expected[2] / full.expected - 1))
            if form == "slls":
                assert worst <= 0.01, name
                assert np.abs(np.array(hepsl.scan(record, mu, poi_range="0:").t) - t).max() <= 0.25, name
            else:
                assert worst <= 0.05, name
                assert {attempt["method"] for attempt in record.provenance["tried"]} == {
                    "effective",
                    "analytic",
                    "toys",
                }
                sl_errors.append(worst)
    assert np.median(sl_errors) <= 0.02


def test_one_background_record_serves_a_whole_patchset(data, tmp_path):
    folder = data / "pyhf/atlas_3l_rjr"
    release = hepsl.release(
        folder / "BkgOnly.json.gz", tmp_path, patchset=folder / "patchset.json.gz", forms="slls"
    )
    rows = release.to_dict()["slls"]["untuned"]["signals"]
    assert release.passed and len(rows) == 64
    assert (
        np.mean([max(abs(row["observed_error"]), abs(row["expected_error"])) <= 0.03 for row in rows]) >= 0.9
    )
    assert not hepsl.load(tmp_path / "slls.json").parameters.pois
    for name in CASES[-3:]:
        case, _, options = reference_case(data, name)
        assert hepsl.limit(tmp_path / "slls.json", **options).observed == pytest.approx(
            case["limit"], rel=0.03
        )
        assert next(row for row in rows if row["name"] == name)["limit"]["full"] == pytest.approx(
            case["limit"], rel=0.002
        )


def test_the_papers_slls_recipe_is_available_by_name(data):
    case, source, options = reference_case(data, "ERJR_200p0_1p0")
    record = hepsl.convert(source, "slls", slls_method="paper", **options)
    assert record.one_step and record.exponential
    assert record.parameters.init.tolist() == hepsl.load(source, **options).parameters.init.tolist()
    assert hepsl.limit(record).observed == pytest.approx(case["limit"], rel=0.15)

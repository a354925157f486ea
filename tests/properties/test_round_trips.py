"""What is written reads back as the same likelihood."""

import json
import re
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
from hypothesis import given

import hepsl
from hepsl.exporters.hs3.document import hs3_document
from tests.properties.strategies import examples, moments, points, workspaces


@contextmanager
def scratch():
    """pytest's tmp_path would be one folder for all examples."""
    with TemporaryDirectory() as name:
        yield Path(name)


def assert_same_record(found, record):
    assert (found.kind, found.bins) == (record.kind, record.bins)
    assert list(found.parameters.names) == list(record.parameters.names)
    for x in points(record):
        assert found.twice_nll(x) == pytest.approx(record.twice_nll(x), abs=1e-7)


def limits(source, **options):
    found = hepsl.limit(source, **options)
    return [found.observed, found.expected[2]]


@pytest.mark.parametrize("name", ["sl.json", "sl.yaml"])
@examples(20)
@given(arrays=moments())
def test_an_sl(name, arrays):
    record = hepsl.sl_from_arrays(**arrays)
    with scratch() as folder:
        hepsl.save(record, folder / name)
        assert_same_record(hepsl.load(folder / name), record)


@examples(6)
@given(workspaces(free=False))
def test_an_slls_in_json_and_yaml(document):
    record = hepsl.convert(document, "slls")
    with scratch() as folder:
        for name in ("slls.json", "slls.yaml"):
            hepsl.save(record, folder / name)
            assert_same_record(hepsl.load(folder / name), record)


@examples(8)
@given(moments())
def test_a_hepdata_submission_and_its_tables_alone(arrays):
    record = hepsl.sl_from_arrays(**arrays)
    m3 = np.zeros(len(record.bins)) if arrays["m3"] is None else arrays["m3"]
    sigma = np.sqrt(np.diag(arrays["m2"]))
    with scratch() as folder:
        hepsl.export(record, "hepdata", folder)
        assert_same_record(hepsl.load(folder), record)
        (folder / "sl.json").unlink()
        moment_tables = sorted(folder.glob("sl_*_moments.yaml"))
        for tables in ([folder / "sl_error_sources.yaml"], moment_tables):
            found = hepsl.load(tables).record
            # The tables have five digits.
            np.testing.assert_allclose(found.m1, arrays["m1"], rtol=1e-4)
            np.testing.assert_allclose((found.m2 - arrays["m2"]) / np.outer(sigma, sigma), 0, atol=2e-4)
            np.testing.assert_allclose(((0 if found.m3 is None else found.m3) - m3) / sigma**3, 0, atol=2e-4)
            np.testing.assert_array_equal(found.observed, arrays["observed"])


@examples(15)
@given(workspaces())
def test_a_workspace_as_hs3(document):
    model = hepsl.load(document)
    # An export would also compare limits, which takes long with so many one-sided variations.
    found = hepsl.load(json.loads(json.dumps(hs3_document(model, unclipped=True))))
    # HS3 allows no brackets in a name.
    names = [re.sub(r"_bin_(\d+)$", r"[\1]", name) for name in found.parameters.names]
    order = [model.parameters.index(name) for name in names]
    differences = [found.twice_nll(x[order]) - model.twice_nll(x) for x in points(model)]
    assert len(order) == len(model.parameters) and np.ptp(differences) < 1e-7


@examples(8)
@given(moments())
def test_an_sl_as_a_pyhf_workspace(arrays):
    record = hepsl.sl_from_arrays(**arrays)
    with scratch() as folder:
        hepsl.export(record, "pyhf", folder / "model.json")
        # pyhf has no square, so the export makes one of two exponentials. Without m3 it needs none.
        tolerance = 1e-4 if arrays["m3"] is None else 1e-3
        assert limits(folder / "model.json") == pytest.approx(limits(record), rel=tolerance)


@examples(8)
@given(moments())
def test_an_sl_as_a_fastprof_model(arrays):
    record = hepsl.sl_from_arrays(**arrays)
    with scratch() as folder:
        hepsl.export(record, "fastprof", folder / "model.json")
        found = limits(folder / "model.json")
    # The export is the record to first order. 5% is the loss beyond which it warns.
    assert found == pytest.approx(limits(record), rel=0.05)

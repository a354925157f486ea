"""A measurement for SMEFiT, and as the EFT exercise's JSON."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
import yaml

import hepsl
from hepsl.errors import InputError
from tests.summaries import TOTAL, VALUES, count_model, linear_model

REFERENCES = np.array([12.5, 3e-5, 0.4])


def exported(target, path, size=3):
    pois = {
        name: {"reference": float(one), "units": "fb"}
        for name, one in zip("abc"[:size], REFERENCES, strict=False)
    }
    hepsl.export(linear_model(size=size), target, path, hepdata={"pois": pois})
    return (VALUES * REFERENCES)[:size], (TOTAL * np.outer(REFERENCES, REFERENCES))[:size, :size]


def test_smefits_rule_gives_back_the_covariance(tmp_path):
    values, covariance = exported("smefit", tmp_path / "SET.yaml")
    data = yaml.safe_load((tmp_path / "SET.yaml").read_text())
    rows = np.array(data["systematics"])
    assert rows.shape == (data["num_sys"], data["num_data"]) and set(data["sys_names"]) == {"CORR"}
    np.testing.assert_allclose(data["data_central"], values, rtol=1e-5)
    np.testing.assert_allclose(np.diag(data["statistical_error"]) ** 2 + rows.T @ rows, covariance, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["three values", "one value", "one source", "no source"])
def test_smefits_own_loader_agrees(case, tmp_path):
    python = os.environ.get("HEPSL_SMEFIT_PYTHON")
    if not python:
        pytest.skip("HEPSL_SMEFIT_PYTHON names no Python that has SMEFiT")
    path = tmp_path / "SET.yaml"
    if case.endswith("source"):
        model = count_model(400)
        model = model.with_signal_uncertainty(0.1, "lumi") if case == "one source" else model
        hepsl.export(model, "smefit", path)
        values, covariance = [40], [[4 + 16 * (case == "one source")]]
    else:
        values, covariance = exported("smefit", path, 3 if case == "three values" else 1)
    script = Path(__file__).parents[1] / "smefit_loader.py"
    command = [python, "-I", script, tmp_path, "SET", str(len(values))]
    loaded = json.loads(subprocess.run(command, capture_output=True, check=True).stdout.splitlines()[-1])
    np.testing.assert_allclose(loaded[0], values, rtol=1e-5)
    np.testing.assert_allclose(loaded[1], covariance, rtol=1e-4)


def test_the_exercise_gets_ratios_and_the_absolute_prediction(tmp_path):
    exported("eft-exercise", tmp_path / "m.json")
    document = json.loads((tmp_path / "m.json").read_text())
    assert (document["bin_labels"], document["nbins"]) == (["a", "b", "c"], 3)
    for key, expected in (("bf", VALUES), ("cov", TOTAL), ("sm", REFERENCES)):
        np.testing.assert_allclose(document[key], expected, rtol=1e-4)


def test_cross_sections_without_a_prediction_cannot_become_ratios(tmp_path):
    with pytest.raises(InputError, match="value of b is unknown"):
        hepsl.export(
            linear_model(), "eft-exercise", tmp_path / "m.json", hepdata={"pois": {"b": {"units": "fb"}}}
        )


@pytest.mark.parametrize(("count", "warns"), [(9, True), (900, False)])
def test_a_skewed_measurement_is_exported_with_a_warning(count, warns, tmp_path):
    result = hepsl.export(count_model(count, signal=count), "smefit", tmp_path / "a.yaml")
    mean = count - 2 * np.sqrt(count)
    exact = np.sqrt(2 * (mean - count - count * np.log(mean / count)))
    assert result.loss["two_sigma_error"] == pytest.approx(1 - 2 / exact, rel=0.1)
    assert ("gaussian_export" in [one.code for one in result.diagnostics]) == warns


def test_published_tables_give_the_exercises_own_file(data, tmp_path):
    folder = data / "eft" / "hepdata_inputs" / "wg"
    hepsl.export(folder, "eft-exercise", tmp_path / "m.json")
    ours, theirs = (
        json.loads(p.read_text()) for p in (tmp_path / "m.json", data / "eft/measurements/CMS_wgamma.json")
    )
    np.testing.assert_allclose(sorted(ours["bf"]), sorted(theirs["bf"]), rtol=1e-9)
    order = np.argsort(ours["bf"])[np.argsort(np.argsort(theirs["bf"]))]
    np.testing.assert_allclose(np.array(ours["cov"])[np.ix_(order, order)], theirs["cov"], rtol=0.02)

"""A measurement's HEPData tables: what they say, and that they read back."""

import numpy as np
import pytest
import yaml

import hepsl
from hepsl.converters.summary import summary_of
from hepsl.errors import InputError
from hepsl.option_values import Assignment
from tests.summaries import FROZEN, SHIFTS, STATISTICAL, TOTAL, VALUES, linear_model

REFERENCES = np.array([12.5, 3e-7, 0.4])
KEYWORDS = {"keywords": {"cmenergies": [13000]}}
METADATA = {
    "bare": {},
    "edges": {
        "observable": "dσ/dpT",
        "axes": ["pT [GeV]"],
        "pois": {
            name: {"edges": [10 * at, 10 * at + 10], "units": "fb", "reference": float(REFERENCES[at])}
            for at, name in enumerate("abc")
        },
    },
    "open bins on two axes": {
        "pois": {
            "a": {"edges": [[0, 1], [None, 2]], "label": "$x$: 1"},
            "b": {"edges": [[0, 1], [2, None]]},
            "c": {"edges": [[1, None], [None, 2]]},
        }
    },
    "labels, mixed units and a prefix": {
        "prefix": "Run 2",
        "pois": {
            "a": {"label": "3", "units": "pb", "reference": 2},
            "b": {"label": "10-20"},
            "c": {"label": "1"},
        },
    },
}


def submitted(folder, metadata, model=None):
    summary = summary_of(model or linear_model(), [Assignment("detector", "jes")], metadata)
    hepsl.export(summary, "hepdata", folder, hepdata=metadata | KEYWORDS)
    return summary.summary


def table(folder, name):
    return yaml.safe_load((folder / f"{name}.yaml").read_text())


def test_the_tables_hold_cross_sections_with_their_errors(tmp_path):
    submitted(tmp_path, METADATA["edges"])
    values = table(tmp_path, "measured_values")
    assert values["independent_variables"][0]["values"][1] == {"low": 10, "high": 20}
    column = values["dependent_variables"][0]
    assert column["header"] == {"name": "dσ/dpT", "units": "fb"}
    assert [cell["value"] for cell in column["values"]] == pytest.approx(VALUES * REFERENCES, rel=1e-4)
    for at, covariance in enumerate([TOTAL, STATISTICAL, TOTAL - STATISTICAL]):
        errors = [-cell["errors"][at]["asymerror"]["minus"] for cell in column["values"]]
        np.testing.assert_allclose(errors, np.sqrt(np.diag(covariance)) * REFERENCES, rtol=2e-4)
    cells = table(tmp_path, "measurement_error_sources")["dependent_variables"][0]["values"]
    jes = [
        {e["label"]: e["symerror"] for e in cell["errors"]}["sys,group=detector,nuisance=jes"]
        for cell in cells
    ]
    np.testing.assert_allclose(jes, SHIFTS["jes"] * REFERENCES, rtol=1e-4)
    matrix = table(tmp_path, "measurement_covariance")
    assert matrix["independent_variables"][1]["values"][2] == {"low": 20, "high": 30}
    numbers = [cell["value"] for cell in matrix["dependent_variables"][0]["values"]]
    np.testing.assert_allclose(numbers, (TOTAL * np.outer(REFERENCES, REFERENCES)).ravel(), rtol=1e-4)


@pytest.mark.parametrize("case", METADATA)
def test_they_pass_the_check_and_read_back_without_the_record(case, tmp_path):
    summary = submitted(tmp_path, METADATA[case])
    assert not hepsl.check(tmp_path).findings
    next(tmp_path.glob("*measurement.json")).unlink()
    back = hepsl.load(tmp_path).summary
    assert [(q.name, q.label, q.edges, q.units, q.reference) for q in back.quantities] == [
        (q.name, q.label, q.edges, q.units, q.reference) for q in summary.quantities
    ]
    assert [(one.name, one.groups) for one in back.sources] == [("lumi", ()), ("jes", ("detector",))]
    step = np.array([0.5, -0.4, 0.9])
    assert back.t(VALUES + step)[0] == pytest.approx(step @ np.linalg.solve(TOTAL, step), rel=5e-4)


def test_a_skewed_likelihood_reads_back_from_its_tables(tmp_path):
    hepsl.export(FROZEN / "measurement.json", "hepdata", tmp_path, hepdata=KEYWORDS)
    (tmp_path / "measurement.json").unlink()
    points = np.array([[0.6, 1.9], [1.5, 0.3], [1.0, 1.0]])
    record, back = (hepsl.load(one).summary for one in (FROZEN / "measurement.json", tmp_path))
    np.testing.assert_allclose(back.t(points), record.t(points), rtol=1e-3)


def test_an_edited_table_fails_the_check_and_is_what_is_read(tmp_path):
    submitted(tmp_path, {})
    path = tmp_path / "measured_values.yaml"
    path.write_text(path.read_text().replace("value: 0.7\n", "value: 0.9\n"))
    assert [one.check for one in hepsl.check(tmp_path).findings if one.level == "error"] == ["consistency"]
    result = hepsl.fit(tmp_path)
    assert result.pois[1].value == pytest.approx(0.9)
    assert "attached_record_unused" in [one.code for one in result.diagnostics]


def test_values_without_their_correlations_are_refused(tmp_path):
    submitted(tmp_path, {})
    with pytest.raises(InputError, match="correlations is missing"):
        hepsl.load(tmp_path / "measured_values.yaml")


def test_an_sls_covariance_has_numeric_axes_and_keeps_its_bins(tmp_path):
    """The site's ROOT download makes a matrix only of axes with edges. These names would pair up wrongly by number."""
    covariance = np.diag([1.0, 4.0, 9.0]) + 0.5
    record = hepsl.sl_from_arrays([10, 20, 30], covariance, observed=[11, 19, 33], bins=["SR3", "SR1", "SR2"])
    hepsl.export(record, "hepdata", tmp_path, hepdata=KEYWORDS)
    for axis in table(tmp_path, "sl_second_moments")["independent_variables"]:
        assert {(cell["low"], cell["high"]) for cell in axis["values"]} == {
            (0.5, 1.5),
            (1.5, 2.5),
            (2.5, 3.5),
        }
    back = hepsl.load(tmp_path / "sl_first_moments.yaml", covariance=tmp_path / "sl_second_moments.yaml")
    assert back.bins == record.bins
    np.testing.assert_allclose(back.record.m2, covariance)


def test_blinded_values_stay_marked_without_the_record(tmp_path):
    hepsl.export(FROZEN / "recipe.yaml", "hepdata", tmp_path, blind=True, inject=1, forms="measurement")
    assert hepsl.fit(tmp_path).blinded
    (tmp_path / "measurement.json").unlink()
    assert hepsl.fit(tmp_path).blinded


def test_published_errors_are_not_called_statistical(tmp_path):
    (tmp_path / "xsec.csv").write_text(
        "bin,dsigma/dpT [fb/GeV],stat,sys lumi\na,3.2,0.2,0.1\nb,1.1,0.08,0.05\n"
    )
    hepsl.export(tmp_path / "xsec.csv", "hepdata", tmp_path / "out", hepdata=KEYWORDS)
    column = table(tmp_path / "out", "measured_values")["dependent_variables"][0]
    assert column["header"]["units"] == "fb/GeV"
    assert column["values"][0]["errors"] == [
        {"symerror": pytest.approx(0.05**0.5, rel=1e-4), "label": "total"}
    ]
    assert "not validated against a full model" in (tmp_path / "out" / "submission.yaml").read_text().replace(
        "\n ", ""
    )

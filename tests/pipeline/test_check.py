import json
import shutil
import tarfile

import numpy as np
import pytest

from fixtures.hepdata import make
from hepsl import caps
from hepsl.formats.atomic import write_files, zipped
from hepsl.readers.tables.roles.pairing import Pairing
from tests.measurements import write_record
from tests.readers.hepdata.support import (
    axis,
    column,
    write_matrix,
    write_submission,
    write_table,
    write_values,
)
from tests.workspaces import SMALLEST_SL, written

M2 = np.array([[4.01, 1.21, 0.32], [1.21, 9.02, -1.51], [0.32, -1.51, 1.01]])


@pytest.fixture
def check(run):
    def check(path, *flags, status):
        """The findings as (level, check) → text."""
        result = run("check", path, *flags, "--json", status=status).json
        assert result["passed"] == (status == 0)
        found = {}
        for one in result["findings"]:
            key = one["level"], one["check"]
            found[key] = found.get(key, "") + f"{one['place']}: {one['message']}\n"
        return found

    return check


def search(folder, matrix=M2, labels="abc", errors=(2.0, 3.0, 1.0), m3=(1.0, 1.0, 0.5)):
    write_values(folder / "b.yaml", "abc", [30.5, 20.5, 10.5], [("sys", errors)], name="Background")
    write_values(folder / "m3.yaml", "abc", m3, name="m3")
    write_matrix(folder / "m2.yaml", labels, matrix, "Covariance")
    return write_submission(folder, {"b.yaml": "Yields", "m2.yaml": "Matrix", "m3.yaml": "Third"})


def changed(value, *cells):
    matrix = M2.copy()
    for cell in cells:
        matrix[cell] = value
    return matrix


def test_a_sound_submission_has_no_findings(tmp_path, check):
    assert check(search(tmp_path), status=0) == {}


@pytest.mark.parametrize(
    ("fault", "name", "text"),
    [
        ({"matrix": changed(2.5, (0, 1))}, "symmetry", "m2.yaml, cell (a, b)"),
        ({"matrix": changed(9.51, (0, 1), (1, 0))}, "definiteness", "m2.yaml: not positive definite"),
        ({"m3": (1.0, 1.0, 3.0)}, "skewness", "m3.yaml, bin 'c'"),
        ({"m3": (1.0, 1.0, 3.0), "matrix": changed(2.5, (0, 1))}, "skewness", "m3.yaml, bin 'c'"),
        ({"labels": "abd"}, "bins", "it lacks c; it has the unknown d"),
        ({"errors": (2.01, 6.02, 1.01)}, "errors", "in b (3 against 6.02)"),
        ({"errors": (4.01, 6.02, 2.01)}, "errors", "disagrees"),
        ({"m3": (1.0, float("nan"), 0.5)}, "values", "row 2 (b)"),
    ],
)
def test_errors_that_the_validator_cannot_know(tmp_path, check, fault, name, text):
    found = check(search(tmp_path, **fault), status=1)
    assert text in found["error", name]
    assert ("error", "hepdata-validator") not in found


def test_digits_lost_to_rounding(tmp_path, check):
    sigma = np.array([2.0123, 3.0456, 1.0789])
    exact = np.outer(sigma, sigma) * (0.9981 + 0.0019 * np.eye(3))
    assert ("warning", "rounding") not in check(
        search(tmp_path, exact.round(6), errors=sigma.tolist()), status=0
    )
    assert (
        "m2.yaml"
        in check(search(tmp_path, exact.round(1), errors=sigma.tolist()), status=0)["warning", "rounding"]
    )


def test_the_validator_sees_folders_archives_and_single_files(tmp_path, check, monkeypatch):
    (folder := tmp_path / "upload").mkdir()
    monkeypatch.chdir(folder)
    search(folder)
    (folder / "._b.yaml").write_bytes(b"\0")
    with tarfile.open(tmp_path / "upload.tgz", "w:gz") as archive:
        archive.add(folder, "upload")
    for path in (folder, folder / "submission.yaml", tmp_path / "upload.tgz"):
        assert "._b.yaml is not referenced" in check(path, status=1)["error", "hepdata-validator"]
    table = write_values(tmp_path / "t.yaml", ["1-2"], [1.0], [("stat", [1])])
    assert "string range" in check(table, status=1)["error", "hepdata-validator"]
    table.write_text("name: T\ndescription: d\nkeywords: []\n" + table.read_text())
    assert "string range" in check(table, status=1)["error", "hepdata-validator"]
    assert len(list(folder.iterdir())) == 5


def test_a_matrix_given_by_flag(tmp_path, check):
    search(tmp_path, changed(2.5, (0, 1)))
    assert ("error", "symmetry") in check(tmp_path / "b.yaml", "--covariance", tmp_path / "m2.yaml", status=1)


@pytest.mark.parametrize(
    ("change", "name", "text"),
    [
        ({"m2": [[1, 3], [3, 1]]}, "definiteness", "eigenvalue -2"),
        ({"m2": [[4, 1], [0, 1]]}, "symmetry", "cell (a, b)"),
        ({"m3": [0, 3]}, "skewness", "bin 'b'"),
        ({"obsreved": [1, 2]}, "schema", "did you mean 'observed'"),
        ({"m1": [1]}, "reading", "m1 has 1 entries"),
    ],
)
def test_records(tmp_path, check, change, name, text):
    record = {
        "format": "hepsl.sl",
        "version": 1,
        "bins": ["a", "b"],
        "m1": [9, 3],
        "m2": [[4, 0.6], [0.6, 1]],
    }
    (path := tmp_path / "r.json").write_text(json.dumps(record))
    assert {level for level, _ in check(path, status=0)} <= {"info"}
    path.write_text(json.dumps(record | change))
    assert text in check(path, status=1)["error", name]


def test_a_release_must_agree_with_itself(tmp_path, check):
    files = make.files()
    release = {f"hepdata/{name}": data for name, data in files.items()}
    write_files(tmp_path, release | {"sl.json": files["sl.json"], "hepdata.zip": zipped(files)})
    assert check(tmp_path, status=0) == {}
    table = tmp_path / "hepdata" / "sl_first_moments.yaml"
    table.write_text(table.read_text().replace("value: 48", "value: 49"))
    (tmp_path / "sl.json").write_text(json.dumps(make.RECORD | {"observed": [1, 2, 3]}))
    found = check(tmp_path, status=1)["error", "consistency"]
    assert all(text in found for text in ("m1 of SR low: 49", "hepdata.zip: differs", "sl.json: differs"))


def test_unreadable_input(tmp_path, check, run):
    run("check", tmp_path / "absent", status=2)
    (search(tmp_path) / "b.yaml").write_text("dependent_variables: [")
    assert "b.yaml, line" in check(tmp_path, status=1)["error", "reading"]
    assert "FAILED" in run("check", tmp_path, status=1).stdout


def test_published_records(data, check, tmp_path):
    assert list(check(data / "hepdata" / "archives" / "1512299.yaml.gz", status=0)) == [("info", "symmetry")]
    shutil.copy(data / "hepdata" / "matrix" / "atlas_singletop_7tev_not_pd" / "correlation.yaml", tmp_path)
    assert "-0.0044" in check(tmp_path / "correlation.yaml", status=0)["warning", "definiteness"]


def test_a_validation_result_is_held_to_its_schema(tmp_path, check):
    (path := tmp_path / "validation.json").write_text(
        json.dumps({"sl": {"format": "hepsl.validation", "version": 1}})
    )
    assert "validation.json, sl: 'passed' is a required property" in check(path, status=1)["error", "schema"]


def spectra(folder, matrix, title, name="Table 3"):
    for at, errors in enumerate(([2.0, 3.0, 1.0], [0.2, 0.1, 0.4])):
        write_values(folder / f"v{at}.yaml", [1, 2, 3], [30.5, 20.5, 10.5], [("stat", errors)])
    write_matrix(folder / "m.yaml", range(1, len(matrix) + 1), matrix, title)
    return write_submission(folder, {"v0.yaml": "y1", "v1.yaml": "y2", "m.yaml": name})


@pytest.mark.parametrize(
    ("matrix", "title", "name"),
    [
        ([[0.05, 0.01], [-0.02, -0.01]], "correlation", "correlations_y1_y2"),
        ([[0.05, 0.3, 0.1], [0.2, 0.04, 0], [0.5, 0.1, 0.02]], "Correlation", "Table 3"),
        ([[0.05, 0.3], [0.3, 0.01]], "Correlation", "Between y1 and y2"),
        ([[0.5, 0.3, 0.1], [0.2, 0.4, 0], [0.5, 0.1, 0.2]], "Covariance", "y1 vs y2"),
        ([[-0.5, 0.3, 0.1], [0.2, 0.4, 0], [0.5, 0.1, 0.2]], "Covariance", "Table 3"),
    ],
)
def test_a_block_between_two_spectra_gets_no_verdict(tmp_path, check, matrix, title, name):
    found = check(spectra(tmp_path, matrix, title, name), status=0)
    assert {level for level, _ in found} == {"info"}
    assert "between two spectra" in found["info", "matrix"]


def test_an_oblong_block_is_no_fault(tmp_path, check):
    spectra(tmp_path, M2, "Covariance")
    axes = [axis("y1", [1, 1, 2, 2, 3, 3]), axis("y2", [1, 2] * 3)]
    write_table(tmp_path / "m.yaml", axes, [column("Correlation", [0.1, -0.2, 0.3, 0.0, 0.1, 0.2])])
    assert {level for level, _ in check(tmp_path, status=0)} == {"info"}


def test_a_pairing_that_is_a_guess_gives_a_warning(tmp_path, check):
    assert "is a guess" in check(spectra(tmp_path, 4 * M2, "Covariance"), status=0)["warning", "errors"]


def test_what_is_certainly_wrong_stays_an_error_among_many_tables(tmp_path, check):
    for matrix, name in ((changed(2.5, (0, 1)), "symmetry"), (changed(9.51, (0, 1), (1, 0)), "definiteness")):
        assert ("error", name) in check(spectra(tmp_path, matrix, "Covariance"), status=1)


def test_what_may_be_meant_is_a_warning(tmp_path, check):
    search(tmp_path, errors=(4.01, 6.02, 2.01))
    write_matrix(tmp_path / "m2.yaml", "abc", M2, "Statistical covariance")
    assert "only some of the errors" in check(tmp_path, status=0)["warning", "errors"]
    write_values(
        tmp_path / "b.yaml", "abc", [30.5, 20.5, "< 0.1"], [("sys", [2, 3, None])], name="Background"
    )
    assert "< 0.1" in check(tmp_path, status=0)["warning", "values"]


@pytest.mark.parametrize("matrices_last", [False, True])
def test_a_large_record_is_paired_rightly_with_linear_work(tmp_path, check, monkeypatch, matrices_last):
    tried, score = [], Pairing.score
    monkeypatch.setattr(Pairing, "score", lambda *arguments: tried.append(1) or score(*arguments))
    found = check(write_record(tmp_path, 16, matrices_last), status=0)
    assert [name for level, name in found if level != "info"] == ["bins"]
    assert found["warning", "bins"].count("all but the last bin") == 16
    # Each of the 32 covariances against each of the 32 tables would be 1024.
    assert len(tried) < 32 * 12


def test_a_finding_has_the_code_of_its_diagnostic(run, tmp_path):
    record = {**SMALLEST_SL, "m2": [[4.0, 1.41], [1.41, 0.5]], "m3": [6.0, -0.3]}
    path = written(tmp_path, record)
    findings = run("check", path, "--json").json["findings"]
    assert "rho_repaired" in [one["code"] for one in findings]


def test_strict_fails_a_check_that_has_warnings(run, released, tmp_path):
    """A folder of tables without a submission.yaml is warned of."""
    shutil.copy(released / "hepdata/sl_error_sources.yaml", tmp_path)
    assert run("check", tmp_path, "--json").json["warnings"]
    run("check", tmp_path, "--strict", status=1)
    run("check", tmp_path, "--strict", "--allow", "check_warnings")


def test_the_validator_is_spared_a_table_beyond_our_limits(run, released, tmp_path):
    folder = shutil.copytree(released / "hepdata", tmp_path / "hepdata")
    depth = caps.NESTING + 1
    (folder / "sl_second_moments.yaml").write_text("dependent_variables: " + "[" * depth + "]" * depth)
    findings = run("check", folder, "--json", status=1).json["findings"]
    assert "too_large" in [one["code"] for one in findings]
    assert not any("validator" in one["check"] for one in findings)

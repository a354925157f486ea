"""Finding one's way in a record of many tables."""

import shlex

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hepsl
from hepsl.errors import InputError
from hepsl.readers.tables.parse import catalogue
from tests.measurements import write_record
from tests.readers.hepdata.support import write_matrix, write_submission, write_values


def test_each_likelihood_is_listed_with_a_command_that_reads_it(tmp_path, run):
    write_record(tmp_path, 2)
    contents = run("inspect", tmp_path, "--json").json["contents"]
    assert [row["description"] for row in contents["tables"][:2]] == [
        "Absolute cross section 0",
        "Covariance matrix",
    ]
    found = contents["likelihoods"]
    assert [row["tables"] for row in found] == [[f"Table {n}", f"Table {n + 1}"] for n in (1, 3, 6, 8)]
    shown = run("inspect", tmp_path).stdout
    for row in found:
        assert row["command"] in shown
        assert len(run(*shlex.split(row["command"])[1:], "--json").json["bins"]) == row["bins"]


def test_a_faulty_table_is_listed_and_a_wrong_name_is_refused(tmp_path, run):
    write_values(tmp_path / "good.yaml", "ab", [1.5, 2.5], [("stat", [0.1, 0.2])])
    (tmp_path / "bad.yaml").write_text("dependent_variables: 3")
    write_submission(tmp_path, {"good.yaml": "Fig 1: σ", "bad.yaml": "Bad"})
    contents = run("inspect", tmp_path, "--json").json["contents"]
    assert [row["holds"] for row in contents["tables"]] == ["values with errors", "unreadable"]
    run(*shlex.split(contents["likelihoods"][0]["command"])[1:])
    run("inspect", tmp_path, "--table", "Other", status=2)


@pytest.mark.parametrize("others", [1, 20])
def test_one_table_of_many_is_never_picked_with_only_a_note(tmp_path, others):
    write_values(tmp_path / "v.yaml", "ab", [1.5, 2.5], [("stat", [0.1, 0.2])])
    write_matrix(tmp_path / "m.yaml", "ab", [[0.01, 0.01], [0.01, 0.04]], "Covariance")
    for at in range(others):
        write_values(tmp_path / f"t{at}.yaml", "xyz", [1.5, 2.5, 3.5], [("stat", [0.1] * 3)])
    if others == 1:
        assert [one.code for one in hepsl.load(tmp_path).diagnostics if one.is_warning] == ["table_chosen"]
    else:
        with pytest.raises(InputError, match="--table"):
            hepsl.load(tmp_path)
    assert not any(one.is_warning for one in hepsl.load(tmp_path, table="v.yaml").diagnostics)


def test_check_reports_many_findings_of_a_kind_as_one(tmp_path, run):
    for at in range(7):
        write_values(tmp_path / f"t{at}.yaml", "ab", [1.5, 2.5], [("stat", [(0.2, 0.1), (0.3, 0.2)])])
    write_submission(tmp_path, {f"t{at}.yaml": f"Table {at}" for at in range(7)})
    (finding,) = (
        one for one in run("check", tmp_path, "--json").json["findings"] if one["level"] == "warning"
    )
    assert (finding["count"], len(finding["message"].splitlines())) == (7, 7)


SIZE = 60
NAMES = [f"SR {at}" for at in range(SIZE)]
LAYOUTS = {
    "bare": lambda m: "\n".join(" ".join(map(repr, row)) for row in m),
    "header": lambda m: "\n".join(",".join(map(str, row)) for row in [NAMES, *m]),
    "labels": lambda m: "\n".join(
        ",".join(map(str, [n, *row])) for n, row in zip(["", *NAMES], [NAMES, *m], strict=True)
    ),
    "long": lambda m: (
        "i,j,Covariance\n"
        + "".join(f'"{a}","{b}",{m[i][j]}\n' for i, a in enumerate(NAMES) for j, b in enumerate(NAMES))
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_large_matrix_is_read_by_numpy(csv, monkeypatch, layout):
    shifts = np.random.default_rng(1).normal(size=(SIZE, SIZE))
    matrix, step = shifts @ shifts.T, 1 if layout == "bare" else -1
    yields = csv("bin,background\n" + "".join(f"{name},100\n" for name in NAMES[::step]))
    path, slow = csv(LAYOUTS[layout](matrix.tolist()), "m.csv"), catalogue.tables_from_csv
    monkeypatch.setattr(
        catalogue, "tables_from_csv", lambda file, mark: file.basename == "t.csv" and slow(file, mark)
    )
    assert_allclose(hepsl.load(yields, covariance=path).record.m2, matrix[::step, ::step])
    monkeypatch.undo()
    path.write_text(path.read_text().replace(repr(matrix[40, 41].item()), "oops"))
    with pytest.raises(InputError, match="oops"):
        hepsl.load(yields, covariance=path)

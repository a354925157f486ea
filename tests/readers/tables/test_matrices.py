import numpy as np
import pytest
from numpy.testing import assert_allclose

from hepsl.errors import InputError
from tests.readers.hepdata.support import (
    axis,
    column,
    correlation,
    read,
    write_matrix,
    write_submission,
    write_table,
    write_values,
)

M2 = np.array([[4.0, 1.2, 0.0], [1.2, 9.0, -1.5], [0.0, -1.5, 1.0]])
EDGES = [(0, 10), (10, 20), (20, 50)]
ORDER = [2, 0, 1]


@pytest.fixture
def values(tmp_path):
    return write_values(tmp_path / "v.yaml", EDGES, [30.0, 20.0, 10.0], [(None, [2, 3, 1])])


@pytest.mark.parametrize(
    ("labels", "matrix", "keep"),
    [
        (EDGES, M2, lambda i, j: True),
        (EDGES, M2, lambda i, j: i <= j),
        (EDGES, M2, lambda i, j: M2[i, j] != 0),
        (EDGES, correlation(M2), lambda i, j: True),
        (EDGES, 100 * correlation(M2), lambda i, j: i >= j),
        (EDGES, correlation(M2), lambda i, j: i < j),
        (EDGES, np.triu(M2), lambda i, j: True),
        (["20-50", "0 TO 10", "[10, 20]"], M2[np.ix_(ORDER, ORDER)], lambda i, j: True),
        ([35, 5, 15], M2[np.ix_(ORDER, ORDER)], lambda i, j: True),
        ([3, 1, 2], M2[np.ix_(ORDER, ORDER)], lambda i, j: True),
        (["Bin 0", "Bin 1", "Bin 2"], M2, lambda i, j: True),
    ],
)
def test_long_forms(tmp_path, values, labels, matrix, keep):
    # The title says the opposite of the content, which decides.
    title = "Covariance" if matrix[1, 1] in (1, 100) else "Correlation"
    path = write_matrix(tmp_path / "m.yaml", labels, matrix, title, keep)
    assert_allclose(read(values, covariance=path).record.m2, M2, atol=1e-12)
    assert_allclose(read(tmp_path).record.m2, M2, atol=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        "4,1.2,0\n1.2,9,-1.5\n0,-1.5,1\n",
        "4 1.2 0\n1.2 9 -1.5\n0 -1.5 1\n",
        "4\n1.2,9\n0,-1.5,1\n",
        ",1,2,3\n1,4,1.2,0\n2,1.2,9,-1.5\n3,0,-1.5,1\n",
        "bin,Bin 1,Bin 2,Bin 3\n1,4,1.2,0\n2,1.2,9,-1.5\n3,0,-1.5,1\n",
        "0-10,10-20,20-50\n4,1.2,0\n1.2,9,-1.5\n0,-1.5,1\n",
        "pt;20-50;0-10;10-20\n0-10;0;4;1,2\n10-20;-1,5;1,2;9\n20-50;1;0;-1,5\n",
        "pt,0-10,10-20,20-50,note\n0-10,4,1.2,0,a\n10-20,1.2,9,-1.5,b\n20-50,0,-1.5,1,c\n",
        "i,j,cov\n0,0,4\n0,1,1.2\n1,1,9\n1,2,-1.5\n2,2,1\n",
        "1,1,4\n1,2,1.2\n2,2,9\n2,3,-1.5\n3,3,1\n",
        "pt1,pt2,rho\n5,5,100%\n5,15,20%\n15,15,100%\n15,35,-50%\n35,35,100%\n",
    ],
)
def test_csv_forms(tmp_path, values, text):
    (tmp_path / "m.csv").write_text(text)
    assert_allclose(read(values, covariance=tmp_path / "m.csv").record.m2, M2, atol=1e-12)


def test_position_is_said_and_used_only_for_an_index(tmp_path, values):
    assert "by position" in read(values, covariance=write_matrix(tmp_path / "m.yaml", [1, 2, 3], M2)).said
    assert "by position" not in read(values, covariance=write_matrix(tmp_path / "m.yaml", EDGES, M2)).said
    for labels in (["a", "b", "c"], [(0, 10), (10, 25), (25, 50)]):
        path = write_matrix(tmp_path / "m.yaml", labels, M2)
        with pytest.raises(InputError, match=r"it lacks .*20-50.*--match-by-position"):
            read(values, covariance=path)
        assert_allclose(read(values, covariance=path, match_by_position=True).record.m2, M2)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, 3], [3, 2]], "not positive definite"),
        ([[4, 1], [0.2, 4]], r"not symmetric: \(a, b\) is 1"),
        ([[4, 1], [0, 4]], "not symmetric"),
        ([[-4, 0], [0, 4]], "negative variance in a"),
        ([[1, 0.5], [0.5, 1]], "--matrix-kind covariance"),
    ],
)
def test_refusals(tmp_path, matrix, message):
    yields = write_values(tmp_path / "v.yaml", "ab", [5.0, 6.0], name="Background")
    with pytest.raises(InputError, match=rf"m\.yaml.*{message}"):
        read(yields, covariance=write_matrix(tmp_path / "m.yaml", "ab", matrix))


def test_a_cell_given_twice_must_agree(tmp_path, values):
    (tmp_path / "m.csv").write_text("i,j,cov\n1,1,4\n2,2,9\n3,3,1\n1,2,1\n1,2,2\n")
    with pytest.raises(InputError, match=r"line 5: the cell \(1, 2\) is given as 1, and again as 2"):
        read(values, covariance=tmp_path / "m.csv")


def test_a_covariance_replaces_the_errors_that_its_diagonal_shows(tmp_path):
    other = np.array([1.0, 2.0, 4.0])
    for labels, added in ((("stat", "sys"), np.outer(other, other)), (("sys", "stat"), np.diag(other**2))):
        values = write_values(
            tmp_path / "v.yaml", EDGES, [30.0, 20, 10], zip(labels, ([2, 3, 1], other.tolist()), strict=True)
        )
        assert_allclose(
            read(values, covariance=write_matrix(tmp_path / "m.yaml", EDGES, M2)).record.m2, M2 + added
        )
    matrix = write_matrix(tmp_path / "m.yaml", EDGES, 25 * M2)
    with pytest.raises(InputError, match="--matrix-covers"):
        read(values, covariance=matrix)
    assert_allclose(read(values, covariance=matrix, matrix_covers="all").record.m2, 25 * M2)
    assert_allclose(np.diag(read(values, covariance=matrix, matrix_covers="none").record.m2), [105, 238, 42])


def test_a_correlation_scales_with_the_errors_it_is_said_to_be_about(tmp_path):
    values = write_values(
        tmp_path / "v.yaml", EDGES, [30.0, 20, 10], [("stat", [2, 3, 1]), ("sys", [1, 1, 1])]
    )
    plain = write_matrix(tmp_path / "plain.yaml", EDGES, correlation(M2))
    titled = write_matrix(tmp_path / "titled.yaml", EDGES, correlation(M2), "Statistical correlation")
    assert_allclose(read(values, covariance=titled).record.m2, M2 + 1)
    assert_allclose(read(values, covariance=plain, matrix_covers="stat").record.m2, M2 + 1)
    assumed = read(values, covariance=plain)
    assert_allclose(correlation(assumed.record.m2), correlation(M2), atol=1e-12)
    assert "--matrix-covers" in assumed.said


def test_two_matrices_add_up_but_are_not_guessed_between(tmp_path):
    write_values(tmp_path / "v.yaml", EDGES, [30.0, 20, 10], [("stat", [2, 3, 1]), ("sys", [5, 5, 5])])
    write_matrix(tmp_path / "a.yaml", EDGES, M2)
    write_matrix(tmp_path / "b.yaml", EDGES, 20 + 5 * np.eye(3))
    write_submission(
        tmp_path, {"v.yaml": "Values", "a.yaml": "Covariance: stat", "b.yaml": "Covariance: sys"}
    )
    with pytest.raises(InputError, match=r"2 matrices fit.*--covariance"):
        read(tmp_path)
    record = read(tmp_path, covariance=["Covariance: stat", "Covariance: sys"]).record
    assert_allclose(record.m2, M2 + 20 + 5 * np.eye(3))
    with pytest.raises(InputError, match="both stand for the errors stat"):
        read(tmp_path, covariance=["a.yaml", "2"])


def test_an_index_may_run_along_the_rows_of_a_table(tmp_path):
    columns = [
        column("σ", [9.0, 8.0], [(None, errors)], y=y) for y, errors in (("low", [1, 3]), ("high", [2, 4]))
    ]
    values = write_table(tmp_path / "v.yaml", [axis("pt", EDGES[:2])], columns)
    matrix = np.diag([1.0, 4, 9, 16])
    matrix[0, 1] = matrix[1, 0] = 0.5
    m2 = read(values, covariance=write_matrix(tmp_path / "m.yaml", [1, 2, 3, 4], matrix)).record.m2
    assert_allclose([*np.diag(m2), m2[0, 2]], [1, 9, 4, 16, 0.5])


def test_a_response_matrix_is_not_taken_for_a_covariance(tmp_path, values):
    write_matrix(
        tmp_path / "m.yaml", EDGES, [[0.8, 0.15, 0.05], [0.1, 0.7, 0.2], [0.01, 0.3, 0.69]], "Migration"
    )
    assert_allclose(read(tmp_path).record.m2, np.diag([4, 9, 1]))

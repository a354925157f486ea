"""Every published table in the real inputs, against plain PyYAML, csv and json readings of the same files."""

import csv
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hepsl.errors import InputError
from tests.readers.hepdata.support import correlation, load_yaml, read


@pytest.fixture(scope="module")
def tables(data):
    return data / "hepdata"


def cells_of(path, position=0):
    return [
        cell for cell in load_yaml(path)["dependent_variables"][position]["values"] if cell["value"] != "-"
    ]


def sides_of(error, value):
    raw = (
        [error["asymerror"][side] for side in ("plus", "minus")]
        if "asymerror" in error
        else [error["symerror"]]
    )
    sides = [float(x[:-1]) * abs(value) / 100 if "%" in str(x) else float(str(x).strip() or 0) for x in raw]
    return sides if len(sides) == 2 else [sides[0], -sides[0]]


def total_errors(cells):
    return np.array(
        [np.hypot.reduce([0, *(float(error["symerror"]) for error in cell["errors"])]) for cell in cells]
    )


def long_values(path):
    return np.array([float(cell["value"]) for cell in cells_of(path)])


def csv_blocks(path):
    blocks = [
        [row for row in csv.reader(text.splitlines()) if row and row[0][0] != "#"]
        for text in path.read_text().split("\n\n")
    ]
    return [block[1:] for block in blocks if block]


def test_error_source_tables(tables):
    paths = sorted((tables / "errorsource").glob("*.yaml"))
    assert len(paths) >= 11
    for path in paths:
        cells = cells_of(path)
        values = np.array([float(cell["value"]) for cell in cells])
        shifts = {}
        for row, cell in enumerate(cells):
            labels = [error.get("label", "").replace(" ", "").lower() for error in cell["errors"]]
            for at, (label, error) in enumerate(zip(labels, cell["errors"], strict=True)):
                key = label, labels[:at].count(label)
                shifts.setdefault(key, np.zeros((2, len(cells))))[:, row] = sides_of(error, values[row])
        # Moments of max(θ, 0) and max(−θ, 0): variance 1/2 − 1/2π each, and covariance −1/2π.
        halves = np.array([[np.pi - 1, -1], [-1, np.pi - 1]]) / (2 * np.pi)
        parts = {key: both.T @ halves @ both for key, both in shifts.items()}
        m2 = sum(
            np.diag(np.diag(part)) if key[0] in ("", "stat", "stat.") else part for key, part in parts.items()
        )
        record = read(path).record
        assert_allclose(record.m1, values, err_msg=path.name)
        assert_allclose(np.diag(record.m2), np.diag(m2), rtol=1e-9, err_msg=path.name)
        assert_allclose(correlation(record.m2), correlation(m2), atol=1e-9, err_msg=path.name)


def test_a_total_beside_two_breakdowns_counts_once(tables):
    path = tables / "errorsource" / "lhcb_kstarmumu_total.json"
    with pytest.raises(InputError, match=r"27 columns.*--table"):
        read(path)
    rows = json.loads(path.read_text())["values"]
    for group in range(0, 27, 4):
        totals = [
            next(e for e in row["y"][group]["errors"] if e.get("label", "total") == "total") for row in rows
        ]
        sizes = [np.ptp(sides_of(total, 0)) / 2 for total in totals]
        found = np.sqrt(np.diag(read(path, table=f":{group + 1}").record.m2))
        assert_allclose(found, sizes, rtol=0.1, atol=0.01, err_msg=f"column {group + 1}")


@pytest.mark.parametrize(
    ("folder", "matrix", "values", "size"),
    [
        ("cms_ttbar_2l_13tev_repeated_rows", "covariance.yaml", "values.yaml", 6),
        ("cms_z_8tev_index_labels", "covariance.yaml", "values.yaml", 50),
        ("lhcb_kpimumu_full_record", "Table3.yaml", "Table2.yaml", 40),
    ],
)
def test_full_covariances(tables, folder, matrix, values, size):
    folder = tables / "matrix" / folder
    record = read(folder).record
    columns = load_yaml(folder / values)["dependent_variables"]
    assert_allclose(record.m1, [cell["value"] for variable in columns for cell in variable["values"]])
    assert_allclose(record.m2, long_values(folder / matrix)[: size * size].reshape(size, size))


@pytest.mark.parametrize(
    ("folder", "matrix", "values", "unit"),
    [
        ("belle_dstlnu_full_record", "d05-x01-y01", [f"d0{n}-x01-y01" for n in range(1, 5)], 1),
        ("cms_w_8tev_percent_two_tables", "correlation", ["values", "values2"], 100),
        ("d0_z_subset", "correlation", ["values"], 1),
    ],
)
def test_correlations(tables, folder, matrix, values, unit):
    folder = tables / "matrix" / folder
    record = read(folder).record
    cells = [cell for name in values for cell in cells_of(folder / f"{name}.yaml")]
    given = long_values(folder / f"{matrix}.yaml") / unit
    size = round(len(given) ** 0.5)
    assert_allclose(
        [record.m1, np.sqrt(np.diag(record.m2))], [[c["value"] for c in cells], total_errors(cells)]
    )
    assert_allclose(correlation(record.m2)[:size, :size], given.reshape(size, size), atol=1e-6)


def test_a_triangle_in_percent_with_errors_in_unmarked_percent(tables):
    folder = tables / "matrix" / "cms_ttbar_2l_8tev_triangular_percent"
    record = read(folder, matrix_covers="stat", error_label="sys=ignored").record
    cells = cells_of(folder / "values.yaml")
    assert_allclose(
        np.sqrt(np.diag(record.m2)), [c["value"] * c["errors"][0]["symerror"] / 100 for c in cells]
    )
    assert_allclose(
        correlation(record.m2)[np.triu_indices(12)], long_values(folder / "correlation.yaml") / 100
    )


def test_a_sparse_matrix_finds_its_column(tables):
    folder = tables / "matrix" / "cms_z_7tev_banded"
    record = read(folder / "values.yaml", covariance=folder / "covariance.yaml").record
    assert_allclose(record.m1, long_values(folder / "values.yaml"))
    assert_allclose(
        record.m2[np.abs(np.subtract.outer(range(20), range(20))) < 2],
        long_values(folder / "covariance.yaml"),
    )
    assert np.count_nonzero(record.m2) <= 58


def test_a_slightly_indefinite_matrix_is_repaired_and_can_be_fitted(tables):
    folder = tables / "matrix" / "atlas_singletop_7tev_not_pd"
    model = read(folder)
    assert "eigenvalue -0.0044" in model.said
    assert np.linalg.eigvalsh(model.record.m2)[0] > -1e-15
    assert_allclose(
        correlation(model.record.m2).ravel(), long_values(folder / "correlation.yaml"), atol=0.005
    )
    assert np.linalg.eigvalsh(read(folder, observed="values.yaml").record.statistical_covariance)[0] > 0


def test_archives(tables):
    whole = read(tables / "matrix" / "belle_dstlnu_full_record").record
    assert_allclose(read(tables / "archives" / "1512299.yaml.gz").record.m2, whole.m2)
    assert_allclose(
        read(tables / "archives" / "1512299.yaml.gz", table="Table 2").record.m2, whole.m2[10:20, 10:20]
    )
    record = read(tables / "archives" / "1396331.zip", table="Table 5", covariance="Table 19").record
    assert len(record.bins) == 38
    assert_allclose(correlation(record.m2)[0, :5], [1, 0.55, 0.55, 0.55, 0.55])


@pytest.mark.parametrize(("name", "size"), [("cms_dy_phistar", 18), ("cms_ttbar_mtt", 15)])
def test_csv_exports(tables, name, size):
    values, matrix = (tables / "exports" / f"{name}{end}.csv" for end in ("", "_covariance"))
    record = read(values, covariance=matrix).record
    assert_allclose(record.m1, [float(row[3]) for row in csv_blocks(values)[0]])
    assert_allclose(record.m2.ravel(), [float(row[-1]) for row in csv_blocks(matrix)[0]])
    assert len(record.bins) == size


def test_a_statistical_covariance_keeps_the_systematics(tables):
    values, matrix = (
        tables / "exports" / f"atlas_ttbar_boosted_{end}.csv" for end in ("errors", "covariance")
    )
    rows = csv_blocks(values)[0]
    stat = np.array([float(row[3]) * float(row[4][:-1]) / 100 for row in rows])
    given = np.array([float(row[-1]) for row in csv_blocks(matrix)[0]]).reshape(8, 8)
    difference = read(values, covariance=matrix).record.m2 - read(values).record.m2
    assert_allclose(difference, given - np.diag(stat**2), atol=1e-19)


def test_the_sites_json_equals_the_other_formats(tables):
    exports, lhcb, monojet = (
        tables / "exports",
        tables / "matrix/lhcb_kpimumu_full_record",
        tables / "matrix/cms_exo_20_004",
    )
    pairs = [
        ([exports / "cms_dy_phistar.json"], [exports / "cms_dy_phistar.csv"]),
        ([exports / "lhcb_kpimumu_table1.json"], [lhcb / "Table1.yaml"]),
        *(
            ([values, exports / site], [values, other])
            for values, site, other in (
                (
                    exports / "cms_dy_phistar.csv",
                    "cms_dy_phistar_covariance.json",
                    exports / "cms_dy_phistar_covariance.csv",
                ),
                (lhcb / "Table2.yaml", "lhcb_kpimumu_table3_covariance.json", lhcb / "Table3.yaml"),
                (
                    monojet / "monojet_yields.csv",
                    "cms_exo_20_004_monojet_covariance.json",
                    monojet / "monojet_covariance.csv",
                ),
            )
        ),
    ]
    for from_site, from_other in pairs:
        one, other = read(*from_site).record, read(*from_other).record
        assert_allclose(np.vstack([one.m1, one.m2]), np.vstack([other.m1, other.m2]))
    with pytest.raises(InputError, match=r"none of its numbers.*75193"):
        read(exports / "lhcb_kpimumu_record.json")


def test_the_pseudo_search(tables, run):
    source = tables / "sl_pseudo_search"
    assert run("limit", source, "--json").json["observed"] == pytest.approx(0.7380, abs=1e-4)
    assert run("limit", source, "--third-moment", "none", "--json").json["observed"] == pytest.approx(
        0.8231, abs=1e-4
    )


def test_the_monojet_search(tables, run, monkeypatch):
    monkeypatch.chdir(tables / "matrix" / "cms_exo_20_004")
    arguments = [
        "monojet_yields.csv",
        "--covariance",
        "monojet_covariance.csv",
        "--signal",
        "signal_add_d2_md10.csv",
    ]
    assert run("limit", *arguments, "--json").json["observed"] == pytest.approx(0.7930, abs=1e-4)
    joined = read(
        "monojet_yields.csv",
        covariance="none",
        signal="monojet_signal_add.csv:d=2,M_D=10",
        match_by_position=True,
    )
    assert_allclose(
        joined.record.signal,
        [float(row[1]) for row in csv_blocks(tables / "matrix/cms_exo_20_004/signal_add_d2_md10.csv")[0]],
    )
    assert_allclose(
        read("monov_yields.csv", "combined_covariance.csv").record.m2,
        read("monov_yields.csv", "monov_covariance.csv").record.m2,
    )

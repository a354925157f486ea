"""The same yields, as physicists have them."""

import numpy as np
import openpyxl
import pytest
import uproot
from numpy.testing import assert_allclose

from hepsl.errors import InputError
from hepsl.readers.tables.cells import attached_errors, number_in, shift_of
from tests.readers.hepdata.support import read

M2 = np.array([[23.04, 4.5], [4.5, 12.25]])
ROWS = [["Region", "Observed", "Background", "Error"], ["SR1", 17, 12.2, 4.8], ["SR2", 5, 7.3, 3.5]]


def assert_yields(record):
    assert record.bins == ("SR1", "SR2")
    assert_allclose([record.observed, record.m1, np.diag(record.m2)], [[17, 5], [12.2, 7.3], np.diag(M2)])


@pytest.mark.parametrize(
    ("cell", "value", "errors"),
    [
        (r"$12.2 \pm 4.8$", 12.2, [("", 4.8, None)]),
        (r"12.2$\,\pm\,$4.8", 12.2, [("", 4.8, None)]),
        (r"$\phantom{0}\mathbf{7.3}^{+3.5}_{-3.0}$", 7.3, [("", 3.5, -3)]),
        (r"7.3$_{-3.0}^{+3.5}$", 7.3, [("", 3.5, -3)]),
        ("7.3 +3.5 −3.0", 7.3, [("", 3.5, -3)]),
        ("7.3 +3.5/-3.0", 7.3, [("", 3.5, -3)]),
        (r"$7 \pm 1\,\text{(stat)} {}^{+2}_{-3}\,\mathrm{(syst)}$", 7, [("stat", 1, None), ("syst", 2, -3)]),
        (r"$(1.2 \pm 0.3) \times 10^{3}$", 1200, [("", 300, None)]),
        (r"$1.2\cdot10^{-2} \pm 10\%$", 0.012, [("", 0.0012, None)]),
        (r"$1\,234$", 1234, []),
        ("$-3$", -3, []),
        *((text, None, []) for text in ("$<0.1$", "12 ± a", "0-10", "1 2", r"$10^{3}$ or so", r"3 \alpha")),
    ],
)
def test_latex_cells(cell, value, errors):
    assert number_in(cell) == pytest.approx(value)
    found = [
        (e.label, shift_of(e.plus, value), e.minus and shift_of(e.minus, value))
        for e in attached_errors(cell)
    ]
    assert found == [pytest.approx(error) for error in errors]


@pytest.mark.parametrize(
    "text",
    [
        "Region,Observed,Background\nSR1,17,$12.2 \\pm 4.8$\nSR2,5,$7.3^{+3.5}_{-3.5}$\n",
        "Region,Observed,Background\nSR1,$17$,$12.2\\,\\pm\\,4.8$\nSR2,$5$,$7.3\\,\\pm\\,3.5$\n",
        "Region Observed Background\nSR1 17 $12.2 \\pm 4.8$\nSR2 5 7.3 ± 3.5\n",
        "\\begin{tabular}{lcc}\n\\toprule\n & SR1 & SR2 \\\\ \\hline\nObserved & $17$ & $5$ \\\\ % seen\n"
        "Total SM & $12.2 \\pm 4.8$ & $7.3 \\pm 3.5$ \\\\[2pt]\n$t\\bar{t}$ & $3 \\pm 1$ & -- \\\\\n\\end{tabular}\n",
        "region,nobs,nb,deltanb\nSR1,17,12.2,4.8\nSR2,5,7.3,3.5\n",
        "region,deltanb,nobs,nb\nSR1,4.8,17,12.2\nSR2,3.5,5,7.3\n",
        "region,nobs,nb,deltanb_stat,deltanb_syst\nSR1,17,12.2,2.88,3.84\nSR2,5,7.3,2.1,2.8\n",
        "dataId,observedN,expectedBG,bgError\nSR1,17,12.2,4.8\nSR2,5,7.3,3.5\n",
        "dataId,observedN,expectedBG,upperLimit,expectedUpperLimit,bgError\nSR1,17,12.2,1,2,4.8\nSR2,5,7.3,3,1,3.5\n",
        "SR obs bkg bkg_errp bkg_errm\nSR1 17 12.2 4.8 4.8\nSR2 5 7.3 3.5 3.5\n",
        "SR obs bkg bkg_err S95_obs S95_exp\nSR1 17 12.2 4.8 16 12\nSR2 5 7.3 3.5 7 8\n",
        "SR obs bkg bkg_err bkg_errp bkg_errm\nSR1 17 12.2 4.8 4.8 4.8\nSR2 5 7.3 3.5 3.5 3.5\n",
        "SR obs bkg bkg_err_stat bkg_err_sysp bkg_err_sysm\nSR1 17 12.2 2.88 3.84 3.84\nSR2 5 7.3 2.1 2.8 2.8\n",
        "SR o b db s ds\nSR1 17 12.2 4.8 1 0.1\nSR2 5 7.3 3.5 2 0.1\n",
        "Process\tSR1\tSR2\nttbar\t10\t7\nOther backgrounds\t2.2\t0.3\nTotal\t12.2 ± 4.8\t7.3 ± 3.5\nData\t17\t5\n",
        ",SR1,SR2\nObserved events,17,5\nFitted bkg events,12.2 ± 4.8,7.3 ± 3.5\nFitted top events,1 ± 1,2 ± 1\n",
        "Process,SR1,SR1 error,SR2,SR2 error\nData,17,,5,\nSM,12.2,4.8,7.3,3.5\n",
        "Process,SR1,SR2\nData,17,5\nBackground,12.2,7.3\nUncertainty,4.8,3.5\n",
        "Process,SR1,SR2,Total\nData,17,5,22\nBackground,12.2 ± 4.8,7.3 ± 3.5,19.5 ± 6\n",
        "region,process,yield,error\nSR1,Data,17,\nSR1,Background,12.2,4.8\nSR2,Background,7.3,3.5\nSR2,Data,5,\n",
    ],
)
def test_layouts(csv, text):
    assert_yields(read(csv(text, "t.txt")).record)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Region,Data,Background\nA,17,12.2(48)\n", r"'Background', line 2 \(A\): '12.2\(48\)' is not"),
        ("Process,A,B\nttbar,5 ± 1,2 ± 1\nW,3 ± 1,1 ± 1\nData,9,2\n", "each of its parts, with --background"),
    ],
)
def test_a_background_that_cannot_be_read_is_blamed(csv, text, message):
    with pytest.raises(InputError, match=message):
        read(csv(text))


def test_a_region_b_is_no_background(csv):
    record = read(csv(",A,B,C\nData,9,2,4\nSM,8 ± 1,3 ± 1,5 ± 2\n")).record
    assert_allclose([record.observed, record.m1], [[9, 2, 4], [8, 3, 5]])


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


def test_spreadsheets(tmp_path):
    path = tmp_path / "t.xlsx"
    book = workbook(
        path,
        Yields=[[], [None, "Table 1"], *([None, *row] for row in ROWS)],
        Covariance=[["", "SR1", "SR2"], ["SR1", *M2[0]], ["SR2", *M2[1]]],
        Model=[["Region", "Signal", "sys"], ["SR2", 20, 0.1], ["SR1", 30, 0.2]],
        Notes=[["Made by hand"]],
    )
    for cell in ("C2", "C3"):
        book["Model"][cell].number_format = "0%"
    book.save(path)
    record = read(path).record
    assert_yields(record)
    assert_allclose([*record.m2, record.signal, record.nuisances[0].signal], [*M2, [30, 20], [6, 2]])


def test_a_formula_without_a_result_is_no_empty_cell(tmp_path):
    workbook(tmp_path / "t.xlsx", Yields=[*ROWS, ["SR3", 1, "=C2/2", 1]])
    with pytest.raises(InputError, match=r"t\.xlsx.*line 4 \(SR3\): '=C2/2'"):
        read(tmp_path / "t.xlsx")


@pytest.fixture
def yields(csv):
    return csv("Region,Observed,Background\nSR1,17,12.2\nSR2,5,7.3\n")


@pytest.mark.parametrize(
    "text", [str(M2.tolist()), "[\n [23.04, 4.5,],\n [4.5, 1.225e1],\n]\n", str(M2), repr(M2)]
)
def test_a_matrix_as_nested_lists(csv, yields, text):
    for given in (csv(text, "m.cov"), text):
        assert_allclose(read(yields, covariance=given).record.m2, M2)


def test_a_matrix_from_numpy(tmp_path, yields):
    path = tmp_path / "m.npy"
    np.save(path, M2)
    assert_allclose([read(yields, covariance=path).record.m2, read(yields, path).record.m2], [M2, M2])
    for array, message in (
        (np.ones((2, 3)), "row 1 has 3"),
        (np.array([[{}]]), "no array of numbers"),
        (M2 * np.nan, "nan"),
    ):
        np.save(path, array)
        with pytest.raises(InputError, match=rf"m\.npy.*{message}"):
            read(yields, covariance=path)


def test_a_matrix_from_root(tmp_path, yields):
    path, edges = tmp_path / "m.root", np.arange(3.0)
    with uproot.recreate(path) as file:
        file["fit/total"] = M2, edges, edges
        file["oblong"] = np.ones((2, 3)), edges, np.arange(4.0)
    assert_allclose(read(yields, covariance=f"{path}:fit/total").record.m2, M2)
    with pytest.raises(InputError, match="different bins"):
        read(yields, covariance=f"{path}:oblong")


def test_the_labels_of_a_th2_are_matched(tmp_path, yields):
    from uproot.writing.identify import to_TAxis, to_TH2x, to_THashList, to_TObjString

    def labelled(names):
        return to_TAxis(
            "axis", "", 2, 0.0, 2.0, fLabels=to_THashList([to_TObjString(name) for name in names])
        )

    contents = np.pad(M2[::-1], 1).T.ravel()
    with uproot.recreate(tmp_path / "m.root") as file:
        axes = labelled(["SR2", "SR1"]), labelled(["SR1", "SR2"])
        file["c"] = to_TH2x("c", "", contents, *[0.0] * 8, np.zeros(16), *axes)
    assert_allclose(read(yields, covariance=tmp_path / "m.root").record.m2, M2)

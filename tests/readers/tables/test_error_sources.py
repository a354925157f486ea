import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from hepsl.errors import InputError
from hepsl.readers.tables.errors.labels import Treatment, meaning_of
from tests.readers.hepdata.support import axis, column, read, write_table, write_values


@pytest.fixture
def moments(tmp_path):
    def moments(*errors, values=(10.0, 20.0), **options):
        labels = [f"bin {chr(97 + at)}" for at in range(len(values))]
        return read(write_values(tmp_path / "t.yaml", labels, values, errors), **options).record

    return moments


@pytest.mark.parametrize(
    ("errors", "m2"),
    [
        ([("stat", [1, 2]), ("lumi", [3, 4])], [[10, 12], [12, 20]]),
        ([("sys", ["10%", "5%"])], [[1, 1], [1, 1]]),
        ([("sys", [1, -2])], [[1, -2], [-2, 4]]),
        ([("sys", [(-1, 1), (2, -2)])], [[1, -2], [-2, 4]]),
        ([("sys", ["5e-01", "1E0"])], [[0.25, 0.5], [0.5, 1]]),
        ([(None, [1, 2])], [[1, 0], [0, 4]]),
        ([("sys", [1, 2]), ("sys", [3, -1])], [[10, -1], [-1, 5]]),
        ([("sys", ["", 2]), ("sys", [3, 1])], [[9, 3], [3, 5]]),
        ([("a", [1, None]), ("b", [2, 3])], [[5, 6], [6, 9]]),
        ([("JES - up", [1, None]), ("jes-up", [None, 2])], [[1, 2], [2, 4]]),
        ([("é", [1, None]), ("e\u0301", [None, 2])], [[1, 2], [2, 4]]),
        ([("A", [1, None]), ("a", [2, 3])], [[5, 6], [6, 9]]),
        ([("sys,uncor", [1, 2])], [[1, 0], [0, 4]]),
        ([("JES_TotalStat", [1, 2]), ("stat", [1, 1])], [[2, 2], [2, 5]]),
        ([("total", [1, 2])], [[1, 0], [0, 4]]),
        ([("stat", [3, 6]), ("sys", [4, 8]), ("total", [5, 10])], [[25, 32], [32, 100]]),
        ([("stat", [3, 6]), ("Total uncertainty", [5, 10])], [[25, 0], [0, 100]]),
        ([("stat", [3, None]), ("sys", [4, None]), ("total", [5, 2])], [[25, 0], [0, 4]]),
        ([(None, [5, 10]), ("stat", [3, 6]), ("sys", [4, 8])], [[25, 32], [32, 100]]),
        ([("stat", [1, 1]), ("sys", [5, 5]), ("sys,a", [3, 4]), ("sys,b", [4, 3])], [[26, 24], [24, 26]]),
        ([("total syst.", [5.4, 5.3]), ("a", [3, 4]), ("b", [4, 3])], [[25, 24], [24, 25]]),
        ([("stat", [1, 1]), ("total syst", [2, 2]), ("lumi", [2, 2])], [[9, 8], [8, 9]]),
        ([("stat", [3, 3]), ("sys", [4, 4]), ("total", [5, 5]), ("lumi", [2, 2])], [[29, 20], [20, 29]]),
        ([("stat", [(1, 1), (2, 2)])], [[1, 0], [0, 4]]),
    ],
)
def test_sources_add_up_as_in_equation_4_5(moments, errors, m2):
    record = moments(*errors)
    assert_allclose(record.m1, [10, 20])
    assert_allclose(record.m2, m2, atol=1e-12)
    assert_allclose(record.m3, 0, atol=1e-12)


@pytest.mark.parametrize("sides", [(3, -1), (1, -3), (-1, 2), (2, 1), (-1, -1), (2, ""), (0, -2)])
def test_an_asymmetric_source_has_the_moments_of_its_two_half_gaussians(moments, sides):
    up, down = sides[0], sides[1] or 0

    def expectation(function):
        halves = (lambda t, side=side: function(side * t) * stats.norm.pdf(t) for side in (up, down))
        return sum(integrate.quad(half, 0, 12)[0] for half in halves)

    mean = expectation(lambda shift: shift)
    record = moments(("stat", [1, 1]), ("jes", [sides, sides]), error_sides="shifts")
    assert_allclose(record.m2, expectation(lambda shift: (shift - mean) ** 2) + np.eye(2))
    assert_allclose(record.m3, expectation(lambda shift: (shift - mean) ** 3))


@pytest.mark.parametrize(
    ("treatment", "labels"),
    [
        (Treatment.STATISTICAL, ["stat", "Stat.", "statistical error", "Data stat.", "stat,MC", "StatUnc"]),
        (
            Treatment.UNCORRELATED,
            ["uncor", "sys,uncorrelated", "Uncorr. syst.", "error", "total", "stat+syst"],
        ),
        (
            Treatment.CORRELATED,
            ["sys", "RelativeStatEC", "sys,JSF stat.", "photon", "JES_uncorrelated_16", "Stat3"],
        ),
        (Treatment.THIRD_MOMENT, ["m3", "$m_3$", "m3,group=a"]),
    ],
)
def test_labels(treatment, labels):
    assert {label: meaning_of(label).treatment for label in labels} == dict.fromkeys(labels, treatment)


def test_labels_are_correlated_across_tables(tmp_path):
    first, second = (
        write_values(tmp_path / f"{name}.yaml", [(0, 1)], [5.0], [("stat", [1]), ("lumi", [lumi])])
        for name, lumi in (("plus", 2), ("minus", 3))
    )
    assert_allclose(read(first, second).record.m2, [[5, 6], [6, 10]])


def test_a_missing_bin_is_left_out_and_said(tmp_path):
    model = read(write_values(tmp_path / "t.yaml", "abc", [1.0, "-", "7e-05"], [("stat", [1, None, 2])]))
    assert model.record.bins == ("a", "c")
    assert_allclose(model.record.m1, [1, 7e-5])
    assert "no value for b" in model.said


def test_the_interpretation_is_shown_and_can_be_overridden(tmp_path):
    path = write_values(
        tmp_path / "t.yaml", "ab", [5.0, 6.0], [("stat", [1, 2]), ("MC size", [1, 1]), ("x", [3, 3])]
    )
    model = read(path, error_label={"MC*": "uncorrelated", "stat": "correlated", "x": "ignored"})
    assert_allclose(model.record.m2, [[2, 2], [2, 5]])
    shown = {entry["label"]: entry["treated_as"] for entry in model.provenance["interpretation"]}
    assert (shown["MC size"], shown["x"]) == ("uncorrelated between bins", "ignored")
    with pytest.raises(InputError, match="did you mean 'stat'"):
        read(path, error_label="stta=ignored")
    with pytest.raises(InputError, match="did you mean 'ignored'"):
        read(path, error_label="stat=ignore")


def test_groups_and_nuisances_come_from_labels_or_options(moments):
    errors = [
        ("stat", [1, 1]),
        ("th,scale", [1, 2]),
        ("pdf", [2, 0.5]),
        ("lumi", [0.2, 0.4]),
        ("m3", [0.5, -0.2]),
    ]
    record = moments(*errors, error_label=["pdf=group:th", "lumi=nuisance"])
    assert_allclose(record.m2, [[6.04, 3.08], [3.08, 5.41]])
    assert_allclose(record.m3, [0.5, -0.2])
    assert [part.name for part in record.partitions + record.nuisances] == ["th", "lumi"]
    assert_allclose(record.partitions[0].m2, [[5, 3], [3, 4.25]])
    assert_allclose(record.nuisances[0].background, [0.2, 0.4])


def test_a_label_on_signal_and_background_is_one_nuisance(tmp_path):
    columns = [
        column("Data", [9, 4]),
        column("Background", [10.0, 5.0], [("stat", [1, 1]), ("lumi", ["2%", "2%"])]),
        column("Signal", [3.0, 1.0], [("lumi", ["2%", "2%"]), ("stat", [0.1, 0])]),
    ]
    lumi, stat = read(write_table(tmp_path / "t.yaml", [axis("Bin", "ab")], columns)).record.nuisances
    assert_allclose([lumi.background, lumi.signal, stat.signal], [[0.2, 0.1], [0.06, 0.02], [0.1, 0]])
    assert stat.background is None


def test_errors_that_may_be_percentages_need_the_option(moments):
    values, errors = (0.5, 0.4, 0.2), ("stat", [4, 5, 6])
    with pytest.raises(InputError, match="--error-unit"):
        moments(errors, values=values)
    assert_allclose(np.diag(moments(errors, values=values, error_unit="percent").m2), [4e-4, 4e-4, 1.44e-4])
    assert_allclose(np.diag(moments(errors, values=values, error_unit="absolute").m2), [16, 25, 36])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("value: 20.5", "value: .nan", r"row 2 \(b\): nan is not a finite number"),
        ("value: 20.5", "value: 20,5", r"row 2 \(b\): '20,5' is not a finite number"),
        ("symerror: 2", "symerror: lots", r"row 2 \(b\): the error 'lots'"),
        ("symerror: 2", "symmerror: 2", "did you mean 'symerror'"),
        ("- errors:", "- erors:", "did you mean 'errors'"),
        ("independent_variables", "independant_variables", "did you mean 'independent_variables'"),
        ("  - value: b\n", "", "differ in length"),
    ],
)
def test_faults_are_named_with_their_place(tmp_path, old, new, message):
    path = write_values(tmp_path / "t.yaml", "ab", [10.5, 20.5], [("stat", [1, 2])])
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=rf"t\.yaml.*{message}"):
        read(path)

"""Kinds of table that were once misread. The limits are from separate code, and the moments are closed forms."""

import json

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose

import hepsl
from hepsl.errors import InputError
from tests.readers.hepdata.support import (
    axis,
    column,
    correlation,
    read,
    write_matrix,
    write_table,
    write_values,
)

RECORD = {"format": "hepsl.sl", "version": 1, "bins": ["A", "B"], "observed": [100, 50], "m1": [100, 50]}


def limit(source, **options):
    return pytest.approx(hepsl.limit(source, **options).observed, abs=1e-3)


@pytest.fixture
def record(csv):
    return csv(json.dumps(RECORD | {"m2": [[100, 0], [0, 36]]}), "rec.json")


@pytest.fixture
def background(tmp_path):
    def background(*errors, values=(100.0, 100.0), name="Background", **options):
        return read(write_values(tmp_path / "v.yaml", [1, 2], values, errors, name), **options)

    return background


@pytest.mark.parametrize(
    "names",
    [
        "syst +,syst -",
        "syst -,syst +",
        "sys_up,sys_down",
        "JES +,JES -",
        "JESUp,JESDown",
        "+,-",
        "err_hi,err_lo",
        "+err,-err",
        "Upper uncertainty,Lower uncertainty",
        "syst (+),syst (-)",
        "sys (up),sys (down)",
        "+1 sigma,-1 sigma",
        "syst + [%],syst - [%]",
    ],
)
def test_two_sides_that_hold_sizes(csv, names):
    assert limit(csv(f"Region,Observed,Background,{names},Signal\nSR,100,100,30,30,50\n")) == 1.242


def test_sizes_and_shifts_are_told_apart_by_the_signs_that_the_table_uses(background):
    def m2(*errors, **options):
        return background(*errors, **options).record.m2

    sizes, shifts = 25**2 + 5**2 * (1 - 2 / np.pi), 5**2 + 25**2 * (1 - 2 / np.pi)
    pair, signed = [(30, 20)] * 2, ("stat", [(1.1, -1)] * 2)
    assert_allclose(m2(("syst", pair), signed)[0, 1], sizes)
    assert_allclose(m2(("jes", pair), ("stat", [(1, 1)] * 2))[0, 1], sizes)
    assert_allclose(m2(("jes", pair), signed)[0, 1], shifts)
    with pytest.raises(InputError, match=r"--error-sides sizes.*--error-sides shifts"):
        m2(("jes", pair))
    assert_allclose(
        [m2(("jes", pair), error_sides=how)[0, 1] for how in ("sizes", "shifts")], [sizes, shifts]
    )


def test_two_sides_may_be_the_varied_yields(csv):
    path = csv("Bin,Background,JES up,JES down\na,100,110,90\nb,50,48,52\n")
    with pytest.raises(InputError, match=r"--error-sides values.*--error-sides sizes"):
        read(path)
    assert_allclose(read(path, error_sides="values").record.m2, [[100, -20], [-20, 4]])


def test_a_missing_error_is_said(csv):
    assert "has no error in b," in read(csv("Bin,Background,error\na,100,10\nb,50,\n")).said


def test_a_doubt_that_changes_little_is_only_noted(background):
    assert (
        "--error-sides shifts), a limit would change by about 0."
        in background(("jes", [(0.9, 0.8)] * 2)).said
    )


@pytest.mark.parametrize(
    "label",
    [
        "all uncorr. unc. 1",
        "sys,unc",
        "sys,MJ - Uncorr",
        "sys,uncor:M",
        "Stat. error (mb GeV$^{-1}$)",
        "Statistical uncertainty (data)",
        "non-correlated syst.",
        "bin-to-bin uncorrelated",
        "JES_Uncorrelated",
        "sys,MC statistics",
        "Unfolding stat.",
    ],
)
def test_labels_that_say_uncorrelated(tmp_path, label):
    columns = [
        column("Observed", [100] * 4),
        column("Background", [100] * 4, [(label, [20] * 4)]),
        column("Signal", [30] * 4),
    ]
    assert limit(write_table(tmp_path / "t.yaml", [axis("Bin", range(4))], columns)) == 0.733


@pytest.mark.parametrize(
    "label", ["sys unc", "sys,cor", "JES unc.", "uncorrected energy", "final state radiation"]
)
def test_labels_that_only_look_so(background, label):
    assert background((label, [20, 20])).record.m2[0, 1] == 400


@pytest.mark.parametrize("label", ["trigger stat", "uncorrelated between years"])
def test_an_unclear_label_is_put_to_the_user_unless_its_signs_tell(background, label):
    with pytest.raises(InputError, match=f"--error-label '{label}=uncorrelated'.*'{label}=correlated'"):
        background((label, [20, 20]))
    assert background((label, [20, -20])).record.m2[0, 1] == -400
    assert background((label, [20, 20]), error_label=f"{label}=uncorrelated").record.m2[0, 1] == 0


@pytest.fixture
def described(tmp_path):
    def described(description, rho, errors=(("stat", [3, 3]), ("sys", [20, 20])), **options):
        write_values(tmp_path / "v.yaml", [1, 2], [100, 100], errors, "Background")
        write_matrix(tmp_path / "c.yaml", [1, 2], [[1, rho], [rho, 1]], "Correlation")
        tables = [("Values", "v.yaml", "Yields"), ("Matrix", "c.yaml", description)]
        documents = [{"name": name, "data_file": file, "description": text} for name, file, text in tables]
        (tmp_path / "submission.yaml").write_text(yaml.safe_dump_all(documents))
        return correlation(read(tmp_path, **options).record.m2)[0, 1]

    return described


@pytest.mark.parametrize(
    ("description", "rho", "expected"),
    [
        ("Statistical correlation matrix of the ttbar system mass.", -0.2, 398.2 / 409),
        ("Statistical correlations between all bins, in the full phase space.", -0.2, 398.2 / 409),
        ("Statistical correlations. Systematic uncertainties are not included.", -0.2, 398.2 / 409),
        ("Correlations without systematic uncertainties", -0.2, 398.2 / 409),
        ("Statistical correlations. The systematic ones are in Table 3.", -0.2, 398.2 / 409),
        ("Correlation matrix in the dilepton final state.", 0.9, 0.9),
        ("Correlation of the statistical and systematic uncertainties", -0.2, -0.2),
        ("Total correlation matrix of the dijet system", -0.2, -0.2),
        ("Systematic correlations, for each final state", 0.9, 360 / 409),
    ],
)
def test_what_a_description_says_that_a_correlation_is_about(described, description, rho, expected):
    assert described(description, rho) == pytest.approx(expected)


def test_a_correlation_that_is_likely_statistical_is_put_to_the_user(described):
    sources = [("stat", [3, 3]), ("JES", [12, 12]), ("JER", [16, 16])]
    for arguments in ((0.3, sources), (-0.2,)):
        with pytest.raises(InputError, match=r"--matrix-covers stat.*--matrix-covers all"):
            described("Correlation matrix", *arguments)
    assert described("Correlation matrix", 0.3, sources, matrix_covers="stat") == pytest.approx(402.7 / 409)


@pytest.mark.parametrize(
    ("variable", "unit", "rows"),
    [
        ("mass", "[Entries / 100 GeV]", "0,50,20,20,2,1\n50,550,2,2,0.2,2"),
        ("mass", "(events per GeV)", "0,50,0.2,0.2,0.02,0.01\n50,550,0.02,0.02,0.002,0.02"),
        ("mass", "[GeV$^{-1}$]", "0,50,0.2,0.2,0.02,0.01\n50,550,0.02,0.02,0.002,0.02"),
        ("mass", "/ bin width", "0,50,0.2,0.2,0.02,0.01\n50,550,0.02,0.02,0.002,0.02"),
        ("mass [TeV]", "[Events/100 GeV]", "0,0.05,20,20,2,1\n0.05,0.55,2,2,0.2,2"),
        ("BDT", "[Events / 0.1]", "0,0.05,20,20,2,1\n0.05,0.35,3.33,3.33333,0.333333,3.33333"),
    ],
)
def test_events_per_unit_are_multiplied_by_the_widths(csv, variable, unit, rows):
    header = f"{variable} LOW,{variable} HIGH,Data {unit},Background {unit},error,Signal {unit}"
    assert limit(csv(f"{header}\n{rows}\n")) == 0.774


def test_densities_that_cannot_be_told_from_counts(csv, tmp_path):
    header = "m LOW,m HIGH,Data [Events / 100 GeV],Background,error\n"
    assert_allclose(read(csv(header + "0,100,20,21,2\n100,200,3,2,1\n")).record.m1, [21, 2])
    assert_allclose(read(csv(header + "0,100,20,21,2\n100,inf,3,2,1\n")).record.m1, [21, 2])
    overflow = csv(header + "0,100,20,21,2\n100,600,3,2,1\n")
    with pytest.raises(InputError, match=r"--yield-unit per-width.*--yield-unit events"):
        read(overflow)
    for unit, m1 in (("events", [21, 2]), ("per-width", [21, 10])):
        assert_allclose(read(overflow, yield_unit=unit).record.m1, m1)
    with pytest.raises(InputError, match=r"width of 50-inf is not known.*--yield-unit"):
        read(csv(header + "0,50,20,21,2\n50,inf,3,2,1\n"))


def test_a_column_of_widths(csv):
    rows = "\n25,50,0.2,0.2,0.02,0.01\n300,500,0.02,0.02,0.002,0.02\n"
    assert limit(csv("m,Bin width,Data [Events/GeV],Background,error,Signal" + rows)) == 0.774
    with pytest.raises(InputError, match="--yield-unit per-width"):
        read(csv("m,Bin width,Data,Background,error,Signal" + rows))
    assert limit(csv("m,Bin width,Data,Background,error,Signal" + rows), yield_unit="per-width") == 0.774


def test_all_that_goes_with_a_density_is_converted(csv):
    values = csv("m LOW,m HIGH,Data,Background [Events/GeV],m3\n0,10,19,2,0.001\n10,30,12,0.5,0\n")
    record = read(values, covariance=csv("0.04,0.01\n0.01,0.01\n", "c.csv")).record
    assert_allclose(
        [record.observed, record.m1, record.m3, *record.m2], [[19, 12], [20, 10], [1, 0], [4, 2], [2, 4]]
    )


def test_a_signal_per_unit(csv):
    source = csv(json.dumps(RECORD | {"bins": ["0-10", "10-30"], "m2": [[100, 0], [0, 36]]}), "rec.json")
    assert limit(source, signal=csv("m LOW,m HIGH,Events / GeV\n0,10,3\n10,30,1\n")) == 0.663


@pytest.mark.parametrize(
    "name", ["Standard Model", "SM", "Prediction", "Expected", "Post-fit", "MC", "Simulation"]
)
@pytest.mark.parametrize("parts", ["ttbar,Other backgrounds", "Top background,W background"])
def test_the_total_is_the_sum_of_its_parts(csv, name, parts):
    rows = "SR1,100,90 ± 9,10.1 ± 3,100 ± 10,30\nSR2,50,45.1 ± 5,5 ± 2,50 ± 6,20\n"
    assert limit(csv(f"Region,Data,{parts},{name},Signal\n{rows}")) == 0.663


def test_a_total_is_found_when_some_parts_are_not_listed_or_another_holds_the_signal(csv):
    for names, first, second in (("Other backgrounds", 10, 5), ("Total", 130, 70)):
        rows = f"SR1,100,{first} ± 1,100 ± 10,30\nSR2,50,{second} ± 1,50 ± 6,20\n"
        assert limit(csv(f"Region,Data,{names},SM,Signal\n{rows}")) == 0.663


@pytest.mark.parametrize(
    ("names", "cells", "message"),
    [
        ("ttbar,Other backgrounds", "90 ± 9,10 ± 3", "only a part.*--background t.csv:ttbar --background"),
        ("ttbar,W,Signal,Total", "60 ± 9,10 ± 3,30,100 ± 9", "and the signal.*--background"),
        ("Pre-fit background,Total background", "80 ± 20,98 ± 7", "--background 't.csv:Pre-fit background'"),
    ],
)
def test_a_background_that_may_be_another_is_refused(csv, names, cells, message):
    with pytest.raises(InputError, match=message):
        read(csv(f"Region,Data,{names}\nSR,100,{cells}\n"))


@pytest.mark.parametrize(
    "text",
    [
        "bin,sys,signal\nA,12,30\nB,8,20\n",
        "sys,bin,signal\n12,A,30\n8,B,20\n",
        "sys,signal\n12,30\n8,20\n",
        "bin,sys +,sys -,signal\nA,12,-12,30\nB,8,-8,20\n",
        "bin,sys [%],signal\nA,40,30\nB,40,20\n",
        "bin,signal sys,background,signal\nA,12,1,30\nB,8,1,20\n",
        "bin,signal,luminosity [fb-1],sys\nA,30,139,12\nB,20,139,8\n",
    ],
)
def test_an_error_may_stand_before_its_values(csv, record, text):
    assert limit(record, signal=csv(text)) == 0.849


@pytest.mark.parametrize(
    "text",
    [
        "Region,Observed,Error,Background,Signal\nA,100,10,100,30\nB,50,6,50,20\n",
        "Region,Error,Background,Observed,Signal\nA,10,100,100,30\nB,6,50,50,20\n",
        "mass,Error,Background,Observed,Signal\n300,10,100,100,30\n400,6,50,50,20\n",
        "Region,Data,Error,Background,Error,Signal\nA,100,10,100,10,30\nB,50,7.07,50,6,20\n",
    ],
)
def test_so_may_that_of_a_background(csv, text):
    assert limit(csv(text)) == 0.663


def test_a_column_that_is_not_used_is_named(csv, record, run):
    signal = csv("bin,signal,JES\nA,30,12\nB,20,8\n")
    table = csv("bin,Data,Background,Error\nA,100,100,10\nB,50,50,6\n", "yields.csv")
    for source in (record, table):
        assert "not used: 'JES'" in run("limit", source, "--signal", signal).stderr


@pytest.mark.parametrize(
    ("label", "sizes", "sigma"),
    [
        ("stat. [%]", [9, 6], [45, 24]),
        ("Stat (%)", ["9%", 6], [45, 24]),
        (r"JES uncertainty in \%", [9, 6], [45, 24]),
        ("sys,percent", [9, 6], [45, 24]),
        ("rel. stat. unc.", [0.09, 0.06], [45, 24]),
        ("lumi 2.5%", [2.5, 2.5], [12.5, 10]),
        ("lumi 2.5%", [12.5, 10], [12.5, 10]),
        ("total (68% CL)", [9, 6], [9, 6]),
        ("RelativeJER", [0.9, 0.6], [0.9, 0.6]),
    ],
)
def test_a_unit_in_the_label(background, label, sizes, sigma):
    assert_allclose(np.diag(background((label, sizes), values=(500, 400)).record.m2) ** 0.5, sigma)


def test_percent_of_a_percentage_is_put_to_the_user(background):
    with pytest.raises(InputError, match="--error-unit absolute"):
        background(("stat [%]", [2, 3]), values=(50, 40), name="Efficiency [%]")


@pytest.mark.parametrize(("skip", "kept"), [("125-200", [0, 1]), ("0-65", [1, 2])])
def test_bins_are_skipped_before_a_matrix_is_matched(tmp_path, skip, kept):
    sigma = np.array([0.02, 0.01, 0.005])
    m2 = (np.outer(sigma, sigma) * (1.5 * np.eye(3) - 0.5))[np.ix_(kept, kept)]
    values = write_values(
        tmp_path / "v.yaml", ["0-65", "65-125", "125-200"], [0.5, 0.3, 0.2], [("total", sigma.tolist())]
    )
    matrix = write_matrix(tmp_path / "c.yaml", [1, 2], m2, "Covariance")
    assert_allclose(read(values, covariance=matrix, skip_bin=skip).record.m2, m2)
    assert_allclose(read(tmp_path, skip_bin=skip).record.m2, m2)
    with pytest.raises(InputError, match="--skip-bin"):
        read(values, covariance=matrix)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", "#: name: Efficiency\nRegion,w\nLow,0.6\nHigh,0.7,1,2\n"),
        ("a.yaml", "dependent_variables: ["),
        ("a.json", '{"headers": '),
        ("a.csv.gz", "\x1f\x8b"),
    ],
)
def test_a_table_that_is_not_asked_for_blocks_nothing(csv, tmp_path, name, text):
    csv("#: name: Yields\nRegion,Observed,Background,error +,error -,Signal\nSR,100,100,10,-10,30\n")
    (tmp_path / name).write_bytes(text.encode("latin-1"))
    assert limit(tmp_path, table="Yields") == 0.947
    assert limit(tmp_path, background="Background") == 0.947
    with pytest.raises(InputError, match=name):
        read(tmp_path)


def test_the_likely_yields_are_offered_first(csv, tmp_path):
    for at in range(20):
        for kind in ("Observed", "Expected"):
            csv(
                f"#: name: {kind} exclusion contour {at}\nm1,{kind}\n100,20\n200,90\n300,70\n",
                f"a{kind}{at}.csv",
            )
    csv("#: name: Table 8\nRegion,Data,Total SM,error\nSR1,12,10,2\nSR2,3,2,1\n", "z.csv")
    assert_allclose(read(tmp_path).record.m1, [10, 2])
    csv("#: name: Table 7\nRegion,Data,Total SM,error\nCR1,120,100,2\nCR2,30,20,1\n", "y.csv")
    with pytest.raises(InputError, match=r"2 tables of yields.*--table.*'Table 8', 'Table 7'$"):
        read(tmp_path)


def test_a_correlation_that_fits_two_tables_is_put_to_the_user(tmp_path):
    for name in ("pt", "y"):
        write_values(tmp_path / f"{name}.yaml", [1, 2], [5.5, 6.5], [("total", [1, 1])])
    write_matrix(tmp_path / "c.yaml", [1, 2], [[1, 0.5], [0.5, 1]], "Correlation")
    with pytest.raises(InputError, match=r"--covariance c\.yaml.*--covariance none"):
        read(tmp_path, table="pt")
    assert read(tmp_path, table="pt", covariance="c.yaml").record.m2[0, 1] == 0.5


def test_an_option_that_has_no_table_to_act_on_is_said(record):
    assert "--error-unit is about tables" in read(record, error_unit="percent").said

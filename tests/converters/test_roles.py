from fnmatch import fnmatch

import pytest

import hepsl
from hepsl.converters.roles import role_in_name
from tests.workspaces import modifier, sample, signal, workspace, written


def roles(source, **options):
    return {
        channel["name"]: channel["role"] for channel in hepsl.inspect(source, **options).to_dict()["channels"]
    }


def controls(source, **options):
    return {name for name, role in roles(source, **options).items() if role == "control"}


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("atlas_staus/BkgOnly.json.gz", {"QCR1cut_cuts", "QCR2cut_cuts", "WCRcut_cuts"}),
        ("atlas_3l_rjr/BkgOnly.json.gz", {"CRlow_cuts", "CRISR_cuts"}),
        (
            "atlas_1lbb_simplified/BkgOnly.json.gz",
            {"WREM_cuts", "STCREM_cuts", "TRHMEM_cuts", "TRMMEM_cuts", "TRLMEM_cuts"},
        ),
        (
            "background_only/atlas_wz_onshell.json.gz",
            {"WZ_CR_0jets_cuts", "WZ_CR_LowHT_cuts", "WZ_CR_HighHT_cuts"},
        ),
    ],
)
def test_real_names(data, path, expected):
    assert controls(data / "pyhf" / path) == expected


@pytest.fixture
def nameless(tmp_path):
    free = modifier("k", "normfactor")
    document = workspace(
        one=([500], signal([1]), sample("b", [500], free)), two=([9], signal([5]), sample("b", [10], free))
    )
    return written(tmp_path, document)


def test_without_telling_names_the_signal_decides(nameless):
    assert controls(nameless) == {"one"}


def test_the_user_decides_last(nameless):
    assert controls(nameless, signal_region="o*") == {"two"}
    assert hepsl.convert(nameless, "sl", signal_region="one,two").bins == ("one", "two")
    with pytest.raises(hepsl.InputError, match="did you mean 'two'"):
        roles(nameless, control_region="twoo")
    with pytest.raises(hepsl.InputError, match="--signal-region"):
        hepsl.convert(nameless, "sl", control_region="*")


@pytest.mark.parametrize(
    ("role", "names"),
    [
        (
            "control",
            "QCR1cut_cuts WCRcuts CRtt_meff STCREM_cuts CRISR_cuts VRzAlt_cuts TOPCR ttCR mu_cr ControlRegion",
        ),
        ("signal", "SRHMEM_mct2 SRee_eMLLc_hghmet_cuts SR_CRlike lowSR signalregion"),
        (None, "BDT_DISCR_high MACRO CRACK SCREEN OVRFLOW ISR_high FSR uncontrolled TRHMEM_cuts WREM_cuts"),
    ],
)
def test_names_give_a_role_by_whole_words(role, names):
    assert {name: role_in_name(name) for name in names.split()} == dict.fromkeys(names.split(), role)


def test_a_discriminant_is_no_control_region(tmp_path):
    channels = {name: ([9], signal([5]), sample("b", [10])) for name in ("BDT_DISCR_high", "SR_low")}
    assert controls(written(tmp_path, workspace(**channels))) == set()


def abcd(folder, signal_in_b):
    """Two values of A = B·C/D that share B and D, the second with hardly any signal."""
    counts = {"n1": 3, "n2": 20, "n3": 30, "n4": 300, "n5": 40, "n6": 400}
    signals = [6, signal_in_b, 0.5, 0.5, 0.01, 0.1]
    lines = [
        "imax 6\njmax 1\nkmax *",
        "bin " + " ".join(counts),
        "observation " + " ".join(map(str, counts.values())),
        "bin " + " ".join(f"{name} {name}" for name in counts),
        "process " + "s b " * 6,
        "process " + "0 1 " * 6,
        "rate " + " ".join(f"{value} 1" for value in signals),
        "a1 rateParam n1 b (@0*@1/@2) B,C1,D",
        "a2 rateParam n5 b (@0*@1/@2) B,C2,D",
        *(
            f"{k} rateParam {n} b {counts[n]}"
            for k, n in {"B": "n2", "C1": "n3", "D": "n4", "C2": "n6"}.items()
        ),
    ]
    (folder / "abcd.txt").write_text("\n".join(lines) + "\n")
    return folder / "abcd.txt"


@pytest.mark.parametrize("signal_in_b", [0, 3])
def test_the_regions_that_a_formula_predicts_are_the_signal_regions(tmp_path, signal_in_b):
    assert controls(abcd(tmp_path, signal_in_b)) == {"n2", "n3", "n4", "n6"}


def test_the_census_abcd_search_has_its_published_signal_regions(data):
    found = roles(data / "census/cms_hh_met/card.txt.gz")
    published = {name for name in found if fnmatch(name, "*Signal*") or fnmatch(name, "*xsig?_ysig*")}
    assert {name for name, role in found.items() if role == "signal"} == published and len(published) == 22


def test_a_fail_region_fixes_one_parameter_for_each_bin(tmp_path):
    free = modifier("qcd", "shapefactor")
    document = workspace(
        one=([30, 12, 2], signal([0, 1, 4]), sample("b", [30, 10, 2], free)),
        two=([300, 100, 20], signal([0, 1, 2]), sample("b", [300, 100, 20], free)),
    )
    assert controls(written(tmp_path, document)) == {"two"}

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

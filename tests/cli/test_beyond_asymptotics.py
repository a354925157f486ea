import json

import numpy as np
import pytest
from scipy.stats import norm, poisson, skellam

from tests.counting import assert_within
from tests.support import ROOT


@pytest.fixture
def record(tmp_path):
    def record(name="sl.json", **changes):
        content = {
            "format": "hepsl.sl",
            "version": 1,
            "bins": ["A", "B"],
            "observed": [4, 14],
            "signal": [10, 0],
        }
        (tmp_path / name).write_text(json.dumps(content | {"m1": [5, 5], "m2": [[0, 0], [0, 0]]} | changes))
        return tmp_path / name

    return record


@pytest.mark.parametrize(("method", "ending"), [("toys", "png"), ("hybrid", "pdf"), ("bayes", "svg")])
def test_every_limit_has_the_contract_keys_and_a_plot(run, record, tmp_path, method, ending):
    plot = tmp_path / f"limit.{ending}"
    found = run("limit", record(), "--method", method, "--toys", 2000, "--json", "--plot", plot).json
    # Eq. 39 for four events on five.
    assert_within(found["observed"], 0.54345, found["observed_error"])
    assert len(found["expected"]) == 5
    assert found["expected"] == sorted(found["expected"])
    assert plot.read_bytes().startswith({"png": b"\x89PNG", "pdf": b"%PDF", "svg": b"<?xml"}[ending])


@pytest.mark.parametrize("method", ["toys", "hybrid", "importance"])
def test_every_significance_has_the_contract_keys(run, record, method):
    found = run("significance", record(observed=[9, 5]), "--method", method, "--toys", 5000, "--json").json
    assert_within(found["p_value"], poisson.sf(8, 5), found["p_value_error"])
    assert found["z"] == pytest.approx(norm.isf(found["p_value"]))


@pytest.mark.parametrize("method", ["asymptotic", "hybrid"])
def test_a_scan_keeps_the_order_given(run, record, method):
    scan = run("cls", record(), "--mu", "0.5,0,0.2", "--method", method, "--json").json
    assert scan["mu"] == [0.5, 0, 0.2]
    assert np.shape(scan["expected"]) == (3, 5)
    single = run("cls", record(), "--mu", "0.2", "--method", method, "--json").json
    assert scan["observed"][1:] == pytest.approx([1, single["observed"]], abs=0.01)


def test_a_single_channel(run, record):
    found = run("limit", record(signal=[10, 3]), "--method", "hybrid", "--channel", "A", "--json").json
    assert_within(found["observed"], 0.54345, found["observed_error"])


def test_compare_takes_two_sources_or_a_second_signal(run, record, tmp_path):
    (tmp_path / "other.csv").write_text("bin,signal\nA,0\nB,10\n")
    common = ["--mu", 1, "--precision", 0.05, "--json", "--plot", tmp_path / "compare.png"]
    two = run("compare", record(), record("other.json", signal=[0, 10]), *common).json
    one = run("compare", record(), "--against-signal", tmp_path / "other.csv", *common).json
    assert two["preferred"].endswith("other.json")
    assert one["preferred"].endswith("other.csv")
    assert_within([two["p_value"], one["p_value"]], skellam.sf(9, 5, 15), two["p_value_error"])


def test_compare_two_patches_of_a_workspace(run, data):
    folder = data / "pyhf" / "atlas_3l_rjr"
    patches = [
        "--patchset",
        folder / "patchset.json.gz",
        "--patch",
        "ERJR_100p0_20p0",
        "--against-patch",
        "ERJR_500p0_0p0",
    ]
    found = run("compare", folder / "BkgOnly.json.gz", *patches, "--toys", 100, "--json").json
    # pyhf's best fits.
    assert [one["mu"] for one in found["hypotheses"]] == pytest.approx([0.4898, 0.9276], abs=5e-3)
    assert found["tested"] == "ERJR_500p0_0p0"


def test_an_unbinned_model_is_binned_with_a_note(run):
    source = ROOT / "fixtures" / "unbinned" / "peak.v1.yaml"
    outcome = run("significance", source, "--method", "importance", "--toys", 200, "--json")
    assert "events are put into" in outcome.stderr
    assert outcome.json["z"] == pytest.approx(run("significance", source, "--json").json["z"], abs=0.2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["limit", "--method", "importance"], "choose from asymptotic, toys, hybrid, bayes"),
        (["significance", "--method", "bayes"], "choose from asymptotic, toys, hybrid, importance"),
        (["significance", "--mu", 2], "belongs to --method hybrid"),
        (["limit", "--method", "toys", "--toys", 10**9], "beyond the limit"),
        (["limit", "--method", "hybrid", "--toys", 10**8], "beyond the limit"),
        (["limit", "--method", "hybrid", "--cl", 95], "between 0 and 1"),
        (["limit", "--method", "hybrid", "--toys", 200, "--cl", 0.999], "needs --toys 5000"),
        (["cls", "--method", "toys", "--mu", -1], "0 or more"),
        (["limit", "--method", "hybrid", "--plot", "limit.gif"], ".png, .pdf or .svg"),
        (["compare"], "two sources"),
        (["yields", "--digits", 2], "--latex"),
    ],
)
def test_bad_usage_is_refused(run, record, arguments, message):
    assert message in run(arguments[0], record(), *arguments[1:], status=2).stderr

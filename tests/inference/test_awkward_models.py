"""Models that trip other tools: each gives the right number, or a message that names the cause."""

import copy

import numpy as np
import pytest

import hepsl
from tests.workspaces import (
    histosys,
    model_of,
    modifier,
    normsys,
    pyhf_cls,
    pyhf_scan,
    random_workspace,
    sample,
    signal,
    sl_record,
    workspace,
    written,
)

COMMANDS = [["fit"], ["scan", "--mu", "0,1"], ["cls"], ["limit"], ["significance"]]
KINDS = ["workspace", "sl", "slls"]


def two_bins(kind, s, b, n):
    if kind == "sl":
        return {**sl_record(s, b, np.diag(0.04 * np.square(b)), n), "bins": ["SR[0]", "SR[1]"]}
    if kind == "workspace":
        return workspace(
            SR=(n, signal(s), sample("b", b, histosys("x", 0.8 * np.array(b), 1.2 * np.array(b))))
        )
    impacts = {"parameter": ["x"], "bin": [0], "value": [0.2 * b[0]]}
    samples = [{"name": "s", "yields": s, "scale": ["mu"]}, {"name": "b", "yields": b, "impacts": impacts}]
    return {
        "format": "hepsl.slls",
        "version": 1,
        "yields": "linear",
        "profiling": "iterate",
        "pois": ["mu"],
        "parameters": [
            {"name": "mu", "value": 1, "bounds": [0, 10]},
            {"name": "x", "value": 0, "aux": 0, "sigma": 1},
        ],
        "channels": [{"name": "SR", "observed": n, "samples": samples}],
    }


def every_command(folder):
    writing = [
        ["release", "-o", folder / "out"],
        *(["convert", "--to", to, "-o", folder / "x.json"] for to in ("sl", "slls")),
    ]
    return COMMANDS + writing


@pytest.mark.parametrize("kind", KINDS)
def test_a_bin_with_nothing_expected_and_nothing_seen_adds_nothing(run, tmp_path, kind):
    path = written(tmp_path, two_bins(kind, [2, 0], [6, 0], [6, 0]))
    for command in every_command(tmp_path):
        run(*command, path)
    limit = run("limit", path, "--json").json["observed"]
    alone = workspace(SR=([6], signal([2]), sample("b", [6], histosys("x", [4.8], [7.2]))))
    assert pyhf_cls(alone, limit)[0] == pytest.approx(0.05, rel=1e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_events_where_nothing_is_expected_are_an_error(run, tmp_path, kind):
    path = written(tmp_path, two_bins(kind, [2, 0], [6, 0], [6, 2]))
    for command in every_command(tmp_path):
        assert "SR[1]" in run(*command, path, status=2).stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("kind", KINDS)
def test_a_signal_of_zero_everywhere(run, tmp_path, kind):
    path = written(tmp_path, two_bins(kind, [0, 0], [6, 3], [6, 2]))
    for command in [*COMMANDS, ["release", "-o", tmp_path / "out"]]:
        assert "signal is zero" in run(*command, path, status=2).stderr


@pytest.mark.parametrize("lo", [0, -0.2])
def test_normsys_that_is_not_positive(run, tmp_path, lo):
    path = written(tmp_path, workspace(SR=([6], signal([2]), sample("top", [6], normsys("xsec", lo, 1.5)))))
    for command in every_command(tmp_path):
        message = run(*command, path, status=2).stderr
        assert all(word in message for word in ("model.json", "top", "SR", "xsec"))


ODD = {
    "negative sample": workspace(
        SR=(
            [7, 3],
            signal([2, 2]),
            sample("a", [9, 5], normsys("x", 0.9, 1.1)),
            sample("b", [-2, -1], normsys("y", 0.7, 1.3)),
        )
    ),
    "variation of an empty sample": workspace(
        SR=(
            [7, 3],
            signal([2, 2]),
            sample("a", [6, 3]),
            sample("b", [0, 0], histosys("x", [0, 0], [1.5, 0.5])),
        )
    ),
    "staterror of zero": workspace(
        SR=([7, 3], signal([2, 2]), sample("a", [6, 3], modifier("stat", "staterror", [1, 0])))
    ),
    "shapesys of zero": workspace(
        SR=([7, 3], signal([2, 2]), sample("a", [6, 3], modifier("shape", "shapesys", [0, 1])))
    ),
    "auxdata": workspace(
        [{"name": "x", "auxdata": [1.2]}, {"name": "shape", "auxdata": [30, 12]}],
        SR=(
            [7, 3],
            signal([2, 2]),
            sample("a", [6, 3], normsys("x", 0.8, 1.2), modifier("shape", "shapesys", [1, 1])),
        ),
    ),
    "counts that are not whole": workspace(
        SR=([7.3, 0.4], signal([2, 2]), sample("a", [6, 3], normsys("x", 0.8, 1.2)))
    ),
}


@pytest.mark.parametrize("name", ODD)
def test_odd_models_agree_with_pyhf_and_release(name, tmp_path):
    path = written(tmp_path, ODD[name])
    np.testing.assert_allclose(hepsl.scan(path, [0, 1, 2]).t, pyhf_scan(ODD[name], [0, 1, 2]), atol=1e-4)
    release = hepsl.release(path, tmp_path / "out", skip_reuse=True)
    assert release.validations["slls"].passed and release.validations["slls"].document["referee"]["agreed"]
    assert pyhf_cls(ODD[name], release.to_dict()["sl"]["limit"]["full"])[0] == pytest.approx(0.05, rel=2e-3)


def test_a_negative_poi_stops_where_a_yield_reaches_zero():
    model = model_of(
        workspace([{"name": "mu", "bounds": [[-10, 10]]}], SR=([0, 1], signal([2, 1]), sample("b", [1, 4])))
    )
    estimate = hepsl.fit(model).pois[0]
    assert (estimate.value, estimate.interval[0]) == pytest.approx((-0.5, -0.5), abs=1e-6)
    assert hepsl.scan(model, [0]).t[0] == pytest.approx(2 * (1.5 - np.log(4 / 3.5)), abs=1e-6)
    with pytest.raises(hepsl.InputError, match=r"SR\[0\]"):
        hepsl.scan(model, [-1])
    at_zero = workspace(SR=([0, 1], signal([2, 1]), sample("b", [1, 4])))
    assert pyhf_cls(at_zero, hepsl.limit(model).observed)[0] == pytest.approx(0.05, rel=1e-3)


def test_an_empty_bin_cannot_pull_its_background_below_zero():
    from hepsl.readers.own_formats.records import read_sl

    # The background stops at 0 and not at 1 − 4, which costs (1/2)²; the second bin fixes μ̂ = 0.
    t = hepsl.scan(read_sl(sl_record([0, 1], [1, 5], [[4, 0], [0, 0]], [0, 5])), [0])
    fit = hepsl.fit(read_sl(sl_record([0, 1], [1, 5], [[4, 0], [0, 0]], [0, 5])))
    assert t.t[0] == pytest.approx(0, abs=1e-7)
    assert fit.twice_nll == pytest.approx(
        0.25 + 2 * (5 - 5 * np.log(5) + np.log(120)) + 2 * np.log(2 * np.pi), abs=1e-6
    )


def test_a_free_normalisation_that_mimics_the_signal(run, tmp_path):
    free = sample("b", [10], modifier("k_free", "normfactor"))
    path = written(tmp_path, workspace(SR=([12], signal([2]), free)))
    assert "k_free" in run("fit", path).stderr
    # The normalisation can fall no lower than 0, so a limit exists.
    assert pyhf_cls(workspace(SR=([12], signal([2]), free)), run("limit", path, "--json").json["observed"])[
        0
    ] == pytest.approx(0.05, rel=5e-3)
    assert (
        "k_free"
        in run(
            "convert", path, "--to", "sl", "--sl-method", "toys", "-o", tmp_path / "x.json", status=2
        ).stderr
    )


def test_a_free_normalisation_that_only_signal_regions_fix(tmp_path):
    background = sample("b", [100, 40, 10], modifier("k_free", "normfactor"))
    release = hepsl.release(
        written(tmp_path, workspace(SR=([120, 44, 14], signal([0, 2, 8]), background))),
        tmp_path / "out",
        skip_reuse=True,
    )
    assert all(validation.passed for validation in release.validations.values())
    # The bin without signal fixes it.
    assert release.records["sl"].bins == ("SR[1]", "SR[2]")


def test_a_signal_so_uncertain_that_no_limit_exists(run, tmp_path):
    path = written(tmp_path, workspace(SR=([6], signal([2], histosys("wild", [0], [4])), sample("b", [6]))))
    for command in (["limit"], ["release", "-o", tmp_path / "out"]):
        message = run(*command, path, status=3).stderr
        assert "no limit exists" in message and "wild" in message


def test_a_one_sided_variation_is_not_stuck_at_its_saddle():
    document = workspace(SR=([40], signal([0.001]), sample("b", [10], histosys("x", [20], [20]))))
    assert abs(hepsl.fit(model_of(document)).parameters["x"]) > 1


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (0, 2))])
def test_order_changes_no_result(seed):
    document = random_workspace(seed)
    shuffled = copy.deepcopy(document)

    def reverse(node):
        if isinstance(node, dict):
            for value in node.values():
                reverse(value)
        elif isinstance(node, list):
            node.reverse()
            for value in node:
                reverse(value)

    reverse(shuffled["channels"])
    reverse(shuffled["observations"])
    for make in (
        lambda m: m,
        lambda m: hepsl.convert(m, "slls"),
        lambda m: hepsl.convert(m, "sl", sl_method="effective"),
    ):
        ours, theirs = (hepsl.limit(make(model_of(one))) for one in (document, shuffled))
        assert [ours.observed, *ours.expected] == pytest.approx([theirs.observed, *theirs.expected], rel=1e-5)

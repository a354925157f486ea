import pytest

import hepsl
from tests.workspaces import histosys, modifier, pyhf_cls, sample, signal, workspace, written

BIG, SMALL = histosys("big", [80, 30], [120, 50]), histosys("small", [99.9, 40], [100.1, 40])


def analysis(*modifiers):
    return workspace(SR=([110, 45], signal([10, 20]), sample("b", [100, 40], *modifiers)))


def test_by_effect_keeps_what_matters(run, tmp_path):
    source = written(tmp_path, analysis(BIG, SMALL))
    result = run("prune", source, "-o", tmp_path / "p.json", "--json", "--plot", tmp_path / "p.png").json
    assert result["dropped"] == ["small"] and result["passed"] and result["ranking"][0]["name"] == "big"
    assert pyhf_cls(analysis(BIG), hepsl.limit(tmp_path / "p.json").observed)[0] == pytest.approx(
        0.05, rel=1e-3
    )


def test_by_name_beyond_the_budget_fails(run, tmp_path):
    source = written(tmp_path, analysis(BIG, SMALL))
    run("prune", source, "--drop", "big", "--budget", "0.01", "-o", tmp_path / "p.json", status=1)
    assert pyhf_cls(analysis(SMALL), hepsl.limit(tmp_path / "p.json").observed)[0] == pytest.approx(
        0.05, rel=1e-3
    )


@pytest.mark.parametrize("form", ["sl", "slls"])
@pytest.mark.parametrize("budget", [0.003, 0.03])
def test_the_budget_holds(released, form, budget):
    pruned = hepsl.prune(released / f"{form}.json", budget=budget, skip_reuse=True)
    before, after = hepsl.limit(released / f"{form}.json"), hepsl.limit(pruned.record)
    assert pruned.dropped and pruned.passed
    assert [after.observed, after.expected[2]] == pytest.approx(
        [before.observed, before.expected[2]], rel=budget
    )


@pytest.mark.parametrize("form", ["sl", "slls"])
def test_merging_channels_changes_no_number(released, form):
    merged = hepsl.prune(released / f"{form}.json", merge="SR=SR_*", skip_reuse=True).record
    assert hepsl.limit(merged).observed == pytest.approx(
        hepsl.limit(released / f"{form}.json").observed, rel=1e-6
    )
    assert "SR[8]" in merged.bins if form == "sl" else list(merged.rows) == ["CR_top", "CR_zjets", "SR"]


def test_adding_bins_up_is_the_workspace_of_their_sum(tmp_path):
    free = modifier("k", "normfactor")
    control = ([200], sample("b", [210], free))
    source = workspace(
        CR=control, SR=([110, 45], signal([10, 20]), sample("a", [100, 40], BIG), sample("b", [5, 4], free))
    )
    summed = workspace(
        CR=control,
        SR=([155], signal([30]), sample("a", [140], histosys("big", [110], [170])), sample("b", [9], free)),
    )
    record = hepsl.prune(written(tmp_path, source), aggregate="total=SR", skip_reuse=True).record
    assert record.bins == ("CR", "total")
    assert pyhf_cls(summed, hepsl.limit(record).observed)[0] == pytest.approx(0.05, rel=1e-3)

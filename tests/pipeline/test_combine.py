import copy

import numpy as np
import pytest

import hepsl
from hepsl.readers.own_formats.records import read_sl
from tests.workspaces import (
    histosys,
    normsys,
    pyhf_cls,
    reference_case,
    sample,
    signal,
    sl_record,
    workspace,
    written,
)

FIRST = (
    [115, 46],
    signal([10, 12], normsys("theory", 0.9, 1.1)),
    sample("b", [100, 40], normsys("jes", 0.87, 1.15)),
)
SECOND = ([66], signal([14], normsys("theory", 0.9, 1.1)), sample("b", [70], normsys("jes", 0.87, 1.15)))


def record(folder, name, content, **options):
    path = folder / f"{name}.slls.json"
    hepsl.save(
        hepsl.convert(written(folder, workspace(**{name: content}), f"{name}.json"), "slls", **options), path
    )
    return path


def assert_limit_within(document, limit, share):
    assert pyhf_cls(document, limit * (1 - share))[0] > 0.05 > pyhf_cls(document, limit * (1 + share))[0]


@pytest.mark.parametrize("yields", ["auto", "linear", "exponential"])
def test_records_with_different_expansion_points(run, tmp_path, yields):
    parts = record(tmp_path, "A", FIRST), record(tmp_path, "B", SECOND, yields=yields)
    assert (
        abs(np.diff([(m := hepsl.load(p)).parameters.init[m.parameters.index("jes")] for p in parts])) > 0.5
    )
    run("combine", *parts, "-o", tmp_path / "both.json")
    assert_limit_within(workspace(A=FIRST, B=SECOND), hepsl.limit(tmp_path / "both.json").observed, 0.02)


def test_two_real_workspaces_against_pyhfs_combination(data, tmp_path):
    import pyhf

    models = [
        hepsl.load(source, **options)
        for _, source, options in (
            reference_case(data, n) for n in ("sbottom_1300_205_60", "sbottom_1600_850_60")
        )
    ]
    whole = pyhf.Workspace.combine(
        *(pyhf.Workspace(copy.deepcopy(m.workspace), validate=False) for m in models), join="outer"
    )
    limit = hepsl.limit(hepsl.combine([hepsl.convert(model, "slls") for model in models])).observed
    # pyhf's own fits of this take a minute; the full model's limits are tested against pyhf's elsewhere.
    assert limit == pytest.approx(hepsl.limit(written(tmp_path, dict(whole))).observed, rel=0.02)


def test_a_map_correlates_and_separate_parts(tmp_path):
    linear = lambda name: ([61], signal([14]), sample("b", [70], histosys(name, [60], [80])))  # noqa: E731
    first = ([130], signal([10]), sample("b", [100], histosys("jes", [85], [115])))
    a, b, c = (
        record(tmp_path, "A", first),
        record(tmp_path, "B", linear("JES_1")),
        record(tmp_path, "C", linear("jes")),
    )
    (tmp_path / "map.yaml").write_text("JES_1: jes\n")
    correlated, apart = (hepsl.limit(hepsl.combine([a, other])).observed for other in (c, b))
    assert_limit_within(workspace(A=first, C=linear("jes")), correlated, 0.002)
    assert_limit_within(workspace(A=first, B=linear("JES_1")), apart, 0.002)
    assert hepsl.limit(hepsl.combine([a, b], map=tmp_path / "map.yaml")).observed == pytest.approx(correlated)
    assert hepsl.limit(hepsl.combine([a, c], separate="jes")).observed == pytest.approx(apart)
    with pytest.raises(hepsl.InputError, match="did you mean 'jes'"):
        hepsl.combine([a, b], correlate="JES_1=jess")


def test_clashing_channels_are_an_error(run, released, tmp_path):
    for form in ("sl", "slls"):
        path = released / f"{form}.json"
        assert "SR_2jets" in run("combine", path, path, "-o", tmp_path / "x.json", status=2).stderr
        assert not (tmp_path / "x.json").exists()
    assert len(hepsl.combine([released / "slls.json"] * 2, prefix=["a_", "b_"]).bins) == 22


def test_sl_records_independent_or_sharing_groups():
    def part(name, shift):
        groups = {
            "nuisances": [{"name": "lumi", "background": [shift]}],
            "partitions": [{"name": "theory", "m2": [[shift**4]]}],
        }
        return read_sl({**sl_record(3, 50, 30, 55, **groups), "bins": [name]})

    parts = [part("a", 1.0), part("b", 2.0)]
    for share, covariance in (((), 0), ("lumi", 2), ("theory", 4), ("*", 6)):
        combined = hepsl.combine(parts, share=share)
        by_hand = read_sl(sl_record([3, 3], [50, 50], [[30, covariance], [covariance, 30]], [55, 55]))
        assert hepsl.limit(combined).observed == pytest.approx(hepsl.limit(by_hand).observed, rel=1e-6)


def test_records_in_tension_get_a_warning(tmp_path):
    high = ([150], signal([1]), sample("b", [100], normsys("jes", 0.8, 1.15)))
    low = ([50], signal([10]), sample("b", [100], normsys("jes", 0.8, 1.15)))
    records = [record(tmp_path, "A", high), record(tmp_path, "B", low)]
    with pytest.warns(hepsl.HepslWarning):
        found = {one.code: one for one in hepsl.combine(records).diagnostics}["records_in_tension"]
    assert found.level == "warning" and "jes" in found.text

"""The pyhf export for signals that are only yields, and its patches. pyhf on the full workspace is the referee."""

import copy
import json

import numpy as np
import pytest

import hepsl
from hepsl.errors import InputError
from hepsl.exporters.pyhf.export import small_workspace
from tests.support import ROOT
from tests.workspaces import (
    SMALLEST_SL,
    histosys,
    model_of,
    modifier,
    normsys,
    pyhf_cls,
    pyhf_scan,
    random_workspace,
    read_gz,
    sample,
    signal,
    workspace,
    written,
)

NORM = modifier("k", "normfactor")
TOP = [normsys("one_sided", 0.98, 1.6), NORM, modifier("mc", "staterror", [1.5, 1.2])]
SMALL = [normsys(f"small_{at}", 1 - 0.01 * at, 1 + 0.01 * at) for at in range(1, 6)]


def search(*extra):
    """With a one-sided variation, wide factors on single bins, and many small variations."""
    return workspace(
        CR=([120], sample("top", [100.0], NORM, *SMALL[:2]), sample("w", [8.0], *SMALL)),
        SR=(
            [16, 3],
            sample("top", [6.0, 2.0], *TOP),
            sample("single top", [2.0, 0.5], NORM, modifier("mc", "staterror", [1.0, 0.3]), *SMALL[2:]),
            sample("w", [3.0, 1.0], *SMALL, histosys("shape", [2.8, 1.2], [3.2, 0.8])),
            sample("z", [1.0, 0.4], *SMALL[1:]),
            sample("fakes", [2.0, 1.0], modifier("few", "shapesys", [1.6, 0.9])),
            *extra,
        ),
    )


def as_a_recaster_does(document, yields):
    """The signal has the modifiers of SModelS and GAMBIT."""
    document = copy.deepcopy(document)
    for channel in (channel for channel in document["channels"] if channel["name"] in yields):
        factors = modifier("mu_SIG", "normfactor"), modifier("lumi", "lumi")
        channel["samples"].append(sample("bsm", yields[channel["name"]], *factors))
    return document


def names_of(document, *kinds):
    modifiers = (m for c in document["channels"] for s in c["samples"] for m in s["modifiers"])
    return {m["name"] for m in modifiers if m["type"] in kinds}


def assert_same_limit(document, full, within):
    limit = hepsl.limit(document).observed
    assert pyhf_cls(document, limit)[0] == pytest.approx(0.05, rel=0.01)
    assert pyhf_cls(full, (1 - within) * limit)[0] > 0.05 > pyhf_cls(full, (1 + within) * limit)[0]


@pytest.fixture(scope="module")
def small():
    return small_workspace(hepsl.convert(search(), "slls"))


@pytest.mark.parametrize("yields", [[5.0, 0.0], [2.0, 3.0]])
def test_a_recasters_signal_gets_the_full_limit(small, yields):
    assert_same_limit(as_a_recaster_does(small, {"SR": yields}), search(signal(yields)), 0.01)


def test_samples_are_merged_and_linear_parameters_are_compressed(small):
    import pyhf

    assert pyhf.Workspace(small).channels == ["CR", "SR"]
    assert [len(channel["samples"]) for channel in small["channels"]] == [2, 3]
    compressed = names_of(small, "normsys", "histosys") - {"one_sided"}
    assert compressed <= {"combined_0", "combined_1", "combined_2"}
    assert names_of(small, "staterror", "shapesys", "normfactor") == {"mc", "few", "k"}


def test_the_samples_add_up_to_the_nominal_background(small):
    """SModelS takes that sum for the data of its expected limit."""
    totals = np.concatenate([np.sum([s["data"] for s in c["samples"]], axis=0) for c in small["channels"]])
    np.testing.assert_allclose(totals, [108, 14, 4.9], rtol=0.01)


@pytest.mark.parametrize("seed", [pytest.param(0, marks=pytest.mark.slow), 1, 2, 3])
def test_every_kind_of_modifier_on_both_signal_and_background(seed, tmp_path):
    full = random_workspace(seed)
    loss = hepsl.export(full, "pyhf", tmp_path).loss
    found, wanted = (hepsl.limit(one).observed for one in (tmp_path / "workspace.json", full))
    assert found == pytest.approx(wanted, rel=0.01)
    assert loss["yields_median_error"] < 0.01 and loss["yields_worst_error"] < 0.02


def test_a_signal_keeps_its_large_uncertainties_and_its_share_of_a_staterror(tmp_path):
    own = normsys("theory", 0.6, 1.5), normsys("small_3", 0.7, 1.3), modifier("mc", "staterror", [0.5, 0.4])
    full = search(signal([6.0, 4.0], *own))
    hepsl.export(full, "pyhf", tmp_path)
    assert_same_limit(json.loads((tmp_path / "workspace.json").read_text()), full, 0.01)
    background = json.loads((tmp_path / "BkgOnly.json").read_text())
    assert_same_limit(as_a_recaster_does(background, {"SR": [2.0, 3.0]}), search(signal([2.0, 3.0])), 0.01)


@pytest.mark.parametrize("name", ["slls.json", "sl.json", "mixed.yaml"])
def test_records_of_the_first_version(name):
    record = hepsl.load(ROOT / "fixtures/formats/v1" / name)
    yields = np.sqrt(record.observations.counts + 1)[None]
    found, wanted = (hepsl.limit_batch(one, yields) for one in (model_of(small_workspace(record)), record))
    np.testing.assert_allclose(
        [found.observed, found.expected[:, 2]], [wanted.observed, wanted.expected[:, 2]], rtol=0.01
    )


def test_a_skewed_sl_gets_its_channels_back_and_gives_speys_likelihood(tmp_path):
    import spey

    record = {**SMALLEST_SL, "bins": ["SR[0]", "SR[1]"], "m3": [6.0, 0.3]}
    document = small_workspace(hepsl.load(written(tmp_path, record)))
    theirs = spey.get_backend("default.third_moment_expansion")(
        record["signal"], record["m1"], record["observed"], record["m2"], record["m3"]
    )
    t = pyhf_scan(as_a_recaster_does(document, {"SR": record["signal"]}), [0.0, 2.5])
    assert t[1] - t[0] == pytest.approx(2 * (theirs.likelihood(2.5) - theirs.likelihood(0)), abs=5e-3)
    assert len(names_of(document, "normsys", "histosys")) == 2


def test_gaussian_data_are_refused(tmp_path):
    record = written(tmp_path, {**SMALLEST_SL, "statistical_covariance": [[1, 0], [0, 1]]})
    with pytest.raises(InputError, match="no Gaussian measurements"):
        small_workspace(hepsl.load(record))


def test_the_staus_patches_yields_are_within_one_percent(data):
    source = data / "grids/staus/BkgOnly.json.gz"
    full, channels = hepsl.load(source), [channel["name"] for channel in read_gz(source)["channels"]]
    rows = np.zeros((57, len(full.bins)))
    for row, patch in zip(rows, read_gz(data / "grids/staus/patchset.json.gz")["patches"], strict=True):
        for step in patch["patch"]:
            name = channels[int(step["path"].split("/")[2])]
            row[full.rows[name]] = step["value"]["data"] if name.startswith("SR") else 0
    model = model_of(small_workspace(hepsl.convert(full, "slls")))
    found, wanted = (hepsl.limit_batch(one, rows[::4]) for one in (model, full))
    np.testing.assert_allclose(found.observed, wanted.observed, rtol=0.01)
    assert len(model.parameters) < len(full.parameters) / 4

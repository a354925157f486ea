"""Each export is loaded by the program that it is for."""

import json

import numpy as np
import pytest

import hepsl
from tests.workspaces import SMALLEST_SL, pyhf_cls, pyhf_scan, reference_case, written

MU = [0.0, 0.4, 0.7]


@pytest.fixture(scope="module")
def records(released, example, tmp_path_factory):
    folder = tmp_path_factory.mktemp("records")
    for yields in ("linear", "exponential"):
        hepsl.save(hepsl.convert(example / "recipe.yaml", "slls", yields=yields), folder / f"{yields}.json")
    return {
        "sl": released / "sl.json",
        "slls": released / "slls.json",
        "linear": folder / "linear.json",
        "exponential": folder / "exponential.json",
    }


@pytest.mark.parametrize(
    ("name", "most"), [("linear", 1e-4), ("exponential", 0.1), ("sl", 0.02), ("slls", 0.1)]
)
def test_pyhf_runs_the_workspace_and_the_loss_is_as_printed(run, records, tmp_path, name, most):
    import pyhf

    result = run("convert", records[name], "--to", "pyhf", "-o", tmp_path / "ws.json", "--json").json
    whole, background, patchset = (
        json.loads((tmp_path / f"ws{part}.json").read_text()) for part in ("", ".bkgonly", ".patchset")
    )
    assert dict(pyhf.PatchSet(patchset).apply(pyhf.Workspace(background), "signal")) == dict(
        pyhf.Workspace(whole)
    )
    pyhf.Workspace(whole).model()
    difference = np.abs(np.array(pyhf_scan(whole, MU)) - hepsl.scan(records[name], MU).t).max()
    assert difference <= result["loss"]["max_delta_t"] + 1e-3 <= most + 1e-3


def test_pyhf_gets_a_small_workspace_and_every_patch(data, tmp_path):
    import pyhf

    case, source, options = reference_case(data, "ERJR_200p0_1p0")
    hepsl.save(hepsl.convert(source, "slls", patchset=options["patchset"]), tmp_path / "slls.json")
    hepsl.export(tmp_path / "slls.json", "pyhf", tmp_path / "x", patchset=options["patchset"])
    background = pyhf.Workspace(json.loads((tmp_path / "x/BkgOnly.json").read_text()))
    patchset = pyhf.PatchSet(json.loads((tmp_path / "x/patchset.json").read_text()))
    assert len(patchset.patches) == 64 and len(background.modifiers) < len(hepsl.load(source).parameters)
    patched = dict(patchset.apply(background, case["patch"]))
    assert pyhf_cls(patched, 0.97 * case["limit"])[0] > 0.05 > pyhf_cls(patched, 1.03 * case["limit"])[0]


def fastprof_scan(path, points):
    from fastprof import Data, Model, NPMinimizer

    model = Model.create(str(path))
    data = Data(model).load(str(path))
    nll = np.array([NPMinimizer(data).profile_nll(model.expected_pars(point)) for point in points])
    return 2 * (nll - nll[0])


@pytest.mark.parametrize("name", ["linear", "exponential", "sl", "slls"])
def test_fastprof_runs_the_model_and_the_loss_is_as_printed(run, records, tmp_path, name):
    loss = run("convert", records[name], "--to", "fastprof", "-o", tmp_path / "f.json", "--json").json["loss"]
    poi = hepsl.fit(records[name]).pois[0]
    t = fastprof_scan(tmp_path / "f.json", [{poi.name: mu} for mu in (poi.value, *MU)])[1:]
    assert np.abs(t - hepsl.scan(records[name], MU).t).max() <= loss["max_delta_t"] + 0.01 < 0.25


def test_fastprof_takes_quadratic_norms(records, tmp_path):
    eft = hepsl.load(records["linear"], reparametrise="mu_signal=0.2+0.3*c+0.1*c^2")
    hepsl.export(eft, "fastprof", tmp_path / "f.json")
    t = np.array(hepsl.scan(eft, [0, 0.5, 1]).t)
    np.testing.assert_allclose(
        fastprof_scan(tmp_path / "f.json", [{"c": c} for c in (0, 0.5, 1)]), t - t[0], atol=0.05
    )


def test_the_head_dialect(records, tmp_path):
    hepsl.export(records["linear"], "fastprof", tmp_path / "f.json", dialect="head")
    sample = json.loads((tmp_path / "f.json").read_text())["model"]["channels"][0]["samples"][0]
    assert "nominal_yield" in sample and all(isinstance(v[0], float) for v in sample["impacts"].values())
    np.testing.assert_allclose(
        hepsl.scan(tmp_path / "f.json", MU).t, hepsl.scan(records["linear"], MU).t, atol=0.1
    )


@pytest.mark.parametrize("name", ["sl", "linear"])
def test_spey_loads_records_through_the_entry_point(records, name):
    import spey

    model = spey.get_backend("hepsl")(record=str(records[name]), analysis="example")
    best = model.maximize_likelihood()[1]
    np.testing.assert_allclose(
        [2 * (model.likelihood(mu) - best) for mu in MU], hepsl.scan(records[name], MU).t, atol=2e-3
    )
    assert 1 - model.exclusion_confidence_level(0.7, allow_negative_signal=False)[0] == pytest.approx(
        hepsl.cls(records[name], 0.7).observed, rel=0.01
    )


def test_speys_own_backend_agrees_with_the_plug_in_on_new_yields(tmp_path):
    import spey

    record = SMALLEST_SL
    ours = spey.get_backend("hepsl")(record=str(written(tmp_path, record)), signal_yields=[1.0, 3.0])
    theirs = spey.get_backend("default.third_moment_expansion")(
        signal_yields=[1.0, 3.0],
        background_yields=record["m1"],
        data=record["observed"],
        covariance_matrix=record["m2"],
        third_moment=record["m3"],
    )
    assert ours.likelihood(1.5) - ours.likelihood(0) == pytest.approx(
        theirs.likelihood(1.5) - theirs.likelihood(0), abs=1e-3
    )


def test_a_patchset_is_called_idle_only_where_it_is(released, example, tmp_path):
    patchset = json.loads((example / "patchset.json").read_text())
    path = written(tmp_path, {**patchset, "patches": patchset["patches"][:1]}, "one.json")
    for target, is_idle in (("pyhf", False), ("madanalysis", True)):
        found = hepsl.export(released / "sl.json", target, tmp_path / target, patchset=path).diagnostics
        assert any(one.code == "unused_read_option" for one in found) == is_idle

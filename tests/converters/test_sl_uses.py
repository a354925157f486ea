"""The SL's three uses, against pyhf, spey and closed forms."""

import json

import numpy as np
import pytest

import hepsl
from hepsl.converters.linearise import linearised
from hepsl.converters.sl.effective import LocalExpansion, control_fit_at
from hepsl.models.background import background_spec
from hepsl.models.binned import BinnedModel
from tests.support import assert_derivatives
from tests.workspaces import (
    histosys,
    model_of,
    modifier,
    normsys,
    pyhf_cls,
    sample,
    signal,
    workspace,
    written,
)

TOP = modifier("k", "normfactor")


def analysis(in_signal_region=(), in_control=(), in_sideband=()):
    def stat(name, errors):
        return modifier(name, "staterror", errors)

    return workspace(
        SR=(
            [15, 4],
            *in_signal_region,
            sample("top", [8, 2], TOP, normsys("jes", 0.75, 1.3), stat("st", [1.0, 0.5])),
            sample("fakes", [3, 2.5], normsys("fake", 0.5, 2)),
        ),
        CR=([110], *in_control, sample("top", [100], TOP, histosys("jes", [95], [105]))),
        CR_sideband=([70], *in_sideband, sample("top", [50], TOP, histosys("shape", [47], [53]))),
    )


def patch_of(folder, *groups):
    steps = [
        {"op": "add", "path": f"/channels/{at}/samples/0", "value": added}
        for at, group in enumerate(groups)
        for added in group
    ]
    return written(folder, steps, "patch.json")


def assert_within(document, limit, share):
    assert pyhf_cls(document, limit / (1 + share))[0] > 0.05 > pyhf_cls(document, limit / (1 - share))[0]


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sl")
    hepsl.save(hepsl.convert(written(folder, analysis()), "sl"), folder / "sl.json")
    return folder / "sl.json"


PATCHES = {
    "with the background": [[signal([5, 3], normsys("jes", 0.75, 1.3))]],
    "against the background": [[signal([5, 3], normsys("jes", 1.3, 0.75))]],
    "a shared staterror": [[signal([12, 6], modifier("st", "staterror", [5, 3]))]],
    "a one-sided variation": [[signal([5, 3], histosys("jes", [4, 2.4], [4.5, 2.7]))]],
    "in a control region": [[signal([5, 3])], [signal([6])]],
    "in a sideband with an excess": [[signal([5, 3])], [], [signal([3])]],
}


@pytest.mark.parametrize("name", PATCHES)
def test_a_patch_gets_pyhfs_limit(stored, tmp_path, name):
    model = hepsl.load(stored, patch=patch_of(tmp_path, *PATCHES[name]))
    assert_within(analysis(*PATCHES[name]), hepsl.limit(model).observed, 0.05)
    assert_derivatives(model, np.linspace(0.7, -0.5, len(model.parameters)))


def test_those_patches_are_far_apart():
    limits = sorted(hepsl.limit(model_of(analysis(*PATCHES[name]))).observed for name in list(PATCHES)[:2])
    assert limits[1] > 1.3 * limits[0]


@pytest.mark.parametrize("form", ["sl", "slls"])
def test_a_records_own_signal_is_true_and_gives_the_same_limit_when_supplied_again(tmp_path, form):
    own = [signal([5, 3], normsys("jes", 0.8, 1.1), modifier("st", "staterror", [1, 1]))], [signal([4])]
    patch = patch_of(tmp_path, *own)
    hepsl.save(hepsl.convert(written(tmp_path, analysis()), form, patch=patch), tmp_path / "record.json")
    again = hepsl.limit(tmp_path / "record.json", patch=patch).observed
    assert again == pytest.approx(hepsl.limit(tmp_path / "record.json").observed, rel=1e-5)
    document = json.loads((tmp_path / "record.json").read_text())
    if form == "slls":
        assert document["channels"][0]["samples"][0]["yields"] == [5, 3]
        return
    jes = next(one for one in document["nuisances"] if one["name"] == "jes")
    np.testing.assert_allclose([*document["signal"], *document["control"]["signal"]], [5, 3, 4, 0], atol=1e-9)
    np.testing.assert_allclose(np.add(jes["asymmetry"], jes["signal"]), [0.5, 0.3])
    np.testing.assert_allclose(np.subtract(jes["asymmetry"], jes["signal"]), [-1.0, -0.6])


@pytest.mark.parametrize("form", ["sl", "slls"])
def test_the_background_does_not_depend_on_the_models_own_signal(tmp_path, form):
    backgrounds = []
    for yields in ([5, 0.1], [0.2, 9]):
        record = hepsl.convert(written(tmp_path, analysis([signal(yields)])), form)
        backgrounds.append(
            record.yields(
                np.where(record.parameters.constrained, 0.7, 0.0 if form == "sl" else 1.0)
                * (np.arange(len(record.parameters)) != record.poi)
            )
        )
    np.testing.assert_allclose(*backgrounds, rtol=1e-9)


def test_a_signal_that_dominates_a_control_region_is_refused(run, stored, tmp_path):
    patch = patch_of(tmp_path, [signal([2, 1])], [signal([30])], [signal([15])])
    message = run("limit", stored, "--patch", patch, status=2).stderr
    assert "control bin 'CR" in message and "SLLS" in message


def test_a_signal_with_much_in_a_control_region_gets_a_warning(stored, tmp_path):
    for leak, warned in ((1, False), (14, True)):
        notes = hepsl.load(
            stored, patch=patch_of(tmp_path, [signal([5, 3])], [signal([leak])], [signal([leak / 2])])
        ).notes
        assert any(note.startswith("warning: much of the signal") for note in notes) == warned


def test_a_shared_staterror_widens_the_background_too(tmp_path):
    """pyhf gives 2.189; with an independent error on the signal it would be 1.787."""
    path = written(tmp_path, workspace(SR=([14], sample("b", [12], modifier("st", "staterror", [1])))))
    patch = patch_of(tmp_path, [signal([6], modifier("st", "staterror", [3]))])
    assert hepsl.limit(hepsl.convert(path, "sl"), patch=patch).observed == pytest.approx(2.189, rel=0.005)


@pytest.mark.parametrize("form", ["sl", "slls"])
def test_a_patch_that_changes_the_measurement_is_refused(run, tmp_path, form):
    hepsl.save(hepsl.convert(written(tmp_path, analysis()), form), tmp_path / "record.json")
    steps = json.loads(patch_of(tmp_path, [signal([5, 3], normsys("own", 0.9, 1.1))]).read_text())
    for name, status in (("fake", 2), ("st", 2), ("own", 0)):
        setting = {
            "op": "add",
            "path": "/measurements/0/config/parameters/-",
            "value": {"name": name, "fixed": True},
        }
        result = run(
            "limit",
            tmp_path / "record.json",
            "--patch",
            written(tmp_path, [*steps, setting], "p.json"),
            status=status,
        )
        assert (f"setting for '{name}'" in result.stderr) == bool(status)


def test_a_record_whose_patch_changed_the_background_takes_no_other(run, tmp_path):
    steps = json.loads(patch_of(tmp_path, [signal([5, 3])]).read_text())
    changed = [*steps, {"op": "replace", "path": "/observations/0/data", "value": [30, 9]}]
    record = hepsl.convert(
        written(tmp_path, analysis()), "slls", patch=written(tmp_path, changed, "own.json")
    )
    with pytest.raises(hepsl.InputError, match="no patch applies"):
        hepsl.limit(record, patch=tmp_path / "patch.json")


def test_a_signal_uncertainty_means_the_same_on_every_form(tmp_path):
    path = written(tmp_path, analysis([signal([5, 3], normsys("own", 0.8, 1.2))]))
    full = hepsl.limit(path, signal_uncertainty=0.4).observed
    assert full > 1.5 * hepsl.limit(path).observed
    for form in ("sl", "slls"):
        later = hepsl.limit(hepsl.convert(path, form), signal_uncertainty=0.4).observed
        before = hepsl.limit(hepsl.convert(path, form, signal_uncertainty=0.4)).observed
        assert [later, before] == pytest.approx([full, full], rel=0.01)


def test_the_symmetric_moments_serve_better_than_dropping_m3(stored, tmp_path):
    document = json.loads(stored.read_text())
    bare = {key: document[key] for key in ("format", "version", "bins", "observed", "m1", "m2")}
    for yields in ([6, 1], [1, 4]):
        fitted, dropped = (
            hepsl.limit(written(tmp_path, {**bare, **moments, "signal": yields}))
            for moments in (document["symmetric"], {})
        )
        assert_within(analysis([signal(yields)]), fitted.observed, 0.03)
        full = hepsl.limit(model_of(analysis([signal(yields)]))).expected[2]
        assert abs(fitted.expected[2] / full - 1) < abs(dropped.expected[2] / full - 1)


def test_spey_given_the_published_moments_has_the_full_scan(stored):
    import spey

    document, yields, mu = json.loads(stored.read_text()), [5.0, 3.0], [0.0, 1.0, 2.0]
    theirs = spey.get_backend("default.third_moment_expansion")(
        signal_yields=yields,
        background_yields=document["m1"],
        data=document["observed"],
        covariance_matrix=document["m2"],
        third_moment=document["m3"],
    )
    t = 2 * np.array([theirs.likelihood(value) for value in mu])
    full = np.array(hepsl.scan(model_of(analysis([signal(yields)])), mu).t)
    np.testing.assert_allclose(t - t[0], full - full[0], atol=0.1)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_anchors_bend_is_that_of_a_log_normal(sign):
    """For 30 + sign·10·exp(0.3θ), c/σ is sign · 0.3/2 to leading order."""
    varied = sample("varied", [10 * sign], normsys("x", np.exp(-0.3), np.exp(0.3)))
    model = model_of(workspace(SR=([30 + 10 * sign], sample("b", [30]), varied)))
    anchor = LocalExpansion.of(control_fit_at(model, np.ones(1, dtype=bool), np.zeros(1)))
    assert (anchor.sigma[0], anchor.c_over_sigma[0]) == pytest.approx((3, sign * 0.15), rel=0.02)
    assert np.sign(hepsl.convert(model, "sl").record.m3[0]) == sign


def test_a_linearised_poisson_constraint_has_its_slope_and_curvature():
    """−ln L = τγ − τ ln γ has, at γ = 1.5, the parabola centred on 2γ − γ² with the width γ/√τ."""
    model = model_of(workspace(SR=([9], sample("b", [4], modifier("g", "shapesys", [1])))))
    constraint = (
        linearised(BinnedModel(background_spec(model.spec)), np.array([1.5])).parameters[0].constraint
    )
    assert (constraint.kind, constraint.aux, constraint.width) == (
        "gaussian",
        pytest.approx(0.75),
        pytest.approx(0.375),
    )


def test_a_free_normalisation_without_a_control_region_is_not_spoilt_by_its_bound():
    b, c = [50, 10, 1, 3, 1, 1], [1, 2, 1, 0.3, 6, 15]
    backgrounds = sample("b", b, TOP), sample("c", c, modifier("m", "normfactor"))
    document = workspace(SR=([50, 14, 3, 1, 8, 20], signal([0.01, 0.1, 2, 1.5, 1, 0]), *backgrounds))
    assert_within(document, hepsl.limit(hepsl.convert(document, "sl")).observed, 0.02)


@pytest.mark.parametrize("error", [0.3, 0.55])
def test_a_signal_with_few_simulated_events_keeps_its_poisson_constraint(stored, tmp_path, error):
    added = [signal([3, 1], modifier("few", "shapesys", [3 * error, error]))]
    model = hepsl.load(stored, patch=patch_of(tmp_path, added))
    assert_within(analysis(added), hepsl.limit(model).observed, 0.02)
    assert [one.signal.max() for one in model.record.nuisances] == pytest.approx([3 * error, error])
    assert_derivatives(model, model.parameters.init + 0.3)


def test_a_signal_error_above_its_yield_is_kept_as_it_is(stored, tmp_path):
    added = [signal([3, 1], modifier("few", "shapesys", [0.3, 1.5]))]
    model = hepsl.load(stored, patch=patch_of(tmp_path, added))
    assert [one.signal.max() for one in model.record.nuisances] == pytest.approx([0.3, 1.5])

"""Signals with uncertainties get, in a batch, the numbers of their own models."""

from dataclasses import replace

import numpy as np
import pyhf
import pytest

import hepsl
from hepsl.converters.limits import Limits, searching
from hepsl.converters.records.signals import with_signal
from hepsl.diagnostics import collecting
from hepsl.formats.documents import digest
from hepsl.inference.optimise import multistart
from hepsl.inference.signals import background as batches
from hepsl.inference.signals.stacking import stacks
from hepsl.models.binned import BinnedModel
from hepsl.models.signal import Signal
from hepsl.pipeline.analysis import Analysis
from hepsl.pipeline.loading.job import Job
from hepsl.pipeline.loading.patches import with_patch
from tests.workspaces import histosys, model_of, modifier, normsys, random_workspace, sample, written

MU = modifier("mu", "normfactor")


def background(spare=0):
    """`spare` small variations more make it a model that is searched as a large one."""
    small = [normsys(f"small{at}", 0.99, 1.01) for at in range(spare)]
    norm, scale = modifier("k", "normfactor"), histosys("jes", [28, 11, 3.5], [33, 12.5, 5])
    channels = {
        "CR": [sample("b", [200.0], norm, normsys("jes", 0.97, 1.04))],
        "SR": [sample("b", [30, 12, 4], norm, scale, modifier("stat", "staterror", [2, 1, 0.7]), *small)],
    }
    return {
        "version": "1.0.0",
        "channels": [{"name": name, "samples": samples} for name, samples in channels.items()],
        "observations": [{"name": "CR", "data": [205]}, {"name": "SR", "data": [29, 17, 3]}],
        "measurements": [{"name": "m", "config": {"poi": "mu", "parameters": []}}],
    }


def added(channel, signal):
    return {"op": "add", "path": f"/channels/{channel}/samples/0", "value": signal}


def ordinary(at):
    """As in published grids, each has its own numbers and lacks some of the modifiers."""
    rng = np.random.default_rng(at)
    yields, shift, size = (
        rng.uniform(0.5, 6, 3) * [at % 4 > 0, 1, 1],
        rng.normal(0, 0.1, 3),
        rng.uniform(0.05, 0.2),
    )
    modifiers = [
        normsys("theory", 1 - size, 1 + 0.7 * size),
        histosys("jes", yields * (1 - 0.6 * shift), yields * (1 + shift)),
        modifier("stat", "staterror", list(size * yields)),
        modifier("own", "shapesys", list(0.1 * yields)),
    ]
    kept = [one for place, one in enumerate(modifiers) if place != at % 6]
    return [added(1, sample("s", yields, MU, *kept)), *[added(0, sample("s", [0.4], MU))] * (at % 2)]


def one_sided(at):
    """Both sides of its variation lower the signal, and the data pull that parameter to the side that does so less."""
    yields = np.array([0, 0, 4.0 + at])
    return [added(1, sample("s", yields, MU, histosys("jes", yields * (0.75 + 0.01 * at), yields * 0.6)))]


def analysed(folder, patches, spare=0):
    workspace = background(spare)
    metadata = {
        "references": {},
        "description": "",
        "digests": {"sha256": digest(workspace)},
        "labels": ["m"],
    }
    entries = [
        {"metadata": {"name": f"p{at}", "values": [at]}, "patch": one} for at, one in enumerate(patches)
    ]
    patchset = written(folder, {"metadata": metadata, "patches": entries, "version": "1.0.0"}, "patches.json")
    return Analysis(Job.of(written(folder, workspace), {"patchset": patchset}))


@pytest.fixture
def settled(monkeypatch):
    """For each member of each batch, whether the batch answered for it."""
    found, ask = [], batches._ask_stack

    def counted(*arguments):
        complete = ask(*arguments)
        found.extend(complete.tolist())
        return complete

    monkeypatch.setattr(batches, "_ask_stack", counted)
    return found


def assert_as_alone(together, models):
    for found, model in zip(together, models, strict=True):
        alone = Limits.of(searching(model), found)
        assert [found.observed, *found.band] == pytest.approx(
            [alone.observed, *alone.band], rel=5e-4, nan_ok=True
        )
        assert found.t == pytest.approx(alone.t, abs=1e-3)


@pytest.mark.parametrize("form", ["full", "sl", "slls"])
def test_patches_get_the_limits_of_their_own_models(tmp_path, form, settled):
    with collecting():
        analysis = analysed(tmp_path, map(ordinary, range(12)))
        built = [analysis.build_patch.with_donor(patch) for patch in analysis.patches]
        models = [model for model, _ in built]
        alone = [
            hepsl.load(tmp_path / "model.json", patchset=tmp_path / "patches.json", patch=f"p{at}")
            for at in range(12)
        ]
        if form != "full":
            record = analysis.converted(form)
            models = [with_patch(record, donor) for _, donor in built]
            alone = [with_patch(record, model) for model in alone]
    assert_as_alone(Limits.of_models(models), alone)
    assert len(settled) >= 6 and all(settled)


def test_pyhf_finds_that_a_batch_s_limits_are_excluded_at_95_percent(tmp_path, settled):
    analysis = analysed(tmp_path, map(ordinary, range(1, 7)))
    found = Limits.of_models([analysis.build_patch(patch) for patch in analysis.patches])
    assert settled == [True] * 6
    for patch, limits in list(zip(analysis.patches, found, strict=True))[1:3]:
        workspace = pyhf.Workspace(patch.applied_to(background()))
        model = workspace.model()
        assert pyhf.infer.hypotest(limits.observed, workspace.data(model), model) == pytest.approx(
            0.05, rel=5e-3
        )


@pytest.mark.parametrize("spare", [0, 45])
def test_a_signal_s_deeper_minimum_is_found(tmp_path, spare, settled, monkeypatch):
    analysis = analysed(tmp_path, [*map(one_sided, range(2)), *map(ordinary, range(1, 5))], spare)
    models = [analysis.build_patch(patch) for patch in analysis.patches]
    together = Limits.of_models(models)
    assert_as_alone(together, models)
    assert settled[2:] == [True] * 4
    monkeypatch.setattr(multistart, "_MOST_ROUNDS", 0)
    downhill = Limits.of(searching(models[0]))
    ratios = np.r_[downhill.observed / together[0].observed, downhill.band / together[0].band]
    assert np.nanmax(np.abs(ratios - 1)) > 0.01


def test_a_stack_has_the_yields_and_slopes_of_its_members(tmp_path):
    analysis = analysed(tmp_path, map(ordinary, range(8)))
    models = [analysis.build_patch(patch) for patch in analysis.patches]
    ((rows, stack),) = stacks(models, 2)
    rng = np.random.default_rng(0)
    x = stack.parameters.init[:, None] + rng.normal(0, 0.8, (len(stack.parameters), len(rows)))
    # A factor of exactly zero still has a slope.
    x[stack.parameters.index("stat[1]"), ::2] = 0
    weights, (yields, pullback) = rng.normal(size=(4, len(rows))), stack.yields_and_pullback(x)
    for at, member in enumerate(stack.members):
        expansion = models[rows[at]].expand(x[member.positions, at])
        assert yields[:, at] == pytest.approx(expansion.yields)
        assert pullback(weights)[member.positions, at] == pytest.approx(weights[:, at] @ expansion.jacobian)
    moved, columns = np.indices((len(x) - 1, len(rows))).reshape(2, -1)
    points, values = x[:, columns], rng.normal(size=len(moved))
    points[moved, np.arange(len(moved))] = values
    assert stack.yields_moved(x, columns, moved, values) == pytest.approx(
        stack.of_members(columns).yields(points)
    )


def test_models_that_cannot_share_a_batch_are_answered_alone(settled):
    bare, other = model_of(background()), model_of(background(1))
    rng = np.random.default_rng(0)
    signals = [
        Signal(bare.bins, one, {"jes": 0.1 * one, "own": 0.2 * one}) for one in rng.uniform(0, 4, (8, 4))
    ]
    models = [with_signal(other if at == 3 else bare, one) for at, one in enumerate(signals)]
    *found, empty = Limits.of_models([*models, with_signal(bare, Signal(bare.bins, np.zeros(4)))])
    assert_as_alone(found, models)
    assert sum(settled) >= 6 and "the signal is zero in every bin" in empty.problem


@pytest.mark.parametrize("seed", [4, 10, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (0, 6, 8))])
def test_signals_of_random_workspaces(seed, settled):
    spec, rng = model_of(random_workspace(seed)).spec, np.random.default_rng(seed)

    def varied(one):
        if not spec.is_signal(one):
            return one
        size = rng.uniform(0.3, 2)
        kept = (m.scaled(size) for m in one.modifiers if spec.is_signal_norm(m) or rng.random() < 0.8)
        return replace(one, yields=size * one.yields, modifiers=tuple(kept))

    models = [
        BinnedModel(
            spec.with_channels(replace(c, samples=tuple(map(varied, c.samples))) for c in spec.channels)
        )
        for _ in range(6)
    ]
    assert_as_alone(Limits.of_models(models), models)
    assert any(settled)

"""What decides a verdict, and that it can fail."""

import json
from dataclasses import replace

import numpy as np
import pytest

import hepsl
from hepsl.converters.limits import Limits
from hepsl.converters.probes import Probes
from hepsl.inference.optimise.minimise import Minimum
from hepsl.inference.optimise.objective import Objective
from hepsl.inference.profile import Profile
from hepsl.inference.signals.background import FittedBackground
from hepsl.models.simplified.sl import SLModel
from hepsl.pipeline.analysis import Analysis
from hepsl.pipeline.loading.job import Job
from hepsl.validation.options import ValidationOptions
from hepsl.validation.result import Accuracy
from hepsl.validation.unseen import SignalError, SignalSet, Use
from tests.workspaces import modifier, normsys, pyhf_cls, sample, signal, sl_record, workspace, written

OPTIONS = ValidationOptions()
SMALL = workspace(
    SR=(
        [14, 3],
        signal([4, 0.01]),
        sample("b", [10, 2], normsys("x", 0.8, 1.25), modifier("g", "shapesys", [1, 0.5])),
    )
)


def limits(observed, median=1.0, t=0.0):
    return Limits(observed, median * np.array([0.5, 0.7, 1, 1.4, 2]), 0.0, np.arange(4.0), np.arange(4.0) + t)


def signals(kind, errors, **more):
    rows = [
        SignalError.of(f"s{at}", limits(1.02), limits(1.02 * (1 + e), **more), OPTIONS)
        for at, e in enumerate(errors)
    ]
    return SignalSet.of(kind, rows, OPTIONS)


@pytest.mark.parametrize(
    ("errors", "passed"),
    [
        ([0.029] * 20, True),
        ([0.0] * 19 + [-0.049], True),
        ([0.0] * 18 + [0.031, -0.031], False),
        ([0.0] * 39 + [0.051], False),
        ([0.0] * 39 + [-0.051], False),
        ([0.0] * 39 + [np.nan], False),
    ],
)
def test_95_percent_must_be_within_3_and_all_within_5(errors, passed):
    for name in ("yields", "any"):
        assert Use.of(name, signals("patches", errors), None, OPTIONS).passed is passed
        assert Use.of(name, None, signals("probes", errors), OPTIONS).passed is passed


@pytest.mark.parametrize(
    ("more", "passed"), [({"median": 0.94}, False), ({"t": -0.51}, False), ({"t": 0.49}, True)]
)
def test_the_expected_limit_and_the_scan_count_too(more, passed):
    assert Use.of("any", signals("patches", [0.0] * 20, **more), None, OPTIONS).passed is passed


@pytest.mark.parametrize(("patches", "outside", "passed"), [(20, 1, True), (20, 2, False), (19, 1, False)])
def test_generated_signals_beside_patches(patches, outside, passed):
    probes = signals("probes", [0.06] * outside + [0.0] * (10 - outside))
    assert Use.of("yields", signals("patches", [0.0] * patches), probes, OPTIONS).passed is passed


@pytest.mark.parametrize(
    ("name", "errors", "passed"),
    [
        ("covariance", [0.029] * 3 + [0.5] * 2, True),
        ("covariance", [0.0] * 2 + [-0.031] * 3, False),
        ("patch", [0.049] * 9 + [0.5], True),
        ("patch", [0.0] * 8 + [-0.051] * 2, False),
    ],
)
def test_the_uses_that_do_not_decide(name, errors, passed):
    use = Use.of(name, signals("patches", errors), None, OPTIONS)
    assert use.passed is passed and not use.decides


def test_the_figures_of_a_set():
    rows = list(signals("patches", [0.01, -0.04, 0.002]).signals)
    rows.append(SignalError.of("refused", limits(1.0), Limits(problem="no", refused=True), OPTIONS))
    rows.append(SignalError.of("no limit", Limits(problem="none"), limits(1.0), OPTIONS))
    rows.append(SignalError.of("band", limits(3.0, 1.01), limits(3.0, 0.9898), OPTIONS))
    found = SignalSet.of("patches", rows, OPTIONS)
    assert (found.judged, found.passed, found.close, found.refused) == (4, 4, 3, 1)
    assert (found.median, found.worst, found.worst_signal) == (0.015, 0.04, "s1")
    assert (found.changed_sides.observed, found.changed_sides.expected) == (1, 1)
    assert found.band_worst == (-0.02,) * 5
    assert not Accuracy.of(0.01, found).reached and Accuracy.of(0.04, found).reached


@pytest.mark.parametrize("factor", [0.93, 1.07])
def test_a_limit_that_is_too_low_fails_like_one_that_is_too_high(tmp_path, factor):
    full = written(tmp_path, sl_record(5, 20, 9, 20), "full.json")
    found = hepsl.validate(
        full, written(tmp_path, sl_record(5 / factor, 20, 9, 20)), skip_reuse=True, t_tolerance=9
    )
    assert found.to_dict()["limit_error"]["observed"] == pytest.approx(factor - 1, abs=1e-4)
    assert len(found.failures[:-1]) == 2 and found.partial and "(partial)" in str(found)


def test_a_record_that_is_right_only_for_its_own_signal_fails_and_warns_its_users(run, tmp_path):
    path = written(tmp_path, SMALL)
    hepsl.save(hepsl.convert(path, "sl"), tmp_path / "sl.json")
    document = json.loads((tmp_path / "sl.json").read_text())
    document["m2"][1][1] *= 9
    spoilt = written(tmp_path, document, "spoilt.json")
    assert hepsl.validate(path, spoilt, skip_reuse=True).passed
    found = hepsl.validate(path, spoilt)
    assert not found.passed and not found.partial and found.shown.blame.bins
    worst = found.worst_shape
    assert max(abs(worst.observed_error), abs(worst.expected_error)) >= found.deciding.worst - 1e-3
    yields = [worst.yields.get(name, 0) for name in ("SR[0]", "SR[1]")]
    same = workspace(SR=([14, 3], signal(yields), SMALL["channels"][0]["samples"][1]))
    assert pyhf_cls(same, 1.0)[0] == pytest.approx(0.05, rel=0.01)
    document["provenance"]["validated"] = found.summary()
    (tmp_path / "s.csv").write_text("bin,signal\nSR[0],1\nSR[1],3\n")
    message = run("limit", written(tmp_path, document, "spoilt.json"), "--signal", tmp_path / "s.csv").stderr
    assert "failed its validation for signal-region yields" in message


def test_no_patch_both_shapes_and_judges(released, example):
    validation = json.loads((released / "validation.json").read_text())
    names = {
        patch["metadata"]["name"] for patch in json.loads((example / "patchset.json").read_text())["patches"]
    }
    for form in validation.values():
        training, judged = (
            set(form["conversion"]["training"]),
            {row["name"] for row in form["untuned"]["signals"]},
        )
        assert 0 < len(training) <= len(names) / 4 and training | judged == names and not training & judged
        assert "signal_900_250" not in training and not form["signal"]["tuned"] and not form["partial"]


def test_no_generated_signal_both_shapes_and_judges(tmp_path):
    analysis = Analysis(Job.of(written(tmp_path, SMALL), {}))
    shaping = {round(one.yields[0] / one.yields.sum(), 9) for one in analysis.training.yields_only}
    judging = {round(one.yields[0] / one.yields.sum(), 9) for one in analysis.probes.judging().values()}
    assert len(judging) > 30 and not shaping & judging


def test_a_negative_mean_fails(tmp_path):
    path = written(tmp_path, SMALL)
    hepsl.save(hepsl.convert(path, "sl"), tmp_path / "sl.json")
    document = json.loads((tmp_path / "sl.json").read_text())
    document["m1"][1] = -0.01
    found = hepsl.validate(
        path, written(tmp_path, document, "sl.json"), skip_reuse=True, limit_tolerance=9, t_tolerance=99
    )
    assert found.failures[:-1] == ("the mean background m1 is negative in SR[1]",)


def test_a_measurement_is_judged_on_distances_from_its_best_fit(tmp_path):
    document = workspace(
        SR=(
            [200, 105],
            signal([100, 5], normsys("s", 0.9, 1.05)),
            sample("b", [100, 100], normsys("x", 0.9, 1.1)),
        )
    )
    path = written(tmp_path, document)
    for form in ("sl", "slls"):
        found = hepsl.validate(path, hepsl.convert(path, form))
        assert found.passed and found.measurement and not found.uses and not found.partial
    wide = hepsl.load(hepsl.convert(path, "slls"), signal_uncertainty=0.08)
    assert "'mu up' is" in " ".join(hepsl.validate(path, wide).failures)


def refereed(tmp_path, record):
    return hepsl.validate(written(tmp_path, SMALL), record, skip_reuse=True)


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    return hepsl.convert(written(tmp_path_factory.mktemp("small"), SMALL), "slls")


def test_pyhf_confirms_the_minima_and_the_limit(tmp_path, record):
    referee = refereed(tmp_path, record).referee
    assert referee.agreed and referee.max_descent < 1e-6
    assert (referee.cls_at_limit, referee.median_cls_at_expected_limit) == pytest.approx(
        (0.05, 0.05), rel=1e-4
    )


def test_pyhf_catches_cls_plus_b_in_place_of_cls(tmp_path, record, monkeypatch):
    from scipy.special import log_ndtr

    monkeypatch.setattr("hepsl.inference.asymptotic.log_cls_of", lambda sqrt_q, _: log_ndtr(-sqrt_q))
    found = refereed(tmp_path, record)
    assert not found.shown.failures and not found.passed
    assert found.referee.agreed is False and "CLs at hepsl's observed limit" in found.failures[0]


def test_pyhf_catches_a_fit_that_never_moves_the_nuisances(tmp_path, record, monkeypatch):
    real = Profile._fit

    def idle(self, start, box, what):
        x = np.where(np.arange(len(start)) == self.poi, start, self.model.parameters.init)
        if box.free[self.poi]:
            return real(self, x, box.holding(*(at for at in range(len(x)) if at != self.poi)), what)
        return Minimum(x, Objective(self.model).value(x)[0], True, 0)

    monkeypatch.setattr(Profile, "_fit", idle)
    found = refereed(tmp_path, record)
    assert found.referee.agreed is False and any("lower in −2 ln L" in failure for failure in found.failures)


@pytest.mark.parametrize("scale", [1.0, 1.3])
def test_a_large_model_learns_from_its_reserve_only_if_that_is_needed(tmp_path, monkeypatch, scale):
    monkeypatch.setattr(FittedBackground, "takes_batches", False)
    analysis = Analysis(Job.of(written(tmp_path, SMALL), {}))
    monkeypatch.setattr(Probes, "affordable", lambda _, wanted, cost=1: 6 if cost > 1 else 12)
    record = analysis.converted("sl").without_signal().record.moments_only()
    more = analysis.training.more_for(SLModel(replace(record, m2=scale**2 * record.m2)))
    assert len(more) == (0 if scale == 1 else 6)


def test_an_edge_that_only_one_model_has_is_not_passed_over():
    whole, cut = limits(1.0), replace(limits(1.0), band=np.array([0.5, 0.7, 1, 1.54, np.nan]))
    for full, worst in ((whole, (0, 0, 0, 0.1, None)), (cut, (0, 0, 0, 0, 0))):
        rows = [SignalError.of("a", whole, whole, OPTIONS), SignalError.of("b", full, cut, OPTIONS)]
        assert SignalSet.of("patches", rows, OPTIONS).band_worst == worst


def test_a_few_patches_are_joined_by_generated_signals_with_uncertainties(example, tmp_path):
    patchset = json.loads((example / "patchset.json").read_text())
    patchset["patches"] = patchset["patches"][:2]
    release = hepsl.release(example / "workspace.json", tmp_path / "out", patchset=patchset, forms="sl")
    use = release.validations["sl"].uses["patch"]
    assert len(use.patches.signals) == 2 and len(use.probes.signals) == 10

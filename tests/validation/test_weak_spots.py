"""A record warns of the signals for which it is wrong, and of few others."""

import json
from dataclasses import asdict

import numpy as np
import pytest

import hepsl
from hepsl.models.signal import Signal
from hepsl.models.weak_spots import BinScales, WeakSpots
from hepsl.validation.weak_spots import Known, WeakSpotFinder
from tests.workspaces import histosys, normsys, pyhf_cls, sample, signal, workspace

pytestmark = pytest.mark.filterwarnings("ignore::hepsl.HepslWarning")
BINS = tuple("abcdef")
SCALES = BinScales(BINS, np.full(6, 24.0), np.full(6, 5.0), np.full(6, True))


def is_warned(result):
    return any(one.code == "weak_spot" and one.is_warning for one in result.diagnostics)


def gaussian_errors(seed, count):
    """The record's inverse covariance has −0.2 between the first two bins, where the true one is the unit matrix."""
    yields = np.random.default_rng(seed).uniform(size=(count, 6)) ** 3
    return yields, (1 - 0.4 * yields[:, 0] * yields[:, 1] / (yields**2).sum(axis=1)) ** -0.5 - 1


def known(yields, errors):
    return [Known(Signal(BINS, row), error) for row, error in zip(yields, errors, strict=True)]


def test_weak_shapes_hold_for_signals_that_they_were_not_learnt_from():
    spots = WeakSpotFinder(SCALES, 0.05, {}).learnt(known(*gaussian_errors(1, 300)))
    stored = WeakSpots.of(json.loads(json.dumps(asdict(spots))))
    yields, errors = gaussian_errors(2, 2000)
    warned = np.isin(np.arange(2000), list(stored.doubts(SCALES, 7 * yields, {})))
    assert (errors > 0.05).sum() > 50 and warned[errors > 0.05].all()
    assert warned[errors < 0.02].mean() < 0.25 and len(spots.shapes) < 10


def test_a_hard_signal_is_not_judged_with_what_it_taught():
    """Only one signal is wrong, so the other half of the signals cannot know of it."""
    hard = known(np.eye(6), [0.2, 0, 0, 0, 0, 0])
    finder = WeakSpotFinder(SCALES, 0.05, {})
    found = finder.judged([], hard)
    assert (found.judged, found.beyond, found.unwarned, found.good, found.needless) == (6, 1, 1, 5, 0)
    assert list(finder.learnt(hard).doubts(SCALES, np.eye(6), {})) == [0]


def test_a_record_that_is_wrong_all_over_warns_of_everything():
    scales = BinScales(tuple(map(str, range(60))), np.ones(60), np.ones(60), np.full(60, True))
    spots = WeakSpotFinder(scales, 0.05, {}).learnt(
        [Known(Signal(scales.bins, row), 0.1) for row in np.eye(60)]
    )
    assert len(spots.shapes) < 50 and spots.doubts(scales, np.ones((1, 60)), {})


def test_a_shape_that_was_wrong_only_with_large_uncertainties_is_weak_only_with_those():
    yields = np.ones(6)
    spots = WeakSpotFinder(SCALES, 0.05, {}).learnt(
        [Known(Signal(BINS, yields, {"own": 0.3 * yields}), 0.08)]
    )
    warned = [bool(spots.doubts(SCALES, yields[None], {"other": share * yields})) for share in (0.1, 0.3)]
    assert warned == [False, True] and not spots.doubts(SCALES, yields[None], {})


def test_a_negative_signal_is_trusted_only_as_deep_as_it_was_tried():
    """At 2.5σ the second bin loses 12.5·x/√(1 + x²) of its 24 events."""
    yields = np.array([[1, -x, 0, 0, 0, 0] for x in np.linspace(0.1, 0.6, 11)])
    spots = WeakSpotFinder(SCALES, 0.05, {}).learnt(known(yields, [0.0] * 11))
    assert spots.deficit == pytest.approx(12.5 * 0.5 / 1.25**0.5 / 24, abs=0.01)
    assert list(spots.doubts(SCALES, np.array([[1, -0.3, 0, 0, 0, 0], [1, -2, 0, 0, 0, 0]]), {})) == [1]


@pytest.mark.parametrize("stored", [[], {}, {"shapes": [1]}, {"shapes": [], "tolerance": "a"}])
def test_damaged_weak_spots_warn_of_every_signal(stored):
    assert list(WeakSpots.of(stored).doubts(SCALES, np.eye(6), {})) == list(range(6))
    assert WeakSpots.of(None) is None


BACKGROUND = sample(
    "b", [40, 20], normsys("straight", 0.9, 1.1), histosys("one_sided", [43.5, 22], [43.5, 22])
)


@pytest.fixture(scope="module")
def linear(tmp_path_factory):
    """The fit rests where the one-sided variation has no slope, so a linear record does not know of it."""
    folder = tmp_path_factory.mktemp("linear")
    source = workspace(SR=([39, 19], signal([8, 8]), BACKGROUND))
    hepsl.release(source, folder, forms=["slls"], exact="none")
    return hepsl.load(folder / "slls.json")


@pytest.mark.parametrize(("name", "is_wrong"), [("straight", False), ("one_sided", True)])
def test_a_signal_that_pulls_a_linearised_parameter_is_right_or_warned_of(linear, name, is_wrong):
    shared = signal([8, 8], histosys(name, [5.2, 5.2], [10.8, 10.8]))
    found = hepsl.limit(linear, patch=[{"op": "replace", "path": "/channels/0/samples/0", "value": shared}])
    source = workspace(SR=([39, 19], shared, BACKGROUND))
    below, above = (pyhf_cls(source, found.observed * factor)[0] for factor in (0.95, 1.05))
    assert (not below > 0.05 > above) == is_wrong == is_warned(found)


def test_a_batch_marks_the_rows_that_one_signal_would_be_warned_of(linear):
    signals = [[8, 8], [2, -9]]
    assert [is_warned(hepsl.limit(linear, signal=one)) for one in signals] == [False, True]
    found = hepsl.limit_batch(linear, signals)
    assert found.status.tolist() == ["ok", "unvalidated"] and np.isfinite(found.observed).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("grid", "form", "given", "right"),
    [
        (
            "1lbb",
            "sl",
            {"signal": {"SRHMEM_mct2": [0, 0, 4.25], "SRMMEM_mct2": [0, 0, 0], "SRLMEM_mct2": [0, 0, 8.64]}},
            0.873,
        ),
        (
            "staus",
            "slls",
            {
                "patch": [
                    {
                        "op": "add",
                        "path": f"/channels/{at}/samples/0",
                        "value": sample(
                            "sig",
                            [2.0],
                            {"name": "mu_SIG", "type": "normfactor", "data": None},
                            histosys("JET_Comb_Baseline_Kin", [2.6], [1.4]),
                        ),
                    }
                    for at in (2, 3)
                ]
            },
            4.453,
        ),
    ],
)
def test_published_models_are_right_or_warn(data, tmp_path, grid, form, given, right):
    """The right limits are pyhf's."""
    folder = data / "grids" / grid
    hepsl.release(folder / "BkgOnly.json.gz", tmp_path, patchset=folder / "patchset.json.gz", forms=[form])
    found = hepsl.limit(tmp_path / f"{form}.json", **given)
    assert is_warned(found) or found.observed == pytest.approx(right, rel=0.05)

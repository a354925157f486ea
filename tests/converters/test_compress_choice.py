"""What a compressed SLLS keeps exact, and the estimate of its error by which that is chosen."""

import numpy as np
import pytest

from hepsl.converters.compress import choice
from hepsl.converters.probes import Background
from tests.workspaces import model_of, modifier, normsys, pyhf_cls, sample, signal, workspace


def counting(background, *more):
    return workspace(SR=([14], sample("top", [background], normsys("jes", 0.9, 1.1)), *more))


def names(compressed):
    return {p.name for p in compressed.background.parameters if not p.name.startswith("combined")}


@pytest.mark.parametrize("other", [9.8, 10.2])
def test_the_estimated_error_is_the_change_of_pyhfs_limit(other):
    (fits, *_) = choice._training_fits(model_of(counting(10.0)))
    (error,) = choice._errors(model_of(counting(other)), [fits])
    moved = counting(other, signal(fits.yields.tolist()))
    low, high = (
        pyhf_cls(moved, fits.limits[0] * (1 + np.sign(10 - other) * f * error))[0] for f in (0.9, 1.1)
    )
    assert error > 0.01 and (low - 0.05) * (high - 0.05) < 0


@pytest.mark.parametrize(("bend", "kept"), [(0.19, ["mc[0]"]), (0.21, []), (0.0, ["mc[0]", "mc[1]"])])
def test_a_factor_is_wide_by_its_width_times_its_shift(bend, kept):
    """A width of 0.2 on 24.9 events is a shift of one statistical error."""
    factors = modifier("mc", "staterror", [4.98, 0.1]), modifier("k", "normfactor"), normsys("jes", 0.2, 3)
    model = model_of(workspace(SR=([25, 9], sample("top", [24.9, 9.0], *factors))))
    assert choice._wide_factors(model, model.parameters.init, bend) == kept


def test_a_signal_shares_what_moves_it_by_over_five_percent_and_its_staterror():
    own = normsys("jes", 0.94, 1.06), normsys("small", 0.96, 1.04), modifier("mc", "staterror", [0.1, 0.1])
    top = sample("top", [10.0, 5.0], normsys("large", 0.5, 2), modifier("mc", "staterror", [0.2, 0.1]))
    model = model_of(workspace(SR=([14, 5], top, signal([8.0, 4.0], *own))))
    assert choice.shared_with([model, model]) == ["jes", "mc[0]", "mc[1]"]


@pytest.fixture(scope="module")
def background():
    small = normsys("small", 0.99, 1.01), normsys("shared", 0.99, 1.01), modifier("mc", "staterror", [0.1])
    model = model_of(workspace(SR=([14], sample("top", [10.0], normsys("wild", 0.98, 1.4), *small))))
    return model, Background(model).point


def test_the_smallest_keeps_only_what_limits_need_and_what_is_shared(background):
    assert names(choice.smallest(*background, ["shared"])) == {"wild", "shared"}


@pytest.mark.parametrize(
    ("errors", "accepted"),
    [
        ([0.007] * 19 + [0.015], True),
        ([0.007] * 19 + [0.017], False),
        ([0.007] * 17 + [0.009] * 3, False),
        ([0.0] * 19 + [np.nan], False),
    ],
)
def test_a_try_needs_nine_in_ten_within_the_accuracy_and_all_within_twice_it(
    background, monkeypatch, errors, accepted
):
    monkeypatch.setattr(choice, "_errors", lambda candidate, fits: np.array(errors))
    found = choice.smallest(*background, [])
    assert ("small" not in names(found)) == accepted

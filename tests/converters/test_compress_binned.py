"""The arithmetic of a compressed SLLS, with no loop that could make up for a slip. pyhf evaluates both sides."""

from dataclasses import replace

import numpy as np
import pytest

from hepsl.converters.compress.binned import CompressedSLLS
from hepsl.converters.compress.directions import principal_directions, unit_normals
from hepsl.converters.compress.plain_factors import bin_factors
from hepsl.errors import InputError
from hepsl.models.binned import BinnedModel
from hepsl.models.modifiers import Formula, Impacts, Scale
from hepsl.models.parameters import Constraint, Parameter
from hepsl.models.spec import Channel, ModelSpec, Sample
from tests.compressed import InPyhf, exported
from tests.workspaces import histosys, model_of, modifier, normsys, sample, signal, workspace

NORM = modifier("k", "normfactor")
MU = Parameter("mu", 1.0, 0.0, 10.0)
ANCHOR = {"k": 1.3, "wild": 0.6, "tilt": -0.4, "a": 0.5, "b": -0.7, "mc[0]": 1.1, "mc[1]": 0.9}
ANCHOR |= {"few[0]": 1.2, "few[1]": 0.8, "free[0]": 1.4, "free[1]": 0.7, "theory": 0.3}
KEPT = ("wild", "tilt", "mc[0]", "few[0]")
RICH = workspace(
    CR=(
        [120],
        sample("top", [100.0], NORM, normsys("a", 0.95, 1.04)),
        sample("w", [8.0], normsys("b", 0.8, 1.1)),
    ),
    SR=(
        [16, 3],
        sample("top", [6.0, 2.0], NORM, normsys("wild", 0.7, 1.6), modifier("mc", "staterror", [1.5, 0.3])),
        sample(
            "single top",
            [2.0, 0.5],
            NORM,
            normsys("wild", 1.1, 0.8),
            normsys("a", 0.9, 1.2),
            histosys("tilt", [1.8, 0.7], [2.5, 0.4]),
            modifier("mc", "staterror", [1.0, 0.3]),
        ),
        sample("w", [3.0, 1.0], normsys("b", 0.9, 1.1), histosys("tilt", [2.8, 1.2], [3.4, 0.9])),
        sample("z", [1.0, 0.4], modifier("free", "shapefactor"), normsys("wild", 0.9, 1.3)),
        sample("fakes", [2.0, 1.0], modifier("few", "shapesys", [1.0, 0.4])),
        signal(
            [5.0, 3.0], NORM, normsys("theory", 0.7, 1.2), normsys("b", 0.9, 1.05), normsys("wild", 0.9, 1.2)
        ),
    ),
)


def point(model, values):
    return np.array([values.get(p.name, p.init) for p in model.parameters.items])


def compress(model, anchor, kept=(), min_shift=0.0):
    background = BinnedModel(model.spec.without_signal())
    compressed = CompressedSLLS(background, point(background, anchor), kept, min_shift)
    return exported(compressed.background, compressed.signal(model, point(model, anchor)))


def impacts(exponential=False, **slopes):
    values = np.array(list(slopes.values()), dtype=float)
    names, bins = np.repeat(list(slopes), values.shape[1]), np.tile(range(values.shape[1]), len(slopes))
    return Impacts(tuple(names.tolist()), bins, values.ravel(), exponential)


def one_channel(parameters, *samples):
    samples = tuple(Sample(f"s{at}", np.array(y), tuple(rest)) for at, (y, *rest) in enumerate(samples))
    channel = Channel("SR", np.full(len(samples[0].yields), 10.0), samples)
    return BinnedModel(ModelSpec((channel,), (MU, *parameters), ("mu",)))


def normals(*names):
    return [Parameter(name, constraint=Constraint()) for name in names]


@pytest.mark.parametrize("kept", [(), KEPT])
@pytest.mark.parametrize("mu", [0.0, 1.5])
def test_merged_samples_keep_yields_slopes_and_covariance_at_the_anchor(kept, mu):
    full, small = InPyhf(RICH, **ANCHOR, mu=mu), compress(model_of(RICH), ANCHOR, kept).at(mu=mu, theory=0.3)
    np.testing.assert_allclose(small.yields(), full.yields(), rtol=1e-7)
    exact = ["k", "theory", *(["wild", "tilt", "mc[0]", "mc[1]", "few[0]", "few[1]"] if kept else [])]
    np.testing.assert_allclose(small.slopes(exact), full.slopes(exact), atol=1e-6)
    np.testing.assert_allclose(
        small.slopes(["free_0", "free_1"]), full.slopes(["free[0]", "free[1]"]), atol=1e-6
    )
    # A Poisson constraint with count n has the curvature n/γ² at γ.
    widths = {"a": 1, "b": 1}
    if not kept:
        widths |= {"wild": 1, "tilt": 1, "mc[0]": np.hypot(1.5, 1) / 8, "mc[1]": np.hypot(0.3, 0.3) / 2.5}
        widths |= {"few[0]": 1.2 * 0.5, "few[1]": 0.8 * 0.4}
    shifts = full.slopes(list(widths)) * list(widths.values())
    found = small.slopes(small.combined)
    np.testing.assert_allclose(found @ found.T, shifts @ shifts.T, atol=1e-5)
    assert sum(name.startswith("combined") for name in small.combined) == min(3, len(widths))


def test_kept_factors_have_their_constraints():
    full, small = InPyhf(RICH), compress(model_of(RICH), ANCHOR, KEPT)
    assert small.config.param_set("mc").width() == pytest.approx(full.config.param_set("mc").width())
    assert small.config.param_set("few").auxdata == pytest.approx([4, 6.25])


@pytest.mark.parametrize("anchor", [{}, {"wild": 0.6, "tilt": -1.4}])
def test_samples_that_share_a_normsys_are_merged_without_loss(anchor):
    wild = normsys("wild", 0.7, 1.6)
    document = workspace(
        SR=(
            [9, 4],
            sample("top", [6.0, 2.0], wild, histosys("tilt", [5.5, 2.2], [7.0, 1.5])),
            sample("w", [3.0, 1.0], wild),
            signal([2.0, 1.0], normsys("theory", 0.5, 1.2)),
        )
    )
    small = compress(model_of(document), anchor, ["wild", "tilt"])
    assert small.config.samples == ["background", "signal"]
    for far in ({"wild": -2.2, "tilt": 0.5, "theory": 2}, {"wild": 0.3, "tilt": 1.8, "theory": -0.6}):
        np.testing.assert_allclose(small.yields(**far), InPyhf(document).yields(**far), rtol=1e-9)


def test_unlike_normsys_are_followed_to_their_ends():
    document = workspace(
        SR=(
            [9, 4],
            sample("top", [6.0, 1.0], normsys("wild", 0.6, 1.5)),
            sample("w", [3.0, 2.0], normsys("wild", 1.1, 0.95)),
            signal([2.0, 1.0]),
        )
    )
    small, full = compress(model_of(document), {}, ["wild"]), InPyhf(document)
    for end in (-1, 1):
        np.testing.assert_allclose(small.yields(wild=end), full.yields(wild=end), rtol=0.005)


def test_a_linear_gaussian_model_loses_nothing():
    """Yields ν + Sz with z ~ N(0, 1) are fixed by their mean ν and their covariance SSᵀ, for every μ."""
    rng, names = np.random.default_rng(1), list("abcdef")
    first, second, of_signal = rng.normal(size=(3, 6, 2))
    first[5] = second[5] = 0
    inits, aux, widths = rng.normal(size=6), rng.normal(size=6), rng.uniform(0.2, 2, 6)
    parameters = [
        Parameter(name, init, constraint=Constraint("gaussian", centre, width))
        for name, init, centre, width in zip(names, inits, aux, widths, strict=True)
    ]
    model = one_channel(
        [*parameters, Parameter("k", 2.0, 0.0, 9.0)],
        ([30.0, 20.0], impacts(**dict(zip(names[:5], first, strict=False)), k=[4, 1])),
        ([10.0, 15.0], impacts(**dict(zip(names[:5], second, strict=False)))),
        ([8.0, 9.0], Scale(("mu",)), impacts(**dict(zip(names, of_signal, strict=True)), k=[0.5, 2])),
    )
    small = compress(model, dict(zip(names, rng.normal(size=6), strict=True)) | {"k": 2.5})
    assert small.combined == ["combined_0", "combined_1", "signal_combined_0", "signal_combined_1"]
    for mu, k in ((0.0, 2.0), (1.0, 3.0), (2.5, 0.5)):
        here, slopes = (
            small.at(mu=mu, k=k, **dict.fromkeys(small.combined, 0)),
            (first + second + mu * of_signal).T,
        )
        mean = (
            [40 + 8 * mu, 35 + 9 * mu] + slopes @ (aux - inits) + (k - 2) * np.array([4 + mu / 2, 1 + 2 * mu])
        )
        shifts, far = here.slopes(small.combined), np.array([2.0, -3.0, 0.5, 1.5])
        np.testing.assert_allclose(here.yields(), mean, rtol=1e-9)
        np.testing.assert_allclose(shifts @ shifts.T, slopes * widths**2 @ slopes.T, rtol=1e-6)
        np.testing.assert_allclose(
            here.yields(**dict(zip(small.combined, far, strict=True))), mean + shifts @ far
        )


def test_a_poisson_constraint_becomes_the_gaussian_with_its_slope_and_curvature():
    """At γ = 1.2, 4γ − 4 ln γ has the slope 2/3 and the curvature 4/1.44: the width is 0.6, and the pull 0.4."""
    fakes = sample("fakes", [2.0], modifier("few", "shapesys", [1.0]))
    model = model_of(workspace(SR=([3], fakes, signal([1.0]))))
    small = compress(model, {model.parameters.names[model.poi - 1]: 1.2}).at(mu=0)
    assert small.values["combined_0"] == pytest.approx(0.4)
    assert small.yields(combined_0=1.4) == pytest.approx([2 * (1.2 + 0.6)])


def test_an_exponential_stays_one():
    model = one_channel(
        [Parameter("a", constraint=Constraint("gaussian", 0.0, 0.5))],
        ([10.0, 5.0], impacts(True, a=[6, 3])),
        ([1.0, 1.0], Scale(("mu",))),
    )
    small = compress(model, {"a": 0.2}).at(mu=0)
    for z in (-3, 2):
        np.testing.assert_allclose(small.yields(combined_0=z), np.exp(0.3 * z) * np.array([10, 5]), rtol=1e-5)


def test_a_normalisation_in_an_exponent_becomes_a_factor_with_the_same_slope():
    model = one_channel(
        [Parameter("k", 2.0, 0.0, 9.0), *normals("a")],
        ([10.0, 6.0], impacts(True, k=[5.2, 3], a=[1, 0.6])),
        ([1.0, 1.0], Scale(("mu",))),
    )
    small = compress(model, {}).at(mu=0)
    np.testing.assert_allclose(small.yields(k=3), [15.2, 9])
    np.testing.assert_allclose(small.yields(k=3, combined_0=1), np.exp(0.1) * np.array([15, 9]) + [0.2, 0])


def test_parameters_that_are_fixed_or_on_a_bound_are_held():
    held = [replace(one, init=0.5) for one in normals("fixed", "low", "high")]
    model = one_channel(
        [
            replace(held[0], fixed=True),
            replace(held[1], lower=0.5),
            replace(held[2], upper=0.5),
            *normals("a"),
        ],
        ([10.0], impacts(fixed=[1], low=[2], high=[3], a=[0.7])),
        ([1.0], Scale(("mu",))),
    )
    small = compress(model, {}, ["fixed"]).at(mu=0)
    assert set(small.values) == {"mu", "combined_0"}
    assert small.yields(combined_0=1) == pytest.approx([10.7])


@pytest.mark.parametrize(("min_shift", "left"), [(0.09, 2), (0.11, 1), (0.49, 1), (0.51, 0)])
def test_directions_that_no_count_notices_or_that_a_normalisation_takes_are_left_out(min_shift, left):
    """In statistical errors, a moves its bin by 0.5, b by 0.1, and c by 2, but only as k does."""
    model = one_channel(
        [*normals("a", "b", "c"), Parameter("k", 1.0, 0.0, 9.0)],
        ([99.9, 3.9, 0.0], impacts(a=[5, 0, 0], b=[0, 0.2, 0], c=[0, 0, 10])),
        ([0.0, 0.0, 25.0], Scale(("k",))),
        ([50.0, 50.0, 50.0], Scale(("mu",))),
    )
    background = CompressedSLLS(model, model.parameters.init, (), min_shift).background
    small = exported(background)
    wanted = np.array([[5, 0], [0, 0.2], [0, 0]])[:, :left]
    np.testing.assert_allclose(small.slopes(small.combined), wanted, atol=1e-7)


def test_a_patchs_signal_is_taken_at_the_backgrounds_anchor():
    model = model_of(RICH)
    background = BinnedModel(model.spec.without_signal())
    compressed = CompressedSLLS(background, point(background, ANCHOR), KEPT)
    small, full = exported(compressed.background, compressed.signal(model)), InPyhf(RICH, **ANCHOR)
    np.testing.assert_allclose(small.yields(mu=2, theory=-1.5), full.yields(mu=2, theory=-1.5), rtol=1e-7)


def test_a_formula_for_the_signals_norm_is_refused():
    model = one_channel(normals("a"), ([10.0], impacts(a=[1])), ([1.0], Formula("mu * mu")))
    with pytest.raises(InputError, match="no formulas"):
        compress(model, {})


@pytest.mark.parametrize(
    ("change", "samples", "held"),
    [
        ({"constraint": Constraint("gaussian", 1.0, 0.1)}, 2, True),
        ({"constraint": Constraint("gaussian", 1.1, 0.1)}, 1, False),
        ({"constraint": Constraint("poisson", 9.0, 9.0)}, 1, True),
        ({"constraint": Constraint("poisson", 9.0, 9.0)}, 2, False),
        ({"constraint": Constraint("poisson", 8.0, 9.0)}, 1, False),
        ({}, 1, False),
        ({"fixed": True}, 1, True),
        ({"fixed": True, "init": 1.2}, 1, False),
    ],
)
def test_only_what_pyhf_can_hold_is_a_factor_on_single_bins(change, samples, held):
    factors = [replace(Parameter(name, 1.0, 0.1, 5.0), **change) for name in "gh"]
    model = one_channel(factors, *[([4.0, 5.0], Scale(("g", "h")))] * samples, ([1.0, 1.0], Scale(("mu",))))
    assert [scale.parameters for scale in bin_factors(model)] == [("g", "h")] * held


def test_a_factor_that_also_acts_in_another_way_is_no_staterror():
    factors = [Parameter(name, 1.0, constraint=Constraint("gaussian", 1.0, 0.1)) for name in "gh"]
    for other in (impacts(g=[1, 1]), Scale(("h", "g"))):
        model = one_channel(factors, ([4.0, 5.0], Scale(("g", "h"))), ([1.0, 1.0], Scale(("mu",)), other))
        assert bin_factors(model) == []


def test_directions_serve_the_smallest_bin_too_and_have_a_fixed_sign():
    shifts = np.array([[-3e4, -4e4, 0], [6e4, 8e4, 0], [0, 0, -1e-8], [0, 0, 0]])
    np.testing.assert_allclose(principal_directions(shifts), [[0.6, 0], [0.8, 0], [0, 1]], atol=1e-12)
    assert principal_directions(np.zeros((2, 3))).shape == (3, 0)


def test_new_parameters_have_unused_names_and_room_about_zero_and_their_start():
    up, down = unit_normals("z", np.array([3.0, -2.0]), {"z_0"})
    assert up.name not in ("z_0", down.name)
    assert [(p.lower, p.init, p.upper) for p in (up, down)] == [(-8, 3, 11), (-10, -2, 8)]


def pooled_factors():
    """As slimming leaves them: "w" has its staterror in one bin only, "z" in none, and the pool has their slopes."""
    counted = [
        Parameter(f"few[{at}]", 1.0, 0.0, 10.0, constraint=Constraint("poisson", 4, 4)) for at in (0, 1)
    ]
    errors = [
        Parameter(f"mc[{at}]", 1.0, 0.0, 10.0, constraint=Constraint("gaussian", 1, 0.4)) for at in (0, 1)
    ]
    slopes = Impacts(
        ("mc[0]", "mc[1]", "few[0]", "k"), np.array([0, 1, 0, 1]), np.array([1.5, 0.2, 1e-9, 0.01])
    )
    samples = (
        Sample("top", np.array([6.0, 2.0]), (Scale(("k",)), Scale(("mc[0]", "mc[1]")))),
        Sample("w", np.array([1.0, 3.0]), (Scale((None, "mc[1]")),)),
        Sample("z", np.array([0.5, 0.2]), ()),
        Sample("fakes", np.array([2.0, 1.0]), (Scale(("few[0]", "few[1]")),)),
        Sample("rest", np.zeros(2), (slopes,)),
    )
    parameters = (Parameter("k", 1.0, 0.0, 10.0), *errors, *counted)
    return BinnedModel(ModelSpec((Channel("SR", np.array([10.0, 6.0]), samples),), parameters, ()))


def test_factors_that_are_partly_pooled_stay_factors():
    model = pooled_factors()
    small = exported(CompressedSLLS(model, model.parameters.init, ["mc[0]", "few[0]"]).background)
    assert not small.combined
    assert small.config.param_set("mc").width() == pytest.approx([0.4, 0.4])
    assert small.config.param_set("few").auxdata == pytest.approx([4, 4])
    far = {"k": 1.5, "mc[0]": 0.2, "mc[1]": 1.8, "few[0]": 2.5, "few[1]": 0.3}
    first = (6 * 1.5 + 1 + 0.5) * 0.2 + 2 * 2.5
    second = (2 * 1.5 + 3 + 0.2) * 1.8 + 0.3 + 0.01 * 0.5
    assert small.yields(**far) == pytest.approx([first, second], rel=1e-7)


def test_a_slope_that_no_limit_feels_gets_no_sample():
    model = pooled_factors()
    exact, short = (
        CompressedSLLS(model, model.parameters.init, ["mc[0]", "few[0]"], least).background
        for least in (0, 0.05)
    )
    assert len(short.channels[0].samples) == len(exact.channels[0].samples) - 1
    assert exported(short).yields() == pytest.approx([9.5, 6.2])

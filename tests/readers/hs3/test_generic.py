import math
import random

import numpy as np
import pytest
from scipy import integrate, stats

import hepsl
from tests.hs3_files import at, axes, binned, change, document, item, read, root_changes, unbinned
from tests.readers.test_workspace import damaged
from tests.support import assert_derivatives
from tests.workspaces import pyhf_cls, sample, signal, workspace, written

EVENTS = [1.2, 2.0, 2.0, 3.9, 4.6, 5.1, 5.3, 7.7]
SIDES = {"alpha_L": 1.0, "n_L": 3.0, "alpha_R": 1.5, "n_R": 2.0}


def ball(t, alpha, n):
    return stats.crystalball.pdf(t, alpha, n) / stats.crystalball.pdf(0, alpha, n)


def two_sided(x, mean, left, right):
    return ball((x - mean) / left, 1, 3) if x < mean else ball((mean - x) / right, 1.5, 2)


# Each density has one parameter p, and its form up to a constant.
DENSITIES = [
    (item("d", "gaussian_dist", x="x", mean=5, sigma="p"), lambda x, p: stats.norm.pdf(x, 5, p)),
    (item("d", "exponential_dist", x="x", c="p"), lambda x, p: math.exp(-p * x)),
    (
        item("d", "crystalball_dist", m="x", m0=5, sigma="p", alpha=1, n=3),
        lambda x, p: ball((x - 5) / p, 1, 3),
    ),
    (
        item("d", "crystalball_dist", m="x", m0=5, sigma="p", alpha=-1, n=3),
        lambda x, p: ball((5 - x) / p, 1, 3),
    ),
    (
        item("d", "crystalball_doublesided_dist", m="x", m0=5, sigma_L="p", sigma_R="p", **SIDES),
        lambda x, p: two_sided(x, 5, p, p),
    ),
    (
        item("d", "crystalball_doublesided_dist", m="x", m0=5, sigma_L="p", sigma_R=1.2, **SIDES),
        lambda x, p: two_sided(x, 5, p, 1.2),
    ),
    (item("d", "polynomial_dist", x="x", coefficients=[2, "p", 0.1]), lambda x, p: 2 + p * x + 0.1 * x * x),
    (
        item("d", "chebychev_dist", x="x", coefficients=[0.1, "p"]),
        lambda x, p: np.polynomial.chebyshev.chebval((x - 5) / 4, [1, 0.1, p]),
    ),
    (
        item("d", "bernstein_poly_dist", x="x", coefficients=[1, "p", 3]),
        lambda x, p: stats.binom.pmf([0, 1, 2], 2, (x - 1) / 8) @ [1, p, 3],
    ),
    (item("d", "lognormal_dist", x="x", mu=1, sigma="p"), lambda x, p: stats.lognorm.pdf(x, p, scale=math.e)),
    (item("d", "gamma_dist", x="x", gamma=3, beta="p", mu=0), lambda x, p: stats.gamma.pdf(x, 3, scale=p)),
    (
        item("d", "power_sum_dist", x="x", coefficients=[1, "p"], exponents=[-2, -1]),
        lambda x, p: x**-2 + p / x,
    ),
    (
        item("d", "legacy_exp_poly_dist", x="x", coefficients=[0, "p", -0.1]),
        lambda x, p: math.exp(p * x - x * x / 10),
    ),
    (
        item("d", "ARGUS_dist", mass="x", resonance=10, slope="p", power=0.5),
        lambda x, p: x * math.sqrt(1 - x * x / 100) * math.exp(-p * x * x / 100),
    ),
    (
        item("d", "bifurkated_gaussian_dist", x="x", mean=5, sigmaL="p", sigmaR=2),
        lambda x, p: math.exp(-0.5 * ((x - 5) / (p if x < 5 else 2)) ** 2),
    ),
    (
        item("d", "generic_dist", expression="x > 5 ? 1 + p*(x - 5) : 1"),
        lambda x, p: 1 + p * max(x - 5, 0),
    ),
    (item("d", "generic_dist", expression="(1 - x/10)**p * x^(-2)"), lambda x, p: (1 - x / 10) ** p / x**2),
]
each_density = pytest.mark.parametrize(
    ("entry", "form"), DENSITIES, ids=[entry["type"] for entry, _ in DENSITIES]
)


def mixture(entry, data=None, coefficients=("s", "b"), extended=True):
    top = item(
        "model_SR", "mixture_dist", summands=["d", "flat"], coefficients=coefficients, extended=extended
    )
    parts = [top, entry, item("flat", "uniform_dist", x=["x"])]
    functions = [item("s", "product", factors=["mu", 3.0])]
    return document(
        parts, data or unbinned(*EVENTS), functions, p=(0.6, 0.1, 0.9), b=(5, 0, 50), f=(0.4, 0, 1)
    )


def closed_form(form, s, b, p, events=EVENTS, weights=1):
    area = integrate.quad(form, 1, 9, (p,), points=[5])[0]
    return 2 * (s + b - np.sum(weights * np.log([s * form(x, p) / area + b / 8 for x in events])))


@each_density
def test_densities_in_closed_form(entry, form):
    model = read(mixture(entry))
    expected = closed_form(form, 6, 4, 0.8) - closed_form(form, 3, 5, 0.6)
    assert change(model, mu=2, b=4, p=0.8) == pytest.approx(expected, abs=1e-6)
    assert_derivatives(model, at(model, mu=2, p=0.8))


def test_weights_and_binned_data_are_events_at_the_centres():
    entry, form = DENSITIES[0]
    weights, centres = np.array([2, 0, 4.5, 1]), [2, 4, 6, 8]
    expected = closed_form(form, 6, 5, 0.8, centres, weights) - closed_form(form, 3, 5, 0.6, centres, weights)
    histogram = {
        "type": "binned",
        "axes": [{"name": "x", "min": 1, "max": 9, "nbins": 4}],
        "contents": weights.tolist(),
    }
    for data in (unbinned(*centres, weights=weights.tolist()), histogram):
        assert change(read(mixture(entry, data)), mu=2, p=0.8) == pytest.approx(expected)


def test_fractions_without_a_yield():
    entry, form = DENSITIES[0]
    model = read(mixture(entry, coefficients=["f"], extended=False))
    assert change(model, f=0.7) == pytest.approx(
        closed_form(form, 0.7, 0.3, 0.6) - closed_form(form, 0.4, 0.6, 0.6)
    )


def histogram(name, contents, kind="histogram"):
    return item(name, kind, data={"axes": axes(2, 4), "contents": contents})


def templates():
    top = item(
        "model_SR", "weighted_sum_dist", samples=["s", "b"], coefficients=["mu", "norm"], extended=True
    )
    functions = [
        *(
            histogram(*one)
            for one in (("s", [1, 2]), ("nominal", [10, 4]), ("up", [12, 4]), ("down", [9, 1]))
        ),
        item(
            "shifted",
            "interpolation",
            nom="nominal",
            vars=["a"],
            high=["up"],
            low=["down"],
            interpolationCodes=[4],
            positiveDefinite=True,
        ),
        item("width", "binwidth", histogram="nominal", divideByBinWidth=True),
        item("gammas", "step", variables=["x"], axes=axes(2, 4), parameters=["g0", "g1"]),
        item("b", "product", factors=["shifted", "width", "gammas"]),
        item("norm", "interpolation0d", nom=1, vars=["n"], high=[1.2], low=[0.9], interpolationCodes=[5]),
    ]
    free = {"a": (0, -5, 5), "n": (0, -5, 5), "g0": (1, 0, 5), "g1": (1, 0, 5)}
    return document([top], binned(13, 6, high=4), functions, **free)


def test_sums_of_histograms_are_binned_channels():
    model = read(templates())
    assert model.yields(at(model, a=-2, n=2, g0=1.5)) == pytest.approx([2 + 8 * 1.44 * 1.5, 4])
    top = item("model_SR", "mixture_dist", summands=["s", "b"], coefficients=["mu", 20], extended=True)
    parts = [top, histogram("s", [1, 3], "histogram_dist"), histogram("b", [4, 1], "histogram_dist")]
    model = read(document(parts, binned(13, 6, high=4)))
    assert model.kind == "binned" and model.yields(at(model, mu=4)) == pytest.approx([17, 7])


def counting():
    parts = [
        item("model_SR", "product_dist", factors=["count", "c"]),
        item("count", "poisson_dist", x="x", mean="total", integer=False),
        item("c", "gaussian_dist", x="t", mean="t_In", sigma=1),
    ]
    norm = {"thetaList": ["t"], "logKappa": [math.log(1.2)], "asymmThetaList": ["t"], "otherFactorList": []}
    functions = [
        item("total", "generic_function", expression="2*(mu*1.5 + b)"),
        item(
            "b",
            "CMS::process_normalization",
            nominalValue=2,
            logAsymmKappa=[[math.log(0.8), math.log(1.1)]],
            **norm,
        ),
    ]
    return document(parts, unbinned(6), functions, t=(0, -4, 4), t_In=0)


def test_a_count_keeps_its_signal_apart():
    model = read(counting())
    assert model.yields(at(model, mu=2, t=-1)) == pytest.approx([6 + 4 / 1.2 * 0.8])
    assert [one.yields[0] for _, one in model.spec.samples() if model.spec.is_signal(one)] == [3]
    assert model.parameters.items[model.parameters.index("t")].constraint.kind == "gaussian"


def test_combines_counting_export_is_its_poisson_limit(data):
    twin = workspace(SR=([10], signal([0.711064]), sample("b", [4.43803 + 3.18309 + 3.7804 + 1.63396])))
    found = hepsl.cls(data / "hs3/pyhs3/combine_long_exercise_part1_nosys.json.gz", mu=5)
    assert found.observed == pytest.approx(pyhf_cls(twin, 5)[0], rel=1e-3)


def test_the_channels_of_one_model_are_joined(data):
    model = hepsl.load(
        data / "hs3/pyhs3-benchmarks/5ch_bkgRooExp_sigGauss_shapeFloat_npOn_constrGauss_yield1x.json.gz"
    )
    assert list(model.events) == [f"ch{at}" for at in range(5)] and model.parameters.constrained.sum() == 1


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        (item("d", "landau_dist", x="x", mean=1, sigma=1), "landau_dist 'd'.*not supported"),
        (item("d", "mixture_dist", summands=["d"], coefficients=[]), "in terms of itself"),
        (item("d", "generic_dist", expression="x*pp"), "nothing gives 'pp'.*did you mean 'p'"),
        (item("d", "generic_dist", expression="system(x)"), "unknown function 'system'"),
    ],
)
def test_what_does_not_map_is_refused_by_name(entry, words):
    with pytest.raises(hepsl.InputError, match=words):
        read(mixture(entry))


def test_damaged_files_never_give_a_traceback():
    rng, refused = random.Random(0), 0
    for content in (mixture(DENSITIES[-1][0]), templates(), counting()) * 100:
        try:
            read(damaged(content, rng))
        except hepsl.InputError:
            refused += 1
    assert 100 < refused < 300


@pytest.mark.slow
def test_root_reads_these_files_alike(tmp_path):
    bins = {
        "type": "binned",
        "axes": [{"name": "x", "min": 1, "max": 9, "nbins": 4}],
        "contents": [2, 0, 4, 1],
    }
    start, moved = {"mu": 1, "b": 5, "p": 0.6}, {"mu": 2, "b": 4, "p": 0.8}
    cases = [(mixture(entry), start, moved) for entry, _ in DENSITIES] + [
        (mixture(DENSITIES[0][0], bins), start, moved),
        (mixture(DENSITIES[0][0], None, ["f"], False), {"f": 0.4}, {"f": 0.7}),
        (templates(), {"a": 0, "n": 0, "g0": 1}, {"a": -2, "n": 0.5, "g0": 1.5}),
    ]
    found = root_changes(
        [(written(tmp_path, one, f"{at}.json"), points) for at, (one, *points) in enumerate(cases)]
    )
    assert [change(read(one), **point) for one, _, point in cases] == pytest.approx(
        [v[1] for v in found], abs=1e-4
    )


def test_a_shape_parameter_that_the_data_do_not_bound(data):
    found = hepsl.fit(data / "hs3/HS3.jl/test_gg_unbinned_crystalball.json.gz")
    assert found.pois[0].interval[1] is None
    assert any("do not bound" in note for note in found.notes)

"""The SLLS with exact parameters, against pyhf and closed forms."""

import json

import numpy as np
import pytest

import hepsl
from hepsl.converters.slls.partial import PartialLinearisation
from hepsl.models.arrays import dense
from hepsl.models.binned import BinnedModel
from tests.support import ROOT
from tests.workspaces import (
    histosys,
    model_of,
    modifier,
    normsys,
    pyhf_cls,
    random_workspace,
    sample,
    signal,
    workspace,
    written,
)

WILD = sample("rare", [1.0, 2.0], normsys("wild", 0.1, 4), modifier("k", "shapesys", [0.7, 1.0]))
TAME = sample("common", [40, 6], normsys("small", 0.99, 1.01), histosys("straight", [37, 5], [43, 7]))


def analysis(*signals):
    return workspace(SR=([44, 12], *signals, WILD, TAME))


def sources():
    yield from (model_of(random_workspace(seed)) for seed in range(3))
    for path in ("combine/templates.txt", "model/search.v1.yaml", "opthylic/electron.dat"):
        yield hepsl.load(ROOT / "fixtures" / path, **({"mass": 125} if "combine" in path else {}))


@pytest.mark.parametrize("model", list(sources()))
def test_any_choice_keeps_the_yields_and_slopes_at_the_expansion_point(model, tmp_path):
    rng, parameters = np.random.default_rng(0), model.parameters
    x = parameters.init + 0.3 * rng.normal(size=len(parameters)) * np.minimum(parameters.spread, 0.5)
    x = np.where(parameters.fixed, parameters.init, x.clip(parameters.lower, parameters.upper))
    linearisation, full = PartialLinearisation(model, x), model.expand(x)
    for exact in ([], linearisation.variations[::2]):
        found = BinnedModel(linearisation.spec(exact)).expand(x)
        np.testing.assert_allclose(found.yields, full.yields, rtol=1e-9)
        pooled = any(type(m).__name__ == "PooledErrors" for _, s in model.spec.samples() for m in s.modifiers)
        np.testing.assert_allclose(dense(found.jacobian), dense(full.jacobian), atol=0.1 if pooled else 1e-7)
    hepsl.save(hepsl.convert(model, "slls", exact="*"), tmp_path / "all.json")
    stored = hepsl.load(tmp_path / "all.json")
    assert stored.twice_nll(x) == pytest.approx(model.twice_nll(x), abs=1e-8)


def test_only_the_curved_variation_is_kept_and_unseen_signals_get_pyhfs_limit(tmp_path):
    record = hepsl.convert(written(tmp_path, analysis()), "slls")
    assert record.provenance["exact"] == ["wild"]
    for yields in ([0, 5], [9, 1]):
        added = signal(yields, normsys("wild", 0.8, 1.1), normsys("own", 0.6, 1.2))
        patch = written(tmp_path, [{"op": "add", "path": "/channels/0/samples/0", "value": added}], "p.json")
        limit = hepsl.limit(record, patch=patch).observed
        assert pyhf_cls(analysis(added), 0.99 * limit)[0] > 0.05 > pyhf_cls(analysis(added), 1.01 * limit)[0]


def test_accuracy_and_exact_steer_the_choice(run, tmp_path):
    path = written(tmp_path, analysis(signal([3, 3])))

    def exact(**options):
        return hepsl.convert(path, "slls", **options).provenance["exact"]

    assert exact(accuracy=9) == [] and exact(accuracy=9, exact="s*") == ["small", "straight"]
    assert {"wild", "small"} <= set(exact(accuracy=1e-7))
    assert hepsl.convert(path, "slls", exact="none").is_linear and not hepsl.convert(path, "slls").is_linear
    arguments = ["convert", path, "--to", "slls", "-o", tmp_path / "o.json", "--exact"]
    assert "did you mean 'wild'" in run(*arguments, "wilde", status=2).stderr
    assert "nothing exact" in run(*arguments, "wild", "--slls-method", "paper", status=2).stderr


def test_the_format_can_be_evaluated_from_its_description(tmp_path):
    """docs/formats.md, written out without hepsl."""
    hepsl.save(hepsl.convert(written(tmp_path, analysis(signal([3, 3]))), "slls"), tmp_path / "slls.json")
    document = json.loads((tmp_path / "slls.json").read_text())
    start = {p["name"]: p["value"] for p in document["parameters"]}
    point = {**start, "mu": 2.0, "wild": 1.5, "small": -1.0, "straight": 0.4, "k[0]": 1.2}
    total = np.zeros(2)
    for one in document["channels"][0]["samples"]:
        yields = np.array(one["yields"], dtype=float)
        for name, at, slope in (
            zip(*one.get("impacts", {"": []}).values(), strict=True) if "impacts" in one else ()
        ):
            yields[at] += slope * (point[name] - start[name])
        for entry in one.get("modifiers", ()):
            if entry["type"] == "scale":
                yields *= [point[name] for name in entry["parameter"]]
            else:
                yields *= (1 + entry["up"]) ** point[entry["parameter"]]
        total += yields * np.prod([point[name] for name in one.get("scale", ())])
    record = hepsl.load(tmp_path / "slls.json")
    assert document["version"] == 2
    np.testing.assert_allclose(
        record.yields(np.array([point[name] for name in record.parameters.names])), total
    )


def test_an_empty_sideband_keeps_its_own_constraint(tmp_path):
    """With n = 3 and a sideband of 0 events that is twice the signal region, the full limit is 1.734."""
    card = "imax *\njmax *\nkmax *\nbin a\nobservation 3\nbin a a\nprocess s c\nprocess 0 2\nrate 4 0\ng gmN 0 - 0.5\n"
    (tmp_path / "card.txt").write_text(card)
    assert hepsl.release(tmp_path / "card.txt", tmp_path / "out", forms="slls").passed
    assert hepsl.limit(tmp_path / "out/slls.json").observed == pytest.approx(1.734, rel=0.003)


@pytest.mark.parametrize("form", ["sl", "slls"])
def test_a_million_events_a_bin(tmp_path, form):
    document = workspace(
        SR=(
            [1.32e6, 2.05e6, 0.93e6],
            signal([2e3, 9e3, 4e3], normsys("a", 0.9, 1.1)),
            sample("one", [1e6, 1.5e6, 4e5], normsys("a", 0.9, 1.15), normsys("b", 0.8, 1.1)),
            sample(
                "two", [3e5, 5e5, 5e5], normsys("b", 1.2, 0.9), modifier("s", "staterror", [900, 900, 900])
            ),
        )
    )
    full = hepsl.limit(written(tmp_path, document))
    found = hepsl.limit(hepsl.convert(written(tmp_path, document), form))
    allowed = 0.01 if form == "slls" else 0.05
    assert [found.observed, found.expected[2]] == pytest.approx(
        [full.observed, full.expected[2]], rel=allowed
    )


@pytest.mark.parametrize(
    "channels",
    [
        {"SR": ([3, 9], signal([2, 1]), sample("b", [4, 7]))},
        {"SR": ([0], signal([2]), sample("b", [0]))},
        {"SR": ([0], signal([2], normsys("s", 0.9, 1.1)))},
        {"SR": ([0, 5], signal([2, 1]), sample("b", [0, 4], normsys("x", 0.8, 1.2)))},
        {"SR": ([4], signal([2], normsys("s", 0.9, 1.1)), sample("b", [3])), "CR": ([30], sample("b", [31]))},
    ],
)
def test_a_background_with_nothing_to_convert(tmp_path, channels):
    path = written(tmp_path, workspace(**channels))
    for form in ("sl", "slls"):
        found = hepsl.validate(path, hepsl.convert(path, form))
        assert found.passed and abs(found.shown.limit_error.observed) < 0.003


def test_a_purely_linear_record_gives_the_same_limit_for_its_own_very_uncertain_patch(tmp_path):
    added = signal([4, 4], normsys("own", 0.77, 1.3), normsys("wild", 0.95, 1.05))
    patch = written(tmp_path, [{"op": "add", "path": "/channels/0/samples/0", "value": added}], "p.json")
    record = hepsl.convert(written(tmp_path, analysis()), "slls", patch=patch, exact="none")
    assert hepsl.limit(record, patch=patch).observed == pytest.approx(hepsl.limit(record).observed, rel=1e-6)


@pytest.mark.parametrize(
    ("shape", "start"),
    [
        ({"type": "exponential", "slope": "k"}, -0.3),
        ({"type": "polynomial", "coefficients": ["k"]}, -0.3),
    ],
)
def test_a_free_background_shape_takes_the_form_that_it_has(tmp_path, shape, start):
    (tmp_path / "x.csv").write_text(
        "x\n" + "\n".join(f"{x:.3f}" for x in -np.log(np.linspace(0.1, 0.99, 30)) * 4)
    )
    scaled = [[{"type": "scale", "parameter": name}] for name in ("mu", "n")]
    peak = {"type": "gaussian", "mean": 8, "width": 0.8}
    processes = [
        {"name": "signal", "yield": 5, "shape": peak, "modifiers": scaled[0]},
        {"name": "continuum", "yield": 30, "shape": shape, "modifiers": scaled[1]},
    ]
    parameters = [{"name": "mu", "value": 0, "bounds": [0, 10]}, {"name": "n", "value": 1}]
    path = written(
        tmp_path,
        {
            "format": "hepsl.unbinned",
            "version": 1,
            "pois": ["mu"],
            "parameters": [*parameters, {"name": "k", "value": start}],
            "categories": [{"name": "c", "range": [0, 10], "events": "x.csv", "processes": processes}],
        },
    )
    hepsl.save(hepsl.convert(path, "slls"), tmp_path / "slls.json")
    record = hepsl.load(tmp_path / "slls.json")
    x = record.parameters.init.copy()
    at = record.parameters.index("k")
    x[at] += 0.02
    edges = np.array(
        next(
            m.edges
            for m in hepsl.load(path).binned().spec.channels[0].samples[1].modifiers
            if hasattr(m, "edges")
        )
    )
    k = x[at]
    closed = np.diff(
        np.exp(k * edges) if shape["type"] == "exponential" else edges + k * (edges - 5) ** 2 / 10
    )
    # Up to the free normalisation.
    np.testing.assert_allclose(record.yields(x) / record.yields(x).sum(), closed / closed.sum(), rtol=1e-4)

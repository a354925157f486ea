"""Blinding, projections and fixed parameters, against pyhf, Combine v10.6.0 and closed forms."""

import json

import numpy as np
import pyhf
import pytest

import hepsl
from hepsl.errors import InputError
from hepsl.models.blinded import blinded
from tests.cards import FIXTURES, load_document, load_text, nearby, point, yields_at
from tests.support import ROOT
from tests.workspaces import SMALLEST_SL

ZEROS = ROOT / "tests/readers/cards/blind.txt"
CARD = "bin a\nobservation 9\nbin a a\nprocess s b\nprocess 0 1\nrate 5 10\n"
SOURCES = [
    "combine/counting.txt",
    "fastprof/search.json",
    "model/search.v1.yaml",
    "opthylic/muon.dat",
    "unbinned/peak.v1.yaml",
    "formats/v1/sl.json",
    "formats/v1/slls.json",
]


def workspace(signal_region=37, control_region=150, k=1.0, poi="mu", settings=()):
    """With k times the luminosity, errors from simulation that fall, and systematic ones that do not."""

    def sample(name, events, *modifiers):
        keys = ("name", "type", "data")
        return {
            "name": name,
            "data": [k * events],
            "modifiers": [dict(zip(keys, m, strict=True)) for m in modifiers],
        }

    norm, root = ("k", "normfactor", None), k**0.5
    shape = ("x", "histosys", {"lo_data": [1.7 * k], "hi_data": [2.4 * k]})
    top = sample("top", 2, norm, shape, ("mc", "staterror", [0.3 * root]))
    samples = [
        sample("s", 5, ("mu", "normfactor", None)),
        top,
        sample("fakes", 4, ("side", "shapesys", [root])),
    ]
    return {
        "channels": [
            {"name": "SR", "samples": samples},
            {"name": "CR", "samples": [sample("top", 30, norm)]},
        ],
        "observations": [{"name": "SR", "data": [signal_region]}, {"name": "CR", "data": [control_region]}],
        "measurements": [{"name": "m", "config": {"poi": poi, "parameters": list(settings)}}],
        "version": "1.0.0",
    }


def by_pyhf(document, mu=1.0, **settings):
    one = pyhf.Workspace(document)
    found = pyhf.infer.hypotest(mu, one.data(one.model()), one.model(), return_expected=True, **settings)
    return list(map(float, found))


def assert_as_pyhf(model, document, mu=1.0):
    found = hepsl.cls(model, mu)
    assert [found.observed, found.expected[2]] == pytest.approx(by_pyhf(document, mu), rel=3e-3)


def test_zeros_are_recognised_and_blind_is_combines(run):
    plain = run("limit", ZEROS, "--json")
    assert plain.json["expected"][2] == pytest.approx(3.148, rel=0.003)
    assert "use --blind" in plain.stderr
    assert "use --blind" not in run("limit", ZEROS, "--real-zeros").stderr
    for arguments in ([ZEROS, "--blind"], ["--blind", ZEROS]):
        found = run("limit", *arguments, "--json").json
        assert (found["expected"][2], found["blinded"]) == (pytest.approx(4.328, rel=0.003), ["a"])
    assert "observed" not in run("limit", ZEROS, "--blind").stdout


def test_zeros_in_one_channel_are_judged_after_a_fit_to_the_rest(tmp_path):
    large = workspace(0, 300, k=10)
    assert "--blind 'SR'" in " ".join(load_document(tmp_path, large).notes)
    assert not load_document(tmp_path, workspace(0, 30)).notes
    del large["channels"][0]["samples"][2]
    large["observations"][1]["data"] = [20]
    assert not load_document(tmp_path, large).notes


@pytest.mark.parametrize(
    ("options", "counts"),
    [
        ({"blind": True}, (6, 30)),
        ({"blind": "S*"}, (14, 150)),
        ({"blind": "SR", "inject": 2}, (24, 150)),
        ({"inject": 1}, (11, 30)),
    ],
)
def test_blinding_a_workspace(tmp_path, options, counts):
    model = load_document(tmp_path, workspace(), **options)
    np.testing.assert_allclose(model.observations.counts, counts, rtol=1e-5)
    assert_as_pyhf(model, workspace(*counts))
    for kept in (model.workspace, model.workspace_source.base):
        assert kept["observations"][0]["data"] == pytest.approx([counts[0]], rel=1e-5)
    assert "37" not in json.dumps(model.provenance["workspace"]["outline"])


def test_a_channel_that_is_left_out_is_hidden_too(tmp_path):
    model = load_document(tmp_path, workspace(), channel="CR", blind=True)
    assert "37" not in json.dumps([model.provenance["workspace"]["outline"], model.workspace_source.base])


def test_sources_without_data(tmp_path):
    document = workspace()
    del document["observations"][0]
    model = load_document(tmp_path, document)
    assert blinded(model) == ("SR",)
    np.testing.assert_allclose(model.observations.counts, [14, 150], rtol=1e-5)
    del document["observations"]
    assert list(load_document(tmp_path, document).observations.counts) == [6, 30]
    for text in (CARD.replace("observation 9\n", ""), "+sig s 5\n+bg b 10\n"):
        model = load_text(tmp_path, text)
        assert list(model.observations.counts) == [10]
        assert "has no data" in " ".join(model.notes)


@pytest.mark.parametrize("source", SOURCES)
def test_every_kind_of_model(source):
    now, later = (hepsl.limit(FIXTURES / source, blind=True, luminosity=k) for k in (None, 4))
    assert now.blinded
    assert now.observed == pytest.approx(now.expected[2], rel=0.03)
    assert 0.3 < later.expected[2] / now.expected[2] < 1
    assert hepsl.fit(FIXTURES / source, inject=1.5).pois[0].value == pytest.approx(1.5, abs=0.03)


def test_some_bins_of_an_sl_are_blinded_after_a_fit_to_the_rest(tmp_path):
    record = {**SMALLEST_SL, "m3": [0, 0], "observed": [18, 99]}
    # The mean ν of the first bin solves 18/ν − 1 = (ν − 10)/4, and the second follows by their covariance.
    first = (6 + np.sqrt(36 + 4 * 72)) / 2
    model = load_document(tmp_path, record, blind="SR2")
    np.testing.assert_allclose(model.observations.counts, [18, 2 + 0.6 / 4 * (first - 10)], rtol=1e-5)
    assert blinded(model) == ("SR2",)


def test_expected_significance(tmp_path):
    asimov = np.sqrt(2 * (20 * np.log(2) - 10))
    found = hepsl.significance(load_text(tmp_path, CARD.replace("5 10", "10 10"), blind=True))
    assert found.expected_z[2] == pytest.approx(asimov, rel=1e-5)
    injected = hepsl.significance(load_text(tmp_path, CARD, inject=2))
    assert (injected.z, injected.expected_z[2]) == pytest.approx((asimov, asimov), rel=1e-5)
    found = hepsl.significance(load_document(tmp_path, workspace(20)))
    expected = by_pyhf(workspace(20), 0.0, test_stat="q0")
    assert [found.p_value, found.expected_p_value[2]] == pytest.approx(expected, rel=3e-3)


def test_a_projection(tmp_path):
    assert_as_pyhf(load_document(tmp_path, workspace(), luminosity="50:200"), workspace(24, 120, k=4), 0.5)
    record = {**SMALLEST_SL, "partitions": [{"name": "MC stat", "m2": [[1.0, 0], [0, 0.1]]}]}
    for options, variance in (
        ({}, 16 * 3 + 4),
        ({"systematic_errors": "sqrt"}, 16),
        ({"statistical_errors": "constant"}, 64),
    ):
        found = load_document(tmp_path, record, luminosity=4, **options).record
        assert (found.m1[0], found.signal[0], found.m2[0, 0]) == pytest.approx((40, 16, variance))


def test_a_projection_scales_every_kind_of_modifier():
    for source, options in (
        ("combine/templates.txt", {"mass": 125}),
        ("model/search.v1.yaml", {}),
        (SOURCES[-1], {}),
    ):
        now, later = (hepsl.load(FIXTURES / source, luminosity=k, **options) for k in (None, 3))
        np.testing.assert_allclose(later.yields(nearby(now)), 3 * now.yields(nearby(now)))


def test_fix_and_bound(tmp_path):
    settings = [
        {"name": "x", "fixed": True, "inits": [1.5]},
        {"name": "mc", "fixed": True},
        {"name": "k", "bounds": [[0, 4]]},
    ]
    model = load_document(tmp_path, workspace(15), fix="x=1.5,m?[0]", bound="k=0:4")
    assert_as_pyhf(model, workspace(15, settings=settings))
    everything = load_document(tmp_path, workspace(), fix="*").parameters
    assert [p.name for p in everything.items if not p.fixed] == ["mu"]


@pytest.mark.parametrize("form", ["linear", "exponential"])
def test_fixing_a_parameter_of_an_slls_keeps_its_yields(tmp_path, form):
    record = hepsl.convert(FIXTURES / "combine/counting.txt", "slls", yields=form)
    fixed = hepsl.load(record, fix="top_model=1.3")
    values = {"top_model": 1.3, "fake_rate": -0.7, "r": 2}
    np.testing.assert_allclose(yields_at(fixed, **values), record.yields(point(record, **values)))


def test_several_pois_in_one_string(tmp_path):
    for document, options in (
        (workspace(poi="mu k"), {}),
        (workspace(poi="mu, k"), {}),
        (workspace(), {"poi": "mu,k"}),
    ):
        found = hepsl.fit(load_document(tmp_path, document, **options)).pois
        assert {poi.name: poi.value for poi in found} == pytest.approx({"mu": 4.6, "k": 5}, rel=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fix": "sides"}, "did you mean 'side"),
        ({"fix": "k=big"}, "no number"),
        ({"fix": "side=0"}, "rules out 0"),
        ({"bound": "k"}, "NAME=LOW:HIGH"),
        ({"bound": "k=2:1"}, "LOW:HIGH"),
        ({"blind": "VR"}, "no channel matches"),
        ({"inject": "k=1"}, "no parameter of interest"),
        ({"luminosity": "0:3"}, "OLD:NEW"),
        ({"luminosity": 2, "blind": "SR"}, "takes no --blind GLOB"),
        ({"systematic_errors": "sqrt"}, "rules of --luminosity"),
    ],
)
def test_refusals(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        load_document(tmp_path, workspace(), **options)


@pytest.mark.parametrize(
    "command",
    [
        ["limit"],
        ["cls"],
        ["cls", "--mu", "1,2"],
        ["significance"],
        ["fit"],
        ["scan", "--mu", "0,1"],
        ["impacts"],
        ["cls", "--method", "toys", "--toys", "200"],
    ],
    ids=" ".join,
)
def test_every_command_says_what_rests_on_a_bound(run, tmp_path, command):
    (tmp_path / "w.json").write_text(json.dumps(workspace(34, 450)))
    assert "warning: 'k' rests on its upper bound 10" in run(*command, tmp_path / "w.json").stderr
    assert "'k' rests" not in run(*command, tmp_path / "w.json", "--bound", "k=0:").stderr


@pytest.mark.parametrize(
    "command", [["limit"], ["cls"], ["significance"], ["fit"], ["scan", "--mu", "0,1"]], ids=" ".join
)
def test_every_command_says_when_counts_are_low(run, tmp_path, command):
    for rate, is_low in ((0.5, True), (10, False)):
        (tmp_path / "c.txt").write_text(CARD.replace("5 10", f"5 {rate}").replace("9", "1"))
        assert ("background events" in run(*command, tmp_path / "c.txt").stderr) == is_low


def test_an_interval_is_not_cut_off_by_the_upper_bound(tmp_path):
    (poi,) = hepsl.fit(load_text(tmp_path, CARD.replace("9", "130"))).pois
    nll = [10 + 5 * mu - 130 * np.log(10 + 5 * mu) for mu in (20, *poi.interval)]
    assert poi.interval[0] < poi.value == 20 < 24 < poi.interval[1]
    assert 2 * (np.array(nll[1:]) - nll[0]) == pytest.approx([1, 1], abs=1e-3)


def test_a_grid_is_blinded_and_fixed_at_every_point(tmp_path):
    background = workspace()
    signal = background["channels"][0]["samples"].pop(0)
    adding = [{"op": "add", "path": "/channels/0/samples/0", "value": signal}]
    with_data = [*adding, {"op": "replace", "path": "/observations/0/data", "value": [50]}]
    patches = [
        {"metadata": {"name": f"p{at}", "values": [at]}, "patch": one}
        for at, one in enumerate([adding, with_data])
    ]
    metadata = {
        "description": "",
        "labels": ["m"],
        "references": {},
        "digests": {"sha256": pyhf.utils.digest(background)},
    }
    (tmp_path / "w.json").write_text(json.dumps(background))
    (tmp_path / "p.json").write_text(
        json.dumps({"metadata": metadata, "patches": patches, "version": "1.0.0"})
    )
    found = hepsl.grid(
        tmp_path / "w.json",
        tmp_path / "o",
        patchset=tmp_path / "p.json",
        blind="SR",
        fix="x",
        workers=1,
        forms="slls",
    )
    expected = by_pyhf(workspace(14, settings=[{"name": "x", "fixed": True}]))[0]
    assert [one["full"]["cls"]["observed"] for one in found.points] == pytest.approx([expected] * 2, rel=3e-3)
    assert found.to_dict()["blinded"] == ["SR"]
    for path in (tmp_path / "o/grid.csv", *(tmp_path / "o/hepdata").glob("*.yaml")):
        assert "observed" not in path.read_text().lower()


def test_a_grid_fixes_a_parameter_that_only_some_signals_have(run, tmp_path):
    background = workspace(17)
    one = background["channels"][0]["samples"].pop(0)
    (tmp_path / "b.json").write_text(json.dumps(background))
    (tmp_path / "patches").mkdir()
    uncertain = {"name": "xsec", "type": "normsys", "data": {"lo": 0.5, "hi": 1.5}}
    for name, more in (("s_1", []), ("s_2", [uncertain])):
        value = {**one, "modifiers": one["modifiers"] + more}
        patch = [{"op": "add", "path": "/channels/0/samples/0", "value": value}]
        (tmp_path / "patches" / f"{name}.json").write_text(json.dumps(patch))
    arguments = "grid", tmp_path / "b.json", "--patchset", tmp_path / "patches", "-o", tmp_path / "out"
    assert "no parameter matches" in run(*arguments, "--fix", "xsex", status=2).stderr
    plain, halved = run(*arguments, "--fix", "xsec=-1", "--json").json["points"]
    for form in ("full", "sl", "slls"):
        assert halved[form]["limit"]["observed"] == pytest.approx(
            2 * plain[form]["limit"]["observed"], rel=1e-3
        )


def test_a_blinded_sl_without_uncertainties_has_its_own_background_as_data():
    found = hepsl.limit(SMALLEST_SL, blind=True, fix="*")
    assert found.observed == pytest.approx(found.expected[2], rel=1e-4)

"""A slimmed SLLS against its full model, and against the manual's own evaluator."""

import gzip
import json
import re
import warnings

import numpy as np
import pytest

import hepsl
from hepsl.converters.compress.rotation import with_rotated_slopes
from hepsl.inference.signals.background import FittedBackground
from hepsl.models.rounding import rounded, to_digits
from hepsl.writers.footprint import footprint
from tests.support import ROOT
from tests.workspaces import histosys, modifier, normsys, sample, signal, workspace, written

SIGNALS = np.array([[0, 0, 8, 6], [0, 0, 12, 0], [0, 0, 0, 9], [3, 1, 5, 5]], dtype=float)
_YIELDS = {
    "CR": {"top": [400, 250], "diboson": [40, 30], "fakes": [9, 6], "rare": [2, 1]},
    "SR": {"top": [40, 18], "diboson": [14, 9], "fakes": [4, 3], "rare": [0.5, 0.4]},
}


def large_workspace(*signal_modifiers, small=50):
    """Three large variations and many small ones. The data pull the normalisation of top to about 0.7."""
    rng, channels = np.random.default_rng(3), {}
    for channel, counts in (("CR", [330, 215]), ("SR", [49, 22])):
        samples = []
        for name, yields in _YIELDS[channel].items():
            y = np.array(yields, dtype=float)
            own = [modifier(f"stat_{channel}", "staterror", list(0.1 * np.sqrt(y)))]
            if name == "top":
                own += [
                    modifier("k_top", "normfactor"),
                    histosys("jes", list(y * [0.93, 0.8]), list(y * 1.1)),
                ]
            if name == "diboson":
                own += [normsys("vv", 0.6, 1.5), normsys("scale", 0.9, 1.3)]
            if name == "fakes":
                own = [modifier(f"fake_{channel}", "shapesys", list(0.1 * y))]
            shifts = rng.normal(0, 0.002, small).tolist()
            own += [normsys(f"small{at}", 1 - one, 1 + one) for at, one in enumerate(shifts)]
            samples.append(sample(name, yields, *own))
        samples += [signal([8, 6], *signal_modifiers)] * (channel == "SR")
        channels[channel] = (counts, *samples)
    return workspace(**channels)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("slim")
    source = written(folder, large_workspace(modifier("stat_SR", "staterror", [2.0, 1.5])))
    hepsl.save(hepsl.convert(source, "slls"), folder / "slls.json")
    return source, folder / "slls.json"


def evaluator():
    """What the program in the manual defines."""
    (program,) = re.findall(r"^```python\n(.*?)^```", (ROOT / "docs/evaluator.md").read_text(), re.M | re.S)
    names = {}
    exec(program, names)
    return names


def codes(result):
    return {one.code for one in result.diagnostics if one.level == "warning"}


def test_it_is_small_and_keeps_its_limits(files):
    source, record = files
    whole = footprint(hepsl.convert(source, "slls", exact="*"))
    slim = footprint(hepsl.load(record))
    assert slim.kilobytes < whole.kilobytes / 2 and slim.terms < whole.terms / 2
    assert slim.parameters < whole.parameters / 2
    ours, full = (hepsl.limit_batch(one, SIGNALS) for one in (record, source))
    assert ours.observed == pytest.approx(full.observed, rel=0.01)
    assert ours.expected == pytest.approx(full.expected, rel=0.01)


def test_it_is_written_again_as_it_was_read(files, tmp_path):
    hepsl.save(hepsl.load(files[1]), tmp_path / "again.json")
    first, again = (json.loads(path.read_text()) for path in (files[1], tmp_path / "again.json"))
    assert all(first[key] == again[key] for key in ("parameters", "channels"))
    assert first["provenance"]["workspace"] == again["provenance"]["workspace"]


def test_a_rotation_changes_no_likelihood(files):
    background = hepsl.load(files[1]).without_signal()
    rotated = with_rotated_slopes(background)
    assert len(rotated.parameters) < len(background.parameters) / 2
    plain, quick = (FittedBackground(one).cls(SIGNALS) for one in (background, rotated))
    assert quick.nll - rotated.constant() == pytest.approx(plain.nll - background.constant(), abs=1e-4)
    assert quick.observed == pytest.approx(plain.observed, rel=1e-3)


@pytest.mark.parametrize(
    "shared",
    [normsys("small7", 0.7, 1.3), modifier("stat_SR", "staterror", [4.0, 4.0])],
    ids=["pooled variation", "staterror"],
)
def test_a_new_signal_may_share_a_parameter(files, tmp_path, shared):
    patch = [{"op": "replace", "path": "/channels/1/samples/4", "value": signal([3, 9], shared)}]
    ours, full = (hepsl.limit(one, patch=written(tmp_path, patch, "patch.json")) for one in files[::-1])
    assert ours.observed == pytest.approx(full.observed, rel=0.01)


@pytest.mark.parametrize("edit", [{"blind": True}, {"luminosity": 10}, {"fix": "k_top"}], ids=str)
def test_it_goes_back_to_before_the_fit(files, edit):
    ours, full = (hepsl.limit(one, **edit) for one in files[::-1])
    assert ours.observed == pytest.approx(full.observed, rel=0.015)
    assert not codes(ours)


def test_records_that_cannot_go_back_warn(files, tmp_path):
    source, record = files
    document = json.loads(record.read_text())
    for parameter in document["parameters"]:
        parameter.pop("prefit", None)
    without, sl = written(tmp_path, document), hepsl.convert(source, "sl")
    for one, edit, code in [
        (without, {"blind": True}, "no_prefit_values"),
        (without, {"luminosity": 2}, "no_prefit_values"),
        (sl, {"blind": True}, "no_prefit_values"),
        (sl, {"luminosity": 2}, "no_prefit_values"),
        (record, {"luminosity": 100}, "far_projection"),
    ]:
        with pytest.warns(hepsl.HepslWarning):
            assert code in codes(hepsl.limit(one, **edit))
    assert not codes(hepsl.limit(without, blind="SR"))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda d: d["parameters"][1].update(slopes=[1, 2], bins=[0]), "slopes"),
        (lambda d: d["parameters"][1].update(slopes=[1], bins=[4]), "not between 0 and 3"),
        (lambda d: d["channels"][0]["samples"].pop(), "needs a sample 'rest'"),
        (
            lambda d: d["channels"][0]["samples"][0].update(
                normsys={"parameter": ["vv"], "down": [], "up": [1]}
            ),
            "one 'down' and one 'up'",
        ),
    ],
)
def test_a_damaged_record_is_refused(files, tmp_path, damage, message):
    document = json.loads(files[1].read_text())
    damage(document)
    with pytest.raises(hepsl.InputError, match=message):
        hepsl.load(written(tmp_path, document))


def test_the_evaluator_of_the_manual_gives_the_same_limit(tmp_path, monkeypatch):
    # Its numerical gradients are slow, so a small model is slimmed for it.
    monkeypatch.setattr("hepsl.converters.slls.convert.SMALL_MODEL", 0)
    source = written(tmp_path, large_workspace(modifier("stat_SR", "staterror", [2.0, 1.5]), small=2))
    record = tmp_path / "slls.json"
    hepsl.save(hepsl.convert(source, "slls"), record)
    keys = "normsys", "histosys", "slopes", "sigma_without_signal"
    assert all(f'"{key}"' in record.read_text() for key in keys)
    ours = hepsl.limit_batch(record, SIGNALS[:1]).observed[0]
    assert evaluator()["limit"](record, SIGNALS[0]) == pytest.approx(ours, rel=1e-3)


def test_the_interpolations_of_the_manual_are_those_of_pyhf():
    pyhf = pytest.importorskip("pyhf")
    names, points = evaluator(), [-2.3, -1.0, -0.4, 0.0, 0.7, 1.6]
    for name, code in (("normsys", 4), ("histosys", "4p")):
        theirs = pyhf.interpolators.get(code)([[[[0.6], [1.0], [1.25]]]])(np.array([points])).ravel()
        ours = [names[name](point, -0.4, 0.25) for point in points]
        assert ours == pytest.approx(theirs)


def test_rounding_gives_short_decimals():
    assert rounded(np.array([0.1 + 0.2, -0.004, 1234.56]), np.array([0.05, 0.01, 30])).tolist() == [
        0.3,
        0,
        1235,
    ]
    assert rounded(1 / 3, 0.0) == 1 / 3
    assert to_digits(np.array([0.00123456, 0.0, 98.765]), 3).tolist() == [0.00123, 0, 98.8]


@pytest.mark.slow
def test_1lbb_is_a_third_of_its_source_and_projects_as_the_full_model(data, tmp_path):
    source, record = data / "grids/1lbb/BkgOnly.json.gz", tmp_path / "slls.json"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hepsl.HepslWarning)
        hepsl.save(hepsl.convert(source, "slls"), record)
        yields = np.array([[3.0 * name.startswith("SR") for name in hepsl.load(source).bins]])
        ours, full = (hepsl.limit_batch(one, yields, luminosity=21.6).observed for one in (record, source))
    assert len(gzip.compress(record.read_bytes())) < source.stat().st_size / 3
    assert ours == pytest.approx(full, rel=0.02)


def moved_norm():
    """The data double the top background, whose own statistical errors are tiny."""
    document = large_workspace()
    for channel, observation in zip(document["channels"], document["observations"], strict=True):
        channel["samples"] = [one for one in channel["samples"] if one["name"] != "signal"]
        total = np.sum([one["data"] for one in channel["samples"]], axis=0) + channel["samples"][0]["data"]
        observation["data"] = total.round().tolist()
        for one in (m for s in channel["samples"] for m in s["modifiers"] if m["type"] == "staterror"):
            one["data"] = [0.2 * error for error in one["data"]]
    return document


@pytest.fixture(scope="module")
def moved():
    return moved_norm(), hepsl.convert(moved_norm(), "slls")


def sharing(error):
    shared = signal([30, 25], modifier("stat_SR", "staterror", [30 * error, 25 * error]))
    return [{"op": "add", "path": "/channels/1/samples/0", "value": shared}]


@pytest.mark.parametrize("options", [{}, {"blind": True}, {"luminosity": 3}])
def test_a_staterror_that_a_signal_widens_follows_the_normalisation(moved, options):
    assert moved[1].origin.threshold
    full, ours = (hepsl.limit(one, patch=sharing(0.4), **options).expected[2] for one in moved)
    assert ours == pytest.approx(full, rel=0.01)


@pytest.mark.parametrize(("error", "is_warned"), [(0.01, False), (0.4, True)])
def test_an_sl_warns_of_a_staterror_that_a_signal_widens(error, is_warned):
    result = hepsl.limit(hepsl.convert(moved_norm(), "sl"), patch=sharing(error))
    assert ("large_shared_uncertainty" in codes(result)) == is_warned


def test_nominal_yields_are_those_before_any_fit(moved):
    (row, *_) = hepsl.yields(moved[1], toys=100).to_dict()["bins"]
    assert row["total"]["nominal"] == pytest.approx(451, rel=0.002)


@pytest.mark.parametrize(("value", "is_warned"), [(2.0, False), (1.0, True)])
def test_fixing_a_normalisation_far_from_its_fit_is_warned_of(moved, value, is_warned):
    result = hepsl.limit(moved[1], patch=sharing(0.01), fix={"k_top": value})
    assert ("edited_record" in codes(result)) == is_warned


def test_fixing_a_parameter_of_an_sl_is_warned_of(files):
    assert "edited_record" in codes(hepsl.limit(hepsl.convert(files[0], "sl"), fix="eta*"))


def test_an_export_says_what_it_cannot_undo(files, tmp_path):
    exported = hepsl.export(files[1], "hs3", tmp_path / "model.json")
    assert "signal_share_exported" in {one.code for one in exported.diagnostics}
    assert "no_prefit_values" in codes(hepsl.limit(tmp_path / "model.json", blind=True))
    assert "no_prefit_values" not in codes(hepsl.limit(files[0], blind=True))

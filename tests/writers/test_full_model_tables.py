"""What a submission shows of the full model: its bins' edges, its yields by process, and its files."""

import io
import json
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pyhf
import pytest
import uproot
import yaml
from numpy.testing import assert_allclose

import hepsl
from hepsl.errors import InputError
from hepsl.formats.files import open_path
from hepsl.models.bin_axes import BinAxis, bin_places
from hepsl.writers.hepdata import SimpleTable, submission_files
from tests.inference.test_fitted_yields import CABINETRY, WORKSPACE
from tests.readers.hepdata.support import load_yaml, write_values
from tests.support import ROOT

EDGES = [100.0, 150.0, 300.0]
CARD = """imax 1
jmax 1
kmax *
shapes * * {path} $PROCESS
bin SR
observation -1
bin SR SR
process sig bkg
process 0 1
rate -1 -1
norm lnN - 1.2
"""
XML = {
    "top.xml": """<Combination OutputFilePrefix="x"><Input>config/sr.xml</Input>
<Measurement Name="m" Lumi="1" LumiRelErr="0.02"><POI>mu</POI></Measurement></Combination>""",
    "sr.xml": """<Channel Name="SR" InputFile="data/h.root"><Data HistoName="data_obs"/>
<Sample Name="sig" HistoName="sig"><NormFactor Name="mu" Val="1" Low="0" High="9"/></Sample>
<Sample Name="bkg" HistoName="bkg"><OverallSys Name="n" Low="0.8" High="1.2"/></Sample></Channel>""",
}


def write_histograms(path, *edges):
    """Only the background has titles."""
    from uproot.writing.identify import to_writable

    path.parent.mkdir(exist_ok=True)
    shape = [len(one) - 1 for one in edges]
    with uproot.recreate(path) as file:
        for name, size in (("sig", 5), ("bkg", 50), ("data_obs", 52)):
            values = size + np.arange(float(np.prod(shape))).reshape(shape)
            histogram = to_writable((values, *map(np.array, edges)))
            for axis, title in zip("XY", ["m_{T} [GeV]", "|#eta|"] * (name == "bkg"), strict=False):
                histogram.member(f"f{axis}axis").bases[0]._members["fTitle"] = title
            file[name] = histogram


def submitted(source, folder, **options):
    hepsl.export(source, "hepdata", folder, **options)
    assert not [
        one for one in hepsl.check(folder).findings if one.level != "info" and "keyword" not in one.message
    ]
    return folder


def independent(path):
    return [(one["header"], one["values"]) for one in load_yaml(path)["independent_variables"]]


def dependent(path):
    return {one["header"]["name"]: one["values"] for one in load_yaml(path)["dependent_variables"]}


def resources(folder):
    head = next(yaml.safe_load_all((folder / "submission.yaml").read_text()))
    return {one["location"]: one for one in head["additional_resources"]}


def members(path):
    with tarfile.open(fileobj=io.BytesIO(path.read_bytes())) as archive:
        return {one.name: archive.extractfile(one).read() for one in archive}


@pytest.fixture
def card(tmp_path):
    write_histograms(tmp_path / "shapes/h.root", EDGES)
    (path := tmp_path / "cards/card.txt").parent.mkdir()
    path.write_text(CARD.format(path="../shapes/h.root"))
    return path


@pytest.mark.parametrize(
    ("title", "name", "units"),
    [
        ("E_{T}^{miss} [GeV]", "$E_{T}^{miss}$", "GeV"),
        ("Leading jet p_{T} (GeV)", "Leading jet $p_{T}$", "GeV"),
        ("m_{#gamma #gamma} / GeV", r"$m_{\gamma \gamma}$", "GeV"),
        ("#Delta#phi(j, l)", r"$\Delta\phi(j,$ l)", None),
        ("# of jets", "# of jets", None),
        ("obs_x_SR", "", None),
    ],
)
def test_titles(title, name, units):
    assert BinAxis.titled(title, [0, np.float32(0.3)]) == BinAxis(name, units, (0, 0.3))


@pytest.mark.parametrize("form", ["sl", "slls"])
def test_edges_reach_the_tables_through_a_record_and_labels_still_work(card, tmp_path, form):
    hepsl.save(hepsl.convert(card, form), tmp_path / "record.json")
    folder = submitted(tmp_path / "record.json", tmp_path / "out")
    table = folder / ("sl_error_sources.yaml" if form == "sl" else "slls_yields.yaml")
    ranges = [{"low": 100, "high": 150}, {"low": 150, "high": 300}]
    assert independent(table) == [({"name": "$m_{T}$", "units": "GeV"}, ranges)]
    (signal := tmp_path / "s.csv").write_text("bin,signal\nSR[1],7\nSR[0],2\n")
    wanted = hepsl.limit(tmp_path / "record.json", signal=[2, 7]).observed
    assert hepsl.limit(folder, signal=signal).observed == pytest.approx(wanted, rel=1e-4)
    if form == "sl":
        assert [values for _, values in independent(folder / "sl_second_moments.yaml")][1] == ranges * 2
        moments = hepsl.load(folder / "sl_first_moments.yaml", covariance=folder / "sl_second_moments.yaml")
        assert moments.bins == ("SR[0]", "SR[1]")


def test_each_program_unrolls_a_plane_in_its_own_order(tmp_path):
    write_histograms(tmp_path / "data/h.root", EDGES, [0, 1.5, 2.5])
    (tmp_path / "card.txt").write_text(CARD.format(path="data/h.root"))
    (tmp_path / "config").mkdir()
    for name, text in XML.items():
        (tmp_path / "config" / name).write_text(text)
    for source in ("card.txt", "config/top.xml"):
        model = hepsl.load(tmp_path / source)
        # The histogram has 53 events in its first bin of x and its second of y.
        place = bin_places(model)[model.bins[model.observations.counts.tolist().index(53)]]
        found = {axis.name: ends for axis, ends in zip(place.axes, place.ranges, strict=True)}
        assert found == {"$m_{T}$": (100, 150), r"$|\eta|$": (1.5, 2.5)}


def test_hs3_gives_its_axes_and_is_attached_under_its_type(tmp_path):
    document = json.loads((ROOT / "fixtures/hs3/search.json").read_text())
    for entry in (*document["distributions"], *document["data"]):
        if [axis["name"] for axis in entry.get("axes", ())] == ["obs_x_SR"]:
            entry["axes"] = [{"name": "mjj", "edges": EDGES}]
    (path := tmp_path / "m.json").write_text(json.dumps(document))
    folder = submitted(path, tmp_path / "out", attach_full=True, forms="slls")
    assert independent(folder / "yields_by_process_sr.yaml")[0][0] == {"name": "mjj"}
    assert [one["value"] for one in dependent(folder / "slls_yields.yaml")["Range"]].count(
        "mjj from 150 to 300"
    ) == 1
    assert resources(folder)["full_model.json"]["type"] == "HS3"
    assert (folder / "full_model.json").read_bytes() == path.read_bytes()


def test_fit_diagnostics_keeps_the_edges_of_its_channels():
    path = ROOT / "fixtures/root/fitDiagnostics.root"
    model, edges = hepsl.load(path), uproot.open(path)["shapes_prefit/SR/total_background"].axis().edges()
    assert bin_places(model)["SR[1]"].ranges == (tuple(edges[1:3]),)


def test_a_recipe_gives_edges_and_the_yields_are_those_of_cabinetry(tmp_path):
    binning = {
        "*": {"observable": "MET", "units": "GeV"},
        "SR": {"edges": [200, 300, 500, None]},
        "CR": {"observable": "HT", "edges": [0, 1, 2]},
    }
    folder = submitted(WORKSPACE, tmp_path / "out", hepdata={"binning": binning}, forms="slls")
    header, values = independent(folder / "yields_by_process_sr.yaml")[0]
    assert (header, values[2]) == ({"name": "MET", "units": "GeV"}, {"low": 500, "high": np.inf})
    assert independent(folder / "slls_yields.yaml")[0][1][0] == {"value": "CR: HT [GeV]"}
    table = dependent(folder / "yields_by_process_sr.yaml")
    assert [cell["value"] for cell in table["Data"]] == [80, 49, 33]
    for name, fit, sample in [
        ("top (pre-fit)", "pre-fit", "top"),
        ("signal (pre-fit)", "pre-fit", "signal"),
        ("fakes (post-fit)", "background only", "fakes"),
        ("Total background (post-fit)", "background only", "total"),
    ]:
        found = [(cell["value"], cell["errors"][0]["symerror"]) for cell in table[name]]
        assert_allclose(found, np.transpose(CABINETRY[fit][sample])[2:], rtol=3e-3)
    assert "full_model.tar.gz" not in resources(folder)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"edges": [1, 2]}, "make 1 bins, and the channel has 3"),
        ({"edges": [1, 3, 2, 4]}, "must rise"),
        ({"units": "GeV"}, "no edges"),
    ],
)
def test_wrong_edges_are_refused(tmp_path, given, message):
    with pytest.raises(InputError, match=message):
        hepsl.export(WORKSPACE, "hepdata", tmp_path / "out", hepdata={"binning": {"SR": given}})


@pytest.mark.parametrize("blind", ["SR", "*"])
def test_blinded_data_leave_no_trace(tmp_path, blind):
    other = {
        **WORKSPACE,
        "observations": [WORKSPACE["observations"][0], {"name": "SR", "data": [300, 2, 90]}],
    }
    one, two = (
        dependent(submitted(source, tmp_path / name, blind=blind, forms="slls") / "yields_by_process.yaml")
        for name, source in (("a", WORKSPACE), ("b", other))
    )
    assert one == two
    assert [cell["value"] for cell in one.get("Data", ())] == [470, 175, "-", "-", "-"] * (blind == "SR")
    assert ("top (post-fit)" in one) == (blind == "SR")
    with pytest.raises(InputError, match="blinded"):
        submitted(WORKSPACE, tmp_path / "c", blind=blind, attach_full=True)


def test_a_workspace_is_attached_with_a_patchset_that_pyhf_applies(tmp_path):
    home = ROOT / "fixtures/pyhf"
    options = {"patchset": home / "patchset.json", "attach_full": True, "forms": "slls"}
    folder = submitted(home / "workspace.json", tmp_path / "out", **options)
    assert resources(folder)["full_model.tar.gz"]["type"] == "HistFactory"
    found = {name: json.loads(data) for name, data in members(folder / "full_model.tar.gz").items()}
    assert found["patchset.json"] == json.loads((home / "patchset.json").read_text())
    pyhf.PatchSet(found["patchset.json"]).verify(found["BkgOnly.json"])
    with pytest.raises(InputError, match="itself simplified"):
        submitted(folder / "slls.json", tmp_path / "again", attach_full=True)


@pytest.mark.parametrize(
    "way",
    [
        "above",
        "absolute",
        *(pytest.param(way, marks=pytest.mark.slow) for way in ("moved", "working directory", "archive")),
    ],
)
def test_a_card_is_attached_with_its_templates_wherever_they_are(card, tmp_path, monkeypatch, way):
    wanted, source, options = hepsl.limit(card).observed, card, {}
    paths = {
        "absolute": tmp_path / "shapes/h.root",
        "moved": "old/h.root",
        "working directory": "shapes/h.root",
    }
    card.write_text(CARD.format(path=paths.get(way, "../shapes/h.root")))
    if way == "moved":
        options = {"template_path": str(tmp_path / "shapes")}
    if way == "archive":
        source = Path(shutil.make_archive(str(tmp_path.parent / "cards"), "zip", tmp_path))
    monkeypatch.chdir(tmp_path)
    folder = submitted(source, tmp_path / "out", attach_full=True, forms="slls", **options)
    shutil.rmtree(tmp_path / "shapes")
    assert hepsl.limit(folder / "full_model.tar.gz").observed == pytest.approx(wanted, rel=1e-9)
    assert str(tmp_path).encode() not in b"".join(members(folder / "full_model.tar.gz").values())


@pytest.mark.parametrize("head", ["", "additional_resources: []\n---\n", "comment: ''\n---\n"])
def test_a_submission_without_a_comment_gets_the_given_one(tmp_path, head):
    write_values(tmp_path / "t.yaml", ["a"], [1.0])
    (tmp_path / "submission.yaml").write_text(
        head + "name: T\ndescription: x\nkeywords: []\ndata_file: t.yaml\n"
    )
    table = SimpleTable("New", "", {"x": [1]}, {"y": [2]})
    written = submission_files(None, None, {}, {"comment": "Ours"}, [table], open_path(tmp_path))
    first, *tables = yaml.safe_load_all(written["submission.yaml"])
    assert (first["comment"], [one["name"] for one in tables]) == ("Ours", ["T", "New"])

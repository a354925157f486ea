"""What the decoder reads, against what ROOT wrote (fixtures/root/make.py) and what uproot reads."""

import gzip
import json

import numpy as np
import pytest
import uproot

import hepsl
from hepsl.errors import InputError
from hepsl.formats.files import open_path
from hepsl.readers.histograms import RootFiles
from hepsl.readers.root.datasets import data_hist, data_set
from hepsl.readers.root.trees import branch_values, branches
from hepsl.readers.root.variables import RooCategory, RooRealVar, bin_edges, category, variable
from hepsl.readers.root.workspace import closure, input_node, inputs
from tests.support import ROOT

HERE = ROOT / "fixtures/root"
ANSWERS = json.loads((HERE / "answers.json").read_text())


@pytest.fixture
def root():
    return RootFiles(lambda name: open_path(HERE / name))


@pytest.fixture(params=["workspace.root", "root5.root"])
def workspace(root, request):
    return root.workspace(request.param, "w")


def test_the_graph(workspace):
    nodes = workspace.nodes
    assert (nodes["mean"].kind, nodes["peak"].kind) == ("RooFormulaVar", "RooGaussian")
    assert input_node(nodes["peak"], "mean") is nodes["mean"]
    assert nodes["sr"].children("_coefList") == [nodes["s"], nodes["b"]]
    assert inputs(nodes["model"])["_pdfProxyList/CR"] is nodes["cr"]
    assert [one.name for one in closure([nodes["peak"]])] == ["x", "m", "shift", "mean", "1.5", "peak"]


def test_variables(workspace):
    nodes = workspace.nodes
    assert variable(nodes["b"]) == RooRealVar("b", 30, 0, np.inf, False, -1)
    assert variable(nodes["m"]).constant
    assert category(nodes["channel"]) == RooCategory("channel", 1, {"SR": 3, "CR": 1}, False)
    assert bin_edges(nodes["y-1"]).tolist() == [0, 1, 2.5, 4]


def test_sets_snapshots_and_the_model_config(workspace):
    assert workspace.named_sets["shape"] == ("c", "shift")
    assert variable(workspace.snapshots["doubled"]["mu"]).value == 2
    config = workspace.model_configs["ModelConfig"]
    assert (config.pdf, config.pois, config.nuisances) == ("model", ("mu",), ("b", "c", "shift"))


@pytest.mark.parametrize(
    ("path", "name"),
    [("workspace.root", name) for name in ANSWERS["datasets"]]
    + [("root5.root", name) for name in ("plain", "weighted", "tree", "binned")],
)
def test_each_way_to_store_data(root, path, name):
    found = data_set(root.workspace(path, "w").datasets[name])
    columns = found.columns | {"weight": found.weights}
    assert {key: values.tolist() for key, values in columns.items()} == ANSWERS["datasets"][name]
    assert found.is_weighted == (name != "plain")


def test_weights_that_root_has_lost(root):
    with pytest.raises(InputError, match=r"its weights add up to 3, but it states 5\.25"):
        data_set(root.workspace("workspace.root", "w").datasets["lost"])


def test_the_axes_of_a_data_hist(workspace):
    hist = data_hist(workspace.datasets["binned"])
    assert [axis.tolist() for axis in hist.axes.values()] == [[0, 5, 10], [0, 1, 2.5, 4], [3, 1]]
    assert hist.weights.shape == hist.sumw2.shape == (2, 3, 2)


def test_a_tree_that_carries_its_baskets(root):
    assert branch_values(branches(root.file("histograms.root").object("tree"))["x"]).tolist() == [*range(300)]


@pytest.mark.parametrize("name", ["zlib", "lzma", "lz4", "zstd"])
def test_compressions(root, name):
    assert root.histogram("histograms.root", name).values.tolist() == [at % 7 for at in range(1, 301)]


def test_labels_overflow_folders_and_cycles(root):
    found = root.histogram("histograms.root", "/a//b/labelled")
    assert (found.labels, found.outside) == (["bin 1", "bin 2", "bin 3"], 2.5)
    assert found.edges.tolist() == [0, 1, 3, 7]
    np.testing.assert_allclose(found.errors, [0.1, 0.2, 0.3], rtol=1e-6)
    assert [root.histogram("histograms.root", name).values[0] for name in ("twice", "twice;1")] == [2, 1]


def test_the_two_orders_of_unrolling(root):
    assert root.histogram("histograms.root", "cube").values[:3].tolist() == [111, 112, 121]
    assert root.histogram("histograms.root", "cube", "F").values[:3].tolist() == [111, 211, 121]


def test_a_card_of_th2_templates_equals_one_of_their_bins_in_a_row(tmp_path):
    planes = uproot.open(HERE / "plane.root")
    names = {"data_obs": "data", "s": "signal", "b": "background", "b_tiltUp": "up", "b_tiltDown": "down"}
    card = "shapes * * h.root $PROCESS $PROCESS_$SYSTEMATIC\nbin c\nobservation -1\nbin c c\n"
    (tmp_path / "card.txt").write_text(card + "process s b\nprocess 0 1\nrate -1 -1\ntilt shape - 1\n")

    def limit(shaped):
        with uproot.recreate(tmp_path / "h.root") as file:
            for name, stored in names.items():
                values = shaped(name, planes[stored].values().astype(float))
                file[name] = (values, *(np.arange(size + 1.0) for size in values.shape))
        return hepsl.limit(tmp_path / "card.txt").observed

    assert limit(lambda _, values: values) == limit(lambda _, values: values.ravel())
    with pytest.raises(InputError, match=r"has (3×2|2×3) bins, but .* has (2×3|3×2)"):
        limit(lambda name, values: values.T if name == "b_tiltUp" else values)


def test_histfactory_in_two_dimensions_agrees_with_root(tmp_path):
    (tmp_path / "plane.root").write_bytes((HERE / "plane.root").read_bytes())
    (tmp_path / "SR.xml").write_text(
        """<Channel Name="SR" InputFile="plane.root"><Data HistoName="data"/>
        <StatErrorConfig RelErrorThreshold="0" ConstraintType="Gaussian"/>
        <Sample Name="s" HistoName="signal"><NormFactor Name="mu" Val="1" Low="-5" High="20"/></Sample>
        <Sample Name="b" HistoName="background"><StatError Activate="True"/>
        <HistoSys Name="tilt" HistoNameLow="down" HistoNameHigh="up"/></Sample></Channel>"""
    )
    (tmp_path / "top.xml").write_text(
        """<Combination><Input>SR.xml</Input><Measurement Name="m" Lumi="1" LumiRelErr="0.02"><POI>mu</POI>
        <ParamSetting Const="True" Val="1.2">gamma_stat_SR_bin_0_1</ParamSetting></Measurement></Combination>"""
    )
    found = hepsl.scan(tmp_path / "top.xml", mu=[0, 3])
    np.testing.assert_allclose(found.t, list(ANSWERS["plane"].values()), atol=2e-3)


def test_templates_that_were_compressed_with_their_card(tmp_path):
    (tmp_path / "h.root.gz").write_bytes(gzip.compress((HERE / "histograms.root").read_bytes()))
    root = RootFiles(lambda name: open_path(tmp_path / name))
    assert root.histogram("h.root", "twice").values.tolist() == [2, 4]
    with pytest.raises(InputError, match=r"other\.root: no such file"):
        root.histogram("other.root", "twice")


@pytest.mark.parametrize(
    ("path", "name", "dataset", "entries", "events"),
    [
        ("gauss_exp_unbinned/parametric-analysis-datacard-input.root", "w", "data_obs", 567, 567),
        ("hzz4l_histpdf_weighted/Workspace_m4l.root", "ws", "unbinned_m4l", 100, 385),
        ("hww_datahist/combined_withmasks.root", "w", "data_obs", 48, 7160),
    ],
)
def test_real_data_sets(data, path, name, dataset, entries, events):
    workspace = RootFiles(lambda one: open_path(data / "roofit" / one)).workspace(path, name)
    weights = data_set(workspace.datasets[dataset]).weights
    assert (len(weights), weights.sum()) == (entries, pytest.approx(events))

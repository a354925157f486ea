import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hepsl
from hepsl.errors import InputError
from hepsl.formats.atomic import write_files, zipped
from tests.readers.hepdata.support import read

M2 = [[12.25, 4.5], [4.5, 23.04]]
OLD_KEYS = f'datasetOrder: "SR2",\n"SR1"\ncovariance: {M2}  # in that order\n'
NEW_KEYS = """regionMappings: {
  'b': {'smodels': 'SR2'}, 'SR1': {'type': 'SR'}
}
regionSets: {'all': ['b', 'SR1']}
statModels: {'all': [('sl', 'all.cov')]}
"""
INFO = """<?xml version="1.0"?>
<analysis id="test" cov_subset="all">
  <lumi>139</lumi> <!-- in fb^-1 -->
  <region type="signal" id="SR2"><nobs>5</nobs><nb>7.3</nb><deltanb>3.5</deltanb>
    <covariance region="SR1">4.5</covariance><covariance region="SR2">12.25</covariance></region>
  <region type="signal" id="SR1"><nobs>17</nobs><nb>12.2</nb>
    <deltanb_stat>2.88</deltanb_stat><deltanb_syst>3.84</deltanb_syst>
    <covariance region="SR1">23.04</covariance><covariance region="SR2">4.5</covariance></region>
</analysis>
"""


def entry(keys, thirds=("thirdMoment: 9\n", "thirdMoment: -2\n")):
    files = {
        "globalInfo.txt": f"id: TEST-01\nsqrts: 13*TeV\nlumi: 139/fb\nsource: a paper\n{keys}",
        "all.cov": str(M2),
        "a/T2.txt": "txName: T2\nsource: CMS\nefficiencyMap: [[[1*GeV],0.1]]\n",
    }
    for folder, numbers, third in zip(
        "ab", (("SR1", 17, 12.2, 4.8), ("SR2", 5, 7.3, 3.5)), thirds, strict=True
    ):
        lines = zip(("dataId", "observedN", "expectedBG", "bgError"), numbers, strict=True)
        text = "".join(f"{key}: {value}\n" for key, value in lines)
        files[f"{folder}/dataInfo.txt"] = f"dataType: efficiencyMap\n{text}{third}upperLimit: 0.1*fb\n"
    return {name: text.encode() for name, text in files.items()}


def assert_numbers(record):
    assert record.bins == ("SR2", "SR1")
    assert_allclose([record.observed, record.m1, *record.m2], [[5, 17], [7.3, 12.2], *M2])


@pytest.mark.parametrize("keys", [OLD_KEYS, NEW_KEYS])
def test_a_smodels_entry(tmp_path, keys):
    write_files(tmp_path / "entry", entry(keys))
    (tmp_path / "e.zip").write_bytes(zipped({f"13TeV/X/{name}": data for name, data in entry(keys).items()}))
    for source in ("entry", "entry/globalInfo.txt", "e.zip"):
        record = read(tmp_path / source).record
        assert_numbers(record)
        assert_allclose(record.m3, [-2, 9])


def test_what_a_smodels_entry_lacks_is_said(tmp_path):
    write_files(tmp_path, entry("", thirds=("thirdMoment: 9\n", "")))
    model = read(tmp_path)
    assert_allclose([*model.record.m2, model.record.m3], [[23.04, 0], [0, 12.25], [0, 0]])
    assert "taken to be independent" in model.said
    assert "these have none: SR2" in model.said


def test_one_entry_of_a_database(tmp_path):
    for name in "AB":
        write_files(tmp_path / name, entry(OLD_KEYS))
    with pytest.raises(InputError, match="--member: A, B"):
        read(tmp_path)
    assert_numbers(read(tmp_path, member="B").record)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (OLD_KEYS.replace("SR1", "SR3"), "regions that it lacks: SR3"),
        (f"covariance: {M2}", "needs datasetOrder"),
        (OLD_KEYS.replace("4.5, 23.04", "4.5"), "row 2 has 1 entries"),
        (f"covariance {M2}", "line 5: .* is not of the form 'key: value'"),
        ("statModels: dict(a=1)", "globalInfo.txt: statModels must be a Python dictionary"),
    ],
)
def test_faults_of_a_smodels_entry(tmp_path, keys, message):
    write_files(tmp_path, entry(keys))
    with pytest.raises(InputError, match=message):
        read(tmp_path)


def test_published_third_moments_survive_a_smodels_entry(tmp_path, data):
    record = json.loads((data / "sl" / "cms_sus_20_004.json").read_text())
    files = {"globalInfo.txt": f"datasetOrder: {record['bins']}\ncovariance: {record['m2']}\n"}
    for at, name in enumerate(record["bins"]):
        keys = {"observedN": "observed", "expectedBG": "m1", "thirdMoment": "m3"}
        files[f"{at}/dataInfo.txt"] = f"dataId: {name}\n" + "".join(
            f"{k}: {record[v][at]}\n" for k, v in keys.items()
        )
    write_files(tmp_path, {name: text.encode() for name, text in files.items()})
    found = read(tmp_path).record
    assert_allclose([found.m1, found.m3, *found.m2], [record["m1"], record["m3"], *record["m2"]], rtol=1e-3)


def info(tmp_path, text):
    (tmp_path / "a.info").write_text(text)
    return tmp_path / "a.info"


def test_a_madanalysis_file(tmp_path):
    path = info(tmp_path, INFO)
    assert_numbers(read(path).record)
    (tmp_path / "s.csv").write_text("region,signal\nSR1,6\nSR2,2\n")
    typed = {"format": "hepsl.sl", "version": 1, "bins": ["a", "b"], "observed": [5, 17], "m1": [7.3, 12.2]}
    (tmp_path / "r.json").write_text(json.dumps(typed | {"m2": M2, "signal": [2, 6]}))
    assert hepsl.limit(path, signal=tmp_path / "s.csv").observed == pytest.approx(
        hepsl.limit(tmp_path / "r.json").observed
    )


def test_covariance_subsets_are_picked_by_name(tmp_path):
    other = '<region type="signal" id="X"><nobs>1</nobs><nb>2</nb><deltanb>1</deltanb>{}</region></analysis>'
    assert "are left out: X" in read(info(tmp_path, INFO.replace("</analysis>", other.format("")))).said
    path = info(
        tmp_path,
        INFO.replace("</analysis>", other.format('<covariance region="X" cov_subset="x">1</covariance>')),
    )
    with pytest.raises(InputError, match=r"--table.*'all', 'x'"):
        read(path)
    assert_numbers(read(path, table="all").record)
    assert_allclose(read(path, table="x").record.m2, [[1]])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("deltanb>", "deltanbb>", "region 'SR2': unknown tag <deltanbb>; did you mean 'deltanb'"),
        ("7.3", "7,3", "region 'SR2': <nb> must be a finite number"),
        ("</analysis>", "", "not valid XML"),
        ('<covariance region="SR1">4.5', '<covariance region="SR9">4.5', "SR9"),
        ("<analysis", '<!DOCTYPE a [<!ENTITY b "c">]><analysis', "entities"),
    ],
)
def test_faults_of_a_madanalysis_file(tmp_path, old, new, message):
    with pytest.raises(InputError, match=rf"a\.info.*{message}"):
        read(info(tmp_path, INFO.replace(old, new)))


@pytest.mark.parametrize(
    ("name", "scale"), [("cov.json", 1), ("corr.json", np.outer([3.5, 4.8], [3.5, 4.8]))]
)
def test_checkmate(tmp_path, name, scale):
    cells = np.ndenumerate(np.array(M2) / scale)
    values = [
        {"x": [{"value": str(at + 0.5)} for at in pair], "y": [{"value": str(cell)}]} for pair, cell in cells
    ]
    (tmp_path / name).write_text(json.dumps({"values": values}))
    yields = tmp_path / "a_ref.dat"
    yields.write_text("SR  obs  bkg  bkg_err\nlow  5  7.3  3.5\nhigh  17  12.2  4.8\n")
    assert_allclose([read(yields, covariance=tmp_path / name).record.m2, read(tmp_path).record.m2], [M2, M2])
    yields.write_text(yields.read_text().replace("low", "SR2").replace("high", "SR1"))
    with pytest.raises(InputError, match="--match-by-position"):
        read(yields, covariance=tmp_path / name)
    assert_numbers(read(yields, covariance=tmp_path / name, match_by_position=True).record)


def test_where_madanalysis_reads_a_file_in_its_own_way(csv):
    region = (
        '<analysis id="a"><region id="A"><nobs>12</nobs><nb>10</nb><deltanb>3</deltanb>{}</region></analysis>'
    )
    parts = read(csv(region.format("<deltanb_stat>1</deltanb_stat>"), "parts.info"))
    assert parts.record.m2[0, 0] == 1
    assert "warning: region 'A'" in parts.said
    untagged = read(csv(region.format('<covariance region="A">9</covariance>'), "untagged.info"))
    assert "MadAnalysis ignores them" in untagged.said

"""Real SModelS, on databases that the tests make: the exports, and the manual's way to the exact model."""

import re
import shutil
import socket

import pytest

import hepsl
from tests.support import ROOT
from tests.workspaces import (
    SMALLEST_SL,
    histosys,
    modifier,
    normsys,
    pyhf_cls,
    sample,
    signal,
    workspace,
    written,
)

EFFICIENCIES = {"low": 0.04, "high": 0.025}
LUMINOSITY, CROSS_SECTION = 100, 1.0
"""In 1/fb and fb."""
YIELDS = [efficiency * LUMINOSITY * CROSS_SECTION for efficiency in EFFICIENCIES.values()]
SPECTRUM = f"""BLOCK MASS
  1000021 1000.0
  1000022 200.0
DECAY 1000022 0.0
DECAY 1000021 1.0
  1.0 3 1000022 1 -1
XSECTION 1.3E+04 2212 2212 2 1000021 1000021
  0 0 0 0 0 0 {CROSS_SECTION / 1000} test 1
"""


def document(*extra):
    norm = modifier("k", "normfactor")
    return workspace(
        CR=([110], sample("top", [100.0], norm)),
        SR=([14, 3], sample("top", [10.0, 4.0], norm, normsys("theory", 0.8, 1.3)), *extra),
    )


@pytest.fixture
def entry(tmp_path, monkeypatch):
    """An empty entry of a local database. SModelS gets no way to fetch its own."""
    monkeypatch.setenv("SMODELS_CACHEDIR", str(tmp_path / "cache"))
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: pytest.fail("SModelS looked for a server"))
    folder = tmp_path / "database" / "13TeV" / "ATLAS" / "ATLAS-TEST-01-eff"
    folder.mkdir(parents=True)
    (tmp_path / "database" / "version").write_text("test\n")
    return folder


def add_efficiency_map(region, efficiency):
    corners = [
        f"[[[{a}*GeV,{b}*GeV],[{a}*GeV,{b}*GeV]],{efficiency}]" for a in (800, 1200) for b in (100, 300)
    ]
    (region / "T1.txt").write_text(
        "txName: T1\nconstraint: [[['jet','jet']],[['jet','jet']]]\ncondition: None\nvalidated: True\n"
        f"axes: [[x, y], [x, y]]\nfinalState: ['MET', 'MET']\nefficiencyMap: [{','.join(corners)}]\n"
    )


def describe_workspace(entry, control=True):
    """The entry of the BkgOnly.json that is in it."""
    mappings = {name: {"smodels": name, "pyhf": f"SR[{at}]"} for at, name in enumerate(EFFICIENCIES)}
    mappings |= {"CR": {"type": "CR", "pyhf": "CR"}} if control else {}
    (entry / "globalInfo.txt").write_text(
        f"id: ATLAS-TEST-01\nsqrts: 13*TeV\nlumi: {LUMINOSITY}/fb\nincludeCRs: True\nregionMappings: {mappings}\n"
        f"regionSets: {{'all': {list(mappings)}}}\nstatModels: {{'all': [('pyhf', 'BkgOnly.json')]}}\n"
    )
    for (name, efficiency), observed, expected in zip(EFFICIENCIES.items(), (14, 3), (11, 4.4), strict=True):
        (entry / name).mkdir()
        (entry / name / "dataInfo.txt").write_text(
            f"dataType: efficiencyMap\ndataId: {name}\nobservedN: {observed}\nexpectedBG: {expected}\nbgError: 1\n"
            "upperLimit: 0.1*fb\nexpectedUpperLimit: 0.1*fb\n"
        )
        add_efficiency_map(entry / name, efficiency)


def predictions_for(entry, combined):
    from smodels.base.model import Model
    from smodels.decomposition.decomposer import decompose
    from smodels.experiment.databaseObj import Database
    from smodels.matching.theoryPrediction import theoryPredictionsFor
    from smodels.share.models.mssm import BSMList
    from smodels.share.models.SMparticles import SMList

    spectrum = entry.parents[3] / "point.slha"
    spectrum.write_text(SPECTRUM)
    theory = Model(BSMList, SMList)
    theory.updateParticles(str(spectrum))
    database = Database(str(entry.parents[2]), force_load="txt")
    return theoryPredictionsFor(
        database, decompose(theory), useBestDataset=combined, combinedResults=combined
    )


def smodels_limit(entry):
    """On μ, from all regions together."""
    (prediction,) = predictions_for(entry, combined=True)
    assert prediction.dataType() == "combined"
    return 1 / prediction.getRValue()


def export_entry(source, entry, folders):
    hepsl.export(source, "smodels", entry, integrated_luminosity=LUMINOSITY, sqrts=13)
    for folder, efficiency in zip(folders, EFFICIENCIES.values(), strict=True):
        add_efficiency_map(entry / folder, efficiency)


@pytest.mark.parametrize("form", ["slls", pytest.param("sl", marks=pytest.mark.slow)])
def test_smodels_gets_the_full_models_limit_from_the_pyhf_export(entry, tmp_path, form):
    hepsl.export(written(tmp_path, document(signal([1.0, 1.0]))), "pyhf", tmp_path / "export", forms=form)
    shutil.copy(tmp_path / "export" / "BkgOnly.json", entry)
    describe_workspace(entry, control=form == "slls")
    limit, full = smodels_limit(entry), document(signal(YIELDS))
    assert pyhf_cls(full, 0.99 * limit)[0] > 0.05 > pyhf_cls(full, 1.01 * limit)[0]


def test_smodels_gets_the_full_models_limit_from_the_entry(entry, tmp_path):
    export_entry(written(tmp_path, document()), entry, ["SR_0", "SR_1"])
    limit, full = smodels_limit(entry), document(signal(YIELDS))
    assert pyhf_cls(full, 0.98 * limit)[0] > 0.05 > pyhf_cls(full, 1.02 * limit)[0]


def test_smodels_takes_any_names_for_text_and_finds_the_third_moments(entry, tmp_path):
    record = written(tmp_path, {**SMALLEST_SL, "bins": ["12", "exit() # $p_T$, 'high'"]})
    export_entry(record, entry, ["12", "exit______p_T____high_"])
    regions = [one.dataset.dataInfo for one in predictions_for(entry, combined=False)]
    assert {one.dataId: one.thirdMoment for one in regions} == {"12": 1.5, "exit______p_T____high_": 0.1}
    assert smodels_limit(entry) == pytest.approx(hepsl.limit(record).observed, rel=0.02)


def test_smodels_finds_pyhfs_limits_for_each_region_alone(entry, tmp_path):
    export_entry(written(tmp_path, {**SMALLEST_SL, "m3": [0, 0]}), entry, ["SR1", "SR2"])
    (region,) = (one.dataset for one in predictions_for(entry, combined=False) if one.dataId() == "SR1")
    for count, limit in ((12, region.dataInfo.upperLimit), (10, region.dataInfo.expectedUpperLimit)):
        alone = workspace(SR1=([count], sample("b", [10.0], histosys("b", [8.0], [12.0])), signal([1.0])))
        assert pyhf_cls(alone, (limit * region.getLumi()).asNumber())[0] == pytest.approx(0.05, rel=0.01)


def test_the_manuals_function_gives_pyhfs_limit_for_a_smodels_prediction(entry):
    written(entry, document(), "BkgOnly.json")
    describe_workspace(entry)
    names = {}
    blocks = re.findall(r"^```python\n(.*?)^```", (ROOT / "docs/many-signals.md").read_text(), re.M | re.S)
    exec(next(block for block in blocks if "def smodels_yields" in block), names)
    r = names["exact_r"]([predictions_for(entry, combined=False)], "ATLAS-TEST-01", entry / "BkgOnly.json")[0]
    assert pyhf_cls(document(signal(YIELDS)), 1 / r)[0] == pytest.approx(0.05, rel=3e-3)

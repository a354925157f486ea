"""The manual's way from a SModelS prediction to the exact model, on a database that the test makes."""

import re

import pytest

from tests.support import ROOT
from tests.workspaces import modifier, normsys, pyhf_cls, sample, signal, workspace, written

pytestmark = pytest.mark.slow
EFFICIENCIES = {"low": 0.04, "high": 0.025}
LUMINOSITY, CROSS_SECTION = 100, 1.0
"""In 1/fb and fb."""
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


def make_database(folder):
    entry = folder / "13TeV" / "ATLAS" / "ATLAS-TEST-01-eff"
    entry.mkdir(parents=True)
    (folder / "version").write_text("test\n")
    written(entry, document(), "BkgOnly.json")
    mappings = {name: {"smodels": name, "pyhf": f"SR[{at}]"} for at, name in enumerate(EFFICIENCIES)}
    (entry / "globalInfo.txt").write_text(
        f"id: ATLAS-TEST-01\nsqrts: 13*TeV\nlumi: {LUMINOSITY}/fb\ntype: prompt\nregionMappings: {mappings}\n"
        f"regionSets: {{'all': {list(mappings)}}}\nstatModels: {{'all': [('pyhf', 'BkgOnly.json')]}}\n"
    )
    for (name, efficiency), observed, expected in zip(EFFICIENCIES.items(), (14, 3), (11, 4.4), strict=True):
        (entry / name).mkdir()
        (entry / name / "dataInfo.txt").write_text(
            f"dataType: efficiencyMap\ndataId: {name}\nobservedN: {observed}\nexpectedBG: {expected}\nbgError: 1\n"
            "upperLimit: 0.1*fb\nexpectedUpperLimit: 0.1*fb\n"
        )
        corners = [
            f"[[[{a}*GeV,{b}*GeV],[{a}*GeV,{b}*GeV]],{efficiency}]" for a in (800, 1200) for b in (100, 300)
        ]
        (entry / name / "T1.txt").write_text(
            "txName: T1\nconstraint: [[['jet','jet']],[['jet','jet']]]\ncondition: None\nvalidated: True\n"
            f"axes: [[x, y], [x, y]]\nfinalState: ['MET', 'MET']\nefficiencyMap: [{','.join(corners)}]\n"
        )
    return entry


def test_the_manuals_function_gives_pyhfs_limit_for_a_smodels_prediction(tmp_path, monkeypatch):
    pytest.importorskip("smodels")
    monkeypatch.setenv("SMODELS_CACHEDIR", str(tmp_path / "cache"))
    from smodels.base.model import Model
    from smodels.decomposition.decomposer import decompose
    from smodels.experiment.databaseObj import Database
    from smodels.matching.theoryPrediction import theoryPredictionsFor
    from smodels.share.models.mssm import BSMList
    from smodels.share.models.SMparticles import SMList

    entry = make_database(tmp_path / "database")
    (tmp_path / "point.slha").write_text(SPECTRUM)
    theory = Model(BSMList, SMList)
    theory.updateParticles(str(tmp_path / "point.slha"))
    database = Database(str(tmp_path / "database"), force_load="txt")
    predictions = theoryPredictionsFor(
        database, decompose(theory), useBestDataset=False, combinedResults=False
    )

    names = {}
    blocks = re.findall(r"^```python\n(.*?)^```", (ROOT / "docs/many-signals.md").read_text(), re.M | re.S)
    exec(next(block for block in blocks if "def smodels_yields" in block), names)
    r = names["exact_r"]([predictions], "ATLAS-TEST-01", entry / "BkgOnly.json")[0]

    yields = [efficiency * LUMINOSITY * CROSS_SECTION for efficiency in EFFICIENCIES.values()]
    assert pyhf_cls(document(signal(yields)), 1 / r)[0] == pytest.approx(0.05, rel=3e-3)

"""Real SModelS, on databases that the tests make: the exports, and the manual's way to the exact model."""

import re
import shutil
import socket

import numpy as np
import pytest
from scipy.optimize import brentq, minimize
from scipy.stats import norm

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
SMODELS_PRECISION = 2e-3
"""SModelS finds its limit to a relative 1e-3."""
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
    free = modifier("k", "normfactor")
    return workspace(
        CR=([110], sample("top", [100.0], free)),
        SR=([14, 3], sample("top", [10.0, 4.0], free, normsys("theory", 0.8, 1.3)), *extra),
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
    result = hepsl.export(source, "smodels", entry, integrated_luminosity=LUMINOSITY, sqrts=13)
    for folder, efficiency in zip(folders, EFFICIENCIES.values(), strict=True):
        add_efficiency_map(entry / folder, efficiency)
    return result


def sl_limit(m1, m2, m3, observed, *, centred):
    """The CLs limit for YIELDS from Eqs. 2.9–2.12 of arXiv:1809.05548, and Eq. 16 of arXiv:1007.1727.

    pyhf and hepsl move the constraint to the background-only fit in the Asimov data. SModelS leaves it `centred`.
    """
    m1, m2, m3, observed = (np.array(one, dtype=float) for one in (m1, m2, m3, observed))
    variance = np.diag(m2)
    c = np.sqrt(2 * variance) * np.sin(np.arcsin(m3 / np.sqrt(8 * variance**3)) / 3)
    b = np.sqrt(variance - 2 * c**2)
    rho = 2 * m2 / (np.outer(b, b) + np.sqrt(np.outer(b, b) ** 2 + 8 * np.outer(c, c) * m2))
    values, vectors = np.linalg.eigh(rho)
    root = vectors * np.sqrt(np.maximum(values, 0))

    def yields(mu, z):
        return mu * np.array(YIELDS) + m1 - c + b * (root @ z) + c * (root @ z) ** 2

    def fit(counts, centre, mu_range):
        def twice_nll(x):
            mean = np.maximum(yields(x[0], x[1:]), 1e-9)
            return 2 * np.sum(mean - counts - counts * np.log(mean / counts)) + np.sum((x[1:] - centre) ** 2)

        return minimize(twice_nll, [mu_range[0], 0, 0], bounds=[mu_range, (-4, 4), (-4, 4)], tol=1e-12)

    def sqrt_q(counts, centre, mu):
        return np.sqrt(fit(counts, centre, (mu, mu)).fun - fit(counts, centre, (0, mu)).fun)

    z = fit(observed, 0, (0, 0)).x[1:]

    def cls(mu):
        seen, asimov = sqrt_q(observed, 0, mu), sqrt_q(yields(0, z), 0 if centred else z, mu)
        seen = seen if seen <= asimov else (seen**2 + asimov**2) / (2 * asimov)
        return norm.sf(seen) / norm.cdf(asimov - seen)

    return brentq(lambda mu: cls(mu) - 0.05, 1.2, 4)


@pytest.mark.parametrize("form", ["slls", pytest.param("sl", marks=pytest.mark.slow)])
def test_smodels_gets_the_full_models_limit_from_the_pyhf_export(entry, tmp_path, form):
    hepsl.export(written(tmp_path, document(signal([1.0, 1.0]))), "pyhf", tmp_path / "export", forms=form)
    shutil.copy(tmp_path / "export" / "BkgOnly.json", entry)
    describe_workspace(entry, control=form == "slls")
    limit, full = smodels_limit(entry), document(signal(YIELDS))
    assert pyhf_cls(full, 0.99 * limit)[0] > 0.05 > pyhf_cls(full, 1.01 * limit)[0]


def test_smodels_gets_the_full_models_limit_from_the_entry(entry, tmp_path):
    """One likelihood gives pyhf's limit with pyhf's Asimov data, and SModelS's limit with SModelS's."""
    source = written(tmp_path, document())
    export_entry(source, entry, ["SR_0", "SR_1"])
    record = hepsl.convert(source, "sl").record
    moments = record.m1, record.m2, record.m3, record.observed
    limit, full = sl_limit(*moments, centred=False), document(signal(YIELDS))
    assert pyhf_cls(full, 0.995 * limit)[0] > 0.05 > pyhf_cls(full, 1.005 * limit)[0]
    assert smodels_limit(entry) == pytest.approx(sl_limit(*moments, centred=True), rel=SMODELS_PRECISION)


@pytest.mark.parametrize(
    ("c", "rho"),
    [
        *(([0.4, 0.15], 1 + rounding) for rounding in (-1e-15, 0, 1e-15, 1e-14)),
        ([0.4, -0.15], -1),
        ([0, 0], 1),
        ([0.4, 0], 0.5),
    ],
)
def test_smodels_gets_its_limit_from_moments_that_it_could_not_invert(entry, tmp_path, c, rho):
    """One source of uncertainty gives ρ = ±1, even where the skewness keeps m2 from being singular."""
    b, c, rho = np.array([2.8, 1.1]), np.array(c), np.array([[1, rho], [rho, 1]])
    m2, m3 = np.outer(b, b) * rho + 2 * np.outer(c, c) * rho**2, 6 * b**2 * c + 8 * c**3
    moments = {"m1": [11.5, 4.6], "m2": m2.tolist(), "m3": m3.tolist(), "observed": [14, 3]}
    result = export_entry(written(tmp_path, {**SMALLEST_SL, **moments}), entry, ["SR1", "SR2"])
    assert smodels_limit(entry) == pytest.approx(sl_limit(**moments, centred=True), rel=SMODELS_PRECISION)
    assert "moments_regularised" in [one.code for one in result.diagnostics]
    assert abs(result.loss["observed_limit_error"]) < 1e-3


def test_smodels_differs_by_its_asimov_data_and_by_holding_a_bin_without_events(entry, tmp_path):
    """It bounds a background's shift by ±10 times the count, so an empty bin's is 0 in the fits to the data."""
    m1, m2, counts = np.array([11.5, 2.0]), np.array([[8.0, 1.5], [1.5, 1.0]]), np.array([9.0, 0.0])
    weight, yields = np.linalg.inv(m2), np.array(YIELDS)

    def fit(mu, counts, centre, held):
        def twice_nll(shift):
            mean = mu * yields + m1 + shift
            return 2 * np.sum(mean - counts * np.log(mean)) + (shift - centre) @ weight @ (shift - centre)

        bounds = [(-10, 10), (0, 0) if held else (1e-9 - m1[1] - mu * yields[1], 10)]
        return minimize(twice_nll, [0, 0], bounds=bounds, tol=1e-13)

    def limit(*, centred, held):
        # The data are below the background, so μ̂ is 0 for them and for their Asimov data.
        null = fit(0, counts, 0, held)
        asimov = m1 + null.x, 0 if centred else null.x, False

        def cls(mu):
            q, q_a = fit(mu, counts, 0, held).fun - null.fun, fit(mu, *asimov).fun - fit(0, *asimov).fun
            x = np.sqrt(q) - np.sqrt(q_a) if q <= q_a else (q - q_a) / (2 * np.sqrt(q_a))
            return norm.sf(x + np.sqrt(q_a)) / norm.sf(x)

        return brentq(lambda mu: cls(mu) - 0.05, 0.2, 4)

    numbers = {"m1": m1.tolist(), "m2": m2.tolist(), "m3": [0, 0], "observed": [9, 0], "signal": YIELDS}
    record = written(tmp_path, {**SMALLEST_SL, **numbers})
    result = export_entry(record, entry, ["SR1", "SR2"])
    assert hepsl.limit(record).observed == pytest.approx(limit(centred=False, held=False), rel=1e-3)
    theirs = smodels_limit(entry)
    assert theirs == pytest.approx(limit(centred=True, held=True), rel=SMODELS_PRECISION)
    assert theirs != pytest.approx(limit(centred=True, held=False), rel=10 * SMODELS_PRECISION)
    assert ["SR2" in one.text for one in result.diagnostics if one.code == "smodels_empty_bins"] == [True]


def test_smodels_takes_any_names_for_text_and_finds_the_third_moments(entry, tmp_path):
    record = written(tmp_path, {**SMALLEST_SL, "bins": ["12", "exit() # $p_T$, 'high'"]})
    export_entry(record, entry, ["12", "exit______p_T____high_"])
    regions = [one.dataset.dataInfo for one in predictions_for(entry, combined=False)]
    assert {one.dataId: one.thirdMoment for one in regions} == {"12": 1.5, "exit______p_T____high_": 0.1}
    moments = [SMALLEST_SL[key] for key in ("m1", "m2", "m3", "observed")]
    assert smodels_limit(entry) == pytest.approx(sl_limit(*moments, centred=True), rel=SMODELS_PRECISION)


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

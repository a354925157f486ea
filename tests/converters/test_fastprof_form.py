"""The method of arXiv:2301.05676, as fastprof carries it out."""

import pytest

import hepsl
from hepsl.inference.asymptotic import Asymptotics
from tests.workspaces import histosys, modifier, pyhf_cls, sample, signal, workspace


def paper_limit(source):
    return Asymptotics(hepsl.convert(source, "slls", slls_method="paper")).observed_limit()


def test_the_papers_limit_on_its_trilepton_model(data):
    assert paper_limit(data / "pyhf/atlas_trilepton.json.gz") == pytest.approx(0.126, abs=1e-3)


@pytest.mark.parametrize("control", [1000, 850], ids=["nominal", "pulled down"])
def test_a_variation_far_above_its_yield_and_a_free_normalisation(control):
    norm, fakes = modifier("k", "normfactor"), sample("fakes", [0.001], histosys("negative", [0.001], [0.32]))
    document = workspace(
        CR=([control], sample("top", [1000.0], norm)),
        SR=([14], sample("top", [10.0], norm), fakes, signal([5.0])),
    )
    assert pyhf_cls(document, paper_limit(document))[0] == pytest.approx(0.05, rel=0.15)

import numpy as np
import pytest

import hepsl
from hepsl.inference import covariance
from tests.workspaces import normsys, pyhf_model, sample, signal, workspace

DOCUMENT = workspace(
    SR=(
        [31, 20],
        sample("top", [10.0, 9.0], normsys("theory", 0.5, 2.5)),
        sample("fakes", [4.0, 1.0], normsys("method", 0.3, 1.2)),
        signal([6.0, 1.0], normsys("acceptance", 0.7, 1.5)),
    )
)


@pytest.fixture(scope="module")
def minuit():
    """Names, and the covariance that Minuit's HESSE finds for pyhf's likelihood."""
    from iminuit import Minuit

    model, data = pyhf_model(DOCUMENT)
    fit = Minuit(lambda x: -2 * model.logpdf(x, data)[0], model.config.suggested_init())
    fit.tol = 1e-5
    return model.config.par_names, np.array(fit.migrad().hesse().covariance)


def test_impacts_come_from_the_exact_hessian(minuit):
    names, matrix = minuit
    found, mu = hepsl.impacts(DOCUMENT), names.index("mu")
    assert found.error == pytest.approx(matrix[mu, mu] ** 0.5, rel=3e-3)
    assert found.error**2 == pytest.approx(hepsl.fit(DOCUMENT).covariance[0][0], rel=1e-4)
    assert len(found.impacts) == 3
    for one in found.impacts:
        at = names.index(one.name)
        assert one.constraint == pytest.approx(matrix[at, at] ** 0.5, rel=3e-3)
        assert one.impact == pytest.approx(matrix[mu, at] / matrix[at, at] ** 0.5, rel=5e-3)


def test_a_large_model_keeps_the_exact_error_and_says_what_is_not(minuit, monkeypatch):
    names, matrix = minuit
    monkeypatch.setattr(covariance, "_LARGEST_WHOLE", 2)
    found = hepsl.impacts(DOCUMENT)
    assert found.error**2 == pytest.approx(matrix[names.index("mu"), names.index("mu")], rel=6e-3)
    assert any("curvature of the yields" in note for note in found.notes)

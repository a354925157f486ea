import numpy as np

from hepsl.inference.optimise import batch_fit
from hepsl.inference.optimise.batch import descend
from hepsl.inference.optimise.batch_fit import DataSets
from hepsl.inference.sampling.toy_fits import fit_toys
from tests.counting import sl


def test_a_toy_that_is_fitted_alone_keeps_its_own_counts_and_auxiliary_data(monkeypatch):
    """With the yield ν = 20 + 3θ, the minimum of Pois(n | ν) · N(a | θ) solves ν² − (20 + 3a − 9)ν − 9n = 0."""
    monkeypatch.setattr(batch_fit, "descend", lambda *arguments: descend(*arguments[:4], most_steps=0))
    model, counts, measured = sl(1, 20, 9, 20), np.array([14.0, 22, 31]), np.array([-1.2, 0.3, 1.7])
    data = DataSets(counts[None], np.outer(model.parameters.constrained, measured))
    found = fit_toys(model, data, model.parameters.init, (0.0, 0.0))
    half = (11 + 3 * measured) / 2
    np.testing.assert_allclose(model.yields(found.x)[0], half + np.sqrt(half**2 + 9 * counts), rtol=1e-6)

"""The quick ways to solve the systems of large models, against numpy's dense solution."""

import gc
import weakref

import numpy as np
import pytest
from scipy import sparse

from hepsl.inference.asymptotic import Asymptotics
from hepsl.inference.optimise.gauss_newton import GaussNewton
from hepsl.models.added_signal import AddedSignal
from hepsl.models.scaled_root import ScaledRoot
from hepsl.models.signal import Signal
from hepsl.models.simplified import sl as sl_module
from tests.counting import sl
from tests.workspaces import model_of, random_workspace


def assert_solves(jacobian, plain, weight, diagonal, free):
    right = np.random.default_rng(1).normal(size=(len(free), 2))
    expected = np.zeros(right.shape)
    matrix = np.diag(diagonal) + plain.T * weight @ plain
    expected[free] = np.linalg.solve(matrix[np.ix_(free, free)], right[free])
    solver = GaussNewton(jacobian, weight, diagonal, free)
    assert solver.solve(right) == pytest.approx(expected, rel=1e-5, abs=1e-6)
    assert solver.solve(right[:, 0]) == pytest.approx(expected[:, 0], rel=1e-5, abs=1e-6)


def test_parameters_of_one_bin_are_eliminated():
    rng = np.random.default_rng(0)
    plain = np.hstack([rng.normal(size=(40, 5)), np.diag(rng.uniform(1, 3, 40)), np.eye(40, 20)])
    diagonal, free = rng.uniform(0.5, 2, 65), np.ones(65, dtype=bool)
    diagonal[[0, 7]], free[[2, 9]] = 0, False
    assert_solves(sparse.csr_matrix(plain), plain, rng.uniform(0.1, 1, 40), diagonal, free)


@pytest.mark.parametrize("held", [0, 4])
def test_a_scaled_root_is_solved_as_its_dense_matrix(held):
    rng = np.random.default_rng(0)
    root, scale, others = rng.normal(size=(12, 10)), rng.uniform(1, 2, 12), rng.normal(size=(12, 3))
    jacobian = ScaledRoot(others[:, :1], scale, root, root @ root.T, others[:, 1:])
    plain = np.c_[others[:, :1], scale[:, None] * root, others[:, 1:]]
    diagonal = np.r_[0.5, np.full(10, 2.0), 1, 0]
    assert_solves(jacobian, plain, rng.uniform(0.1, 1, 12), diagonal, np.arange(13) != held)


def test_a_large_sl_has_the_limits_of_its_dense_form(monkeypatch):
    rng = np.random.default_rng(0)
    m1, shifts, signal = rng.uniform(0.5, 20, 30), rng.normal(0, 0.05, (30, 4)), rng.exponential(1, 30)
    m2 = np.outer(m1, m1) * (shifts @ shifts.T + 0.01 * np.eye(30))
    counts = rng.poisson(m1) * (np.arange(30) > 1)
    bare = sl(signal, m1, m2, counts, 0.3 * np.diag(m2) ** 1.5).without_signal()
    models = bare.with_new_signal(Signal(bare.bins, signal, {"own": 0.2 * signal})), AddedSignal(bare, signal)
    dense = [Asymptotics(model).limit() for model in models]
    monkeypatch.setattr(sl_module, "_LARGE", 0)
    for model, expected in zip(models, dense, strict=True):
        assert isinstance(model.expand_for_step(model.parameters.init).jacobian, ScaledRoot)
        found = Asymptotics(model).limit()
        assert [found.observed, *found.expected] == pytest.approx([expected.observed, *expected.expected])


def test_a_model_that_was_fitted_is_not_kept_alive():
    model = model_of(random_workspace(3))
    Asymptotics(model).cls(1.0)
    network = weakref.ref(model.network)
    del model
    gc.collect()
    assert network() is None

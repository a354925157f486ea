import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import chi2, poisson

from hepsl.converters.partition import parameter_groups
from hepsl.inference.error_budget import error_budget
from hepsl.inference.fitting import best_fit
from hepsl.inference.goodness import goodness_of_fit
from hepsl.inference.joint_profile import JointProfile
from hepsl.inference.options import SamplingOptions
from hepsl.models.binned import BinnedModel
from hepsl.models.parameters import Constraint, Parameter
from hepsl.models.spec import Channel, ModelSpec, Sample, Scale
from hepsl.option_values import Assignment
from tests.counting import counting, sideband
from tests.workspaces import histosys, model_of, modifier, normsys, sample, signal, workspace

DESIGN = np.array([[1.0, 0.2], [0.3, 1.0], [1.0, 1.0]])
SHIFTS = np.array([[0.5, 0.0], [0.4, 0.3], [0.0, -0.6]])
WIDTHS = np.array([1.0, 2.0])
STATISTICAL = np.diag([0.5, 1.0, 2.0])
TOTAL = STATISTICAL + (SHIFTS * WIDTHS**2) @ SHIFTS.T
VALUES = np.array([1.0, 2.5, 2.0])
COVARIANCE = np.linalg.inv(DESIGN.T @ np.linalg.solve(TOTAL, DESIGN))
WEIGHTS = COVARIANCE @ np.linalg.solve(TOTAL, DESIGN).T


@pytest.fixture(scope="module")
def linear():
    """Generalised least squares, with two parameters of interest and two nuisance parameters."""
    names = ["a", "b", "jes", "pdf"]
    columns = np.hstack([DESIGN, SHIFTS]).T
    samples = tuple(
        Sample(name, column, (Scale((name,)),)) for name, column in zip(names, columns, strict=True)
    )
    constraints = [None, None, *(Constraint(width=width) for width in WIDTHS)]
    parameters = tuple(Parameter(name, constraint=one) for name, one in zip(names, constraints, strict=True))
    return BinnedModel(
        ModelSpec((Channel("c", VALUES, samples, covariance=STATISTICAL),), parameters, ("a", "b"))
    )


def test_a_linear_model_gives_its_parabola(linear):
    points = np.random.default_rng(1).normal(0, 3, (20, 2))
    found, offsets = JointProfile(linear).at(points), points - WEIGHTS @ VALUES
    slopes = np.linalg.solve(COVARIANCE, offsets.T).T
    np.testing.assert_allclose(found.t, (offsets * slopes).sum(axis=1), atol=1e-5)
    np.testing.assert_allclose(found.gradient, 2 * slopes, atol=1e-3)


def test_t_and_its_gradient_are_those_of_pyhf():
    import pyhf

    document = workspace(
        SR=(
            [31, 18, 4],
            signal([9, 5, 1], normsys("x", 0.8, 1.3)),
            sample("b", [20, 9, 3], modifier("k", "normfactor"), histosys("y", [17, 9, 2], [22, 10, 5])),
        )
    )
    model = model_of(document)
    model = model.with_parameters(model.parameters.items, ["mu", "k"])
    theirs = pyhf.Workspace(document).model()
    data = pyhf.Workspace(document).data(theirs)

    def twice_nll(values):
        named = dict(zip(["mu", "k", "x", "y"], values, strict=True))
        return -2 * theirs.logpdf([named[name] for name in theirs.config.par_order], data)[0]

    def profiled(point):
        return minimize(lambda rest: twice_nll([*point, *rest]), [0, 0], method="Powell", tol=1e-12).fun

    points = np.array([[0.2, 1.5], [3.0, 0.4]])
    found, lowest = JointProfile(model).at(points), minimize(twice_nll, [1, 1, 0, 0], tol=1e-10).fun
    for point, t, gradient in zip(points, found.t, found.gradient, strict=True):
        assert t == pytest.approx(profiled(point) - lowest, abs=1e-4)
        slopes = [(profiled(point + step) - profiled(point - step)) / 2e-3 for step in 1e-3 * np.eye(2)]
        np.testing.assert_allclose(gradient, slopes, atol=0.02)


def test_a_point_that_cannot_give_the_data_has_infinite_t():
    found = JointProfile(counting(5, 10, 12)).at(np.array([[-3.0], [1.0]]))
    assert found.t[0] == np.inf and np.isnan(found.gradient[0]).all()
    assert found.t[1] == pytest.approx(2 * (poisson.logpmf(12, 12) - poisson.logpmf(12, 15)))


def test_shifts_are_those_of_least_squares(linear):
    groups = parameter_groups(linear, [Assignment("theory", "p*")])
    budget = error_budget(linear, best_fit(linear).x, groups)
    shifts = -(WEIGHTS @ SHIFTS * WIDTHS).T
    assert budget.names == ("jes", "pdf")
    np.testing.assert_allclose(budget.shifts, shifts, atol=1e-5)
    np.testing.assert_allclose(budget.statistical, WEIGHTS @ STATISTICAL @ WEIGHTS.T, atol=1e-4)
    np.testing.assert_allclose(budget.of_group("theory"), np.outer(shifts[1], shifts[1]), atol=1e-4)


def test_goodness_of_gaussian_data_is_chi_square(linear):
    residuals = VALUES - DESIGN @ WEIGHTS @ VALUES
    expected = residuals @ np.linalg.solve(TOTAL, residuals)
    goodness, findings = goodness_of_fit(linear, best_fit(linear).x)
    assert (goodness.statistic, goodness.ndf) == (pytest.approx(expected), 1)
    assert goodness.p_value == pytest.approx(chi2.sf(expected, 1)) and not findings
    by_toys = goodness_of_fit(linear, best_fit(linear).x, SamplingOptions(toys=4000))[0]
    assert by_toys.p_value == pytest.approx(goodness.p_value, abs=0.03)


def test_a_deficit_at_the_bound_is_a_poor_fit_without_any_degree_of_freedom():
    model = sideband(5, 100, 20, 400)
    goodness, (finding,) = goodness_of_fit(model, best_fit(model).x)
    expected = 2 * (20 * np.log(20 / 84) + 400 * np.log(400 / 336))
    assert (goodness.statistic, goodness.ndf, goodness.p_value) == (pytest.approx(expected), 0, None)
    assert finding.code == "poor_fit" and finding.is_warning

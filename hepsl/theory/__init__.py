"""Fits of a theory function to measurements, and likelihood-ratio tests without Wilks' theorem.

The method is myFitter's: M. Wiebusch, arXiv:1207.1446.

>>> theory = Theory(lambda mass: {"a": mass, "b": 2 * mass}, [Parameter("mass", 1.0)])
>>> inputs = [Gaussian("a", 1.0, 0.5), Gaussian("b", 4.0, 1.0)]
>>> round(local_fit(theory, inputs).parameters["mass"], 3)
1.5
"""

from hepsl.theory.fits import global_fit, local_fit
from hepsl.theory.inputs import AsymmetricGaussian, CorrelatedGaussian, GaussianInput
from hepsl.theory.model import Theory, TheoryParameter
from hepsl.theory.ratio_tests import nested_test, non_nested_test
from hepsl.theory.results import RatioTest, TheoryFit

Gaussian, Parameter = GaussianInput, TheoryParameter

__all__ = [
    "AsymmetricGaussian",
    "CorrelatedGaussian",
    "Gaussian",
    "Parameter",
    "RatioTest",
    "Theory",
    "TheoryFit",
    "global_fit",
    "local_fit",
    "nested_test",
    "non_nested_test",
]

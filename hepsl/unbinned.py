"""Build an unbinned model in Python, where a shape may be any function. See docs/unbinned.md."""

from hepsl.models.modifiers import Formula, Scale, Variation
from hepsl.models.parameters import Constraint, Parameter
from hepsl.models.shapes import CrystalBall, CustomShape, Exponential, Gaussian, Polynomial
from hepsl.models.unbinned.categories import Category, Process, unbinned_model

__all__ = [
    "Category",
    "Constraint",
    "CrystalBall",
    "CustomShape",
    "Exponential",
    "Formula",
    "Gaussian",
    "Parameter",
    "Polynomial",
    "Process",
    "Scale",
    "Variation",
    "unbinned_model",
]

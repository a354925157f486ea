"""Parametric densities of one observable, one a file."""

from hepsl.models.unbinned.shapes.base import Shape
from hepsl.models.unbinned.shapes.crystal_ball import CrystalBall
from hepsl.models.unbinned.shapes.custom import CustomShape
from hepsl.models.unbinned.shapes.exponential import Exponential
from hepsl.models.unbinned.shapes.formula import FormulaShape
from hepsl.models.unbinned.shapes.gaussian import Gaussian
from hepsl.models.unbinned.shapes.polynomial import Polynomial

__all__ = ["CrystalBall", "CustomShape", "Exponential", "FormulaShape", "Gaussian", "Polynomial", "Shape"]

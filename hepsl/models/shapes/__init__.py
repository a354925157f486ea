"""Parametric densities of one observable, one a file."""

from hepsl.models.shapes.base import Shape
from hepsl.models.shapes.crystal_ball import CrystalBall
from hepsl.models.shapes.custom import CustomShape
from hepsl.models.shapes.exponential import Exponential
from hepsl.models.shapes.formula import FormulaShape
from hepsl.models.shapes.gaussian import Gaussian
from hepsl.models.shapes.polynomial import Polynomial

__all__ = ["CrystalBall", "CustomShape", "Exponential", "FormulaShape", "Gaussian", "Polynomial", "Shape"]

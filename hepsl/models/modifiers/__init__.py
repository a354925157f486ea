"""The ways in which a sample's yields depend on parameters, one a file."""

from hepsl.models.modifiers.base import Modifier
from hepsl.models.modifiers.bin_formulas import BinFormulas
from hepsl.models.modifiers.bin_variations import BinVariations
from hepsl.models.modifiers.formula import Formula
from hepsl.models.modifiers.impacts import Impacts
from hepsl.models.modifiers.interpolated import Interpolated, Mode
from hepsl.models.modifiers.morph import Morph
from hepsl.models.modifiers.parametric_shape import ParametricShape
from hepsl.models.modifiers.pooled_errors import PooledErrors
from hepsl.models.modifiers.scale import Scale
from hepsl.models.modifiers.template_errors import TemplateErrors
from hepsl.models.modifiers.variation import Variation

__all__ = [
    "MODIFIERS",
    "BinFormulas",
    "BinVariations",
    "Formula",
    "Impacts",
    "Interpolated",
    "Mode",
    "Modifier",
    "Morph",
    "ParametricShape",
    "PooledErrors",
    "Scale",
    "TemplateErrors",
    "Variation",
]

MODIFIERS: dict[str, type[Modifier]] = {
    "scale": Scale,
    "formula": Formula,
    "bin_formulas": BinFormulas,
    "variation": Variation,
    "morph": Morph,
    "template_errors": TemplateErrors,
    "pooled_errors": PooledErrors,
}
"""What reads each `type` in the `modifiers` of a model file or a record."""

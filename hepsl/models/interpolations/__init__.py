"""How a yield moves between and beyond its ±1σ variations, one way a file."""

from hepsl.models.interpolations.base import Interpolation
from hepsl.models.interpolations.exponential import Exponential
from hepsl.models.interpolations.linear import Linear
from hepsl.models.interpolations.poly_exponential import PolyExponential
from hepsl.models.interpolations.poly_linear import PolyLinear

INTERPOLATIONS: dict[str, Interpolation] = {
    "exponential": Exponential(),
    "linear": Linear(),
    "poly_exponential": PolyExponential(),
    "poly_linear": PolyLinear(),
}

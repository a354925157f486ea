"""How a yield moves between and beyond its ±1σ variations, one way a file."""

from hepsl.models.interpolations.base import Interpolation
from hepsl.models.interpolations.exponential import SymmetricExponential
from hepsl.models.interpolations.linear import Linear
from hepsl.models.interpolations.mclimit import McLimit
from hepsl.models.interpolations.opthylic_poly_exponential import OpthylicPolyExponential
from hepsl.models.interpolations.piecewise_exponential import PiecewiseExponential
from hepsl.models.interpolations.piecewise_linear import FlooredLinear, PiecewiseLinear
from hepsl.models.interpolations.poly_exponential import PolyExponential
from hepsl.models.interpolations.poly_linear import PolyLinear
from hepsl.models.interpolations.quadratic_linear import QuadraticLinear
from hepsl.models.interpolations.smooth_exponential import SmoothExponential

INTERPOLATIONS: dict[str, Interpolation] = {
    "exponential": SymmetricExponential(),
    "floored_linear": FlooredLinear(),
    "linear": Linear(),
    "log_normal": SmoothExponential(joint=0.5),
    "mclimit": McLimit(),
    "opthylic_poly_exponential": OpthylicPolyExponential(),
    "piecewise_exponential": PiecewiseExponential(),
    "piecewise_linear": PiecewiseLinear(),
    "poly_exponential": PolyExponential(),
    "poly_linear": PolyLinear(),
    "quadratic_linear": QuadraticLinear(),
    "smooth_exponential": SmoothExponential(joint=1.0),
}

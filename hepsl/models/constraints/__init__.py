"""The kinds of constraint on a nuisance parameter, one a file."""

from hepsl.models.constraints.base import ConstraintKind
from hepsl.models.constraints.flat import Flat
from hepsl.models.constraints.gamma import Gamma
from hepsl.models.constraints.gaussian import Gaussian
from hepsl.models.constraints.log_normal import LogNormal
from hepsl.models.constraints.poisson import Poisson

CONSTRAINTS: dict[str, ConstraintKind] = {
    "flat": Flat(),
    "gamma_hyperbolic": Gamma(extra_shape=0.0),
    "gamma_jeffreys": Gamma(extra_shape=0.5),
    "gaussian": Gaussian(),
    "log_normal": LogNormal(),
    "poisson": Poisson(),
}

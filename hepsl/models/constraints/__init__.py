"""The kinds of constraint on a nuisance parameter, one a file."""

from hepsl.models.constraints.base import ConstraintKind
from hepsl.models.constraints.flat import FlatConstraint
from hepsl.models.constraints.gamma import GammaConstraint
from hepsl.models.constraints.gaussian import GaussianConstraint
from hepsl.models.constraints.log_normal import LogNormalConstraint
from hepsl.models.constraints.poisson import PoissonConstraint

CONSTRAINTS: dict[str, ConstraintKind] = {
    "flat": FlatConstraint(),
    "gamma_hyperbolic": GammaConstraint(extra_shape=0.0),
    "gamma_jeffreys": GammaConstraint(extra_shape=0.5),
    "gaussian": GaussianConstraint(),
    "log_normal": LogNormalConstraint(),
    "poisson": PoissonConstraint(),
}

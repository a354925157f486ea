"""The kinds of constraint on a nuisance parameter, one a file."""

from hepsl.models.constraints.base import ConstraintKind
from hepsl.models.constraints.gaussian import Gaussian
from hepsl.models.constraints.poisson import Poisson

CONSTRAINTS: dict[str, ConstraintKind] = {
    "gaussian": Gaussian(),
    "poisson": Poisson(),
}

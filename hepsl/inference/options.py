"""How CLs values, limits and significances are computed."""

from dataclasses import dataclass

from hepsl import caps
from hepsl.errors import InputError
from hepsl.options import DEFAULT_SEED, option
from hepsl.parallel import ParallelOptions

LEAST_TOYS = 100


@dataclass(frozen=True)
class SamplingOptions(ParallelOptions):
    toys: int | None = option(
        None,
        "Toys for each hypothesis, or for a goodness of fit; in importance sampling, the most. "
        "By default it suits the model's size.",
        type=int,
        least=LEAST_TOYS,
    )
    precision: float | None = option(
        None, "Importance sampling stops at this relative error of the p-value, like 0.05.", type=float
    )
    seed: int = option(DEFAULT_SEED, "Seed of the random numbers.", type=int, least=0)

    def __post_init__(self) -> None:
        caps.require_at_most(self.toys or 0, caps.TOYS, "the number of toys")
        if self.precision is not None and not 0 < self.precision < 1:
            raise InputError(f"the precision must lie between 0 and 1, like 0.05, but is {self.precision:g}")


@dataclass(frozen=True)
class MethodOptions(SamplingOptions):
    method: str = option(
        "asymptotic",
        "Formulae, profiled toys, or toys from the priors; bayes is for limits, importance for significances.",
        choices=["asymptotic", "toys", "hybrid", "bayes", "importance"],
    )
    expected: str = option(
        "cls",
        "With toys and hybrid, expected limits come from quantiles of CLs, or of each toy's own limit.",
        choices=["cls", "limits"],
    )

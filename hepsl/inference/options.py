"""How CLs values, limits and significances are computed."""

from dataclasses import dataclass

from hepsl.options import DEFAULT_SEED, option
from hepsl.parallel import ParallelOptions


@dataclass(frozen=True)
class MethodOptions(ParallelOptions):
    method: str = option(
        "asymptotic", "How the test statistic's distribution is found.", choices=["asymptotic"]
    )
    seed: int = option(DEFAULT_SEED, "Seed of the random numbers.", type=int, least=0)

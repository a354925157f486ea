"""Options for reading OpTHyLiC's cards."""

from dataclasses import dataclass

from hepsl.options import Options, option
from hepsl.readers.protocol import CARDS


@dataclass(frozen=True)
class OpthylicOptions(Options):
    SUBJECT = CARDS

    interpolation: str | None = option(
        None,
        "OpTHyLiC: how systematics move a yield (by default polyexpo).",
        choices=["linear", "expo", "polyexpo", "mclimit"],
    )
    combination: str | None = option(
        None,
        "OpTHyLiC: how systematics combine (by default linear and mclimit add, and the others multiply).",
        choices=["additive", "multiplicative"],
    )
    stat_constraint: str | None = option(
        None,
        "OpTHyLiC: the law of statistical uncertainties (by default gamma-hyperbolic).",
        choices=["normal", "log-normal", "gamma-uniform", "gamma-jeffreys", "gamma-hyperbolic"],
    )

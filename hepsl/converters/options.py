"""How a full model becomes an SL or an SLLS."""

from dataclasses import dataclass

from hepsl.options import DEFAULT_SEED, Options, option

SL_METHODS = ("effective", "analytic", "toys")


@dataclass(frozen=True)
class ConvertOptions(Options):
    sl_method: str = option(
        "auto", "Where the SL's moments come from; auto measures.", choices=["auto", *SL_METHODS]
    )
    symmetric: bool = option(False, "Leave the third moments out of the SL.")
    moment_toys: int | None = option(
        None, "Toys for the moments.  [default: 100000; 10000 in auto]", type=int, least=100
    )
    partition: tuple[str, ...] = option(
        (), "Combine these nuisance parameters on their own.", metavar="NAME=GLOB"
    )
    keep: tuple[str, ...] = option(
        (), "Keep a nuisance parameter out of the SL's combination.", metavar="GLOB"
    )
    slls_method: str = option(
        "auto", "paper is: nominal, exponential, one-step; auto measures.", choices=["auto", "paper"]
    )
    expansion: str = option(
        "auto", "The SLLS's expansion point.", choices=["auto", "nominal", "null", "best", "mid"]
    )
    yields: str = option("auto", "The SLLS's form of the yields.", choices=["auto", "linear", "exponential"])
    profiling: str = option(
        "auto", "The SLLS's profiling; auto iterates.", choices=["auto", "iterate", "one-step"]
    )
    seed: int = option(DEFAULT_SEED, "Seed of the random numbers.", type=int, least=0)

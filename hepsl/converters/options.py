"""How a full model becomes an SL or an SLLS."""

from dataclasses import dataclass

from hepsl.option_values import Assignment, Named
from hepsl.options import DEFAULT_SEED, Options, option

SL_METHODS = ("effective", "analytic", "toys")


@dataclass(frozen=True)
class PurposeOptions(Options):
    SUBJECT = "Conversion"

    as_: str | None = option(
        None,
        "What the model is.  [default: a measurement if it has several POIs, a signal beyond 5σ, or no background]",
        choices=["search", "measurement"],
    )


@dataclass(frozen=True)
class ConvertOptions(PurposeOptions):
    SUBJECT = "Conversion"

    sl_method: str = option(
        "auto", "Where the SL's moments come from; auto is effective.", choices=["auto", *SL_METHODS]
    )
    symmetric: bool = option(False, "Leave the third moments out of the SL.")
    moment_toys: int | None = option(
        None, "Toys for the moments, with the SL method toys.  [default: 100000]", type=int, least=100
    )
    partition: tuple[Assignment[str], ...] = option(
        (), "Combine these nuisance parameters on their own.", syntax=Named("NAME=GLOB", at_first=True)
    )
    keep: tuple[str, ...] = option(
        (), "Keep a nuisance parameter out of the SL's combination.", metavar="GLOB"
    )
    accuracy: float = option(
        0.01, "The error of a limit that the SLLS may have, as a share.", type=float, least=0
    )
    exact: tuple[str, ...] = option(
        (),
        "Variations that the SLLS keeps exact in any case; 'none' makes it purely linear.",
        metavar="GLOB|none",
    )
    slls_method: str = option(
        "auto", "paper is: nothing exact, nominal, exponential, one-step.", choices=["auto", "paper"]
    )
    expansion: str = option(
        "auto", "The SLLS's expansion point.", choices=["auto", "nominal", "null", "best", "mid"]
    )
    yields: str = option(
        "auto",
        "The form of the yields of an SLLS with nothing exact.",
        choices=["auto", "linear", "exponential"],
    )
    profiling: str = option(
        "auto", "The SLLS's profiling; auto iterates.", choices=["auto", "iterate", "one-step"]
    )
    seed: int = option(DEFAULT_SEED, "Seed of the random numbers.", type=int, least=0)

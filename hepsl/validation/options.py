"""What a validation asks, and of whom."""

from dataclasses import dataclass

from hepsl.converters.options import PurposeOptions
from hepsl.options import option
from hepsl.parallel import ParallelOptions


@dataclass(frozen=True)
class ValidationOptions(ParallelOptions, PurposeOptions):
    limit_tolerance: float = option(
        0.05, "Allowed relative error of the limits, or of a measurement's distances.", type=float, least=0
    )
    t_tolerance: float = option(0.5, "Allowed |Δt| along the scan.", type=float, least=0)
    engine: str = option("hepsl", "Who fits the full model.", choices=["hepsl", "pyhf"])
    skip_reuse: bool = option(False, "Try no other signals, which makes the verdict partial.")
    toy_check: int | None = option(
        None, "Compare by this many toys too.", type=int, least=100, metavar="TOYS"
    )

"""Options for reading fastprof's files."""

from dataclasses import dataclass

from hepsl.options import Options, option
from hepsl.readers.protocol import CARDS


@dataclass(frozen=True)
class FastprofOptions(Options):
    SUBJECT = CARDS

    fastprof_dialect: str | None = option(
        None,
        "fastprof: whose conventions to follow, where the file does not show it.",
        choices=["0.4.1", "head"],
    )
    fastprof_data: str | None = option(None, "fastprof: a file with the data.", metavar="FILE", path=True)
    fastprof_profiling: str = option(
        "one-step",
        "fastprof: profile in its own approximate step, or to the minimum.",
        choices=["one-step", "iterate"],
    )
    linear_nps: bool = option(False, "fastprof: add impacts linearly.")

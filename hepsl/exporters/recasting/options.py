"""What a recasting program must be told, and a record does not know."""

from dataclasses import dataclass

from hepsl.diagnostics import warn
from hepsl.options import Options, flag, option


@dataclass(frozen=True)
class RecastOptions(Options):
    analysis_id: str | None = option(
        None, "The analysis's name in SModelS, MadAnalysis or CheckMATE.  [default: the output's name]"
    )


@dataclass(frozen=True)
class LuminosityOptions(RecastOptions):
    integrated_luminosity: float | None = option(
        None, "In 1/fb, for SModelS and MadAnalysis.", type=float, least=1e-9
    )


def warn_if_missing(options: Options, names: list[str], program: str) -> None:
    if missing := [flag(name) for name in names if getattr(options, name) is None]:
        warn(
            "export_incomplete",
            f"{program} cannot use the export until it has what {' and '.join(missing)} would give",
        )

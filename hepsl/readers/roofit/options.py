"""Options for reading RooWorkspaces."""

from dataclasses import dataclass

from hepsl.options import Options, option
from hepsl.readers.protocol import CARDS


@dataclass(frozen=True)
class MassOptions(Options):
    SUBJECT = CARDS

    mass: float | None = option(None, "Combine: the value of $MASS and MH.", type=float)


@dataclass(frozen=True)
class RooWorkspaceOptions(MassOptions):
    SUBJECT = CARDS

    rooworkspace: str | None = option(
        None, "The RooWorkspace to take from a ROOT file, and its ModelConfig.", metavar="NAME[:CONFIG]"
    )
    dataset: str | None = option(None, "The RooWorkspace's data set.", metavar="NAME")

"""Options for reading Combine datacards, OpTHyLiC cards, fastprof files and unbinned models."""

from dataclasses import dataclass

from hepsl.options import Options


@dataclass(frozen=True)
class CardOptions(Options):
    pass

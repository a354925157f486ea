"""Options for reading HEPData tables, and for the client."""

from dataclasses import dataclass

from hepsl.options import Options


@dataclass(frozen=True)
class ClientOptions(Options):
    pass


@dataclass(frozen=True)
class TableOptions(Options):
    pass

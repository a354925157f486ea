"""RooWorkspaces. Their nodes become the objects of the HS3 reader, which stand for the same RooFit classes."""

from hepsl.readers.protocol import Reader, Source
from hepsl.readers.roofit.options import RooWorkspaceOptions


def _recognises(source: Source) -> bool:
    return "RooWorkspace" in source.root_classes.values()


READER = Reader(
    _recognises,
    f"{__name__}.model:read",
    RooWorkspaceOptions,
    suffixes=(),
    contents=f"{__name__}.model:contents",
)

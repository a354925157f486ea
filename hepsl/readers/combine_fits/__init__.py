"""What Combine's fits write, as an SL: fitDiagnostics.root, and the SLinput.root that is made of it."""

from dataclasses import dataclass

from hepsl.options import Options, option
from hepsl.readers.protocol import CARDS, Reader, Source

FITS = ("prefit", "fit_b", "fit_s")
"""Each has the directory shapes_<fit>."""
_MARKS = {*(f"shapes_{fit}" for fit in FITS), "nuisances_prefit", "tree_fit_sb"}


@dataclass(frozen=True)
class CombineFitOptions(Options):
    SUBJECT = CARDS

    combine_fit: str | None = option(
        None, "FitDiagnostics and SLinput.root: the fit whose background is taken.", choices=FITS
    )


def _recognises(source: Source) -> bool:
    return any(name.partition("/")[0] in _MARKS for name in source.root_classes)


# With no suffix, a card beside it in a folder is taken as the model.
READER = Reader(
    _recognises,
    f"{__name__}.model:read",
    CombineFitOptions,
    suffixes=(),
    names_file=False,
    contents=f"{__name__}.model:contents",
)

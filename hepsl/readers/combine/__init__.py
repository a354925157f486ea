"""Combine's text datacards: counting experiments, templates, and pdfs in RooWorkspaces."""

import re

from hepsl.readers.combine.options import CombineCardOptions
from hepsl.readers.protocol import Reader, Source

_KEYWORD = re.compile(
    r"^[ \t]*(?:[ijk]max[ \t]+[\d*]|shapes[ \t]+\S+[ \t]+\S|(?:rate|process)[ \t]+[^:\s])", re.M | re.I
)


def _recognises(source: Source) -> bool:
    keywords = [] if source.is_json else [found.split()[0].lower() for found in _KEYWORD.findall(source.text)]
    # One line that starts with 'process' is the header of a table of yields.
    return keywords not in ([], ["process"])


READER = Reader(_recognises, f"{__name__}.model:read", CombineCardOptions)

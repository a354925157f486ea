"""OpTHyLiC's input files (arXiv:1502.02610), one a channel."""

import re

from hepsl.readers.opthylic.options import OpthylicOptions
from hepsl.readers.protocol import Reader, Source

_TAG = re.compile(r"^[ \t]*\+(?:bg|sig|data|setup)\b", re.M | re.I)


def _recognises(source: Source) -> bool:
    return not source.is_json and bool(_TAG.search(source.text))


READER = Reader(_recognises, f"{__name__}.model:read", OpthylicOptions, joins=True)

"""Tables of yields, errors and matrices as a likelihood, whatever file they came in."""

import re

from hepsl.readers.protocol import Reader, Source

NUMPY_MAGIC = b"\x93NUMPY"
SMODELS_INFO = "globalInfo.txt"
_HEPDATA_YAML = re.compile(r"^(?:in)?dependent_variables[ \t]*:", re.M)


def _recognises(source: Source) -> bool:
    """Only what another reader might take for its own, or is binary. Other tables are what is left over."""
    if source.made is not None:
        return False
    if source.file.data.startswith(NUMPY_MAGIC) or source.file.basename == SMODELS_INFO:
        return True
    return not source.is_json and bool(
        "dependent_variables" in source.text and _HEPDATA_YAML.search(source.text)
    )


# Its options are among the common ones, since a signal for any model may come from a table.
READER = Reader(
    _recognises,
    f"{__name__}.likelihood:read",
    suffixes=(),
    joins=True,
    names_file=False,
    contents=f"{__name__}.contents:listings",
)

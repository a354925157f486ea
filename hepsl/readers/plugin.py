"""All that another package needs to add a format. It names its `Reader` in the entry point group `hepsl.readers`."""

from hepsl.diagnostics import note, warn
from hepsl.formats.files import File
from hepsl.options import Options, option
from hepsl.readers.contents import Listing
from hepsl.readers.protocol import Reader, Source

__all__ = ["File", "Listing", "Options", "Reader", "Source", "note", "option", "warn"]

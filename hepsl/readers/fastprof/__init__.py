"""fastprof's model files, as release 0.4.1 and the development version each write them."""

from hepsl.readers.fastprof.model import read

__all__ = ["read"]

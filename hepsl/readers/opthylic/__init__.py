"""OpTHyLiC's input files (arXiv:1502.02610), one a channel."""

from hepsl.readers.opthylic.model import read

__all__ = ["read"]

"""HS3, the HEP Statistics Serialization Standard. Where ROOT and the standard differ, files follow ROOT."""

from hepsl.readers.hs3.model import read

__all__ = ["read"]

"""SHIM: annotate with ReadOptions."""

from hepsl.readers.options import ReadOptions as CardOptions  # noqa: F401

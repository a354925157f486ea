"""Combine's text datacards: counting experiments and TH1 templates."""

from hepsl.readers.combine.model import read

__all__ = ["read"]

"""A model as HS3 0.2, in the spellings that ROOT reads."""

from hepsl.writers.hs3.document import hs3_document

__all__ = ["hs3_document"]

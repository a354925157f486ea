"""HEPData submissions."""

from hepsl.writers.hepdata.submission import submission_files
from hepsl.writers.hepdata.tables import SimpleTable

__all__ = ["SimpleTable", "submission_files"]

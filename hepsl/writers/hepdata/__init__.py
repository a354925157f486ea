"""HEPData submissions."""

from hepsl.writers.hepdata.submission import Submission, submission_files
from hepsl.writers.hepdata.tables import SimpleTable

__all__ = ["SimpleTable", "Submission", "submission_files"]

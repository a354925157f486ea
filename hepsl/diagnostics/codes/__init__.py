"""Every code with its meaning, by subject. A released code is never renamed or given another meaning."""

from hepsl.diagnostics.codes import conversion, fits, grids, jobs, models, outputs, scope, sources, tables

SUBJECTS = (fits, scope, models, conversion, sources, tables, outputs, jobs, grids)
CODES = {code: meaning for subject in SUBJECTS for code, meaning in subject.CODES.items()}

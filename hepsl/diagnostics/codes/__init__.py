"""Every code with its meaning, by subject. A released code is never renamed or given another meaning."""

from hepsl.diagnostics.codes import (
    conversion,
    exports,
    fits,
    grids,
    jobs,
    measurements,
    minima,
    models,
    outputs,
    root_files,
    scope,
    sources,
    tables,
)

SUBJECTS = (
    fits,
    minima,
    measurements,
    scope,
    models,
    conversion,
    sources,
    root_files,
    tables,
    outputs,
    exports,
    jobs,
    grids,
)
CODES = {code: meaning for subject in SUBJECTS for code, meaning in subject.CODES.items()}

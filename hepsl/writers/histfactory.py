from hepsl.exporters.pyhf.document import WorkspaceExport  # noqa: F401  # SHIM

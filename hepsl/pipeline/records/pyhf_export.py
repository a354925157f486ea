from hepsl.exporters.pyhf.export import small_workspace  # noqa: F401  # SHIM

"""SHIM: import from hepsl.converters.prune."""

from hepsl.converters.prune import dropped, within_budget  # noqa: F401

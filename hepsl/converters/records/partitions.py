"""SHIM: import from hepsl.models.simplified.sl_groups."""

from hepsl.models.simplified.sl_groups import drop_groups, scale_groups  # noqa: F401

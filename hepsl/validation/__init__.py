"""A simplified likelihood measured against the full one."""

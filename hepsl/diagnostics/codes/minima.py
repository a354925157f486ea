"""Minima and allowed ranges."""

CODES: dict[str, str] = {}

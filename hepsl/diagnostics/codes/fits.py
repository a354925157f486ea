"""Fits, limits and toys."""

CODES: dict[str, str] = {}

"""Measurements and predictions."""

CODES: dict[str, str] = {}

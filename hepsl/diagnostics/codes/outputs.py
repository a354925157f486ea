"""Exports, submissions and reports."""

CODES: dict[str, str] = {}

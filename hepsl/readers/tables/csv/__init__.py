"""Delimited text as tables."""

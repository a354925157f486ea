"""Whole jobs, which the Python API drives."""

"""Labelled errors, and the moments that they make."""

"""Builds the manual's site. CONTRIBUTING.md says how the pages are written, and why Sphinx builds them."""

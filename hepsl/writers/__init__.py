"""Models and results to files, one format a module."""

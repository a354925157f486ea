"""hepsl."""

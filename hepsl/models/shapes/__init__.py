"""Parametric densities of one observable, one a file."""

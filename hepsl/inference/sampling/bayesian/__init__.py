"""Bayesian limits."""

"""Covariance and correlation matrices, and the values that they belong to."""

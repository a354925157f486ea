"""Fits, scans, limits and p-values, written once against `Likelihood`."""

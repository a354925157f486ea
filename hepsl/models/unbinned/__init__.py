"""Likelihoods of events, with parametric shapes."""

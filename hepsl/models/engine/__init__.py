"""Compiles a model's description into sparse arithmetic with analytic derivatives."""

"""A full model to an SL."""

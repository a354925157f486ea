"""A full model to an SLLS."""

"""Minimisers, for one fit and for a batch, and the search for a root."""

"""A package, so that it wins over a `tests` that some dependencies install."""

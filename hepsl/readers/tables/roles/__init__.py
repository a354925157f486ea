"""Which column is the data, the background or the signal."""

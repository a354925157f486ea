"""CLs values, limits and p-values from random numbers."""

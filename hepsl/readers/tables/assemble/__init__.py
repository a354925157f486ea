"""Stage 4: columns in the same bins, and their matrices, become the record of a simplified likelihood."""

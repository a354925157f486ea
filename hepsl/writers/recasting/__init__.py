"""The analysis files of recasting programs, from the moments of an SL."""

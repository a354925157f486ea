"""Stage 1: files of any container become tables, with a row for each bin and errors beside their values."""

"""Stage 3: the chosen columns are brought to one list of bins, in events."""

"""Stage 2: which columns are the data, the background and the signal, and which matrices go with them."""

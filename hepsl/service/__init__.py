"""`hepsl serve`: an HTTP API and a web page over the same pipeline as the command line."""
